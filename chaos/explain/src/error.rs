//! Why a question gets no answer.

use std::io;

#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    #[error("there is no epoch {epoch}: the run has {}", epochs(*last))]
    NoSuchEpoch { epoch: u64, last: u64 },
    #[error("there is no replica {replica}: the run has replicas 0 to {}", n - 1)]
    NoSuchReplica { replica: u32, n: u32 },
    #[error("no message is of kind `{kind}`; the kinds are {}", known.join(", "))]
    NoSuchKind { kind: String, known: &'static [&'static str] },
    #[error("no replay is possible: {0}")]
    NoReplay(NoReplay),
    #[error(transparent)]
    Output(#[from] io::Error),
}

// Not `#[from]`, which would make it a source too, and have it printed twice.
impl From<NoReplay> for Error {
    fn from(why: NoReplay) -> Self {
        Self::NoReplay(why)
    }
}

fn epochs(last: u64) -> String {
    if last == 0 { "finished none".into() } else { format!("epochs 1 to {last}") }
}

/// Why a run, or a part of it, cannot be played again.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum NoReplay {
    #[error("the run was on the wall clock, where timing decides what happens")]
    WallClock,
    #[error("the run was resumed, and what was on its way when it stopped is not recorded")]
    Resumed,
    #[error(
        "this version ({}) does not reproduce the run, which was played by {played_by}: {what}",
        env!("CARGO_PKG_VERSION")
    )]
    Differs { played_by: String, what: String },
    #[error("the replicas did not start: {0}")]
    CannotStart(String),
    #[error("unless its program has changed, {0}")]
    NotDeterministic(String),
    #[error("that needs the nodes' program, and a folder never names one; add --node COMMAND")]
    NeedsNode,
}
