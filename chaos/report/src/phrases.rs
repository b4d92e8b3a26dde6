//! What the page and the terminal summary both say of a run.

use std::cmp::Reverse;

use crate::text::printable;
use crate::words::{count, counted, span};
use crate::{Engine, FaultReport, RunReport, StallCause};

pub(crate) const IDEAL_CRYPTO: &str =
    "Cryptography was ideal: keyed hashes stood in for BLS signatures and coins.";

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
    /// Whether it failed, broke safety or ended stalled, even if its scenario expects that.
    pub fn went_wrong(&self) -> bool {
        let has_broken = self.safety.violations > 0 || self.chain.stalled_since.is_some();
        has_broken || self.verdict == crate::Verdict::Fail
    }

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
        if let Some(node) = &self.node {
            let (nodes, command) = (counted(self.n.into(), "node"), printable(&node.command));
            return format!("{nodes} of `{command}`, {epochs}, seed {seed}");
        }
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
            "Correct {} at {}, first at height {} in epoch {}.",
            if self.node.is_some() {
                "nodes committed different values"
            } else {
                "replicas committed conflicting blocks"
            },
            counted(self.safety.violations, "height"),
            count(first.height),
            count(first.epoch),
        ))
    }

    /// That the chain ended stalled, if it did.
    pub fn stall_sentence(&self) -> Option<String> {
        let since = self.chain.stalled_since?;
        let epochs = counted(self.epochs.saturating_sub(since), "epoch");
        Some(match since {
            0 => format!("The chain ended stalled, with nothing committed in its {epochs}."),
            _ => format!(
                "The chain ended stalled, with no new commit in the {epochs} after epoch {since}."
            ),
        })
    }

    pub(crate) fn misled_sentence(&self) -> Option<String> {
        let kappa = self.safety.misled_kappa?;
        Some(format!("Readers with κ up to {kappa} saw conflicting ledgers."))
    }
}
