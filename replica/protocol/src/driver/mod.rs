//! A replica with its mailbox and the hooks for faults: all that a process and the simulator must
//! do alike, so that both give the same run.

mod mailbox;
mod query;
mod reads;
mod report;

pub use query::{Answer, Inspection, Query};
pub use report::{Body, NodeStatus, RoundReport, Traffic};

use crate::{
    Envelope, Event, Kind, NodeId, Output, Payload, Record, Rejection, Replica, ReplicaId, Round,
    Transaction,
};
use mailbox::Mailbox;
use reads::Reads;
use std::collections::BTreeMap;

/// The most that one node sends another in a round. A correct one sends about ten messages.
pub const MAX_MESSAGES_PER_LINK: usize = 1024;

/// How a node plays a round. A Byzantine behaviour wraps the correct replica from here.
pub trait Strategy {
    /// Returns how many messages it changed, withheld or added.
    fn step(
        &mut self,
        replica: &mut Replica,
        round: Round,
        inbox: &[Envelope],
        out: &mut Output,
    ) -> u32;
}

pub struct Correct;

impl Strategy for Correct {
    fn step(
        &mut self,
        replica: &mut Replica,
        round: Round,
        inbox: &[Envelope],
        out: &mut Output,
    ) -> u32 {
        replica.step(round, inbox, out);
        0
    }
}

/// A message as it leaves for one node, after the faults have judged it.
#[derive(Clone, Debug)]
pub struct Dispatch {
    pub to: NodeId,
    /// Rounds that it waits at the receiver; `u32::MAX` waits for a heal.
    pub late: u32,
    pub parcel: Payload,
}

/// The network between nodes, faults included. The defaults are a network with none.
pub trait Links {
    /// Called before a round is played.
    fn enter(&mut self, _round: Round) {}

    fn replica_of(&self, node: NodeId) -> ReplicaId {
        ReplicaId(node.0)
    }

    /// Judges all that a node sends in this round. It skips the sender itself, and counts what each
    /// fault changed in `affected`.
    fn route(
        &mut self,
        from: NodeId,
        sends: &mut Vec<(ReplicaId, Payload)>,
        dispatches: &mut Vec<Dispatch>,
        _affected: &mut Vec<(u32, u32)>,
    ) {
        sends.retain(|(to, _)| to.node() != from);
        dispatches.extend(sends.drain(..).map(|(to, parcel)| Dispatch {
            to: to.node(),
            late: 0,
            parcel,
        }));
    }

    /// Whether a message that a fault made late must still wait in this round.
    fn holds_back(&self, _envelope: &Envelope, _to: NodeId) -> bool {
        false
    }

    /// Changes when a fault ends, which may release messages early.
    fn heals(&self) -> u64 {
        0
    }
}

/// A network with no faults and no twins.
pub struct Direct;

impl Links for Direct {}

/// All that a node does in one round. Its buffers are reused from round to round.
#[derive(Debug, Default)]
pub struct Ready {
    /// Must be on disk before `dispatches` or `report` leave.
    pub records: Vec<Record>,
    pub dispatches: Vec<Dispatch>,
    pub report: RoundReport,
    sends: Vec<(ReplicaId, Payload)>,
}

pub struct Driver {
    node: NodeId,
    replica: Replica,
    strategy: Box<dyn Strategy>,
    mailbox: Mailbox,
    /// The senders of the last inbox that was not empty.
    heard: Vec<ReplicaId>,
    /// Whether it has reported since it started.
    reported: bool,
    /// What it read in the last round, if anyone listens.
    reads: Option<Reads>,
}

impl Driver {
    pub fn new(node: NodeId, replica: Replica, strategy: Box<dyn Strategy>) -> Self {
        Self {
            node,
            replica,
            strategy,
            mailbox: Mailbox::default(),
            heard: vec![],
            reported: false,
            reads: None,
        }
    }

    pub fn replica(&self) -> &Replica {
        &self.replica
    }

    pub fn set_strategy(&mut self, strategy: Box<dyn Strategy>) {
        self.strategy = strategy;
    }

    /// From now on, `take_reads` tells what each round read.
    pub fn keep_reads(&mut self) {
        self.reads.get_or_insert_default();
    }

