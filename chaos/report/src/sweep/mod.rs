//! What a sweep showed, as `sweep.json`, `sweep.csv`, a web page and a table for the terminal.
//!
//! Field names are a contract with users' scripts.

mod csv;
mod page;
mod table;

use crate::Verdict;
use crate::text::printable;
use crate::words::{bytes, count, counted};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

/// The version of `sweep.json` that these types describe.
const FORMAT: u32 = 1;

/// One row for each combination of the varied values.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct SweepReport {
    pub format: u32,
    /// Of the program that played the runs.
    pub version: String,
    /// The varied keys. The last one changes from each row to the next.
    pub keys: Vec<String>,
    /// The runs planned for each row.
    pub seeds: u64,
    /// Whether every planned run was played.
    pub complete: bool,
    /// The scenario of the first row, with every default filled in.
    pub scenario: String,
    /// What `--node` was given. The latency is then from a transaction's submission to its commit.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub node: Option<String>,
    pub rows: Vec<Row>,
}

/// The runs of one combination. Its four figures are described in the manual's page on sweeps.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Row {
    /// The value of each varied key, as it was typed.
    pub set: BTreeMap<String, String>,
    pub runs: u64,
    pub failed: u64,
    pub inconclusive: u64,
    /// The runs in which correct replicas committed conflicting blocks.
    pub violations: u64,
    /// The most epochs for which a run's chain had been stalled at its end.
    pub final_stall: u64,
    pub commits_per_epoch: Estimate,
    pub latency_rounds: Estimate,
    pub messages_per_epoch: Estimate,
    pub bytes_per_epoch: Estimate,
    /// The first run that failed, or else the first that was inconclusive.
    pub example: Option<Example>,
}

/// A mean and its 95% interval. There is no mean of nothing, and no interval from one run.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Estimate {
    pub mean: Option<f64>,
    pub low: Option<f64>,
    pub high: Option<f64>,
}

/// A run that did not pass.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Example {
    pub seed: u64,
    pub verdict: Verdict,
    pub reason: String,
    /// The command that plays it again. Whoever stores its scenario fills this in.
    pub replay: String,
}

impl Example {
    pub fn new(seed: u64, verdict: Verdict, reason: String) -> Self {
        Self { seed, verdict, reason, replay: String::new() }
    }
}

/// One of a row's estimates, and how every form shows it.
struct Figure {
    field: &'static str,
    heading: &'static str,
    title: &'static str,
    unit: &'static str,
    of: fn(&Row) -> Estimate,
    show: fn(f64) -> String,
}

const FIGURES: [Figure; 4] = [
    Figure {
        field: "commits_per_epoch",
        heading: "commits/epoch",
        title: "Commits per epoch",
        unit: "blocks",
        of: |row| row.commits_per_epoch,
        show: |value| format!("{value:.3}"),
    },
    Figure {
        field: "latency_rounds",
        heading: "latency, rounds",
        title: "Mean latency of a commit",
        unit: "rounds",
        of: |row| row.latency_rounds,
        show: |value| format!("{value:.1}"),
    },
    Figure {
        field: "messages_per_epoch",
        heading: "messages/epoch",
        title: "Messages per epoch",
        unit: "messages",
        of: |row| row.messages_per_epoch,
        show: |value| count(value.round() as u64),
    },
    Figure {
        field: "bytes_per_epoch",
        heading: "bytes/epoch",
        title: "Bytes per epoch",
        unit: "bytes",
        of: |row| row.bytes_per_epoch,
        show: bytes,
    },
];

/// The names of [`Row::counts`].
const COUNTS: [&str; 4] = ["runs", "failed", "inconclusive", "violations"];

impl Figure {
    /// "0.810 ± 0.012". The margin is the upper one, since an interval stops at zero.
    fn with_margin(&self, row: &Row) -> String {
        match (self.of)(row) {
            Estimate { mean: Some(mean), high: Some(high), .. } => {
                format!("{} ± {}", (self.show)(mean), (self.show)(high - mean))
            }
            Estimate { mean, .. } => mean.map_or("-".into(), self.show),
        }
    }
}

impl Row {
    fn counts(&self) -> [u64; 4] {
        [self.runs, self.failed, self.inconclusive, self.violations]
    }

    fn value(&self, key: &str) -> &str {
        self.set.get(key).map_or("", String::as_str)
    }

    /// Its values of `keys`, as in "n=100 protocol.q=49".
    pub fn label(&self, keys: &[String]) -> String {
        let pairs: Vec<_> = keys.iter().map(|key| format!("{key}={}", self.value(key))).collect();
        pairs.join(" ")
    }
}

impl SweepReport {
    /// A report with no rows yet.
    pub fn new(keys: Vec<String>, seeds: u64, scenario: String) -> Self {
        let version = env!("CARGO_PKG_VERSION").into();
        Self {
            format: FORMAT,
            version,
            keys,
            seeds,
            complete: false,
            scenario,
            node: None,
            rows: Vec::new(),
        }
    }

    fn total(&self, of: fn(&Row) -> u64) -> u64 {
        self.rows.iter().map(of).sum()
    }

    /// `fail` if a run failed. It is `inconclusive` if it was stopped early, or no run passed.
    pub fn verdict(&self) -> Verdict {
        if self.rows.iter().any(|row| row.failed > 0) {
            Verdict::Fail
        } else if !self.complete || self.rows.iter().all(|row| row.runs == row.inconclusive) {
            Verdict::Inconclusive
        } else {
            Verdict::Pass
        }
    }

    /// How many runs there were and how they ended, in a sentence.
    pub fn tally(&self) -> String {
        let (runs, cells) = (self.total(|row| row.runs), self.rows.len() as u64);
        let played = match self.complete {
            true => format!("{} in {}", counted(runs, "run"), counted(cells, "cell")),
            false => {
                format!("Stopped after {} of {}", count(runs), counted(cells * self.seeds, "run"))
            }
        };
        let (failed, inconclusive) =
            (self.total(|row| row.failed), self.total(|row| row.inconclusive));
        let passed = count(runs - failed - inconclusive);
        let (failed, inconclusive) = (count(failed), count(inconclusive));
        let worst = self.rows.iter().max_by_key(|row| row.final_stall);
        let stall = worst.filter(|row| row.final_stall > 0).map(|row| {
            let (label, epochs) =
                (printable(&row.label(&self.keys)), counted(row.final_stall, "epoch"));
            format!(" The longest stall that a run ended in is {epochs}, with {label}.")
        });
        format!("{played}: {passed} passed, {failed} failed, {inconclusive} inconclusive.")
            + &stall.unwrap_or_default()
    }
}
