//! Going on with a run that was stopped or killed.

use super::Director;
use crate::observer::State;
use crate::recorded::Recorded;
use crate::{Cluster, Halt, load};
use qscale_protocol::driver::NodeStatus;
use qscale_protocol::{Epoch, NodeId, Round};
use qscale_report::{RunReport, Verdict};

impl Director {
    /// Takes over what the checker saw before a resume, from the report of that part of the run.
    pub fn take_over(&mut self, earlier: &RunReport) {
        let progress = &mut self.observer.progress;
        progress.longest_stall = earlier.chain.longest_stall;
        progress.last_growth = earlier.chain.stalled_since.map_or(progress.last_growth, Epoch);
        if let Some(kappa) = earlier.safety.misled_kappa {
            self.observer.note_misled(kappa as u8);
        }
        let (faults, roles) = (self.script.faults.len(), self.script.byzantine.len());
        if earlier.faults.len() != faults + roles {
            return;
        }
        let mut counts: Vec<_> = earlier.faults.iter().map(|fault| fault.affected).collect();
        // A pass with a count of 0 means that an even earlier kill lost the count.
        let passed =
            earlier.checks.iter().any(|it| it.name == "faults" && it.outcome == Verdict::Pass);
        if !(passed && counts.contains(&0)) {
            self.observer.faults.judged_from = Epoch(1);
        }
        self.observer.faults.affected_by_role = counts.split_off(faults);
        self.observer.faults.affected = counts;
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
        self.observer.resume_after(last, &self.script);
        self.outside = recorded.by_round.split_off(&self.next_round());
        let covered = self.restore_observer(cluster, &statuses)?;
        self.recall_transactions(recorded, covered);
        for node in self.schedule.borrow().nodes() {
            self.observer.set_state(node, State::Crashed);
        }
        statuses.iter().for_each(|(node, _)| self.observer.set_state(*node, State::Running));
        self.take_statuses(cluster, statuses)?;
        self.compare_ledgers(cluster)?;
        self.observer.await_recovery(last.next());
        Ok(())
    }

    /// Tells the checker what was submitted, acknowledged and wiped in the rounds already played.
    /// It knows the load up to `covered`.
    fn recall_transactions(&mut self, mut recorded: Recorded, covered: Round) {
        let transactions = self.observer.transactions_mut();
        let schedule = self.schedule.borrow();
        let first = recorded.by_round.keys().next().map_or(covered, |it| covered.min(*it));
        for round in (first.0.max(1)..=self.round.0).map(Round) {
            for wipe in schedule.active(round).filter(|fault| fault.start == round) {
                let victims = wipe.wipes(schedule.fsync).into_iter().flat_map(crate::NodeSet::iter);
                victims.for_each(|node| transactions.release(node));
            }
            for (node, transaction) in recorded.by_round.remove(&round).into_iter().flatten() {
                transactions.offer(&[*transaction.id()], round);
                if recorded.acknowledged.contains(&(*transaction.id(), node)) {
                    transactions.acknowledge(transaction.id(), node);
                }
            }
            // A killed run may have handed out load in an epoch of which no replica stored anything.
            if round > covered {
                let load = load::transactions(&self.script, round).unwrap_or_default();
                transactions.offer(&Vec::from_iter(load.iter().map(|(_, tx)| *tx.id())), round);
            }
        }
    }
}
