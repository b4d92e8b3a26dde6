//! The beginnings and ends of rounds: faults come and go, and each epoch is summed up.

use super::{EpochLog, Observer, Recovery, RunEvent};
use qscale_protocol::{Epoch, NodeId, Phase, ReplicaId, Round};
use qscale_report::TimelineEntry;
use qscale_scenario::Script;

/// Epochs kept in detail, which fill the widest chart.
const RECENT_EPOCHS: usize = 200;

impl Observer {
    pub(crate) fn resume_after(&mut self, last: Epoch) {
        (self.round, self.first_epoch) = (last.last_round(), last.next());
        self.faults_judged_from = self.first_epoch;
        self.heartbeat.last_commit = last;
        let plan = self.plan.borrow();
        self.active = plan.active(self.round).map(|(number, _)| number).collect();
        for (view, node) in self.nodes.iter_mut().zip(plan.nodes()) {
            view.role = plan.role_of(node, last);
        }
    }

    /// Opens a round, and says whether the processes may have to change with it.
    pub(crate) fn begin(&mut self, round: Round, scenario: &Script) -> bool {
        self.round = round;
        let shared = self.plan.clone();
        let (plan, epoch) = (shared.borrow(), round.epoch());
        self.affected.resize(plan.faults.len(), 0);
        self.misdeeds.resize(plan.roles.len(), 0);
        let mut is_quieter = false;
        if round.phase() == Phase::Propose {
            self.logs.swap(0, 1);
            self.logs[0] = EpochLog::new(epoch, &plan.params);
            for (number, role) in
                plan.roles.iter().enumerate().filter(|(_, role)| role.from == epoch)
            {
                let copies = role.who.iter().flat_map(|node| plan.copies(ReplicaId(node.0)));
                copies.for_each(|node| self.nodes[node.index()].role = Some(number));
                self.announce(RunEvent::Fault(scenario.byzantine[number].to_string()));
            }
            if self.gst == Some(epoch) {
                self.announce(RunEvent::Gst);
                is_quieter = true;
            }
        }
        let active: Vec<_> = plan.active(round).map(|(number, _)| number).collect();
        let before = std::mem::replace(&mut self.active, active.clone());
        for ended in before.iter().filter(|number| !active.contains(number)) {
            self.announce(RunEvent::Healed(scenario.faults[*ended].to_string()));
            is_quieter = true;
        }
        for begun in active.iter().filter(|number| !before.contains(number)) {
            self.announce(RunEvent::Fault(scenario.faults[*begun].to_string()));
        }
        if is_quieter {
            self.await_recovery(epoch);
        }
        before != active || round == self.first_epoch.first_round()
    }

    /// Counts from this epoch until every correct replica commits past what any has now.
    pub(crate) fn await_recovery(&mut self, since: Epoch) {
        self.recovery = Recovery { since, past: self.history.height(), epochs: None };
    }

    pub(crate) fn end(&mut self, round: Round) {
        if round.phase() == Phase::Vote {
            self.end_epoch();
        }
    }

    fn end_epoch(&mut self) {
        let (epoch, heights) = (self.round.epoch(), self.heights(None));
        let [log, earlier] = &mut self.logs;
        let diagnosis = log.close(&self.plan.borrow(), &self.active, self.blocks.most_votes(epoch));
        let stats = log.stats;
        // The last epoch's verdict is final only now, a whole epoch after its votes were cast.
        if let Some(entry) = self.timeline.last_mut() {
            let stall = earlier.conclude(log);
            entry.stall = stall.map(|stall| stall.cause);
            self.heartbeat.conclude(stall);
        }
        self.timeline.push(TimelineEntry {
            epoch: epoch.0,
            leader: log.leader.0,
            certified_height: heights.certified.0,
            committed_min: heights.committed_min.0,
            committed_max: heights.committed_max.0,
            votes: stats.votes,
            q: stats.q,
            candidates: log.candidates(),
            messages: stats.messages,
            stall: diagnosis.map(|stall| stall.cause),
        });
        if self.recent.len() == RECENT_EPOCHS {
            self.recent.pop_front();
        }
        self.recent.push_back(stats);
        self.take_heartbeat(stats.commits > 0, diagnosis);
        if self.recovery.epochs.is_none() && heights.committed_min > self.recovery.past {
            self.recovery.epochs = Some(epoch.since(self.recovery.since));
        }
        let marks = (0..).map(NodeId).zip(&self.nodes).map(|(node, view)| {
            super::lag_map::severity(view, self.is_in_conflict(node), heights.certified)
        });
        self.lag_map.add(&marks.collect::<Vec<_>>());
        self.blocks.forget_old();
    }
}
