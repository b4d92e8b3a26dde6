//! Figures and phrases that the page and the terminal summary share.

use std::cmp::Reverse;

use bytesize::ByteSize;

use crate::{Engine, FaultReport, RunReport, StallCause};

/// Enough of a hash to tell a run's blocks apart.
const HASH_DIGITS: usize = 12;
/// A side drawn at random has hundreds of runs of ids; `report.json` has them all.
const MAX_ID_RUNS: usize = 12;

pub(crate) const IDEAL_CRYPTO: &str =
    "Cryptography was ideal: keyed hashes stood in for BLS signatures and coins.";

/// A count with thousands marked.
pub(crate) fn count(value: u64) -> String {
    let digits = value.to_string();
    let mut grouped = String::new();
    for (at, digit) in digits.chars().enumerate() {
        if at > 0 && (digits.len() - at).is_multiple_of(3) {
            grouped.push(',');
        }
        grouped.push(digit);
    }
    grouped
}

/// "1 epoch", "2 epochs".
pub(crate) fn counted(value: u64, noun: &str) -> String {
    format!("{} {noun}{}", count(value), if value == 1 { "" } else { "s" })
}

/// A mean, with a decimal only where it matters.
pub(crate) fn mean(value: f64) -> String {
    if value >= 10.0 || value == 0.0 {
        count(value.round() as u64)
    } else if value >= 0.1 {
        format!("{value:.1}")
    } else {
        "<0.1".to_owned()
    }
}

pub(crate) fn bytes(value: f64) -> String {
    ByteSize(value.round() as u64).display().si().to_string()
}

/// "94", or "94–95".
pub(crate) fn span(low: u64, high: u64) -> String {
    if low == high { count(low) } else { format!("{}–{}", count(low), count(high)) }
}

pub(crate) fn short_hash(hash: &str) -> String {
    hash.chars().take(HASH_DIGITS).collect()
}

/// Ids as a selector would name them: "0-6,9".
pub(crate) fn ids(replicas: &[u32]) -> String {
    let mut sorted = replicas.to_vec();
    sorted.sort_unstable();
    sorted.dedup();
    let mut runs = sorted.chunk_by(|a, b| a + 1 == *b).map(|run| match run {
        [first, .., last] => format!("{first}-{last}"),
        _ => run[0].to_string(),
    });
    let listed = runs.by_ref().take(MAX_ID_RUNS).collect::<Vec<_>>().join(",");
    if runs.next().is_some() { format!("{listed},…") } else { listed }
}

pub(crate) fn percentiles(p50: Option<u64>, p99: Option<u64>) -> Option<String> {
    Some(format!("p50 {}, p99 {} rounds", count(p50?), count(p99?)))
}

impl FaultReport {
    pub(crate) fn title(&self) -> &str {
        if self.description.is_empty() { &self.kind } else { &self.description }
    }

    /// The epochs in which it was in force, in a run that ended with epoch `last`.
    pub(crate) fn period(&self, last: u64) -> String {
        match self.until.filter(|until| until.saturating_sub(1) <= last) {
            _ if self.from > last => format!("due in epoch {}", count(self.from)),
            None => format!("from epoch {}", count(self.from)),
            Some(until) if until <= self.from => "never in force".to_owned(),
            Some(until) if until - 1 == self.from => format!("epoch {}", count(self.from)),
            Some(until) => format!("epochs {}", span(self.from, until - 1)),
        }
    }
}

impl RunReport {
    pub(crate) fn has_ideal_crypto(&self) -> bool {
        self.crypto == "ideal"
    }

    /// What was run, on one line.
    pub(crate) fn headline(&self) -> String {
        let engine = match self.engine {
            Engine::Processes => "on real processes",
            Engine::Simulator => "in the simulator",
        };
        let RunReport { seed, q, kappa, .. } = self;
        let (replicas, epochs) = (counted(self.n.into(), "replica"), counted(self.epochs, "epoch"));
        format!("{replicas} {engine}, {epochs}, seed {seed}, q={q}, κ={kappa}")
    }

    /// The commonest cause first.
    pub(crate) fn ranked_stalls(&self) -> Vec<(StallCause, u64)> {
        let mut stalls: Vec<_> = self.stalls.iter().map(|(&cause, &n)| (cause, n)).collect();
        stalls.retain(|&(_, epochs)| epochs > 0);
        stalls.sort_by_key(|&(_, epochs)| Reverse(epochs));
        stalls
    }

    pub(crate) fn conflict_sentence(&self) -> Option<String> {
        let first = self.safety.first.as_ref()?;
        Some(format!(
            "Correct replicas committed conflicting blocks at {}, first at height {} in epoch {}.",
            counted(self.safety.violations, "height"),
            count(first.height),
            count(first.epoch),
        ))
    }

    pub(crate) fn misled_sentence(&self) -> Option<String> {
        let kappa = self.safety.misled_kappa?;
        Some(format!("Readers with κ up to {kappa} saw conflicting ledgers."))
    }
}
