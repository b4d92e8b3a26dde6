//! Turns FILE and the flags that override it into a scenario.

use crate::folder::SCENARIO;
use crate::mark::Mark;
use crate::terminal::PROGRAM;
use anyhow::{Context, Result, bail};
use include_dir::{Dir, include_dir};
use qscale_chaos::Advice;
use qscale_chaos::recorded::Recorded;
use qscale_external::NodeCommand;
use qscale_scenario::limits::MAX_FILE_BYTES;
use qscale_scenario::{Catalog, Defaults, Overrides, Placement, Script};
use std::fs::File;
use std::io::{BufReader, Read};
use std::path::{Path, PathBuf};
use std::sync::OnceLock;

static CONFIGS: Dir = include_dir!("$CARGO_MANIFEST_DIR/configs");

static CATALOG: OnceLock<Catalog> = OnceLock::new();

/// Gives every command of this process the program's extensions. Only the first call counts.
pub fn set_catalog(catalog: Catalog) {
    let _ = CATALOG.set(catalog);
}

/// The program's faults, behaviours and application.
pub fn catalog() -> &'static Catalog {
    CATALOG.get_or_init(Catalog::default)
}

/// The name and text of each built-in scenario, by name.
pub fn built_in() -> Vec<(&'static str, &'static str)> {
    let named = |file: &'static include_dir::File| {
        Some((file.path().to_str()?.strip_suffix(".toml")?, file.contents_utf8()?))
    };
    let mut all: Vec<_> = CONFIGS.files().filter_map(named).collect();
    all.sort_unstable();
    all
}

pub fn built_in_names() -> String {
    built_in().into_iter().map(|(name, _)| name).collect::<Vec<_>>().join(", ")
}

/// Finds `calm`, and `calm.toml` too.
pub fn find_built_in(name: &str) -> Option<&'static str> {
    let name = name.strip_suffix(".toml").unwrap_or(name);
    built_in().into_iter().find(|(known, _)| *known == name).map(|(_, text)| text)
}

#[derive(clap::Args, Clone, Debug, Default)]
pub struct ScenarioArgs {
    /// A scenario file, or a name from `conductor scenarios`
    pub file: Option<PathBuf>,
    /// The number of replicas [default: 100]
    #[arg(long, short)]
    pub n: Option<u32>,
    /// Decides the keys, the leaders and every draw [default: 1]
    #[arg(long)]
    pub seed: Option<u64>,
    /// The last epoch; with `up --resume`, +20 is twenty more [default: 100, and none for `up`]
    #[arg(long)]
    pub epochs: Option<Mark>,
    /// Overrides a key of the scenario, such as protocol.q=74; may be repeated
    #[arg(long, value_name = "SECTION.KEY=VALUE")]
    pub set: Vec<String>,
    /// Strike with one fault after another, drawn from the seed, as [nemesis] does
    #[arg(long)]
    pub nemesis: bool,
    /// Test your own protocol: the program that each replica runs, such as "python3 node.py"
    #[arg(long, value_name = "COMMAND")]
    pub node: Option<NodeCommand>,
}

impl ScenarioArgs {
    /// Loads a scenario that is to be played.
    pub fn load(&self, defaults: Defaults) -> Result<Script> {
        self.load_from(catalog(), defaults)
    }

    /// The same for replicas on these hosts, which `host:NAME` selects from.
    pub fn load_on(&self, placement: Option<Placement>, defaults: Defaults) -> Result<Script> {
        self.load_from(&catalog().clone().placed(placement.unwrap_or_default()), defaults)
    }

    /// The same with other extensions than the program's.
    pub fn load_from(&self, catalog: &Catalog, defaults: Defaults) -> Result<Script> {
        let scenario = self.read(catalog, defaults)?;
        self.check_node(&scenario).map(|()| scenario)
    }

    /// A scenario never names a program, so one for nodes needs `--node`.
    pub fn check_node(&self, scenario: &Script) -> Result<()> {
        if scenario.node.is_some() && self.node.is_none() {
            bail!(
                "the scenario has a [node] section, so it is for your own nodes; name their program with --node COMMAND"
            )
        }
        Ok(())
    }

    /// Reads the scenario. The path of its recorded transactions, if any, comes back absolute.
    pub fn read(&self, catalog: &Catalog, defaults: Defaults) -> Result<Script> {
        let mut scenario = self.source()?.parse(catalog, &self.overrides(), defaults)?;
        let replay = scenario.load.as_mut().and_then(|load| load.replay.as_mut());
        if let Some((path, replay)) = self.file.as_ref().zip(replay) {
            // With its links followed, since a new run is about to move `.testnet/latest`.
            let beside = path.with_file_name(&replay);
            *replay = beside.canonicalize().or_else(|_| std::path::absolute(beside))?;
        }
        Ok(scenario)
    }

