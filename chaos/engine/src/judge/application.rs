//! The check that correct replicas' applications agree.

use super::checks::{Finding, Run};
use qscale_report::Verdict::{Fail, Inconclusive, Pass};

impl Run<'_> {
    pub(super) fn application(&self) -> Finding {
        let (name, states) = (self.script.catalog.app().name()?, &self.observer.states);
        let (load, compared) = (&self.report.load, states.compared());
        let has_load = self.script.load.as_ref().is_some_and(|load| load.per_epoch > 0);
        Some(if let Some(divergence) = states.divergence() {
            found!(Fail, "Correct replicas reached different states of {name}, first {divergence}.")
        } else if let Some(panic) = &states.load_panic {
            found!(Fail, "The load could not be made, because {panic}.")
        } else if has_load && load.submitted == 0 && load.refused > 0 {
            found!(
                Inconclusive,
                "The whole load was refused, so {name} applied no transaction. Have `StateMachine::transaction` make valid ones."
            )
        } else if compared.0 > 0 {
            let applied = match load.committed {
                0 => "no transaction".into(),
                count => qscale_report::words::counted(count, "transaction"),
            };
            found!(
                Pass,
                "Correct replicas agreed on the state of {name} up to height {compared}, with {applied}."
            )
        } else if self.report.chain.committed_max > 0 && states.is_empty() {
            found!(Inconclusive, "Blocks were committed, but no replica told a state of {name}.")
        } else {
            return None;
        })
    }
}
