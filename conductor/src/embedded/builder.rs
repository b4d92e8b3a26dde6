//! Setting a testnet up, and starting it in the simulator or on processes.

use super::{Replicas, Testnet};
use crate::Error;
use crate::calibration::calibrate;
use crate::engine::Recorder;
use crate::fleet::{Fleet, Supervision};
use crate::folder::{FolderLock, GENESIS, SCENARIO};
use crate::genesis::GenesisFile;
use crate::hosts::Hosts;
use crate::input::{self, ScenarioArgs};
use crate::mark::Mark;
use crate::processes::Processes;
use crate::program::{Conductor, DESCRIBE_ARGUMENTS};
use crate::terminal::quoted;
use crate::version::describe;
use anyhow::{Context, Result, ensure};
use qscale_chaos::{Director, Schedule, Simulator};
use qscale_protocol::StateMachine;
use qscale_scenario::behaviour::Behaviour;
use qscale_scenario::fault::Fault;
use qscale_scenario::{Catalog, Clock, Defaults, Script};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Instant;

/// Enough to outlast a run of unlucky leaders, and still only seconds on processes.
const PATIENCE_EPOCHS: u64 = 200;

/// The settings of a [`Testnet`]. What is not set is as for `conductor up`: 100 replicas, seed 1,
/// BLS signatures, the stepped clock and no last epoch.
#[derive(Clone)]
#[must_use]
pub struct Builder {
    conductor: Conductor,
    scenario: ScenarioArgs,
    dir: Option<PathBuf>,
    patience: u64,
    /// Their names, and the launcher.
    hosts: Option<(Vec<String>, String)>,
}

impl Conductor {
    /// A testnet for a test, with this program's extensions.
    pub fn testnet(self) -> Builder {
        let scenario = ScenarioArgs::default();
        Builder { conductor: self, scenario, dir: None, patience: PATIENCE_EPOCHS, hosts: None }
    }
}

impl Builder {
    /// The number of replicas.
    pub fn n(mut self, n: u32) -> Self {
        self.scenario.n = Some(n);
        self
    }

    /// Decides the keys, the leaders and every draw.
    pub fn seed(mut self, seed: u64) -> Self {
        self.scenario.seed = Some(seed);
        self
    }

    /// The last epoch, which [`Testnet::finish`] plays up to.
    pub fn epochs(mut self, epochs: u64) -> Self {
        self.scenario.epochs = Some(Mark::At(epochs));
        self
    }

    /// Starts from a scenario file, or from a built-in scenario such as `"split-brain"`.
    pub fn scenario(mut self, file_or_name: impl Into<PathBuf>) -> Self {
        self.scenario.file = Some(file_or_name.into());
        self
    }

    /// Overrides a key of the scenario, as `--set` does: `"protocol.q=74"`.
    pub fn set(mut self, setting: impl Into<String>) -> Self {
        self.scenario.set.push(setting.into());
        self
    }

    /// See [`Conductor::application`].
    pub fn application(self, genesis: impl StateMachine + Clone) -> Self {
        Self { conductor: self.conductor.application(genesis), ..self }
    }

