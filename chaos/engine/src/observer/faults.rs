//! Which faults are in force, and what each has changed.

use super::RunEvent;
use crate::schedule::{Occurrence, Schedule};
use qscale_protocol::{Epoch, Round};
use qscale_scenario::Script;
use std::rc::Rc;

#[derive(Default)]
pub(crate) struct FaultLog {
    pub in_force: Vec<Rc<Occurrence>>,
    /// The numbers of those.
    pub numbers: Vec<usize>,
    /// What each fault, and each Byzantine entry, changed.
    pub affected: Vec<u64>,
    pub affected_by_role: Vec<u64>,
    /// A fault that was over by then is not judged, since what it changed is no longer known.
    pub judged_from: Epoch,
}

impl FaultLog {
    /// Moves to a round, and returns the ends and then the starts that come with it.
    pub fn enter(&mut self, round: Round, schedule: &Schedule, script: &Script) -> Vec<RunEvent> {
        self.affected.resize(schedule.faults.len(), 0);
        self.affected_by_role.resize(schedule.roles.len(), 0);
        let before = std::mem::replace(&mut self.in_force, schedule.active(round).collect());
        let only_in = |these: &[Rc<Occurrence>], others: &[Rc<Occurrence>]| -> Vec<String> {
            let alone = these.iter().filter(|this| !others.iter().any(|other| other.is(this)));
            alone.map(|fault| script.faults[fault.number].to_string()).collect()
        };
        self.numbers.clear();
        self.numbers.extend(self.in_force.iter().map(|fault| fault.number));
        let ended = only_in(&before, &self.in_force).into_iter().map(RunEvent::Healed);
        ended.chain(only_in(&self.in_force, &before).into_iter().map(RunEvent::Fault)).collect()
    }

    pub fn count(&mut self, fault: usize, count: u64) {
        if let Some(total) = self.affected.get_mut(fault) {
            *total += count;
        }
    }
}
