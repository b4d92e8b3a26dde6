//! Holds each correct replica to the protocol's rules, from what it was seen to do.
//!
//! No verdict depends on this. It finds the first wrong step behind a failure, which may come long
//! before any ledger shows it.

mod ledger;
mod messages;
mod rounds;
#[cfg(test)]
mod tests;

use super::chronicle::Chronicle;
use crate::setting::Setting;
use crate::{Replay, Step};
use qscale_chaos::observer::State;
use qscale_protocol::driver::RoundReport;
use qscale_protocol::{BlockRef, Epoch, Event, Hash, Height, NodeId, Payload, Round};

/// What a node has sent in this round.
#[derive(Clone, Default)]
struct Outbox {
    votes: Vec<BlockRef>,
    /// Its own proposal, and that block's hash.
    proposal: Option<Payload>,
    proposed: Option<Hash>,
    /// The highest certificate in its gossip, if it gossiped in a vote round.
    gossiped: Option<Height>,
}

/// What one node has shown that it knows.
#[derive(Clone, Default)]
struct Memory {
    lock: Height,
    committed: BlockRef,
    /// Its last vote and its last proposal.
    voted: (Epoch, Hash),
    proposed: Epoch,
    /// The blocks of the latest epoch that it has accepted since it last started.
    held: Vec<BlockRef>,
    /// The correct replicas whose votes it took in time in this round.
    votes_read: Vec<NodeId>,
    outbox: Outbox,
    /// The peer that it has asked for blocks without hearing from it: since when, and how often.
    asking: Option<(NodeId, Epoch, u32)>,
    /// Whether it has crashed since its last report, and the fault that took its disk if one did.
    has_crashed: bool,
    erased_by: Option<usize>,
    restarted: Epoch,
    /// It may have forgotten anything that it once knew.
    was_erased: bool,
}

pub struct Rules {
    pub first: Option<Step>,
    setting: Setting,
    nodes: Vec<Memory>,
    traffic: messages::Traffic,
    /// Once safety is broken, a replica may rightly hold back its ledger.
    is_forked: bool,
}

impl Rules {
    pub fn new(setting: Setting) -> Self {
        Self {
            first: None,
            nodes: vec![Memory::default(); setting.nodes().len()],
            setting,
            traffic: Default::default(),
            is_forked: false,
        }
    }

    /// `what` continues a sentence that begins with the replica's name.
    fn broke(&mut self, node: NodeId, epoch: Epoch, blocks: &[Hash], what: String) {
        let step = Step::new(epoch, format!("Replica {node} {what}.")).by([node.0]);
        self.first.get_or_insert(step.on(blocks.iter().copied()));
    }

    pub fn begin_report(&mut self, node: NodeId, report: &RoundReport) {
        let (memory, epoch) = (&mut self.nodes[node.index()], report.round.epoch());
        if !std::mem::take(&mut memory.has_crashed) {
            return;
        }
        (memory.restarted, memory.held) = (epoch, Vec::new());
        if report.certified < memory.lock {
            let what = format!(
                "restarted from its disk with its lock at height {}, though it was at height {} \
                 before the crash",
                report.certified,
                std::mem::replace(&mut memory.lock, report.certified),
            );
            self.broke(node, epoch, &[], what);
        }
    }

    /// Takes an event before the chronicle does.
    pub fn event(&mut self, seen: &Chronicle, node: NodeId, report: &RoundReport, event: &Event) {
        let epoch = report.round.epoch();
        match event {
            Event::Proposed(header) => self.proposal(node, report, header),
            Event::Accepted(header) => self.acceptance(seen, node, epoch, header),
            Event::Certified(block) => self.certificate(seen, node, epoch, block),
            Event::Tally(block, votes) => self.tally(seen, node, epoch, block, *votes),
            Event::Ballot(ballot) => self.ballot(seen, node, report, ballot),
            Event::Fetching(peer, _) => self.fetch(node, epoch, peer.node()),
            Event::Violation { kappa, .. } => self.is_forked |= *kappa == self.setting.kappa,
            _ => {}
        }
    }

    pub fn end_report(&mut self, seen: &Chronicle, node: NodeId, report: &RoundReport) {
        self.duties(seen, node, report);
        self.outbox(seen, node, report.round.epoch());
        let memory = &mut self.nodes[node.index()];
        memory.votes_read.clear();
        let due = std::mem::replace(&mut memory.lock, report.certified);
        if report.certified < due {
            let what = format!(
                "had its lock at height {}, though it held a certified block at height {due}",
                report.certified
            );
            self.broke(node, report.round.epoch(), &[], what);
        }
    }

    /// Returns the nodes that have started without their disk, each with the fault that took it.
    pub fn end_round(
        &mut self,
        round: Round,
        replay: &mut Replay,
        is_correct: &[bool],
    ) -> Vec<(NodeId, usize)> {
        let mut erased = Vec::new();
        for node in self.setting.nodes() {
            let view = &replay.director().observer().nodes()[node.index()];
            let memory = &mut self.nodes[node.index()];
            if view.state == State::Crashed {
                memory.has_crashed = true;
                if let Some(fault) = self.setting.erasing(node, round) {
                    let (has_crashed, erased_by, was_erased) = (true, Some(fault), true);
                    *memory = Memory { has_crashed, erased_by, was_erased, ..Memory::default() };
                }
            } else if let Some(fault) = memory.erased_by.take() {
                memory.committed = view.committed;
                erased.push((node, fault));
            } else if memory.restarted == round.epoch() && is_correct[node.index()] {
                self.restored(node, round.epoch(), replay);
            }
        }
        self.is_forked |= replay.director().observer().history().violations() > 0;
        erased
    }
}
