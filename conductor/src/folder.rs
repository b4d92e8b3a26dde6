//! A run's folder: finding it, claiming it, and writing its files so that none is ever half there.

use crate::input::Advice;
use crate::terminal::quoted;
use anyhow::{Context, Result, bail};
use qscale_node::Layout;
use qscale_report::{Report, Verdict};
use qscale_scenario::Scenario;
use std::fs::{self, DirBuilder, File, TryLockError};
use std::io::{self, ErrorKind};
use std::os::unix::fs::{DirBuilderExt, MetadataExt, symlink};
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

const HOME: &str = ".testnet";
const LATEST: &str = "latest";
pub const SCENARIO: &str = "scenario.toml";
pub const GENESIS: &str = "genesis.json";
pub const SUBMITTED: &str = "submitted.jsonl";
pub const REPORT: &str = "report.json";
/// A command that looks at a folder holds its lock for an instant, so a claim tries a few times.
const LOCK_TRIES: u32 = 20;
/// Disk that a run sets aside for its reports, enough for those of a few hundred epochs.
const RESERVED_BYTES: usize = 256 << 10;

#[derive(Clone, Debug)]
pub struct Folder {
    /// As the user would type it.
    shown: PathBuf,
    root: PathBuf,
}

/// The right to write a folder. It ends with the process, however that ends, so it is never stale.
pub struct Claim {
    pub folder: Folder,
    _lock: File,
    /// For a new run: whether it made the folder, and what `latest` pointed at before.
    fresh: Option<(bool, Option<PathBuf>)>,
}

impl Folder {
    fn at(shown: PathBuf) -> io::Result<Self> {
        Ok(Self { root: shown.canonicalize()?, shown })
    }

    /// The folder that `--dir` names, or else the latest run's, or else the current one.
    pub fn existing(dir: Option<&Path>) -> Result<Self> {
        let Some(dir) = dir else {
            let latest = fs::read_link(Path::new(HOME).join(LATEST))
                .and_then(|to| Self::at(Path::new(HOME).join(to)));
            let here = || Self::at(".".into()).ok().filter(|here| here.file(GENESIS).exists());
            return latest.ok().or_else(here).context(
                "no run has been started from here; start one with `conductor up`, or give --dir",
            );
        };
        Self::at(dir.to_owned())
            .with_context(|| format!("cannot open the run folder {}", dir.display()))
    }

    /// As `existing`, but a later `run` or `sim` does not hide a testnet that is still up.
    pub fn live(dir: Option<&Path>) -> Result<Self> {
        let latest = Self::existing(dir)?;
        if dir.is_some() || latest.is_running() {
            return Ok(latest);
        }
        let runs = fs::read_dir(HOME)
            .into_iter()
            .flatten()
            .flatten()
            .filter_map(|run| Self::at(run.path()).ok());
        Ok(runs.filter(Self::is_running).max_by(|a, b| a.root.cmp(&b.root)).unwrap_or(latest))
    }

    pub fn shown(&self) -> &Path {
        &self.shown
    }

    /// An absolute path.
    pub fn file(&self, name: impl AsRef<Path>) -> PathBuf {
        self.root.join(name)
    }

    pub fn layout(&self, share: bool) -> Layout {
        Layout { root: self.root.clone(), share }
    }

    /// Only the run's owner can enter it, which is what guards the control socket.
    pub fn scratch(&self) -> PathBuf {
        self.layout(false).scratch()
    }

    /// Whether a live process has claimed it.
    pub fn is_running(&self) -> bool {
        File::open(&self.root)
            .is_ok_and(|dir| matches!(dir.try_lock_shared(), Err(TryLockError::WouldBlock)))
    }

    /// The report of a run that has ended.
    pub fn report(&self) -> Option<Report> {
        serde_json::from_slice(&fs::read(self.file(REPORT)).ok()?).ok()
    }

    /// A line to add to a message if its run has failed, since a detached one tells nobody.
    pub fn failure_note(&self) -> String {
        let failed = self.report().filter(|report| report.verdict == Verdict::Fail);
        let reason = failed.and_then(|report| report.reasons.into_iter().next());
        reason.map(|reason| format!("\nIts run failed: {reason}")).unwrap_or_default()
    }

    /// Takes an existing folder, to go on with its run.
    pub fn claim(self) -> Result<Claim> {
        let lock = File::open(&self.root)
            .with_context(|| format!("cannot open {}", self.shown.display()))?;
        for _ in 0..LOCK_TRIES {
            // A file system without locks is let through.
            if !matches!(lock.try_lock(), Err(TryLockError::WouldBlock)) {
                return Ok(Claim { folder: self, _lock: lock, fresh: None });
            }
            std::thread::sleep(Duration::from_millis(10));
        }
        bail!(
            "a run is going on in {0}; stop it with `conductor down --dir {0}`",
            quoted(&self.shown)
        )
    }

    /// The disk that it takes now.
    pub fn size(&self) -> u64 {
        fn size(path: &Path) -> u64 {
            let Ok(metadata) = path.symlink_metadata() else { return 0 };
            let children =
                metadata.is_dir().then(|| fs::read_dir(path).into_iter().flatten().flatten());
            metadata.blocks() * 512
                + children.into_iter().flatten().map(|child| size(&child.path())).sum::<u64>()
        }
        size(&self.root)
    }

    /// Replaces a file in one step.
    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) -> Result<()> {
        let draft = self.file(format!("{name}.new"));
        let written = fs::write(&draft, content).and_then(|()| fs::rename(&draft, self.file(name)));
        written
            .inspect_err(|_| _ = fs::remove_file(&draft))
            .with_context(|| format!("cannot write {}", self.shown.join(name).display()))
    }
}

