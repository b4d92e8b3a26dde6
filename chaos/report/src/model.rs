//! The contents of `report.json`. Field names are a contract with users' scripts.
//!
//! Every `f64` must be finite: JSON has no spelling for the rest.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::{Engine, Pictures, StallCause, StoppedBecause, Verdict};

/// The version of `report.json` that these types describe.
const FORMAT: u32 = 1;

/// Everything that one run showed.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(remote = "Self")]
#[non_exhaustive]
pub struct RunReport {
    pub format: Format,
    /// Of the program that played the run. Release 0.1.0 wrote none.
    #[serde(default = "first_release")]
    pub version: String,
    pub n: u32,
    pub seed: u64,
    /// Completed epochs.
    pub epochs: u64,
    #[serde(default)]
    pub stopped_because: StoppedBecause,
    pub engine: Engine,
    /// Present if the replicas were another team's nodes. The fields that only QScale has are then
    /// zero or empty here, and left out of the JSON.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub node: Option<crate::NodeReport>,
    /// `"bls"` or `"ideal"`, as in the scenario.
    #[serde(default)]
    pub crypto: String,
    /// `"stepped"` or `"wall"`, as in the scenario.
    pub clock: String,
    /// Before any `[[protocol.change]]`.
    #[serde(default)]
    pub q: u32,
    #[serde(default)]
    pub kappa: u32,
    /// The epoch at whose start the network stabilises.
    pub gst: Option<u64>,
    /// The command that plays this run again.
    pub replay: String,
    pub verdict: Verdict,
    /// Why the verdict is what it is, a sentence each.
    pub reasons: Vec<String>,
    pub warnings: Vec<String>,
    pub checks: Vec<Check>,
    /// A hash of which correct replica committed which block in which round.
    pub digest: String,
    #[serde(default)]
    pub odds: Odds,
    pub safety: Safety,
    pub chain: ChainReport,
    /// The first [`Fork::MAX_LISTED`] forks; `chain.forks` counts them all.
    #[serde(default)]
    pub forks: Vec<Fork>,
    #[serde(default)]
    pub latency_rounds: Latency,
    /// From GST, or the last fault's end, until every correct replica committed anew.
    pub recovery_epochs: Option<u64>,
    pub traffic: Traffic,
    /// Messages refused by correct replicas, by reason.
    pub rejected: BTreeMap<String, u64>,
    pub faults: Vec<FaultReport>,
    pub load: Load,
    /// Epochs without a certificate, by cause.
    #[serde(default)]
    pub stalls: BTreeMap<StallCause, u64>,
    pub host: HostReport,
    pub lag_map: LagMap,
    #[serde(default)]
    pub pictures: Pictures,
    /// One entry per epoch, in order.
    pub timeline: Vec<TimelineEntry>,
}

fn first_release() -> String {
    "0.1.0".into()
}

/// The format's version. Reading a report of any other is an error.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(into = "u32", try_from = "u32")]
pub struct Format;

impl From<Format> for u32 {
    fn from(_: Format) -> u32 {
        FORMAT
    }
}

impl TryFrom<u32> for Format {
    type Error = String;

    fn try_from(version: u32) -> Result<Self, String> {
        if version == FORMAT {
            Ok(Format)
        } else {
            Err(format!("the report has format {version}, and this program reads format {FORMAT}"))
        }
    }
}

/// One expectation or built-in check; a test case in `junit.xml`.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Check {
    pub name: String,
    pub outcome: Verdict,
    pub detail: String,
}

/// The calculated odds of the setting in use.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Odds {
    /// The number of faulty replicas that the figures assume.
    pub f: u32,
    pub p_certify: f64,
    pub p_lucky: f64,
    /// `None` when safety is deterministic.
    pub violation_log2: Option<f64>,
    /// The time to a fork if the adversary keeps the network; `None` where it cannot fork that way.
    pub epochs_to_fork: Option<f64>,
    pub summary: String,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Safety {
    /// Heights with conflicting commits by correct replicas.
    pub violations: u64,
    pub first: Option<Violation>,
    /// The largest κ whose readers saw conflicting ledgers.
    pub misled_kappa: Option<u32>,
}

/// Correct replicas committed different blocks at one height.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Violation {
    pub height: u64,
    /// The epoch of the commit that made it a conflict.
    pub epoch: u64,
    pub replicas: Vec<u32>,
    /// In hex.
    pub hashes: Vec<String>,
    /// Who committed which.
    pub sides: Vec<Side>,
}

/// The replicas that committed one of the conflicting blocks.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Side {
    pub hash: String,
    pub replicas: Vec<u32>,
}

/// Heights over the correct replicas running at the end.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ChainReport {
    #[serde(default)]
    pub certified_height: u64,
    pub committed_min: u64,
    pub committed_max: u64,
    /// Heights with two certified blocks.
    #[serde(default)]
    pub forks: u64,
    /// Epochs with two signed proposals.
    #[serde(default)]
    pub equivocations: u64,
    /// The most epochs that a running correct replica went without a new commit.
    #[serde(default)]
    pub longest_stall: u64,
    /// The epoch of the last new commit, if the run ended stalled; 0 if there was none.
    #[serde(default)]
    pub stalled_since: Option<u64>,
}