    /// If FILE is the scenario of a run of the same nodes and is played as it stands, what they
    /// wrote in that run.
    pub fn earlier_transcript(&self) -> Option<PathBuf> {
        let file =
            self.file.as_ref()?.canonicalize().ok().filter(|file| file.ends_with(SCENARIO))?;
        let is_as_it_stands = self.n.is_none() && self.seed.is_none() && self.set.is_empty();
        let report = crate::folder::Folder::existing(file.parent()).ok()?.report()?;
        let is_same = is_as_it_stands && report.node?.command == self.node.as_ref()?.to_string();
        is_same.then(|| file.with_file_name(qscale_external::Transcript::FILE))
    }

    /// ` --node COMMAND` as it would be typed again, or nothing.
    pub fn node_flag(&self) -> String {
        self.node.as_ref().map(|command| format!(" {}", command.as_flag())).unwrap_or_default()
    }

    pub fn overrides(&self) -> Overrides {
        let epochs = self.epochs.map(|last| last.counted_from(0));
        let overrides = Overrides { n: self.n, seed: self.seed, epochs, set: self.set.clone() };
        if self.node.is_some() { overrides.for_nodes() } else { overrides }
    }

    pub fn source(&self) -> Result<Source> {
        let nemesis = self.nemesis;
        let Some(path) = &self.file else { return Ok(Source { nemesis, ..Source::default() }) };
        let name = path.to_string_lossy().into_owned();
        // A file of that name wins, but a folder does not: `--dir calm` makes one.
        let is_file = path.exists() && !path.is_dir();
        let mut bytes = Vec::new();
        match find_built_in(&name).filter(|_| !is_file) {
            Some(text) => bytes.extend(text.bytes()),
            None if !path.exists() && name.parse::<u32>().is_ok() => {
                bail!("there is no scenario {name}; for that many replicas, write --n {name}")
            }
            None if !path.exists() && name.contains('=') => {
                bail!("there is no scenario {name}; to set a key, write --set {name}")
            }
            None if !path.exists() => {
                bail!(
                    "{name} is neither a file nor a built-in scenario; `{PROGRAM} scenarios` has {}",
                    built_in_names()
                )
            }
            None if path.join(SCENARIO).is_file() => {
                bail!("{name} is a run's folder; its scenario is {}", path.join(SCENARIO).display())
            }
            None => {
                // One byte past the limit shows a file to be too large, even an endless one.
                File::open(path)
                    .and_then(|file| file.take(MAX_FILE_BYTES as u64 + 1).read_to_end(&mut bytes))
                    .with_context(|| format!("{name}: cannot read the scenario"))?;
            }
        }
        Ok(Source { name, bytes, nemesis })
    }
}

/// What FILE held. It is read once, since it may be a pipe, or be edited while a sweep goes on.
#[derive(Clone, Default, serde::Serialize, serde::Deserialize)]
pub struct Source {
    name: String,
    #[serde(with = "hex")]
    bytes: Vec<u8>,
    nemesis: bool,
}

impl Source {
    pub fn parse(
        &self,
        catalog: &Catalog,
        overrides: &Overrides,
        defaults: Defaults,
    ) -> Result<Script, qscale_scenario::Error> {
        let mut script = catalog.parse(&self.name, &self.bytes, overrides, defaults)?;
        if self.nemesis {
            script.nemesis.get_or_insert_default();
        }
        Ok(script)
    }
}

/// The outside transactions that a scenario replays.
pub fn recorded(scenario: &Script) -> Result<Recorded> {
    let path = scenario.load.as_ref().and_then(|load| load.replay.as_deref());
    path.map_or(Ok(Recorded::default()), read_recorded)
}

pub fn read_recorded(path: &Path) -> Result<Recorded> {
    let context = || format!("cannot read the recorded transactions in {}", path.display());
    Recorded::read(BufReader::new(File::open(path).with_context(context)?)).with_context(context)
}

/// Prints a scenario's warnings, and returns them with its odds.
pub fn advise(scenario: &Script) -> Result<Advice> {
    let advice = Advice::new(scenario)?;
    advice.warnings.iter().for_each(|warning| complain!("warning: {warning}"));
    Ok(advice)
}
