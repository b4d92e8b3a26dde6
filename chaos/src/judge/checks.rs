//! The expectations and the built-in checks. Each gives an outcome and one sentence.

use super::Ending;
use crate::Plan;
use crate::words::{counted, replicas};
use crate::{Halt, Observer};
use qscale_report::Verdict::{self, Fail, Inconclusive, Pass};
use qscale_report::{Check, Report, Violation};
use qscale_scenario::{Clock, Safety, Scenario};

/// On the wall clock, the share of all replicas' rounds that may be late: one in this many.
const LATE_ROUNDS_IN: u64 = 50;
/// Faults named in one sentence.
const NAMED_FAULTS: usize = 5;

type Finding = Option<(Verdict, String)>;

struct Run<'a> {
    scenario: &'a Scenario,
    observer: &'a Observer,
    report: &'a Report,
    ending: &'a Ending,
}

/// A check that does not apply to this run is left out.
pub fn all(
    scenario: &Scenario,
    observer: &Observer,
    report: &Report,
    ending: &Ending,
) -> Vec<Check> {
    let run = Run { scenario, observer, report, ending };
    let findings = [
        ("replicas", run.replicas()),
        ("safety", run.safety()),
        ("ledgers", run.ledgers()),
        ("quorums", run.quorums()),
        ("safe_at_kappa", run.safe_at_kappa()),
        // Before the goals, since it explains any that were missed.
        ("host", run.host()),
        ("progress", run.progress()),
        ("commit_within", run.commit_within()),
        ("min_height", run.min_height()),
        ("transactions", run.transactions()),
        ("faults", run.faults()),
    ];
    let check = |(name, finding): (&str, Finding)| {
        finding.map(|(outcome, detail)| Check { name: name.into(), outcome, detail })
    };
    findings.into_iter().filter_map(check).collect()
}

