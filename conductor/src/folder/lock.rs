//! The one process that writes a run's folder: how it gets it, fills it and gives it up.

use super::home::{self, HOME, LATEST, Moved, point_latest_at};
use super::{Folder, REPORT, SCENARIO, SUBMITTED};
use crate::terminal::{PROGRAM, quoted};
use anyhow::{Context, Result, bail};
use qscale_report::RunReport;
use qscale_scenario::{Load, Script};
use std::fs::{self, DirBuilder, File, TryLockError};
use std::io::ErrorKind;
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

const PAGE: &str = "report.html";
const JUNIT: &str = "junit.xml";
/// A command that looks at a folder holds its lock for an instant, so a run tries a few times.
const LOCK_TRIES: u32 = 20;
/// Disk that a run sets aside for its reports, enough for those of a few hundred epochs.
const RESERVED_BYTES: usize = 256 << 10;

/// The right to write a folder. It ends with the process, however that ends, so it is never stale.
pub struct FolderLock {
    pub folder: Folder,
    _file: File,
    /// `None` for a resumed run.
    fresh: Option<Fresh>,
}

/// What a new run changed in making its folder.
struct Fresh {
    made_folder: bool,
    earlier_latest: Option<PathBuf>,
    moved: Option<Moved>,
}

impl FolderLock {
    /// Takes a folder that exists, as for going on with its run.
    pub fn take(folder: Folder) -> Result<Self> {
        let file = File::open(&folder.root)
            .with_context(|| format!("cannot open {}", folder.shown.display()))?;
        for _ in 0..LOCK_TRIES {
            match file.try_lock() {
                Err(TryLockError::WouldBlock) => {
                    std::thread::sleep(Duration::from_millis(10));
                    continue;
                }
                // Some cluster file systems have no locks, and a run there is still of use.
                Err(TryLockError::Error(cause)) => complain!(
                    "warning: the file system of {} gives no lock ({cause}), so nothing keeps a second \
                     run out, and `ls` and `down` cannot tell that this one is going on; give --dir a \
                     folder on a local disk",
                    quoted(&folder.shown)
                ),
                Ok(()) => {}
            }
            return Ok(Self { folder, _file: file, fresh: None });
        }
        bail!(
            "a run is going on in {0}; stop it with `{PROGRAM} down --dir {0}`",
            quoted(&folder.shown)
        )
    }

    /// Makes the folder of a new run: `dir`, which must be empty, or one named by the time.
    pub fn create(dir: Option<&Path>) -> Result<Self> {
        let remedy = "give --dir a folder that you can write to";
        let made_folder = dir.is_none_or(|dir| !dir.exists());
        if dir.and_then(Path::parent).is_some_and(|parent| parent.starts_with(HOME)) {
            let _ = home::create();
        }
        let shown = match dir {
            Some(dir) => fs::create_dir_all(dir).map(|()| dir.to_owned()),
            None => home::create_named_by(SystemTime::now()),
        };
        let wanted = dir.unwrap_or(Path::new(HOME)).display();
        let folder = shown
            .and_then(Folder::at)
            .with_context(|| format!("cannot create {wanted} ({remedy})"))?;
        let mut lock = Self::take(folder)?;
        if fs::read_dir(&lock.folder.root)?.next().is_some() {
            let shown = quoted(&lock.folder.shown);
            let resume = match lock.folder.is_resumable() {
                true => format!(", or go on with its run: {PROGRAM} up --resume --dir {shown}"),
                false => String::new(),
            };
            bail!("{shown} is not empty; empty it, or give another --dir{resume}");
        }
        let moved = dir.is_none().then(home::vacate_latest).flatten();
        let earlier_latest = match &moved {
            Some(moved) => moved.to.file_name().map(PathBuf::from),
            None => home::latest_link().filter(|_| dir.is_none()),
        };
        if dir.is_none() {
            lock.become_latest();
        }
        lock.fresh = Some(Fresh { made_folder, earlier_latest, moved });
        Ok(lock)
    }

    /// Points `.testnet/latest` here. Commands find a run without it, so a failure stops nothing.
    pub fn become_latest(&self) {
        let Folder { shown, root } = &self.folder;
        if shown.parent() == Some(HOME.as_ref())
            && !shown.ends_with(LATEST)
            && let Err(cause) =
                point_latest_at(root, shown.file_name().unwrap_or_default().as_ref())
        {
            complain!("warning: cannot point {HOME}/{LATEST} at {}: {cause}", quoted(shown));
        }
    }

