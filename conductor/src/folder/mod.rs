//! A run's folder: finding it, looking at it, and writing its files so that none is ever half there.

mod claim;

pub use claim::{Claim, replay_from};

use anyhow::{Context, Result};
use qscale_node::Layout;
use qscale_protocol::NodeId;
use qscale_report::{RunReport, Verdict};
use std::fs::{self, File, TryLockError};
use std::io::{self, Write};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

const HOME: &str = ".testnet";
const LATEST: &str = "latest";
pub const SCENARIO: &str = "scenario.toml";
pub const GENESIS: &str = "genesis.json";
pub const SUBMITTED: &str = "submitted.jsonl";
pub const REPORT: &str = "report.json";

#[derive(Clone, Debug)]
pub struct Folder {
    /// As the user would type it.
    shown: PathBuf,
    root: PathBuf,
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

    /// The text that a replica has logged, or none.
    pub fn journal(&self, node: NodeId) -> String {
        let bytes = fs::read(self.layout(false).journal(node)).unwrap_or_default();
        String::from_utf8_lossy(&bytes).into_owned()
    }

    /// Where a detached conductor's output goes.
    pub fn conductor_log(&self) -> PathBuf {
        self.layout(false).journals().join("conductor.log")
    }

    /// Whether it holds what `up --resume` needs.
    pub fn is_resumable(&self) -> bool {
        [SCENARIO, GENESIS].iter().all(|name| self.file(name).exists())
    }

    /// Whether a live process has claimed it.
    pub fn is_running(&self) -> bool {
        File::open(&self.root)
            .is_ok_and(|dir| matches!(dir.try_lock_shared(), Err(TryLockError::WouldBlock)))
    }

    /// The report of a run that has ended.
    pub fn report(&self) -> Option<RunReport> {
        serde_json::from_slice(&fs::read(self.file(REPORT)).ok()?).ok()
    }

    /// A line to add to a message if its run has failed, since a detached one tells nobody.
    pub fn failure_note(&self) -> String {
        let failed = self.report().filter(|report| report.verdict == Verdict::Fail);
        let reason = failed.and_then(|report| report.reasons.into_iter().next());
        reason.map(|reason| format!("\nIts run failed: {reason}")).unwrap_or_default()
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