impl Run<'_> {
    fn host_is_at_fault(&self) -> bool {
        matches!(self.host(), Some((Inconclusive, _)))
    }

    /// What a missed goal is: a run that was cut short, or held up, may just not have got there.
    fn missed(&self) -> Verdict {
        let is_cut_short = self.scenario.epochs.is_some_and(|epochs| self.report.epochs < epochs);
        if is_cut_short || self.host_is_at_fault() { Inconclusive } else { Fail }
    }

    fn replicas(&self) -> Finding {
        match self.ending.halt.as_ref()? {
            Halt::Died { reason, .. } => Some((Fail, reason.clone())),
            Halt::Interrupted => None,
        }
    }

    fn safety(&self) -> Finding {
        let held = "No two correct replicas committed conflicting blocks";
        Some(match (&self.report.safety.first, self.scenario.expect.safety) {
            (None, Safety::Holds) => (Pass, format!("{held}.")),
            (None, Safety::Breaks) => {
                (self.missed(), format!("{held}, but the scenario expects safety to break."))
            }
            (Some(first), Safety::Holds) => (Fail, format!("Safety broke {}.", describe(first))),
            (Some(first), Safety::Breaks) => {
                (Pass, format!("Safety broke, as expected, {}.", describe(first)))
            }
        })
    }

    /// Faults of the replica's own code, which no scenario may expect.
    fn ledgers(&self) -> Finding {
        let history = self.observer.history();
        if let Some((node, height)) = history.broken_ledger {
            return Some((
                Fail,
                format!(
                    "Replica {node} committed a block at height {height} that does not extend its ledger."
                ),
            ));
        }
        let is_wrong = !history.is_nested && history.misled_kappa().is_none();
        is_wrong.then(|| {
            (Fail, "A replica's ledger at a larger κ is not a prefix of that at a smaller.".into())
        })
    }

    /// Two quorums that share a correct replica certify one block in an epoch, as it votes once.
    fn quorums(&self) -> Finding {
        let (epoch, plan) = (self.observer.blocks().certified_twice?, Plan::new(self.scenario));
        let voters = plan.params.committee.unwrap_or(plan.params.n);
        (2 * plan.params.rules_at(epoch).q > voters + plan.faulty()).then(|| {
            (
                Fail,
                format!(
                    "Two blocks of epoch {epoch} were certified, so a correct replica voted twice."
                ),
            )
        })
    }

    fn safe_at_kappa(&self) -> Finding {
        let kappa = self.scenario.expect.safe_at_kappa?;
        let is_empty = self.observer.heights(Some(kappa)).committed_max.0 == 0;
        Some(match self.observer.history().misled_kappa() {
            misled if is_empty && misled < Some(kappa) => (
                Inconclusive,
                format!("Readers with κ={kappa} saw no commit, so nothing could mislead them."),
            ),
            None => (Pass, "No reader was misled, at any κ.".into()),
            Some(misled) if misled < kappa => (
                Pass,
                format!(
                    "Readers with κ up to {misled} were misled, and those with κ={kappa} were not."
                ),
            ),
            Some(misled) => (
                Fail,
                format!(
                    "Readers with κ={misled} were misled, though κ={kappa} was expected to be safe."
                ),
            ),
        })
    }

    fn progress(&self) -> Finding {
        let chain = &self.report.chain;
        Some(match self.observer.latency.is_empty() {
            true => (
                Inconclusive,
                format!(
                    "No correct replica committed a block in {}, so the run proves nothing.",
                    counted(self.report.timeline.len() as u64, "epoch")
                ),
            ),
            false if chain.committed_max == 0 => (
                Pass,
                format!(
                    "The chain reached height {}, but no running correct replica has it at the end.",
                    self.observer.history().height()
                ),
            ),
            false if chain.committed_min == chain.committed_max => (
                Pass,
                format!("Every running correct replica committed height {}.", chain.committed_min),
            ),
            false => (
                Pass,
                format!(
                    "The running correct replicas committed heights {} to {}.",
                    chain.committed_min, chain.committed_max
                ),
            ),
        })
    }

    fn commit_within(&self) -> Finding {
        let (limit, recovery) = (self.scenario.expect.commit_within?, self.observer.recovery);
        let ends =
            self.report.faults.iter().filter_map(|fault| fault.until).chain(self.scenario.gst);
        if let Some(end) = ends.max().filter(|end| *end > self.report.epochs) {
            return Some((
                Inconclusive,
                format!("The run ended before epoch {end}, from which `commit_within` counts."),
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
            Some(took) => (
                if took <= limit { Pass } else { too_slow },
                format!(
                    "Every running correct replica committed anew {} after {since}; the limit is {limit}.",
                    counted(took, "epoch")
                ),
            ),
            None => (
                if waited < limit { Inconclusive } else { too_slow },
                format!(
                    "Not every running correct replica committed anew in the {} after {since}; the limit is {limit}.",
                    counted(waited, "epoch")
                ),
            ),
        })
    }

    fn min_height(&self) -> Finding {
        let wanted = self.scenario.expect.min_height?;
        if self.report.chain.committed_min >= wanted {
            return Some((
                Pass,
                format!("Every running correct replica reached the expected height {wanted}."),
            ));
        }
        let short =
            self.observer.running_correct().filter(|(_, view)| view.committed.height.0 < wanted);
        let short: Vec<_> = short.map(|(node, _)| node.0).collect();
        Some(match short.is_empty() {
            true => (
                self.missed(),
                format!("No correct replica is running, so none has the expected height {wanted}."),
            ),
            false => (
                self.missed(),
                format!(
                    "The expected height {wanted} was missed by {}; the lowest is at {}.",
                    replicas(&short),
                    self.report.chain.committed_min
                ),
            ),
        })
    }

    fn transactions(&self) -> Finding {
        let qscale_report::Load {
            submitted, committed, pending, duplicates, invented, lost, ..
        } = self.report.load;
        // Once ledgers conflict, the canonical history may join parts of both.
        let duplicates = if self.report.safety.violations > 0 { 0 } else { duplicates };
        if duplicates + invented + lost > 0 {
            return Some((
                Fail,
                format!(
                    "Transactions went wrong: {duplicates} repeated, {invented} invented and {lost} lost."
                ),
            ));
        }
        let tally =
            format!("{submitted} acknowledged, {committed} committed once, {pending} pending");
        (submitted > 0).then(|| (Pass, format!("No transaction went wrong: {tally}.")))
    }

    fn faults(&self) -> Finding {
        let first_epoch = self.observer.faults_judged_from.0;
        let judged = self
            .report
            .faults
            .iter()
            .filter(|fault| fault.until.is_none_or(|until| until > first_epoch));
        let idle: Vec<_> = judged.filter(|fault| fault.affected == 0).collect();
        if idle.is_empty() {
            let since = if first_epoch > 1 { " since the resume" } else { "" };
            return (!self.report.faults.is_empty())
                .then(|| (Pass, format!("Every fault{since} took effect.")));
        }
        let mut names: Vec<_> = idle
            .iter()
            .take(NAMED_FAULTS)
            .map(|f| format!("`{}` from epoch {}", f.description, f.from))
            .collect();
        names.extend(
            (idle.len() > NAMED_FAULTS).then(|| format!("{} more", idle.len() - NAMED_FAULTS)),
        );
        Some((
            Inconclusive,
            format!("A fault touched nothing, so the run does not test it: {}.", names.join(", ")),
        ))
    }

    fn host(&self) -> Finding {
        let Ending { late_rounds, lost_datagrams, .. } = *self.ending;
        let rounds = 3 * (self.report.timeline.len() * self.observer.nodes().len()) as u64;
        if late_rounds * LATE_ROUNDS_IN > rounds {
            let round = self.report.host.round_ms;
            return Some((
                Inconclusive,
                format!(
                    "The host was too slow for a round of {round} ms: {late_rounds} of the replicas' {rounds} rounds were late. Raise `host.round`, or leave it out to calibrate it."
                ),
            ));
        }
        if lost_datagrams > 0 {
            return Some((
                Inconclusive,
                format!(
                    "The host lost {lost_datagrams} datagrams. Raise `host.socket_buffer`, or use the stepped clock, which repairs losses."
                ),
            ));
        }
        (self.scenario.host.clock == Clock::Wall).then(|| {
            (
                Pass,
                format!(
                    "The host kept time: {late_rounds} of the replicas' {rounds} rounds were late."
                ),
            )
        })
    }
}

fn describe(violation: &Violation) -> String {
    let sides = violation.sides.iter().map(|side| {
        let hash = side.hash.get(..8).unwrap_or_default();
        match side.replicas[..] {
            [] => format!("the commit rule then picked the branch of {hash}"),
            _ => format!("{} committed {hash}", replicas(&side.replicas)),
        }
    });
    let sides = sides.collect::<Vec<_>>().join(", and ");
    format!("in epoch {} at height {}: {sides}", violation.epoch, violation.height)
}
