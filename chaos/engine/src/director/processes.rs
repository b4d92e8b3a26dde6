//! Process faults: who is killed, wiped, paused and started again, and when.

use super::Director;
use crate::observer::State;
use crate::schedule::Occurrence;
use crate::{Cluster, Halt, NodeSet, Transition};
use qscale_protocol::{Draws, Hasher, NodeId, Round};
use qscale_scenario::fault::{Disk, ProcessFault};

impl Director {
    /// Brings every process to the state that the faults of this round call for.
    pub(super) fn strike_processes(
        &mut self,
        cluster: &mut dyn Cluster,
        round: Round,
    ) -> Result<(), Halt> {
        let active = self.observer.faults.in_force.clone();
        self.struck.retain(|(number, start), _| {
            active.iter().any(|it| (it.number, it.start) == (*number, *start))
        });
        let (nodes, mut transitions) = (self.schedule.borrow().nodes(), Vec::new());
        let mut power_cuts = Vec::new();
        for node in nodes {
            let (mut wanted, mut cause, mut wipes) = (State::Running, None, false);
            for (fault, effect) in active.iter().filter_map(|it| Some((it, it.strikes(node)?))) {
                match effect {
                    ProcessFault::Crash(disk) => {
                        if disk != Disk::Kept && self.strike(fault, node) {
                            wipes |= disk == Disk::Wiped;
                            power_cuts
                                .extend((disk == Disk::Flushed).then_some((node, fault.salt)));
                            if disk.is_lost(self.script.host.fsync) {
                                self.observer.wipe(node);
                            }
                        }
                        if wanted != State::Crashed {
                            (wanted, cause) = (State::Crashed, Some(fault));
                        }
                    }
                    ProcessFault::Pause if wanted == State::Running => {
                        (wanted, cause) = (State::Paused, Some(fault));
                    }
                    ProcessFault::Pause | ProcessFault::Skew(0) => {}
                    ProcessFault::Skew(_) => _ = self.strike(fault, node),
                }
            }
            if let Some(fault) = cause {
                self.strike(fault, node);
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
            if wanted == State::Crashed {
                self.give_up_on(node);
            }
        }
        if !transitions.is_empty() {
            let statuses = cluster.change(round, &transitions)?;
            self.take_statuses(cluster, statuses)?;
        }
        power_cuts.into_iter().try_for_each(|(node, salt)| {
            let key = Hasher::new("qscale/power-cut").with(&(salt, node)).finish();
            cluster.cut_power(node, &mut Draws::new(key))
        })
    }

    /// Counts a process as changed by a fault, and says whether that is new.
    fn strike(&mut self, fault: &Occurrence, node: NodeId) -> bool {
        let struck: &mut NodeSet = self.struck.entry((fault.number, fault.start)).or_default();
        let is_new = struck.insert(node);
        let is_resumed = fault.start.epoch() < self.observer.epochs.first;
        if let Some(total) = self.observer.faults.affected.get_mut(fault.number) {
            // A resumed run strikes again the processes that it has counted before.
            *total = if is_resumed {
                (*total).max(struck.len().into())
            } else {
                *total + u64::from(is_new)
            };
        }
        is_new
    }
}
