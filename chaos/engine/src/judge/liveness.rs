//! The checks that something good happened, and in time.

use super::checks::{Finding, Run};
use crate::words::{counted, replicas};
use qscale_report::Verdict::{Fail, Inconclusive, Pass};

impl Run<'_> {
    pub(super) fn progress(&self) -> Finding {
        let chain = &self.report.chain;
        Some(match self.observer.latency.is_empty() {
            true => found!(
                Inconclusive,
                "No correct replica committed a block in {}, so the run proves nothing.",
                counted(self.report.timeline.len() as u64, "epoch")
            ),
            false if chain.committed_max == 0 => found!(
                Pass,
                "The chain reached height {}, but no running correct replica has it at the end.",
                self.observer.history().height()
            ),
            false if chain.committed_min == chain.committed_max => found!(
                Pass,
                "Every running correct replica committed height {}.",
                chain.committed_min
            ),
            false => found!(
                Pass,
                "The running correct replicas committed heights {} to {}.",
                chain.committed_min,
                chain.committed_max
            ),
        })
    }

    pub(super) fn commit_within(&self) -> Finding {
        let (limit, recovery) = (self.scenario.expect.commit_within?, self.observer.recovery);
        let ends =
            self.report.faults.iter().filter_map(|fault| fault.until).chain(self.scenario.gst);
        if let Some(end) = ends.max().filter(|end| *end > self.report.epochs) {
            return Some(found!(
                Inconclusive,
                "The run ended before epoch {end}, from which `commit_within` counts."
            ));
        }
        let since = if recovery.since.0 == 0 {
            "the start".into()
        } else {
            format!("epoch {}", recovery.since)
        };
        let waited = self.report.epochs.saturating_sub(recovery.since.0);
        let too_slow = if self.host_is_at_fault() { Inconclusive } else { Fail };
        Some(match recovery.epochs {
            Some(took) => found!(
                if took <= limit { Pass } else { too_slow },
                "Every running correct replica committed anew {} after {since}; the limit is {limit}.",
                counted(took, "epoch")
            ),
            None => found!(
                if waited < limit { Inconclusive } else { too_slow },
                "Not every running correct replica committed anew in the {} after {since}; the limit is {limit}.",
                counted(waited, "epoch")
            ),
        })
    }

    pub(super) fn min_height(&self) -> Finding {
        let wanted = self.scenario.expect.min_height?;
        if self.report.chain.committed_min >= wanted {
            return Some(found!(
                Pass,
                "Every running correct replica reached the expected height {wanted}."
            ));
        }
        let short =
            self.observer.running_correct().filter(|(_, view)| view.committed.height.0 < wanted);
        let short: Vec<_> = short.map(|(node, _)| node.0).collect();
        Some(match short.is_empty() {
            true => found!(
                self.missed(),
                "No correct replica is running, so none has the expected height {wanted}."
            ),
            false => found!(
                self.missed(),
                "The expected height {wanted} was missed by {}; the lowest is at {}.",
                replicas(&short),
                self.report.chain.committed_min
            ),
        })
    }
}