    /// Keeps a scenario's recorded transactions in reach, if they were in a folder that `create`
    /// had to rename.
    pub fn follow_move(&self, scenario: &mut Script) {
        if let Some(Fresh { moved: Some(moved), .. }) = &self.fresh
            && let Some(replay) = scenario.load.as_mut().and_then(|load| load.replay.as_mut())
            && let Ok(name) = replay.strip_prefix(&moved.from)
        {
            *replay = moved.to.join(name);
        }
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
        let Some(Fresh { made_folder, earlier_latest, .. }) = self.fresh else { return };
        for entry in fs::read_dir(root).into_iter().flatten().flatten() {
            let _ = fs::remove_file(entry.path()).or_else(|_| fs::remove_dir_all(entry.path()));
        }
        if made_folder {
            let _ = fs::remove_dir(root);
        }
        if let Some(earlier) = earlier_latest {
            let _ = point_latest_at(root, &earlier);
        }
    }

    /// Writes the scenario with every default filled in. Recorded transactions are named by their
    /// copy in this folder, so that it replays wherever it is moved.
    pub fn write_scenario(&self, scenario: &Script) -> Result<()> {
        let mut scenario = scenario.clone();
        if self.folder.file(SUBMITTED).exists() {
            replay_from(SUBMITTED.into(), &mut scenario);
        }
        self.folder.write(SCENARIO, scenario.to_toml())
    }

    /// Completes a report and writes it in its three forms, with the scenario that replays it.
    pub fn write_reports(&self, scenario: &Script, report: &mut RunReport) -> Result<()> {
        let verb = if report.engine == qscale_report::Engine::Simulator { "sim" } else { "run" };
        if report.replay.is_empty() {
            report.replay =
                format!("{PROGRAM} {verb} {}", quoted(&self.folder.shown.join(SCENARIO)));
        }
        let mut played = scenario.clone();
        // An application's panic, or a node's death, ends a run within an epoch, which its replay must reach.
        let may_recur = (scenario.catalog.app().name().is_some() || scenario.node.is_some())
            && report.stopped_because == qscale_report::StoppedBecause::Death;
        played.epochs = Some(report.epochs + u64::from(may_recur));
        if let Some(node) = &report.node {
            report.replay +=
                &format!(" --node {}", shlex::try_quote(&node.command).unwrap_or_default());
        }
        // First, since on a full disk this is the room that the reports will take.
        let _ = fs::remove_dir_all(self.folder.scratch());
        report.host.disk_bytes = self.folder.size();
        let json = serde_json::to_string_pretty(report)? + "\n";
        // Each is tried, whatever became of the others.
        let written = [
            self.write_scenario(&played),
            self.folder.write(JUNIT, report.junit()),
            self.folder.write(PAGE, report.html()),
            // Last, so that whoever waits for it finds the others too.
            self.folder.write(REPORT, json),
        ];
        written.into_iter().collect()
    }

    /// For a run that goes on: its reports so far, and the scenario that they are about, get a
    /// number. Were it killed, a script would otherwise take the old reports for its own.
    pub fn set_reports_aside(&self) -> Result<()> {
        let numbered = |name: &str, part: u32| name.replacen('.', &format!("-{part}."), 1);
        let is_free = |part: &u32| {
            let names = [SCENARIO, REPORT, PAGE, JUNIT].map(|name| numbered(name, *part));
            names.iter().all(|name| !self.folder.file(name).exists())
        };
        let part = (1..=u32::MAX).find(is_free).context("no number is left for the reports")?;
        self.folder.write(&numbered(SCENARIO, part), fs::read(self.folder.file(SCENARIO))?)?;
        for name in [REPORT, PAGE, JUNIT] {
            match fs::rename(self.folder.file(name), self.folder.file(numbered(name, part))) {
                // A run that was killed wrote none.
                Err(error) if error.kind() == ErrorKind::NotFound => {}
                moved => moved.with_context(|| format!("cannot keep the earlier {name}"))?,
            }
        }
        Ok(())
    }
}

/// Names a scenario's recorded transactions, in a `[load]` that adds none if it had no such section.
pub fn replay_from(file: PathBuf, scenario: &mut Script) {
    let none = Load { per_epoch: 0, size: 250, from: 1, until: None, replay: None };
    scenario.load.get_or_insert(none).replay = Some(file);
}