    /// See [`Conductor::behaviour`].
    pub fn behaviour<B: Behaviour + 'static>(
        self,
        name: &'static str,
        make: impl Fn() -> B + Send + Sync + 'static,
    ) -> Self {
        Self { conductor: self.conductor.behaviour(name, make), ..self }
    }

    /// Adds a kind of fault, which [`Testnet::fault`] can then start. See [`Conductor::fault`].
    pub fn fault<F: Fault>(self) -> Self {
        Self { conductor: self.conductor.fault::<F>(), ..self }
    }

    /// Keeps the run in this folder, which must be empty, and not in a temporary one.
    pub fn dir(mut self, dir: impl Into<PathBuf>) -> Self {
        self.dir = Some(dir.into());
        self
    }

    /// How many epochs a wait may go without progress. The default is 200.
    pub fn patience(mut self, epochs: u64) -> Self {
        self.patience = epochs;
        self
    }

    /// Spreads the replicas of [`processes`](Self::processes) over these hosts, as `--hosts` and
    /// `--launch` do. `launch` is such as `"ssh {host}"`, and the program has the same path on each.
    pub fn hosts(
        mut self,
        names: impl IntoIterator<Item = impl Into<String>>,
        launch: &str,
    ) -> Self {
        self.hosts = Some((names.into_iter().map(Into::into).collect(), launch.into()));
        self
    }

    /// Starts every replica in this thread.
    pub fn simulated(self) -> Result<Testnet, Error> {
        self.start(None).map_err(Error::invalid)
    }

    /// Starts a process for each replica. `conductor` is a path, or a name on `PATH`, of a program
    /// that runs [`Conductor::main`] with the same extensions as this builder has.
    pub fn processes(self, conductor: impl AsRef<Path>) -> Result<Testnet, Error> {
        // Replicas start in the run's folder, where a relative path would lead elsewhere.
        let program = match conductor.as_ref() {
            name if name.components().count() == 1 => name.to_owned(),
            path => std::path::absolute(path).map_err(Error::invalid)?,
        };
        self.start(Some(program)).map_err(Error::invalid)
    }

    /// Starts a process of another team's protocol for each replica, as `--node` does. The command
    /// is split as a shell would split it. There is then no [`Testnet::ledger`] of blocks.
    pub fn nodes(mut self, command: &str) -> Result<Testnet, Error> {
        let node = command.parse().with_context(|| format!("cannot run `{command}`"));
        self.scenario.node = Some(node.map_err(Error::invalid)?);
        self.start(None).map_err(Error::invalid)
    }

    fn start(self, program: Option<PathBuf>) -> Result<Testnet> {
        let began = Instant::now();
        let defaults = Defaults { epochs: None, ..Defaults::default() };
        let hosts = self.hosts.map(|(names, launch)| {
            let program = program.as_ref().context("only `processes` runs on several hosts")?;
            Hosts::new(names, &launch, program)
        });
        let hosts = hosts.transpose()?;
        let placement = hosts.as_ref().map(Hosts::placement).unwrap_or_default();
        let mut script =
            self.scenario.load_from(&self.conductor.catalog.clone().placed(placement), defaults)?;
        let recorded = input::recorded(&script)?;
        let scratch = self.dir.is_none().then(|| tempfile::TempDir::with_prefix("qscale-"));
        let scratch = scratch.transpose().context("cannot make a temporary folder")?;
        let lock = FolderLock::create(scratch.as_ref().map(AsRef::as_ref).or(self.dir.as_deref()))?;
        let started = Recorder::new(&lock.folder, &script, &recorded).and_then(|recorder| {
            let (director, replicas) = match &program {
                Some(program) => start_processes(&mut script, &lock, program, hosts)?,
                None if let Some(command) = &self.scenario.node => {
                    let director = Director::new(script.clone());
                    let nodes = Processes::start_nodes(
                        command,
                        &director,
                        &lock.folder,
                        &Default::default(),
                    )?;
                    (director, Replicas::Processes(nodes))
                }
                None => start_simulator(&script)?,
            };
            lock.write_scenario(&script)?;
            Ok((recorder, director, replicas))
        });
        let (recorder, mut director, replicas) = match started {
            Ok(started) => started,
            Err(error) => {
                lock.abandon();
                return Err(error);
            }
        };
        director.replay(recorded);
        let replay = match program {
            Some(program) => format!("{} run", quoted(&program)),
            None if script.node.is_some() => {
                format!("{} run", self.conductor.name.unwrap_or("conductor"))
            }
            None if let Some(name) = self.conductor.name => format!("{name} sim"),
            None if self.conductor.catalog == Catalog::default() => "conductor sim".into(),
            // Only a program with the same extensions can replay it.
            None => "YOUR-CONDUCTOR sim".into(),
        };
        Ok(Testnet {
            replicas,
            director,
            recorder,
            halt: None,
            last_fault: None,
            patience: self.patience,
            replay: format!("{replay} {}", quoted(&lock.folder.file(SCENARIO))),
            began,
            startup: began.elapsed(),
            lock,
            scratch,
        })
    }
}

fn start_simulator(script: &Script) -> Result<(Director, Replicas)> {
    ensure!(
        script.host.clock == Clock::Stepped,
        "the simulator has no wall clock; use `processes`, or set host.clock=stepped"
    );
    let director = Director::new(script.clone());
    let mut simulator = Simulator::new(&director);
    simulator.keep_every_log();
    Ok((director, Replicas::Simulated(Box::new(simulator))))
}

fn start_processes(
    script: &mut Script,
    lock: &FolderLock,
    program: &Path,
    hosts: Option<Hosts>,
) -> Result<(Director, Replicas)> {
    // Agents say what they are as they start.
    if hosts.is_none() {
        check_program(program, &script.catalog)?;
    }
    Supervision::preflight(hosts.as_ref(), Schedule::new(script).nodes().len())?;
    lock.prepare_scratch()?;
    let folder = &lock.folder;
    let (file, genesis) = GenesisFile::seeded(&script.params(), script.scheme())?;
    folder.write(GENESIS, file.to_json()?)?;
    let supervision =
        Supervision { program: Some(program.into()), hosts, ..Supervision::default() };
    if script.host.round.is_none() {
        script.host.round = Some(calibrate(script, &genesis, folder, &supervision)?);
    }
    let director = Director::new(script.clone());
    let (plan, layout) = (director.schedule().clone(), folder.layout(script.host.share));
    let (fleet, _) = Fleet::start(script, plan, &genesis, layout, &[], supervision)?;
    Ok((director, Replicas::Processes(Processes::Replicas(Box::new(fleet)))))
}

/// The control channel may change between versions, and replicas run the program's own extensions.
fn check_program(program: &Path, catalog: &Catalog) -> Result<()> {
    let shown = program.display();
    let output = Command::new(program).args(DESCRIBE_ARGUMENTS).stdin(Stdio::null()).output();
    let output = output.with_context(|| format!("cannot start {shown}"))?;
    let (theirs, ours) = (String::from_utf8_lossy(&output.stdout), describe(catalog));
    let has = |line: &str| theirs.lines().any(|their| their == line);
    ensure!(
        ours.lines().take(1).all(has),
        "{shown} is no conductor of version {}, as this library is",
        env!("CARGO_PKG_VERSION")
    );
    let lacking: Vec<_> = ours.lines().filter(|line| !has(line)).collect();
    ensure!(
        lacking.is_empty(),
        "this testnet has {}, and {shown} does not match; build both from one `Conductor`",
        lacking.join(" and ")
    );
    Ok(())
}
