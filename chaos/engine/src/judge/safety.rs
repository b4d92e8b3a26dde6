//! The checks that nothing bad happened: to the ledgers, the votes or the transactions.

use super::checks::{Finding, Run};
use qscale_report::Verdict::{Fail, Inconclusive, Pass};
use qscale_report::Violation;
use qscale_report::words::replicas;
use qscale_scenario::Safety;

impl Run<'_> {
    pub(super) fn safety(&self) -> Finding {
        let held = "No two correct replicas committed conflicting blocks";
        // Only a resumed run knows of misled readers and not of the conflict itself.
        let broke_earlier = self.report.safety.misled_kappa >= Some(self.report.kappa);
        Some(match (&self.report.safety.first, self.script.expect.safety) {
            (None, expected) if broke_earlier => found!(
                if expected == Safety::Breaks { Pass } else { Fail },
                "Safety broke before the resume, as the earlier report shows."
            ),
            (None, Safety::Holds) => found!(Pass, "{held}."),
            (None, Safety::Breaks) => {
                found!(self.missed(), "{held}, but the scenario expects safety to break.")
            }
            (Some(first), Safety::Holds) => found!(Fail, "Safety broke {}.", describe(first)),
            (Some(first), Safety::Breaks) => {
                found!(Pass, "Safety broke, as expected, {}.", describe(first))
            }
        })
    }

    /// Faults of the replica's own code, which no scenario may expect.
    pub(super) fn ledgers(&self) -> Finding {
        let history = self.observer.history();
        if let Some((node, height)) = history.broken_ledger {
            return Some(found!(
                Fail,
                "Replica {node} committed a block at height {height} that does not extend its ledger."
            ));
        }
        if let Some((node, [certified, committed], [lock, tip])) = history.forgetful {
            return Some(found!(
                Fail,
                "Replica {node} had certified height {certified} and committed height {committed}, but restarted from its disk with {lock} and {tip}."
            ));
        }
        let is_wrong = !history.is_nested && history.misled_kappa().is_none();
        is_wrong.then(|| {
            found!(Fail, "A replica's ledger at a larger κ is not a prefix of that at a smaller.")
        })
    }

    /// Two quorums that share a correct replica certify one block in an epoch, as it votes once.
    pub(super) fn quorums(&self) -> Finding {
        let (epoch, params) = (self.observer.blocks().certified_twice?, self.script.params());
        let voters = params.committee.unwrap_or(params.n);
        (2 * params.rules_at(epoch).q > voters + self.observer.faulty()).then(|| {
            found!(
                Fail,
                "Two blocks of epoch {epoch} were certified, so a correct replica voted twice."
            )
        })
    }

    pub(super) fn safe_at_kappa(&self) -> Finding {
        let kappa = self.script.expect.safe_at_kappa?;
        let is_empty = self.observer.readers.reached(kappa).0 == 0;
        Some(match self.observer.history().misled_kappa() {
            misled if is_empty && misled < Some(kappa) => found!(
                Inconclusive,
                "Readers with κ={kappa} saw no commit, so nothing could mislead them."
            ),
            None => found!(Pass, "No reader was misled, at any κ."),
            Some(misled) if misled < kappa => found!(
                Pass,
                "Readers with κ up to {misled} were misled, and those with κ={kappa} were not."
            ),
            Some(misled) => found!(
                Fail,
                "Readers with κ={misled} were misled, though κ={kappa} was expected to be safe."
            ),
        })
    }

    pub(super) fn transactions(&self) -> Finding {
        let qscale_report::Load {
            submitted, committed, pending, duplicates, invented, lost, ..
        } = self.report.load;
        // Once ledgers conflict, the canonical history may join parts of both.
        let duplicates = if self.report.safety.violations > 0 { 0 } else { duplicates };
        if duplicates + invented + lost > 0 {
            return Some(found!(
                Fail,
                "Transactions went wrong: {duplicates} repeated, {invented} invented and {lost} lost."
            ));
        }
        let tally =
            format!("{submitted} acknowledged, {committed} committed once, {pending} pending");
        (submitted > 0).then(|| found!(Pass, "No transaction went wrong: {tally}."))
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
