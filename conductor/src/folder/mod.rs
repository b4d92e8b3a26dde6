//! A run's folder: looking at it, and writing its files so that none is ever half there.

mod away;
mod home;
mod kind;
mod lock;

pub use away::{AWAY, Away, AwayHost};
pub use home::{HOME, mend_latest};
pub use kind::{FINDINGS, Kind, SWEEP};
pub use lock::{FolderLock, replay_from};

use crate::terminal::{PROGRAM, quoted};
use anyhow::{Context, Result};
use qscale_node::Layout;
use qscale_protocol::NodeId;
use qscale_report::{RunReport, StoppedBecause, Verdict};
use serde_json::value::RawValue;
use std::collections::BTreeMap;
use std::fs::{self, File, TryLockError};
use std::io::{self, Write};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

pub const SCENARIO: &str = "scenario.toml";
pub const GENESIS: &str = "genesis.json";
pub const SUBMITTED: &str = "submitted.jsonl";
/// What the checks have moved out of memory.
pub const OBSERVER: &str = "observer";
pub const REPORT: &str = "report.json";

#[derive(Clone, Debug)]
pub struct Folder {
    /// As the user would type it.
    shown: PathBuf,
    root: PathBuf,
}

/// A standalone replica's configuration, in the folder that `init` writes.
pub fn config_name(id: u32) -> String {
    format!("replica-{id}.toml")
}

impl Folder {
    fn at(shown: PathBuf) -> io::Result<Self> {
        Ok(Self { root: shown.canonicalize()?, shown })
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

    /// The text that a replica has logged, or none.
    pub fn journal(&self, node: NodeId) -> String {
        let bytes = fs::read(self.layout(false).journal(node)).unwrap_or_default();
        String::from_utf8_lossy(&bytes).into_owned()
    }

    /// Each line of a replica's log begins with its epoch, as in `e16`.
    pub fn epoch_of(line: &str) -> Option<u64> {
        line.split(' ').next()?.strip_prefix('e')?.parse().ok()
    }

    /// Where a detached conductor's output goes.
    pub fn conductor_log(&self) -> PathBuf {
        self.layout(false).journals().join("conductor.log")
    }

    /// Whether its replicas ran an application. A program that has one gives it to every scenario
    /// that it reads, so only the stored text can tell.
    pub fn had_application(&self) -> bool {
        let text = fs::read_to_string(self.file(SCENARIO)).unwrap_or_default();
        text.parse::<toml::Table>().is_ok_and(|top| top.contains_key("application"))
    }

    /// Whether it holds what `up --resume` needs.
    pub fn is_resumable(&self) -> bool {
        [SCENARIO, GENESIS].iter().all(|name| self.file(name).exists())
    }

    /// Whether a live process has locked it.
    pub fn is_running(&self) -> bool {
        File::open(&self.root)
            .is_ok_and(|dir| matches!(dir.try_lock_shared(), Err(TryLockError::WouldBlock)))
    }

    /// Whether it belongs to real processes, and not to a simulation or a hunt.
    pub fn is_testnet(&self) -> bool {
        self.file(GENESIS).exists() || self.scratch().exists()
    }

    /// Whether it holds a testnet that is running or starting.
    pub fn is_up(&self) -> bool {
        self.is_testnet() && self.is_running()
    }

    /// The report of a run that has ended.
    pub fn report(&self) -> Option<RunReport> {
        serde_json::from_slice(&fs::read(self.file(REPORT)).ok()?).ok()
    }

    /// The same without its timeline, which is nearly all of a long run's.
    pub fn brief_report(&self) -> Option<RunReport> {
        let json = fs::read_to_string(self.file(REPORT)).ok()?;
        let mut fields: BTreeMap<&str, &RawValue> = serde_json::from_str(&json).ok()?;
        fields.insert("timeline", serde_json::from_str("[]").ok()?);
        serde_json::from_str(&serde_json::to_string(&fields).ok()?).ok()
    }

    /// A line to add to a message about a testnet that has ended, since a detached one tells
    /// nobody why it did or how it was judged.
    pub fn ending(&self) -> String {
        if !self.is_testnet() || self.is_running() {
            return String::new();
        }
        if self.file(config_name(0)).exists() {
            return "\nIt holds standalone replicas, which have no conductor.".into();
        }
        let Some(report) = self.brief_report() else {
            let cause = self.last_error().unwrap_or("its conductor was killed".into());
            return format!("\nIts run left no report: {cause}");
        };
        let cause = match report.stopped_because {
            // Release 0.1.0 stored neither its version nor the cause.
            _ if report.version.is_empty() => "",
            StoppedBecause::Epochs => ", which was its last",
            StoppedBecause::User => ", when it was told to stop",
            StoppedBecause::MaxDisk => ", because its folder was full (see `host.max_disk`)",
            StoppedBecause::Violation => ", because safety broke",
            StoppedBecause::Death => ", because a replica died",
            _ => "",
        };
        let verdict = match report.verdict {
            Verdict::Pass => "passed",
            Verdict::Inconclusive => "was inconclusive",
            Verdict::Fail => "failed",
        };
        let (epochs, reason) = (report.epochs, report.reasons.first().map_or("", String::as_str));
        format!("\nIt ended after epoch {epochs}{cause}.\nIts run {verdict}: {reason}")
    }

    /// The error that a detached conductor ended with.
    pub fn last_error(&self) -> Option<String> {
        let log = fs::read_to_string(self.conductor_log()).ok()?;
        Some(log.lines().last()?.strip_prefix("error: ")?.into())
    }

    /// The command that tells what went wrong in its run.
    pub fn explain_command(&self) -> String {
        format!("{PROGRAM} explain --dir {}", quoted(&self.shown))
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

    /// No less than [`Self::size`], if only files at its top have changed since it took `earlier`.
    pub fn size_at_most(&self, earlier: u64) -> u64 {
        let top = fs::read_dir(&self.root).into_iter().flatten().flatten();
        top.flat_map(|it| it.metadata())
            .map(|it| it.blocks() * 512)
            .fold(earlier, u64::saturating_add)
    }

    /// Deletes it whole, following no link. It holds the lock meanwhile, so that no run resumes there.
    pub fn delete(&self) -> Result<()> {
        let context = || format!("cannot delete {}", self.shown.display());
        // A lock goes ahead where the file system has no locks. This must not.
        if let Err(TryLockError::Error(cause)) =
            File::open(&self.root).with_context(context)?.try_lock_shared()
        {
            return Err(cause).context("no lock tells whether it is running").with_context(context);
        }
        let _claim = FolderLock::take(self.clone()).with_context(context)?;
        fs::remove_dir_all(&self.shown).with_context(context)
    }

    /// Replaces a file in one step. It is synced first, or a power cut could leave the name on an
    /// empty file, and no run resumes without its scenario and its genesis.
    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) -> Result<()> {
        let draft = self.file(format!("{name}.new"));
        let write = || {
            let mut file = File::create(&draft)?;
            file.write_all(content.as_ref())?;
            file.sync_data()?;
            fs::rename(&draft, self.file(name))
        };
        write()
            .inspect_err(|_| _ = fs::remove_file(&draft))
            .with_context(|| format!("cannot write {}", self.shown.join(name).display()))
    }
}
