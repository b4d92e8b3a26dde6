//! The checks that something good happened, and in time.

use super::checks::{Finding, Run};
use qscale_report::Verdict::{self, Fail, Inconclusive, Pass};
use qscale_report::words::{counted, replicas};
use qscale_scenario::Liveness;

/// A longer stall would take long to calculate, and no run would wait for it.
const MAX_STATED_STALL: u64 = 100_000;

impl Run<'_> {
    pub(super) fn progress(&self) -> Finding {
        let (chain, observer) = (&self.report.chain, self.observer);
        let (reached, kept) = (observer.history().height(), observer.highest_kept());
        let faulty = observer.faulty();
        let is_lost = kept.0 == 0
            || (kept < reached && faulty > self.script.protocol.model.tolerated(self.script.n));
        Some(match observer.measures.latency.is_empty() {
            true if self.script.expect.liveness == Liveness::Breaks => return None,
            true => found!(
                Inconclusive,
                "No correct replica committed a block in {}, so the run proves nothing.",
                counted(self.report.timeline.len() as u64, "epoch")
            ),
            // After a conflict, the height that was reached may be no single ledger's.
            false if is_lost && self.report.safety.violations == 0 => found!(
                Inconclusive,
                "The chain reached height {reached}, but with {} wiped or Byzantine, no correct replica has that ledger any more.",
                counted(faulty.into(), "replica")
            ),
            false if chain.committed_max == 0 => found!(
                Pass,
                "The chain reached height {reached}, but no running correct replica has it at the end."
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

    pub(super) fn liveness(&self) -> Finding {
        let liveness = &self.observer.liveness;
        let breach = liveness.breach(self.report.epochs).map(|stall| {
            let who = match stall.of {
                Some(node) => format!("replica {node}, though running and reachable, committed nothing"),
                None => "the chain committed nothing".into(),
            };
            let odds = match stall.chance {
                ..1e-15 => "next to never".into(),
                chance => format!("with a chance of {chance:.0e}"),
            };
            format!(
                "{who} in epochs {} to {}. With {} of {} replicas faulty or out of reach, a correct protocol under random leaders stalls that long {odds}",
                stall.after.next(), stall.until, stall.faulty, self.script.n
            )
        });
        let played = self.report.timeline.len() as u64;
        let held = match liveness.epochs_within_model {
            0 => {
                "Liveness was not judged, since in no epoch were the faults within the model".into()
            }
            all if all == played => "No stall was longer than the odds allow".into(),
            some => format!(
                "No stall was longer than the odds allow, in the {some} of {played} epochs that were judged"
            ),
        };
        let held = held + &self.open_stall().unwrap_or_default();
        Some(match (breach, self.script.expect.liveness) {
            (_, Liveness::Any) => found!(Pass, "Liveness was not judged, as the scenario asks."),
            (None, Liveness::Holds) => found!(Pass, "{held}."),
            (None, Liveness::Breaks) => {
                found!(self.missed(), "{held}. The scenario expects liveness to break.")
            }
            (Some(stall), Liveness::Holds) => found!(self.too_slow(), "Liveness broke: {stall}."),
            (Some(stall), Liveness::Breaks) => {
                found!(Pass, "Liveness broke, as expected: {stall}.")
            }
        })
    }

    /// How long the stall that the run ended in would have had to last in order to count.
    fn open_stall(&self) -> Option<String> {
        self.report.chain.stalled_since?;
        let allowed = self.observer.allowed_stall(self.script, MAX_STATED_STALL)?;
        Some(format!("; under the last faults they allow about {}", counted(allowed, "epoch")))
    }

    fn too_slow(&self) -> Verdict {
        if self.host_is_at_fault() { Inconclusive } else { Fail }
    }

    /// A limit that counts from the last change says nothing if that is yet to come.
    fn before_last_change(&self, key: &str) -> Finding {
        let ends = self.report.faults.iter().filter_map(|fault| fault.until).chain(self.script.gst);
        let end = ends.max().filter(|end| *end > self.report.epochs)?;
        Some(found!(Inconclusive, "The run ended before epoch {end}, from which `{key}` counts."))
    }

    pub(super) fn commit_within(&self) -> Finding {
        let limit = self.script.expect.commit_within?;
        if let Some(finding) = self.before_last_change("commit_within") {
            return Some(finding);
        }
        let progress = &self.observer.progress;
        let (since, who) = (progress.since_change.since, replicas(&progress.awaited));
        let waited = self.report.epochs.saturating_sub(since.0);
        let verdict = if waited < limit { Inconclusive } else { self.too_slow() };
        let waited = counted(waited, "epoch");
        Some(match progress.since_change.epochs {
            Some(took) if took <= limit => found!(
                Pass,
                "Every running correct replica committed anew {} after epoch {since}; the limit is {limit}.",
                counted(took, "epoch")
            ),
            Some(took) => found!(
                verdict,
                "It took {who} {} after epoch {since} to commit anew; the limit is {limit}.",
                counted(took, "epoch")
            ),
            None if progress.awaited.is_empty() => found!(
                verdict,
                "No correct replica was running to commit anew in the {waited} after epoch {since}; the limit is {limit}."
            ),
            None => found!(
                verdict,
                "Nothing new was committed by {who} in the {waited} after epoch {since}; the limit is {limit}."
            ),
        })
    }

    pub(super) fn max_stall(&self) -> Finding {
        let limit = self.script.expect.max_stall?;
        if let Some(finding) = self.before_last_change("max_stall") {
            return Some(finding);
        }
        let progress = &self.observer.progress;
        let (since, (wait, node)) = (progress.since_change.since, progress.longest_wait);
        let (watched, epochs) = (self.report.epochs + 1 - since.0.max(1), counted(wait, "epoch"));
        Some(match self.observer.running_correct().next() {
            None => found!(self.missed(), "No correct replica is running, so none commits."),
            Some(_) if wait > limit => found!(
                self.too_slow(),
                "From epoch {since} on, replica {node} went {epochs} without a commit; the limit is {limit}."
            ),
            Some(_) if watched <= limit && progress.since_change.epochs.is_none() => found!(
                Inconclusive,
                "The run ended {} after its last change, too soon to show a stall of more than {limit}.",
                counted(watched, "epoch")
            ),
            Some(_) => found!(
                Pass,
                "From epoch {since} on, no running correct replica went more than {epochs} without a commit; the limit is {limit}."
            ),
        })
    }

    pub(super) fn load_committed(&self) -> Finding {
        let wanted = self.script.expect.load_committed?;
        let qscale_report::Load { submitted, committed, .. } = self.report.load;
        let tally = format!("{committed} of the {submitted} submitted transactions were committed");
        let percent = (wanted * 1e8).round() / 1e6;
        Some(match submitted {
            0 => found!(
                Inconclusive,
                "No transaction was submitted, so `load_committed` shows nothing."
            ),
            _ if committed as f64 / submitted as f64 >= wanted => {
                found!(Pass, "{tally}; at least {percent}% were expected.")
            }
            _ => found!(self.missed(), "Only {tally}; at least {percent}% were expected."),
        })
    }

    pub(super) fn min_height(&self) -> Finding {
        let wanted = self.script.expect.min_height?;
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
