//! Process faults: who is killed, wiped, paused and started again, and when.

use super::Director;
use crate::observer::State;
use crate::plan::Effect;
use crate::{Cluster, Halt, Transition};
use qscale_protocol::{NodeId, Round};

impl Director {
    /// Brings every process to the state that the faults of this round call for.
    pub(super) fn strike_processes(
        &mut self,
        cluster: &mut dyn Cluster,
        round: Round,
    ) -> Result<(), Halt> {
        let shared = self.plan.clone();
        let plan = shared.borrow();
        let active: Vec<_> = plan.active(round).collect();
        let mut transitions = Vec::new();
        for node in plan.nodes() {
            let (mut wanted, mut cause, mut wipes) = (State::Running, None, false);
            for &(number, fault) in &active {
                match &fault.effect {
                    Effect::Crash { who, wipe } if who.contains(node) => {
                        wipes |= *wipe && self.strike(number, node);
                        if wanted != State::Crashed {
                            (wanted, cause) = (State::Crashed, Some(number));
                        }
                    }
                    Effect::Pause { who } if who.contains(node) && wanted == State::Running => {
                        (wanted, cause) = (State::Paused, Some(number));
                    }
                    Effect::Skew { who, by } if who.contains(node) && *by != 0 => {
                        self.strike(number, node);
                    }
                    _ => {}
                }
            }
            if let Some(number) = cause {
                self.strike(number, node);
            }
            let steps: &[Transition] = match (self.observer.nodes()[node.index()].state, wanted) {
                (now, wanted) if now == wanted => &[],
                (_, State::Crashed) => &[Transition::Kill],
                (State::Crashed, State::Paused) => &[Transition::Start, Transition::Pause],
                (State::Crashed, _) => &[Transition::Start],
                (_, State::Paused) => &[Transition::Pause],
                _ => &[Transition::Resume],
            };
            transitions.extend(
                steps.iter().chain(wipes.then_some(&Transition::Wipe)).map(|step| (node, *step)),
            );
            self.observer.set_state(node, wanted);
            if wipes {
                self.observer.transactions_mut().release(node);
            }
            if wanted == State::Crashed {
                self.give_up_on(node);
            }
        }
        drop(plan);
        if transitions.is_empty() {
            return Ok(());
        }
        let statuses = cluster.change(round, &transitions)?;
        self.take_statuses(cluster, statuses)
    }

    /// Counts a process as changed by a fault, and says whether that is new.
    fn strike(&mut self, fault: usize, node: NodeId) -> bool {
        let struck = self.struck.entry(fault).or_default();
        let is_new = struck.insert(node);
        // A resumed run strikes again the processes that it has counted before.
        if let Some(total) = self.observer.affected.get_mut(fault) {
            *total = (*total).max(struck.len() as u64);
        }
        is_new
    }
}
