//! Going on with a run that was stopped or killed.

use super::Director;
use crate::observer::State;
use crate::plan::Effect;
use crate::recorded::Recorded;
use crate::{Cluster, Halt, load};
use qscale_protocol::driver::NodeStatus;
use qscale_protocol::{Epoch, NodeId, Round};
use qscale_report::{RunReport, Verdict};

impl Director {
    /// Takes over what the faults changed before a resume, from the report of that part of the run.
    pub fn carry_over(&mut self, earlier: &RunReport) {
        let (faults, roles) = (self.scenario.faults.len(), self.scenario.byzantine.len());
        if earlier.faults.len() != faults + roles {
            return;
        }
        let mut counts: Vec<_> = earlier.faults.iter().map(|fault| fault.affected).collect();
        // A pass with a count of 0 means that an even earlier kill lost the count.
        let passed =
            earlier.checks.iter().any(|it| it.name == "faults" && it.outcome == Verdict::Pass);
        if !(passed && counts.contains(&0)) {
            self.observer.faults_judged_from = Epoch(1);
        }
        self.observer.misdeeds = counts.split_off(faults);
        self.observer.affected = counts;
    }

    /// Goes on after the latest epoch that any node stored, and checks what they restored. A node
    /// with no status is down, and starts with the next round unless a fault keeps it so.
    pub fn resume(
        &mut self,
        cluster: &mut dyn Cluster,
        statuses: Vec<(NodeId, NodeStatus)>,
        mut recorded: Recorded,
    ) -> Result<(), Halt> {
        let last =
            statuses.iter().map(|(_, status)| status.round.epoch()).max().unwrap_or_default();
        self.round = last.last_round();
        self.observer.resume_after(last);
        self.outside = recorded.by_round.split_off(&self.next_round());
        self.recall_transactions(recorded);
        for node in self.plan.borrow().nodes() {
            self.observer.set_state(node, State::Crashed);
        }
        statuses.iter().for_each(|(node, _)| self.observer.set_state(*node, State::Running));
        self.take_statuses(cluster, statuses)?;
        self.observer.await_recovery(last.next());
        Ok(())
    }

    /// Tells the checker what was submitted, acknowledged and wiped in the rounds already played.
    fn recall_transactions(&mut self, mut recorded: Recorded) {
        let transactions = self.observer.transactions_mut();
        let plan = self.plan.borrow();
        for round in (1..=self.round.0).map(Round) {
            for fault in plan.faults.iter().filter(|fault| fault.start == round) {
                if let Effect::Crash { who, wipe: true } = &fault.effect {
                    who.iter().for_each(|node| transactions.release(node));
                }
            }
            for (node, transaction) in recorded.by_round.remove(&round).into_iter().flatten() {
                transactions.offer(*transaction.id(), round);
                if recorded.acknowledged.contains(&(*transaction.id(), node)) {
                    transactions.acknowledge(transaction.id(), node);
                }
            }
            // A killed run may have handed out load in an epoch of which no replica stored anything.
            for (_, transaction) in load::transactions(&self.scenario, round) {
                transactions.offer(*transaction.id(), round);
            }
        }
    }
}
