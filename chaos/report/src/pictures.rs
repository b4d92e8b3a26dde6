//! What the page draws of a failure. A run that did not fail or stall has none of it.

use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Pictures {
    pub fork: Option<ForkTree>,
    pub space_time: Option<SpaceTime>,
}

/// The two branches of the first violation.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ForkTree {
    /// The last block that they share. `None` if that is too far back to be known.
    pub base: Option<TreeBlock>,
    /// The one that began first is first. Each ascends, and a long one leaves out its middle.
    pub branches: [Vec<TreeBlock>; 2],
    pub voted_on_both: Ids,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct TreeBlock {
    pub hash: String,
    pub height: u64,
    pub epoch: u64,
    pub leader: u32,
    pub voters: Ids,
    /// Correct replicas only.
    pub committed_by: Ids,
}

/// Some replicas.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Ids {
    pub count: u32,
    /// As a selector would name them.
    pub ids: String,
}

/// What the replicas did in a few epochs, round by round.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct SpaceTime {
    pub first_epoch: u64,
    pub last_epoch: u64,
    pub lanes: Vec<SpaceTimeLane>,
    pub marks: Vec<Mark>,
}

/// One replica, or a group of those that played the same part.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct SpaceTimeLane {
    pub replicas: Ids,
    /// Whether these are twins' second copies.
    pub twin: bool,
    pub byzantine: bool,
}

/// Something that a lane did in a round.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Mark {
    pub kind: MarkKind,
    pub round: u64,
    pub lane: usize,
    /// The lane at the other end of its arrow.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub peer: Option<usize>,
    /// The branch of [`ForkTree`] that its block is on.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub branch: Option<usize>,
    /// A height for a proposal or a commit, votes for a tally, and otherwise replicas.
    pub number: u64,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum MarkKind {
    #[default]
    Down,
    /// It first held the proposal that `peer` made in this epoch.
    Received,
    /// As the vote began it did not hold the proposal of `peer`.
    Missed,
    /// It sent a vote to `peer`, which counted votes for that block.
    Voted,
    /// It sent a vote to `peer`, which counted none for that block.
    VotedInVain,
    /// It held a proposal, and its lock or a second proposal forbade the vote.
    Refused,
    Proposed,
    /// As the next leader it counted too few votes.
    Tallied,
    Certified,
    Committed,
}

impl Ids {
    pub fn new(ids: impl IntoIterator<Item = u32>) -> Self {
        let ids = std::collections::BTreeSet::from_iter(ids);
        Self { count: ids.len() as u32, ids: crate::words::ranges(ids) }
    }
}

impl Mark {
    pub fn new(kind: MarkKind, round: u64, lane: usize, number: u64) -> Self {
        Self { kind, round, lane, peer: None, branch: None, number }
    }
}
