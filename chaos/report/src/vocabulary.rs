//! The closed sets of words that a report uses.

use std::fmt;

use serde::{Deserialize, Serialize};

/// How a run, or one check, came out. The greater outranks the lesser, so `max` combines them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Verdict {
    Pass,
    /// The default: what nobody judged has proved nothing.
    #[default]
    Inconclusive,
    Fail,
}

impl Verdict {
    /// The process's exit status. 2 is kept for bad input.
    pub fn exit_code(self) -> u8 {
        match self {
            Verdict::Pass => 0,
            Verdict::Fail => 1,
            Verdict::Inconclusive => 3,
        }
    }

    /// The word in `report.json`.
    pub fn name(self) -> &'static str {
        match self {
            Verdict::Pass => "pass",
            Verdict::Fail => "fail",
            Verdict::Inconclusive => "inconclusive",
        }
    }
}

impl fmt::Display for Verdict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

/// What played the scenario.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Engine {
    #[default]
    Processes,
    Simulator,
}

/// What ended a run.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum StoppedBecause {
    /// It played its last epoch.
    #[default]
    Epochs,
    User,
    /// Its folder reached `host.max_disk`, or could not be written.
    MaxDisk,
    /// It paused at conflicting commits for a viewer, who ended it there.
    Violation,
    /// A replica ended unasked or stopped answering.
    Death,
}

/// Why an epoch's block got no certificate.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum StallCause {
    NoProposal,
    CutOff,
    Late,
    Locked,
    TwoBlocks,
    TooFewRunning,
    TooFewCoins,
    NextLeaderSilent,
    NextLeaderUnreachable,
}

impl StallCause {
    /// A clause in plain words that can follow "because".
    pub fn phrase(self) -> &'static str {
        match self {
            StallCause::NoProposal => "the leader proposed nothing",
            StallCause::CutOff => "too many replicas were cut off from the proposal",
            StallCause::Late => "the proposal arrived too late for the vote",
            StallCause::Locked => "the leader was behind the other replicas' locks",
            StallCause::TwoBlocks => "the leader showed replicas two blocks",
            StallCause::TooFewRunning => "too few replicas were running",
            StallCause::TooFewCoins => "too few replicas won the vote coin",
            StallCause::NextLeaderSilent => "the next leader was silent",
            StallCause::NextLeaderUnreachable => "the votes did not reach the next leader",
        }
    }
}