/// Several certified blocks at one height. That alone breaks no promise.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Fork {
    pub height: u64,
    /// The epoch in which it was first seen.
    pub epoch: u64,
    pub hashes: Vec<String>,
}

impl Fork {
    /// A long split can fork at every height; the first ones tell the story.
    pub const MAX_LISTED: usize = 1000;
}

/// Rounds from a block's proposal to each replica's commit.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Latency {
    pub p50: Option<u64>,
    pub p99: Option<u64>,
    /// In increasing order of rounds; empty buckets may be left out.
    pub histogram: Vec<LatencyBucket>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct LatencyBucket {
    pub rounds: u64,
    pub count: u64,
}

/// Means over the run.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Traffic {
    pub messages_per_epoch: f64,
    pub bytes_per_epoch: f64,
    /// Sent by each epoch's leader.
    pub leader_messages_per_epoch: f64,
    pub leader_bytes_per_epoch: f64,
    /// The most that any one replica sent, of each.
    pub busiest_messages_per_epoch: f64,
    pub busiest_bytes_per_epoch: f64,
    pub by_kind: BTreeMap<String, KindTraffic>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct KindTraffic {
    pub messages_per_epoch: f64,
    pub bytes_per_epoch: f64,
}

/// A fault or a Byzantine entry, and what it really did.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct FaultReport {
    #[serde(default)]
    pub name: Option<String>,
    pub kind: String,
    /// Its keys in words, such as `partition 0-249 | rest`.
    pub description: String,
    /// In force from the start of this epoch…
    pub from: u64,
    /// …to the start of this one, or to the end of the run.
    pub until: Option<u64>,
    /// The messages or processes that it changed.
    pub affected: u64,
}

/// Transactions.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Load {
    pub submitted: u64,
    pub committed: u64,
    /// Committed more than once.
    pub duplicates: u64,
    /// Turned away by a replica, and so never acknowledged.
    #[serde(default)]
    pub refused: u64,
    /// Acknowledged and still waiting at the end.
    pub pending: u64,
    /// Acknowledged, yet neither committed nor held by anyone.
    #[serde(default)]
    pub lost: u64,
    /// Committed, yet never submitted.
    pub invented: u64,
    /// Committed per epoch.
    pub per_epoch: f64,
    /// Committed per second of wall time, where that means something.
    pub per_second: Option<f64>,
    /// From submission to commit.
    pub latency_rounds: Percentiles,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Percentiles {
    pub p50: Option<u64>,
    pub p99: Option<u64>,
}

/// What the run cost, all processes together.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct HostReport {
    pub startup_seconds: f64,
    pub wall_seconds: f64,
    pub cpu_seconds: f64,
    pub peak_pss_mib: f64,
    /// The length of a round that the scenario's delays are measured against.
    pub round_ms: f64,
    #[serde(default)]
    pub late_rounds: u64,
    #[serde(default)]
    pub lost_datagrams: u64,
    /// Dropped by the kernel and sent again in time.
    #[serde(default)]
    pub repaired_datagrams: u64,
    pub disk_bytes: u64,
    /// The hosts that ran replicas.
    #[serde(default = "one_machine")]
    pub machines: u32,
}

fn one_machine() -> u32 {
    1
}

/// The state of groups of replicas (rows) over spans of epochs (columns).
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct LagMap {
    /// Column `c` begins at the timeline's first epoch plus `c * epochs_per_column`.
    pub epochs_per_column: u64,
    /// Row `r` begins at replica `r * replicas_per_row`.
    pub replicas_per_row: u32,
    /// A character per column: `.` at the tip, `1`–`9` blocks behind, `x` crashed on purpose,
    /// `X` died, `z` paused, `b` Byzantine, `!` committed a conflict.
    pub rows: Vec<String>,
}

impl LagMap {
    /// One row per replica at the headline size; more would be thinner than a pixel.
    pub const MAX_ROWS: usize = 500;
    /// Columns stay a few pixels wide on a page.
    pub const MAX_COLUMNS: usize = 240;
}

/// One epoch. Small and `Copy`, as a run may have hundreds of thousands.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct TimelineEntry {
    pub epoch: u64,
    #[serde(default)]
    pub leader: u32,
    #[serde(default)]
    pub certified_height: u64,
    pub committed_min: u64,
    pub committed_max: u64,
    /// Votes cast for this epoch's best block.
    #[serde(default)]
    pub votes: u32,
    /// The votes that it needed.
    #[serde(default)]
    pub q: u32,
    /// Replicas that were entitled to toss the vote coin.
    #[serde(default)]
    pub candidates: u32,
    /// Protocol messages sent.
    pub messages: u64,
    /// Why this epoch's block got no certificate, if it got none.
    pub stall: Option<StallCause>,
}
