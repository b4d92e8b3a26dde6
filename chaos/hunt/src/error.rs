//! Why a hunt cannot start, or its results cannot be merged.

use crate::limits::{FORMAT, MAX_SEEDS, MAX_SHARDS};

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("a hunt tries from 1 to {MAX_SEEDS} seeds, not {0}")]
    Seeds(u64),
    #[error("the seeds would run past the largest, 2^63-1; lower `--seed`")]
    SeedsOverflow,
    #[error("a shard is I/N, with N from 1 to {MAX_SHARDS} and I from 0 to N, as in 3/8")]
    Shard,
    #[error(
        "{model} tolerates {tolerated} faulty replicas of {n}, not {f}; to go beyond that, put \
         them in the scenario under [[byzantine]]"
    )]
    TooManyFaulty { f: u32, n: u32, tolerated: u32, model: qscale_scenario::Model },
    #[error("a hunt needs runs that end; give `--epochs`")]
    Endless,
    #[error("only a run on the stepped clock replays; add `--set host.clock=stepped`")]
    WallClock,
    #[error(
        "the scenario expects safety or liveness to break, and other faults may rightly prevent \
         that; add `--set expect.safety=holds` or `--set expect.liveness=holds` to count how often it breaks"
    )]
    ExpectsBreak,
    #[error("the patient minority controls the network, which synchrony rules out")]
    PatientInSynchrony,
    #[error(
        "the patient minority brings its own faults; leave out `gst`, [[fault]] and \
         [[byzantine]], and give the number of faulty replicas with `--f`"
    )]
    PatientWithFaults,
    #[error("it is not the result of a hunt: {0}")]
    NotFindings(String),
    #[error("it has format {0}, and this program reads format {FORMAT}")]
    Format(u64),
    #[error("it is from another hunt: its {0} differs")]
    Mismatch(&'static str),
    #[error("shard {index}/{count} is given twice")]
    Overlap { index: u32, count: u32 },
    #[error(transparent)]
    Halt(#[from] qscale_chaos::Halt),
    #[error(transparent)]
    Odds(#[from] qscale_odds::Error),
    #[error(transparent)]
    Scenario(#[from] qscale_scenario::Error),
}