    /// The messages that the last round read or had no room for, and why it refused each one that
    /// it did. Those to itself are among them.
    pub fn take_reads(&mut self) -> impl Iterator<Item = (Envelope, Option<Rejection>)> {
        self.reads.iter_mut().flat_map(Reads::take)
    }

    pub fn status(&self) -> NodeStatus {
        let replica = &self.replica;
        NodeStatus {
            round: replica.round(),
            certified: replica.certified(),
            committed: replica.committed(),
        }
    }

    /// Plays a round. `arrived` holds what came since the last one, in the order sent on each link,
    /// and is left empty. `links` must have entered the round.
    pub fn play(
        &mut self,
        round: Round,
        arrived: &mut Vec<Envelope>,
        submissions: &[Transaction],
        links: &mut dyn Links,
        ready: &mut Ready,
    ) {
        let Ready { records, dispatches, report, sends } = ready;
        report.reset(round);
        records.clear();
        dispatches.clear();
        let mut out = Output {
            records: std::mem::take(records),
            sends: std::mem::take(sends),
            events: std::mem::take(&mut report.events),
            rejected: std::mem::take(&mut report.rejected),
        };
        if !self.reported {
            // Whoever listens now may not have heard them before the restart.
            out.events.extend(self.replica.violations().cloned());
        }
        let without_room = self.mailbox.sort(round, self.node, arrived, links);
        without_room.iter().for_each(|_| out.reject(Rejection::BufferFull));
        if self.reads.is_some() {
            self.replica.refusals.start();
        }
        if !arrived.is_empty() {
            self.heard.clear();
            self.heard.extend(arrived.iter().map(|envelope| envelope.from));
        }
        for transaction in submissions {
            report.receipts.push(self.replica.submit(transaction.clone(), &mut out));
        }
        report.misdeeds = self.strategy.step(&mut self.replica, round, arrived, &mut out);
        if let Some(reads) = &mut self.reads {
            reads.replace(arrived, self.replica.refusals.finish(), without_room);
        }
        arrived.clear();

        let id = self.replica.id();
        for (to, payload) in &out.sends {
            if *to == id {
                let payload = payload.clone();
                self.mailbox.keep_own(Envelope {
                    sent: round,
                    node: self.node,
                    from: id,
                    late: 0,
                    parcel: payload,
                });
            } else {
                report.traffic[payload.kind() as usize].messages += 1;
            }
        }
        links.route(self.node, &mut out.sends, dispatches, &mut report.affected);
        keep_deliverable(dispatches, self.replica.genesis().params.max_message());
        report.certified = self.replica.certified().height;
        // Tips move only when a block or a certificate comes in.
        let learned =
            out.events.iter().any(|e| matches!(e, Event::Accepted(_) | Event::Certified(_)));
        if !std::mem::replace(&mut self.reported, true) || learned {
            self.replica.ledgers.heights(&mut report.tips);
        }
        (*records, *sends) = (out.records, out.sends);
        (report.events, report.rejected) = (out.events, out.rejected);
    }
}

/// Drops what no receiver's transport would take, and so what a stepped round would wait for in vain.
fn keep_deliverable(dispatches: &mut Vec<Dispatch>, max_message: usize) {
    dispatches.retain(|dispatch| dispatch.parcel.size() <= max_message);
    if dispatches.len() > MAX_MESSAGES_PER_LINK {
        let mut sent = BTreeMap::<NodeId, usize>::new();
        dispatches.retain(|dispatch| {
            let on_link = sent.entry(dispatch.to).or_default();
            *on_link += 1;
            *on_link <= MAX_MESSAGES_PER_LINK
        });
    }
}

/// The bytes of a datagram before its payload: version, type, round, sequence and lateness.
pub const DATAGRAM_HEADER: usize = 18;
/// The payload of an offer: a hash, a size and a kind.
pub const OFFER_BYTES: usize = 37;
/// A longer message is offered by its hash, so that first datagrams are small enough to queue.
pub const MAX_INLINE: usize = 1200;

/// Whether a message travels whole. A proposal never does: each replica is sent it many times.
pub fn travels_inline(payload: &Payload) -> bool {
    payload.kind() != Kind::Proposal && payload.size() <= MAX_INLINE
}
