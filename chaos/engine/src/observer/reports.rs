//! Reading a node's report of one round.

use super::{EpochLog, Observer, RunEvent};
use qscale_protocol::driver::RoundReport;
use qscale_protocol::{Ballot, Epoch, Event, NodeId, Round};

impl Observer {
    pub(crate) fn observe(&mut self, node: NodeId, report: &RoundReport) {
        self.camera.observe(node, report, self.nodes.len());
        let view = &mut self.nodes[node.index()];
        if self.external.is_none() {
            view.certified = report.certified;
        }
        let role = view.role;
        for &(reason, count) in &report.rejected {
            *view.rejected.entry(reason).or_default() += u64::from(count);
            if role.is_none() {
                *self.measures.rejected.entry(reason).or_default() += u64::from(count);
            }
        }
        if let Some(role) = role {
            self.faults.affected_by_role[role] += u64::from(report.misdeeds);
        }
        for &(fault, count) in &report.affected {
            self.faults.count(fault as usize, count.into());
        }
        let log = &mut self.epochs.logs[0];
        let (messages, bytes) = self.measures.traffic.add(node, report, log.leader.node());
        log.stats.messages += messages;
        log.stats.bytes += bytes;
        for event in &report.events {
            self.on_event(node, role.is_none(), report.round, event);
        }
        // After the events, which may show the fork that these tips have passed.
        let tips = &mut self.nodes[node.index()].tips;
        if !report.tips.is_empty() && *tips != report.tips {
            if role.is_none() {
                self.readers.advance(node, tips, &report.tips, self.history.misled_kappa());
            }
            tips.clone_from(&report.tips);
        }
    }

    fn on_event(&mut self, node: NodeId, is_correct: bool, round: Round, event: &Event) {
        match event {
            Event::Proposed(header) => {
                if self.blocks.proposed(header) {
                    self.announce(RunEvent::Equivocation(self.nodes[node.index()].id));
                }
                if let Some(log) = self.log_of(header.block.epoch) {
                    log.proposed(node, header.block.hash);
                }
            }
            Event::Accepted(header) if is_correct => self.blocks.held(header, node),
            Event::Certified(block) => {
                if self.blocks.certified(block, &self.history, self.round.epoch()) {
                    self.readers.fork(block.height, self.blocks.forks[&block.height].1[0]);
                    self.announce(RunEvent::Fork(block.height));
                }
                if let Some(log) = self.log_of(block.epoch) {
                    log.is_certified |= is_correct;
                }
            }
            Event::Ballot(ballot) => {
                let id = self.nodes[node.index()].id;
                if let Ballot::Voted(hash) = ballot {
                    self.blocks.voted(round.epoch(), hash, id);
                }
                if let Some(log) = self.log_of(round.epoch()) {
                    log.count(id, ballot);
                }
            }
            Event::Tally(block, votes) => {
                if let Some(log) = self.log_of(block.epoch) {
                    log.tally = log.tally.max(*votes);
                }
            }
            Event::Committed(header) if is_correct => self.on_commit(node, round, header),
            // Shown, but no checker looks at it.
            Event::Committed(header) => self.nodes[node.index()].committed = header.block,
            Event::Violation { kappa, kept, picked } if is_correct => {
                self.history.note_misled(*kappa);
                if *kappa == self.history.kappa {
                    self.nodes[node.index()].has_conflict = true;
                    let rival = self.blocks.ancestor(picked, kept.height, &self.history);
                    let epoch = self.round.epoch();
                    if self.history.overtaken(
                        kept,
                        rival.unwrap_or(picked.hash),
                        epoch,
                        &self.nodes,
                    ) {
                        self.announce(RunEvent::Violation(kept.height));
                    }
                }
            }
            _ => {}
        }
    }

    fn log_of(&mut self, epoch: Epoch) -> Option<&mut EpochLog> {
        self.epochs.logs.iter_mut().find(|log| log.stats.epoch == epoch)
    }
}
