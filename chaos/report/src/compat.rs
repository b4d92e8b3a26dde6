//! The types of release 0.1.0 that could not gain a field. Their JSON is a subset of today's.
#![allow(deprecated)]

use crate::{
    Check, Engine, Fork, Format, LagMap, Latency, Load, Odds, RunReport, Safety, StallCause,
    TimelineEntry, Traffic, Verdict,
};
use serde::{Deserialize, Serialize, de::DeserializeOwned};
use std::collections::BTreeMap;

#[deprecated = "use `RunReport`, which can gain fields"]
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Report {
    pub format: Format,
    pub n: u32,
    pub seed: u64,
    pub epochs: u64,
    pub engine: Engine,
    pub crypto: String,
    pub clock: String,
    pub q: u32,
    pub kappa: u32,
    pub gst: Option<u64>,
    pub replay: String,
    pub verdict: Verdict,
    pub reasons: Vec<String>,
    pub warnings: Vec<String>,
    pub checks: Vec<Check>,
    pub digest: String,
    pub odds: Odds,
    pub safety: Safety,
    pub chain: Chain,
    pub forks: Vec<Fork>,
    pub latency_rounds: Latency,
    pub recovery_epochs: Option<u64>,
    pub traffic: Traffic,
    pub rejected: BTreeMap<String, u64>,
    pub faults: Vec<Fault>,
    pub load: Load,
    pub stalls: BTreeMap<StallCause, u64>,
    pub host: Host,
    pub lag_map: LagMap,
    pub timeline: Vec<TimelineEntry>,
}

#[deprecated = "use `ChainReport`, which can gain fields"]
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Chain {
    pub certified_height: u64,
    pub committed_min: u64,
    pub committed_max: u64,
    pub forks: u64,
    pub equivocations: u64,
}

#[deprecated = "use `FaultReport`, which can gain fields"]
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Fault {
    pub kind: String,
    pub description: String,
    pub from: u64,
    pub until: Option<u64>,
    pub affected: u64,
}

#[deprecated = "use `HostReport`, which can gain fields"]
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Host {
    pub startup_seconds: f64,
    pub wall_seconds: f64,
    pub cpu_seconds: f64,
    pub peak_pss_mib: f64,
    pub round_ms: f64,
    pub late_rounds: u64,
    pub lost_datagrams: u64,
    pub repaired_datagrams: u64,
    pub disk_bytes: u64,
}

#[deprecated = "use `RunReport::summary`"]
pub fn summary(report: &Report) -> String {
    RunReport::from(report).summary()
}

#[deprecated = "use `RunReport::html`"]
pub fn html(report: &Report) -> String {
    RunReport::from(report).html()
}

#[deprecated = "use `RunReport::junit`"]
pub fn junit(report: &Report) -> String {
    RunReport::from(report).junit()
}

/// Copies the fields that the two reports share as they are, then those that differ in type.
macro_rules! convert {
    ($from:expr, $to:ident { $($rest:tt)* }) => {
        convert!($from, $to, [
            format n seed epochs engine crypto clock q kappa gst replay verdict reasons warnings
            checks digest odds safety forks latency_rounds recovery_epochs traffic rejected load
            stalls lag_map timeline
        ] $($rest)*)
    };
    ($from:expr, $to:ident, [$($field:ident)*] $($rest:tt)*) => {
        $to {
            $($field: $from.$field.clone(),)*
            chain: through_json(&$from.chain),
            faults: through_json(&$from.faults),
            host: through_json(&$from.host),
            $($rest)*
        }
    };
}

impl From<&Report> for RunReport {
    fn from(report: &Report) -> Self {
        convert!(report, RunReport { ..RunReport::default() })
    }
}

impl From<&RunReport> for Report {
    fn from(report: &RunReport) -> Self {
        convert!(report, Report {})
    }
}

/// A figure that is not finite has no JSON, and leaves its section at the defaults.
fn through_json<T: DeserializeOwned + Default>(value: &impl Serialize) -> T {
    serde_json::to_value(value).and_then(serde_json::from_value).unwrap_or_default()
}