impl Claim {
    /// Makes the folder of a new run: `dir`, which must be empty, or one named by the time.
    pub fn create(dir: Option<&Path>) -> Result<Self> {
        let remedy = "give --dir a folder that you can write to";
        let is_made = dir.is_none_or(|dir| !dir.exists());
        let shown = match dir {
            Some(dir) => fs::create_dir_all(dir).map(|()| dir.to_owned()),
            None => create_timestamped(),
        };
        let wanted = dir.unwrap_or(Path::new(HOME)).display();
        let folder = shown
            .and_then(Folder::at)
            .with_context(|| format!("cannot create {wanted} ({remedy})"))?;
        let mut claim = folder.claim()?;
        if fs::read_dir(&claim.folder.root)?.next().is_some() {
            let shown = quoted(&claim.folder.shown);
            let resume = match claim.folder.file(GENESIS).exists() {
                true => format!(", or go on with its run: conductor up --resume --dir {shown}"),
                false => String::new(),
            };
            bail!("{shown} is not empty; give another --dir{resume}");
        }
        let before =
            dir.is_none().then(|| fs::read_link(Path::new(HOME).join(LATEST)).ok()).flatten();
        if dir.is_none() {
            point_latest_at(
                &claim.folder.root,
                claim.folder.shown.file_name().unwrap_or_default().as_ref(),
            )
            .context("cannot update .testnet/latest")?;
        }
        claim.fresh = Some((is_made, before));
        Ok(claim)
    }

    /// Makes the scratch folder anew. A killed run leaves its old one behind.
    pub fn prepare_scratch(&self) -> Result<()> {
        let scratch = self.folder.scratch();
        let _ = fs::remove_dir_all(&scratch);
        let made = DirBuilder::new().mode(0o700).create(&scratch);
        made.with_context(|| format!("cannot write in {}", self.folder.shown.display()))?;
        // If there is no room even for this, the next write says so.
        let _ = fs::write(scratch.join("reserve"), vec![1; RESERVED_BYTES]);
        Ok(())
    }

    /// Undoes `create` for a run that could not start, so that the same command can be tried again.
    pub fn abandon(self) {
        let root = &self.folder.root;
        let _ = fs::remove_dir_all(self.folder.scratch());
        let Some((is_made, before)) = self.fresh else { return };
        for entry in fs::read_dir(root).into_iter().flatten().flatten() {
            let _ = fs::remove_file(entry.path()).or_else(|_| fs::remove_dir_all(entry.path()));
        }
        if is_made {
            let _ = fs::remove_dir(root);
        }
        before.into_iter().for_each(|earlier| _ = point_latest_at(root, &earlier));
    }

    /// Writes the scenario with every default filled in. Recorded transactions are named by their
    /// copy in this folder, so that it replays wherever it is moved.
    pub fn write_scenario(&self, scenario: &Scenario) -> Result<()> {
        let mut scenario = scenario.clone();
        if self.folder.file(SUBMITTED).exists() {
            scenario.load.get_or_insert_with(no_load).replay = Some(SUBMITTED.into());
        }
        self.folder.write(SCENARIO, scenario.to_toml())
    }

    /// Completes a report and writes it in its three forms, with the scenario that replays it.
    pub fn write_reports(
        &self,
        scenario: &Scenario,
        advice: &Advice,
        report: &mut Report,
    ) -> Result<()> {
        let verb = if report.engine == qscale_report::Engine::Simulator { "sim" } else { "run" };
        report.replay = format!("conductor {verb} {}", quoted(&self.folder.shown.join(SCENARIO)));
        report.odds = advice.odds.clone();
        report.warnings.splice(0..0, advice.warnings.iter().cloned());
        // First, since on a full disk this is the room that the reports will take.
        let _ = fs::remove_dir_all(self.folder.scratch());
        report.host.disk_bytes = self.folder.size();
        self.write_scenario(&Scenario { epochs: Some(report.epochs), ..scenario.clone() })?;
        self.folder.write("junit.xml", qscale_report::junit(report))?;
        self.folder.write("report.html", qscale_report::html(report))?;
        // Last, so that whoever waits for it finds the others too.
        self.folder.write(REPORT, serde_json::to_string_pretty(report)? + "\n")
    }
}

/// The `[load]` of a scenario that has it only to name its recorded transactions.
pub fn no_load() -> qscale_scenario::Load {
    qscale_scenario::Load { per_epoch: 0, size: 250, from: 1, until: None, replay: None }
}

fn create_timestamped() -> io::Result<PathBuf> {
    fs::create_dir_all(HOME)?;
    let time = humantime::format_rfc3339_seconds(SystemTime::now()).to_string().replace(':', "-");
    let mut path = Path::new(HOME).join(&time);
    for attempt in 2.. {
        match fs::create_dir(&path) {
            Err(error) if error.kind() == ErrorKind::AlreadyExists => {
                path.set_file_name(format!("{time}-{attempt}"))
            }
            made => return made.map(|()| path),
        }
    }
    Ok(path)
}

/// Moves the `latest` beside `sibling` in one step, since another run may be starting too.
fn point_latest_at(sibling: &Path, name: &Path) -> io::Result<()> {
    let draft = sibling.with_file_name(format!(".{LATEST}-{}", std::process::id()));
    symlink(name, &draft)?;
    fs::rename(draft, sibling.with_file_name(LATEST))
}
