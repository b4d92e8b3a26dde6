//! What the view asks of a testnet.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::snapshot::{BlockDetail, ReplicaDetail, Snapshot};

/// A handle on a running testnet.
///
/// The view clones it and calls each clone from a thread of its own, so any call may block, but
/// a blocked call must not hold up the other clones. An `Err(String)` is shown to the user.
pub trait Testnet: Clone + Send + 'static {
    /// The present state, with commits judged by `kappa`, or else by the run's own.
    fn snapshot(&mut self, kappa: Option<u8>) -> Result<Snapshot, Gone>;
    /// `node` is an index into [`Snapshot::processes`].
    fn inspect_replica(&mut self, node: u32) -> Result<ReplicaDetail, String>;
    /// `hash` is one from [`Snapshot::blocks`].
    fn inspect_block(&mut self, hash: &str) -> Result<BlockDetail, String>;
    /// Returns once the change is in force, with a few words on what was done.
    fn send(&mut self, control: Control) -> Result<String, String>;
}

/// A past run, which the view can move through both ways.
pub trait Recording: Testnet {
    /// Stops playing, and moves what [`Testnet::snapshot`] shows. It should not block.
    fn seek(&mut self, to: Seek) -> Result<String, String>;
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Seek {
    /// So many rounds on, or back.
    Rounds(i64),
    /// To the first round of this epoch.
    Epoch(u64),
    /// To where the run went wrong.
    Failure,
}

/// The testnet has ended, or can no longer be reached.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the testnet has ended")]
pub struct Gone;

/// A change that the user asks for.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Control {
    Pause,
    Resume,
    /// Play one round, and stay paused.
    Step,
    /// The least time that a round takes; zero is as fast as the host allows.
    Pace(Duration),
    /// The words of the shell command, such as `fault crash who=7` or `heal`.
    Command(String),
}

/// How the view was opened, which decides what it says that quitting does.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    Up,
    Attach,
}

/// Why the view closed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Exit {
    /// The user pressed `q` or Ctrl-C.
    Quit,
    TerminalGone,
    TestnetEnded,
    /// The caller set its stop flag.
    Stopped,
}
