//! The beginnings and ends of rounds: faults come and go, and each epoch is summed up.

use super::{EpochLog, Observer, Recovery, RunEvent};
use qscale_protocol::{Epoch, NodeId, Phase, ReplicaId, Round};
use qscale_report::TimelineEntry;
use qscale_scenario::Script;

/// Epochs kept in detail, which fill the widest chart.
const RECENT_EPOCHS: usize = 200;

impl super::Epochs {
    pub(super) fn keep_recent(&mut self, stats: super::EpochStats) {
        if self.recent.len() == RECENT_EPOCHS {
            self.recent.pop_front();
        }
        self.recent.push_back(stats);
    }
}

impl Observer {
    pub(crate) fn resume_after(&mut self, last: Epoch, script: &Script) {
        (self.round, self.epochs.first) = (last.last_round(), last.next());
        self.faults.judged_from = last.next();
        self.epochs.heartbeat.last_commit = last;
        self.progress.last_growth = last;
        self.progress.last_commits.fill(last);
        self.liveness.note_resume();
        let schedule = self.schedule.borrow();
        self.faults.enter(self.round, &schedule, script);
        let faulty = schedule.faulty(self.round);
        for (view, node) in self.nodes.iter_mut().zip(schedule.nodes()) {
            view.role = schedule.role_of(node, last);
            if view.role.is_none() && faulty.contains(node) {
                self.liveness.note_wipe(node);
            }
        }
    }

    /// Opens a round, and says whether the processes may have to change with it.
    pub(crate) fn begin(&mut self, round: Round, script: &Script) -> bool {
        self.round = round;
        let shared = self.schedule.clone();
        let (schedule, epoch) = (shared.borrow(), round.epoch());
        let (mut events, mut has_new_rules) = (Vec::new(), false);
        if round.phase() == Phase::Propose {
            self.epochs.logs.swap(0, 1);
            self.epochs.logs[0] = EpochLog::new(epoch, &schedule.params);
            let begun = schedule.roles.iter().enumerate().filter(|(_, role)| role.from == epoch);
            for (number, role) in begun {
                let copies = role.who.iter().flat_map(|node| schedule.copies(ReplicaId(node.0)));
                copies.for_each(|node| self.nodes[node.index()].role = Some(number));
                events.push(RunEvent::Fault(script.byzantine[number].to_string()));
            }
            events.extend((script.gst == Some(epoch.0)).then_some(RunEvent::Gst));
            has_new_rules = schedule.params.changes.iter().any(|(from, _)| *from == epoch);
        }
        events.extend(self.faults.enter(round, &schedule, script));
        let is_first = round == self.epochs.first.first_round();
        let is_change = is_first || has_new_rules || !events.is_empty();
        if is_change {
            self.progress.change(epoch, self.history.height());
            self.liveness.note_change();
        }
        for event in events {
            if matches!(event, RunEvent::Gst | RunEvent::Healed(_)) {
                self.await_recovery(epoch);
            }
            self.announce(event);
        }
        is_change
    }

    /// Counts from this epoch until every correct replica commits past what any has now.
    pub(crate) fn await_recovery(&mut self, since: Epoch) {
        self.progress.since_heal = Recovery::begin(since, self.history.height());
    }

    pub(crate) fn end(&mut self, round: Round, script: &Script) {
        if round.phase() == Phase::Vote && self.external.is_some() {
            self.end_external_epoch();
        } else if round.phase() == Phase::Vote {
            self.end_epoch();
            self.check_progress(script);
        }
    }

    fn check_progress(&mut self, script: &Script) {
        let epoch = self.round.epoch();
        let tips: Vec<_> =
            self.running_correct().map(|(node, view)| (node, view.committed)).collect();
        self.progress.end_epoch(epoch, &tips);
        // A ledger on an abandoned branch never grows again, which is no second failure.
        if self.history.violations() == 0 {
            let (schedule, is_loaded) = (self.schedule.borrow(), self.transactions.has_seen_any());
            let (faults, progress) = (&self.faults.in_force, &self.progress);
            self.liveness.end_epoch(
                epoch,
                (script, &schedule),
                faults,
                &self.nodes,
                progress,
                is_loaded,
            );
        }
    }

    fn end_epoch(&mut self) {
        let (epoch, heights) = (self.round.epoch(), self.heights(None));
        let marks = (0..).map(NodeId).zip(&self.nodes).map(|(node, view)| {
            super::lag_map::severity(view, self.is_in_conflict(node), heights.certified)
        });
        let (marks, epochs): (Vec<_>, _) = (marks.collect(), &mut self.epochs);
        epochs.lag_map.add(&marks);
        let [log, earlier] = &mut epochs.logs;
        let votes = self.blocks.most_votes(epoch);
        let diagnosis = log.close(&self.schedule.borrow(), &self.faults.in_force, votes);
        let stats = log.stats;
        // The last epoch's verdict is final only now, a whole epoch after its votes were cast.
        if let Some(entry) = epochs.timeline.last_mut() {
            let stall = earlier.conclude(log);
            entry.stall = stall.map(|stall| stall.cause);
            epochs.heartbeat.conclude(stall);
        }
        epochs.timeline.push(TimelineEntry {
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
        epochs.keep_recent(stats);
        self.take_heartbeat(stats.commits > 0, diagnosis);
        self.end_scene();
        self.blocks.forget_old();
    }
}
