//! The checks that the run was the experiment that its scenario describes.

use super::checks::{Finding, Run};
use crate::{Halt, RunEnd};
use qscale_report::StoppedBecause;
use qscale_report::Verdict::{self, Fail, Inconclusive, Pass};
use qscale_scenario::Clock;

/// On the wall clock, the share of all replicas' rounds that may be late: one in this many.
const LATE_ROUNDS_IN: u64 = 50;
/// Faults named in one sentence.
const NAMED_FAULTS: usize = 5;

impl Run<'_> {
    pub(super) fn host_is_at_fault(&self) -> bool {
        matches!(self.host(), Some((Inconclusive, _)))
    }

    /// What a missed goal is: a run that was cut short, or held up, may just not have got there.
    pub(super) fn missed(&self) -> Verdict {
        let is_cut_short = self.script.epochs.is_some_and(|epochs| self.report.epochs < epochs);
        if is_cut_short || self.host_is_at_fault() { Inconclusive } else { Fail }
    }

    /// A run that did not reach its last epoch has not shown what it set out to.
    pub(super) fn finished(&self) -> Finding {
        let (epochs, played) = (self.script.epochs?, self.report.epochs);
        match self.end.early_sentence(played) {
            _ if played >= epochs => None,
            Some(sentence) => Some((Inconclusive, sentence)),
            // The check `replicas` says why it ended.
            None if matches!(self.end.halt, Some(Halt::Died { .. })) => None,
            None => (self.end.stopped_because == StoppedBecause::User && !self.end.is_exploratory)
                .then(|| {
                    found!(Inconclusive, "The run was stopped after epoch {played} of {epochs}.")
                }),
        }
    }

    pub(super) fn replicas(&self) -> Finding {
        match self.end.halt.as_ref()? {
            Halt::Died { reason, .. } => Some((Fail, reason.clone())),
            Halt::Interrupted => None,
        }
    }

    pub(super) fn faults(&self) -> Finding {
        if self.script.nemesis.is_some() && self.script.nemesis_faults() == 0 {
            return Some(found!(
                Inconclusive,
                "The nemesis drew no fault: it never began, or the model tolerates none of its kinds here."
            ));
        }
        let first_epoch = self.observer.faults.judged_from.0;
        let judged = self
            .report
            .faults
            .iter()
            .filter(|fault| fault.until.is_none_or(|until| until > first_epoch));
        let idle: Vec<_> = judged.filter(|fault| fault.affected == 0).collect();
        if idle.is_empty() {
            let since = if first_epoch > 1 { " since the resume" } else { "" };
            return (!self.report.faults.is_empty())
                .then(|| found!(Pass, "Every fault{since} took effect."));
        }
        let mut names: Vec<_> = idle
            .iter()
            .take(NAMED_FAULTS)
            .map(|f| format!("`{}` from epoch {}", f.description, f.from))
            .collect();
        names.extend(
            (idle.len() > NAMED_FAULTS).then(|| format!("{} more", idle.len() - NAMED_FAULTS)),
        );
        Some(found!(
            Inconclusive,
            "A fault touched nothing, so the run does not test it: {}.",
            names.join(", ")
        ))
    }

    pub(super) fn host(&self) -> Finding {
        let RunEnd { late_rounds, lost_datagrams, .. } = *self.end;
        let rounds = 3 * (self.report.timeline.len() * self.observer.nodes().len()) as u64;
        if late_rounds * LATE_ROUNDS_IN > rounds {
            let round = self.report.host.round_ms;
            return Some(found!(
                Inconclusive,
                "The host was too slow for a round of {round} ms: {late_rounds} of the replicas' {rounds} rounds were late. Unless the host was suspended, raise `host.round`, or leave it out to calibrate it."
            ));
        }
        if lost_datagrams > 0 {
            return Some(found!(
                Inconclusive,
                "The host lost {lost_datagrams} datagrams. Raise `host.socket_buffer`, or use the stepped clock, which repairs losses."
            ));
        }
        (self.script.host.clock == Clock::Wall).then(|| {
            found!(
                Pass,
                "The host kept time: {late_rounds} of the replicas' {rounds} rounds were late."
            )
        })
    }
}
