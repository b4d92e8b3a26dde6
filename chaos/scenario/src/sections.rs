//! The sections `[protocol]`, `[host]` and `[load]`, and the defaults that follow from the model.

use std::path::PathBuf;
use std::time::Duration;

use crate::keyword::keywords;

/// The defaults that differ between commands.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Defaults {
    /// `None` runs until stopped.
    pub epochs: Option<u64>,
    pub crypto: Crypto,
}

/// Those of `run`: 100 epochs with real signatures.
impl Default for Defaults {
    fn default() -> Self {
        Self { epochs: Some(100), crypto: Crypto::Bls }
    }
}

/// The parameters that all replicas share.
#[derive(Clone, Debug, PartialEq)]
pub struct Protocol {
    pub model: Model,
    /// Votes in a certificate.
    pub q: u32,
    pub kappa: u8,
    pub p_sample: f64,
    pub p_vote: f64,
    pub p_prop: f64,
    pub leaders: Leaders,
    /// Epochs in a row per leader.
    pub tenure: u64,
    pub forward_votes: bool,
    pub commit_rule: CommitRule,
    /// The size of the static committee, if only a committee votes.
    pub committee: Option<u32>,
    /// In bytes.
    pub max_block: u32,
    /// Strictly ascending by `from`.
    pub changes: Vec<Change>,
}

/// The parameters in force from one epoch on, whether or not each of them changed.
#[derive(Clone, Debug, PartialEq)]
pub struct Change {
    pub from: u64,
    pub q: u32,
    pub p_sample: f64,
    pub p_vote: f64,
    pub p_prop: f64,
}

/// How this machine runs the replicas.
#[derive(Clone, Debug, PartialEq)]
pub struct Host {
    pub clock: Clock,
    /// `None` only on the wall clock, where it asks for a calibration.
    pub round: Option<Duration>,
    pub crypto: Crypto,
    pub share: bool,
    pub fsync: bool,
    /// In bytes; a request, which the kernel may cap.
    pub socket_buffer: u32,
    /// In bytes.
    pub max_disk: u64,
    /// How long the barrier waits for a replica.
    pub stall_timeout: Duration,
}

/// The section `[node]`, of a scenario for another team's protocol.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct NodeSettings {
    pub tolerates: Tolerates,
}

keywords! {
    /// The faults that a protocol claims to survive: under half its nodes down, or under a third
    /// faulty in any way.
    Tolerates { Crash = "crash", Byzantine = "byzantine", }
}

/// Transactions that the run itself submits.
#[derive(Clone, Debug, PartialEq)]
pub struct Load {
    pub per_epoch: u32,
    /// Bytes per transaction.
    pub size: u32,
    pub from: u64,
    /// The first epoch without load.
    pub until: Option<u64>,
    /// A file of recorded outside transactions, relative to the scenario file.
    pub replay: Option<PathBuf>,
}

keywords! {
    /// The timing assumption, which sets the tolerated faults and the default probabilities.
    Model { PartialSynchrony = "partial-synchrony", Synchrony = "synchrony", }
}

keywords! {
    /// The order in which replicas lead.
    Leaders { Random = "random", RoundRobin = "round-robin", }
}

keywords! {
    /// Whether a committed block's parent must be from the epoch just before it.
    CommitRule { Anchored = "anchored", Paper = "paper", }
}

keywords! {
    /// What opens a round: the conductor's barrier, or each replica's own time.
    Clock { Stepped = "stepped", Wall = "wall", }
}

keywords! {
    /// Real signatures, or keyed hashes that stand in for them.
    Crypto { Bls = "bls", Ideal = "ideal", }
}

keywords! {
    /// Whether correct replicas are expected to agree.
    Safety { Holds = "holds", Breaks = "breaks", }
}

/// The smallest certificate size that the paper evaluates.
const PAPER_Q: u32 = 49;

impl Host {
    /// The default stands in until a calibration has chosen one.
    pub(crate) fn round_length(&self) -> Duration {
        self.round.unwrap_or(Duration::from_millis(100))
    }
}

impl Model {
    /// The quorum that makes safety deterministic among `n` voters.
    pub fn classical_quorum(self, n: u32) -> u32 {
        match self {
            Self::PartialSynchrony => n - n.div_ceil(3) + 1,
            Self::Synchrony => n / 2 + 1,
        }
    }

    /// The most faulty replicas that stay under a third, or under a half, of `n`.
    pub fn tolerated(self, n: u32) -> u32 {
        match self {
            Self::PartialSynchrony => n.saturating_sub(1) / 3,
            Self::Synchrony => n.saturating_sub(1) / 2,
        }
    }

    /// The paper's 49, or the classical quorum where that is smaller.
    pub fn default_q(self, n: u32) -> u32 {
        PAPER_Q.min(self.classical_quorum(n))
    }

    /// Enough winning coins to expect somewhat more than `q` votes; 1 for a classical quorum.
    pub fn default_p_vote(self, n: u32, q: u32) -> f64 {
        if q >= self.classical_quorum(n) {
            return 1.0;
        }
        let margin = match self {
            Self::PartialSynchrony => 1.45,
            Self::Synchrony => 1.9,
        };
        (margin * f64::from(q) / f64::from(n)).min(1.0)
    }

    /// 3/√n under both models.
    pub fn default_p_sample(self, n: u32) -> f64 {
        (3.0 / f64::from(n).sqrt()).min(1.0)
    }

    /// Gossip to 6 replicas a round, or to 10 under synchrony.
    pub fn default_p_prop(self, n: u32) -> f64 {
        let fanout = match self {
            Self::PartialSynchrony => 6.0,
            Self::Synchrony => 10.0,
        };
        (fanout / f64::from(n)).min(1.0)
    }
}
