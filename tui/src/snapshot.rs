//! What the view is told about a testnet. All strings are treated as untrusted text.
//!
//! A hash is hex of any one length. The view matches parents by equality, shows the first few
//! digits, and hands the whole string back to [`Testnet::inspect_block`](crate::Testnet).
//! A list of ids is written as ranges, such as `0-9,20,30-39`.

use std::time::Duration;

use serde::{Deserialize, Serialize};

/// The whole testnet at one moment.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Snapshot {
    /// Replicas, not counting twins' second copies.
    pub n: u32,
    /// Votes in a certificate, in this epoch. It is 0 for another team's nodes.
    pub q: u32,
    /// The κ that the run is judged with.
    pub kappa: u8,
    /// The κ behind every committed figure in this snapshot.
    pub view_kappa: u8,
    /// Keyed hashes stand in for BLS.
    pub ideal_crypto: bool,
    pub clock: Clock,
    pub epoch: u64,
    pub phase: Phase,
    /// The last epoch, if the run has one.
    pub total_epochs: Option<u64>,
    pub leader: u32,
    pub next_leader: u32,
    pub certified_height: u64,
    /// The least and greatest committed height among the running correct replicas.
    pub committed_min: u64,
    pub committed_max: u64,
    /// The epoch at whose start network faults end.
    pub gst: Option<u64>,
    pub paused: bool,
    /// The least time that a round takes; zero is as fast as the host allows.
    pub pace: Duration,
    pub health: Health,
    /// One plain sentence on the health and, in a stall, its cause.
    pub why: String,
    /// The faults in force, a few words each.
    pub faults: Vec<String>,
    pub host: Host,
    /// Indexed by node: the `n` replicas in order of id, then twins' second copies.
    pub processes: Vec<Process>,
    /// The most recent blocks (64 fill a tall screen), in any order.
    pub blocks: Vec<Block>,
    /// The first safety violation.
    pub violation: Option<Violation>,
    /// The most recent finished epochs (200 fill a wide screen), oldest first.
    pub epochs: Vec<EpochStats>,
    pub load: Option<Load>,
    /// The most recent events, oldest first.
    pub events: Vec<Event>,
}

impl Snapshot {
    /// Whether it is of another team's nodes. They have no votes, certificates, κ or next leader,
    /// and a `leader` that is no replica's id means that they name none.
    pub fn is_external(&self) -> bool {
        self.q == 0 && self.kappa == 0
    }
}

/// Who decides when a round begins.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum Clock {
    #[default]
    Stepped,
    Wall,
}

/// The round within an epoch.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum Phase {
    #[default]
    Propose,
    Disseminate,
    Vote,
}

/// The state of the chain in one word.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum Health {
    /// Too early for a first commit.
    #[default]
    Starting,
    Healthy,
    /// Nothing was committed for this many epochs.
    Stalled {
        epochs: u64,
    },
    /// Correct replicas committed conflicting blocks.
    Violated,
}

/// The load that all processes together put on the host.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Host {
    pub cpu_percent: u32,
    pub memory_mib: u64,
    pub lost_datagrams: u64,
    pub late_rounds: u64,
}

/// One replica process. Fields at their default are left out of the JSON, as there are hundreds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Process {
    /// The replica's id; for a twin's second copy, the id that it copies.
    pub id: u32,
    #[serde(skip_serializing_if = "is_default")]
    pub state: ProcessState,
    #[serde(skip_serializing_if = "is_default")]
    pub byzantine: bool,
    /// It committed a block that conflicts with another correct replica's.
    #[serde(skip_serializing_if = "is_default")]
    pub conflict: bool,
    /// Blocks behind the tip.
    #[serde(skip_serializing_if = "is_default")]
    pub lag: u64,
    /// Its committed height.
    pub committed: u64,
    /// Its group, from 0, while a partition is in force.
    #[serde(skip_serializing_if = "is_default")]
    pub group: Option<u32>,
    /// After a violation, the index in [`Violation::sides`] of the block that it committed.
    #[serde(skip_serializing_if = "is_default")]
    pub branch: Option<u32>,
}

fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

/// Whether a process runs.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum ProcessState {
    #[default]
    Running,
    /// Killed by a fault.
    Crashed,
    /// Ended unasked.
    Died,
    /// Stopped by a fault.
    Paused,
    /// No recent news.
    Quiet,
}

/// One block of the chain tree.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Block {
    pub hash: String,
    pub parent: String,
    pub height: u64,
    pub epoch: u64,
    pub proposer: u32,
    pub txs: u32,
    pub votes: u32,
    /// The votes that it needs.
    pub q: u32,
    pub status: BlockStatus,
    /// Correct replicas that committed it.
    pub committed_by: u32,
    /// Its proposer signed another block for the same epoch.
    pub equivocation: bool,
}

/// How far a block has come, at any correct replica.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum BlockStatus {
    #[default]
    Proposed,
    Certified,
    Committed,
}

/// Conflicting commits by correct replicas at one height.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Violation {
    pub height: u64,
    /// When the conflict arose.
    pub epoch: u64,
    /// The view calls them A, B and so on.
    pub sides: Vec<Side>,
}

/// One of the conflicting blocks, and who committed it.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Side {
    pub hash: String,
    pub replicas: Replicas,
}

/// A set of replicas.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Replicas {
    pub count: u32,
    /// As ranges.
    pub ids: String,
}

/// What happened in one epoch.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct EpochStats {
    pub epoch: u64,
    /// Votes for the epoch's best block, and those that it needed.
    pub votes: u32,
    pub q: u32,
    /// Blocks newly committed.
    pub commits: u32,
    /// Median rounds from proposal to commit; none without a commit.
    pub latency_rounds: Option<u32>,
    pub messages: u64,
    pub bytes: u64,
    /// Transactions newly committed.
    pub txs: u64,
}

/// The transactions of the run so far.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Load {
    pub submitted: u64,
    pub committed: u64,
    pub pending: u64,
    /// Committed per epoch.
    pub per_epoch: f64,
    /// Median rounds from submission to commit.
    pub p50_rounds: Option<u32>,
}

/// One line of the event log.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Event {
    pub epoch: u64,
    pub severity: Severity,
    pub text: String,
}

/// How an event is marked.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum Severity {
    #[default]
    Info,
    /// A heal or a recovery.
    Good,
    /// A fault, stall, fork or equivocation.
    Warning,
    /// A violation or a death.
    Error,
}

/// A block's place in the chain.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Tip {
    pub height: u64,
    pub hash: String,
}

/// What the inspector shows of one process.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct ReplicaDetail {
    pub pid: Option<u32>,
    /// Another team's node has none, and here are the keys of its last `state`.
    pub address: String,
    pub state: ProcessState,
    /// What it does if it is Byzantine, such as `equivocate`.
    pub behaviour: Option<String>,
    /// Its highest certified block, which is its lock.
    pub certified: Tip,
    pub committed: Tip,
    /// Transactions that wait in its pool. Not shown unless it runs, nor is `peers_heard`.
    pub pool: u64,
    /// Peers that it heard from recently.
    pub peers_heard: u32,
    /// Messages that it refused: each reason with its count.
    pub rejected: Vec<(String, u64)>,
    /// The last lines of its log, oldest first.
    pub log: Vec<String>,
}

/// What the inspector shows of one block.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct BlockDetail {
    /// Its header; the hashes may be in full here. For another team's nodes, `hash` is the value.
    pub block: Block,
    pub voters: Replicas,
    pub holders: Replicas,
    pub committed_by: Replicas,
}
