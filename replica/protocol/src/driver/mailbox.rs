//! The order of an inbox, and the queue of messages that a fault made late.

use super::Links;
use crate::{Envelope, Hash, NodeId, Payload, Round};
use std::collections::BTreeMap;

/// Late messages that one node keeps: at n=500, a partition that holds some 2,000 epochs.
const MAX_WAITING: usize = 65_536;
/// And their bytes, with each distinct message counted once.
const MAX_WAITING_BYTES: usize = 256 << 20;

#[derive(Default)]
pub struct Mailbox {
    /// What the replica sent to itself. It crosses no link, so no fault touches it.
    own: Vec<Envelope>,
    /// By the round in which each is due, and then by arrival.
    waiting: BTreeMap<(Round, u64), Envelope>,
    arrivals: u64,
    /// The distinct waiting messages, and how often each waits.
    bodies: BTreeMap<Hash, (Payload, usize)>,
    bytes: usize,
    heals: u64,
}

impl Mailbox {
    pub fn keep_own(&mut self, envelope: Envelope) {
        self.own.push(envelope);
    }

    /// Turns what arrived into this round's inbox, and returns the late messages that found no room.
    pub fn sort(
        &mut self,
        now: Round,
        node: NodeId,
        inbox: &mut Vec<Envelope>,
        links: &dyn Links,
    ) -> Vec<Envelope> {
        let by_link = |envelope: &Envelope| (envelope.sent, envelope.node);
        let heals = links.heals();
        let healed = std::mem::replace(&mut self.heals, heals) != heals;
        let is_calm = self.own.is_empty() && self.waiting.is_empty();
        if is_calm && inbox.iter().all(|it| it.late == 0) && inbox.is_sorted_by_key(by_link) {
            return Vec::new();
        }
        inbox.append(&mut self.own);
        // Sorted before queueing too, so that a full queue refuses the same messages everywhere.
        inbox.sort_by_key(by_link);
        let mut refused = Vec::new();
        for envelope in inbox.extract_if(.., |e| e.late > 0 && links.holds_back(e, node)) {
            refused.extend(self.wait(envelope, now).err());
        }
        if self.waiting.is_empty() {
            return refused;
        }
        let last = if healed { Round(u64::MAX) } else { now };
        let mut released: Vec<_> = self
            .waiting
            .extract_if(..=(last, u64::MAX), |_, e| !links.holds_back(e, node))
            .collect();
        released.sort_by_key(|((_, arrival), _)| *arrival);
        for (_, envelope) in released {
            self.release(&envelope.parcel);
            inbox.push(envelope);
        }
        inbox.sort_by_key(by_link);
        refused
    }

    fn wait(&mut self, mut envelope: Envelope, now: Round) -> Result<(), Envelope> {
        let payload = &envelope.parcel;
        let size = if self.bodies.contains_key(payload.id()) { 0 } else { payload.size() };
        if self.waiting.len() == MAX_WAITING || self.bytes + size > MAX_WAITING_BYTES {
            return Err(envelope);
        }
        self.bytes += size;
        let (kept, copies) = self.bodies.entry(*payload.id()).or_insert((payload.clone(), 0));
        *copies += 1;
        envelope.parcel = kept.clone();
        self.arrivals += 1;
        let due = envelope.due().max(now);
        self.waiting.insert((due, self.arrivals), envelope);
        Ok(())
    }

    fn release(&mut self, payload: &Payload) {
        let Some((_, copies)) = self.bodies.get_mut(payload.id()) else { return };
        *copies -= 1;
        if *copies == 0 {
            self.bodies.remove(payload.id());
            self.bytes -= payload.size();
        }
    }
}

impl Envelope {
    /// The round in which it is read, unless a heal comes first.
    pub fn due(&self) -> Round {
        self.sent.next().plus(self.late.into())
    }
}
