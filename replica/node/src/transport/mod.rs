//! Protocol messages over one UDP socket.
//!
//! Each message is one numbered datagram: the message itself if it is short, or else an offer of its
//! hash. The receiver takes an offered body from memory or the store, or pulls it in fragments.
//! Off loopback every datagram is also sealed: authenticated, and short enough for any network.

mod datagram;
mod meter;
mod outbox;
mod pulls;
mod seal;
mod sizes;
mod socket;
mod window;

pub use datagram::{Datagram, FRAGMENT_BYTES, Stamp};
pub use meter::Meter;
pub use pulls::{Pulls, patience};
pub use seal::{RunSecret, Seal};
pub use socket::{Counts, Endpoint, Socket};

use crate::store::Objects;
use outbox::Outbox;
use qscale_protocol::driver::{Body, Dispatch, Links, MAX_MESSAGES_PER_LINK, RoundReport};
use qscale_protocol::{Envelope, Hash, Kind, NodeId, Payload, Round};
use sizes::DATAGRAM_COST;
use std::collections::BTreeMap;
use std::time::Instant;

/// A body stays in memory this long after it was last sent or offered.
const BODY_ROUNDS: u64 = 4;
/// On the wall clock, an offer whose body has not come after this long is given up.
const OFFER_ROUNDS: u64 = 6;
/// On the wall clock, a sender may offer this many of the longest messages per round.
const OFFERS_PER_LINK: usize = 3;
/// Datagrams read in one go, so that a flood cannot keep a node from its round.
const READS_AT_ONCE: usize = 4096;

enum Content {
    Whole(Payload),
    Offered { id: Hash, size: u32 },
}

/// Which rounds a datagram may claim to be from.
#[derive(Clone, Copy)]
pub enum Timing {
    /// This round or the next. Anything else is a stale resend.
    Stepped(Round),
    /// Any: clocks differ. It is filed under this round or the one before, so that a sender cannot
    /// multiply its quota.
    Wall(Round),
}

pub struct Transport {
    socket: Socket,
    max_message: usize,
    /// Whether the store holds others' blocks too, so that reading one stands for a transfer.
    shared_store: bool,
    outbox: Outbox,
    /// By round sent, sender and sequence; with the rounds it is late by.
    arrived: BTreeMap<(Round, NodeId, u32), (u32, Content)>,
    /// Long messages, and the round in which each was last needed.
    bodies: BTreeMap<Hash, (Payload, Round)>,
    pulls: Pulls,
    taken: Vec<Body>,
    repaired: u64,
}

impl Transport {
    pub fn new(socket: Socket, max_message: usize, shared_store: bool) -> Self {
        Self {
            pulls: Pulls::new(socket.sizes()),
            socket,
            max_message,
            shared_store,
            outbox: Outbox::default(),
            arrived: BTreeMap::new(),
            bodies: BTreeMap::new(),
            taken: Vec::new(),
            repaired: 0,
        }
    }

    pub fn socket(&mut self) -> &mut Socket {
        &mut self.socket
    }

    /// Sends a round's messages, and adds to the report all the bytes moved since the last round.
    pub fn send(&mut self, dispatches: &mut Vec<Dispatch>, report: &mut RoundReport) {
        let round = report.round;
        self.outbox.send(round, dispatches, &mut self.socket, |offered| {
            self.bodies.insert(*offered.id(), (offered.clone(), round));
        });
        self.bodies.retain(|_, (_, needed)| round.since(*needed) < BODY_ROUNDS);
        self.outbox.report(report);
        report.bodies.append(&mut self.taken);
    }

    /// The receiver of each datagram of the last round sent, in ascending order.
    pub fn receivers(&self) -> impl Iterator<Item = NodeId> + '_ {
        self.outbox.receivers()
    }

    pub fn take_repaired(&mut self) -> u64 {
        std::mem::take(&mut self.repaired)
    }

    /// Reads what waits in the socket, and answers any requests among it.
    pub fn read(&mut self, timing: Timing, objects: &Objects) {
        let mut requests = Vec::new();
        let mut offers = Vec::new();
        self.socket.receive(READS_AT_ONCE, |from, datagram| match datagram {
            Datagram::Inline(stamp, bytes) => {
                if let Some(key) = file_under(&self.arrived, timing, from, stamp) {
                    self.arrived.insert(key, (stamp.late, Content::Whole(Payload::decode(bytes))));
                }
            }
            Datagram::Offer { stamp, id, size, kind } => {
                let fits = (1..=self.max_message).contains(&(size as usize));
                let Some(key) = file_under(&self.arrived, timing, from, stamp).filter(|_| fits)
                else {
                    return;
                };
                let content = match self.bodies.get_mut(&id) {
                    Some((payload, needed)) => {
                        *needed = key.0.max(*needed);
                        Content::Whole(payload.clone())
                    }
                    None => {
                        offers.push((key, id, size, kind));
                        Content::Offered { id, size }
                    }
                };
                self.arrived.insert(key, (stamp.late, content));
            }
            Datagram::Fragment { id, index, bytes } => {
                if let Some(payload) = self.pulls.fragment(from, id, index, bytes) {
                    self.bodies.insert(id, (payload, timing.round()));
                }
            }
            Datagram::Want { id, first, count } => {
                requests.push((from, Request::Fragments { id, first, count }));
            }
            Datagram::Resend { round, first, count } => {
                requests.push((from, Request::Again { round, first, count }));
            }
        });
        for (key, id, size, kind) in offers {
            self.obtain(key, id, size, kind, timing, objects);
        }
        // A request that was repeated while this node was busy needs one answer.
        requests.sort_unstable();
        requests.dedup();
        for (from, request) in requests {
            self.serve(from, request);
        }
    }

    /// Finds an offered body in the store, or starts to pull it.
    fn obtain(
        &mut self,
        key @ (round, from, _): (Round, NodeId, u32),
        id: Hash,
        size: u32,
        kind: Kind,
        timing: Timing,
        objects: &Objects,
    ) {
        if self.bodies.contains_key(&id) {
            return;
        }
        if matches!(timing, Timing::Wall(_)) {
            let earlier =
                self.arrived.range((round, from, 0)..=key).map(|(_, (_, content))| match content {
                    Content::Whole(_) => 0,
                    Content::Offered { size, .. } => *size as usize,
                });
            if earlier.sum::<usize>() > OFFERS_PER_LINK * self.max_message {
                self.arrived.remove(&key);
                return;
            }
        }
        let may_be_stored = matches!(kind, Kind::Proposal | Kind::Certificate);
        let stored = (may_be_stored && !self.pulls.is_pulling(id, size)).then(|| objects.read(&id));
        match stored {
            Some(Ok(payload)) => {
                if self.shared_store {
                    self.taken.push(Body { from, kind, bytes: payload.size() as u32 });
                }
                self.bodies.insert(id, (payload, round));
            }
            _ => self.pulls.offer(id, size, from, round),
        }
    }

    fn serve(&mut self, to: NodeId, request: Request) {
        match request {
            Request::Fragments { id, first, count } => {
                if let Some((payload, _)) = self.bodies.get(&id) {
                    self.outbox.send_fragments(to, payload, first, count, &mut self.socket);
                }
            }
            Request::Again { round, first, count } => {
                self.repaired += self.outbox.resend(to, round, first, count, &mut self.socket);
            }
        }
    }

    /// Asks for missing bodies that were offered up to round `last`, naming whom it asks. Returns
    /// when to call again at the latest, or `None` if none is missing.
    pub fn pull(&mut self, last: Round, mut asked: impl FnMut(NodeId)) -> Option<Instant> {
        let window = self.socket.sizes().window(self.socket.capacity());
        self.pulls.request(last, window, Instant::now(), |source, want| {
            self.outbox.count(Kind::Proposal, self.socket.send(source, &want));
            asked(source);
        })
    }

    /// The datagrams of this round that have not come, as sender and sequence. `senders` is sorted,
    /// and names a sender once for each datagram.
    pub fn missing(&self, round: Round, senders: &[NodeId]) -> Vec<(NodeId, u32)> {
        let due = senders.chunk_by(|a, b| a == b).flat_map(|link| link.iter().copied().zip(0..));
        due.filter(|(from, sequence)| !self.arrived.contains_key(&(round, *from, *sequence)))
            .collect()
    }

    /// Asks again for as many missing datagrams as the socket has room for, and returns those.
    pub fn ask_again<'a>(
        &mut self,
        round: Round,
        missing: &'a [(NodeId, u32)],
    ) -> &'a [(NodeId, u32)] {
        let room = (self.socket.capacity() / 2 / DATAGRAM_COST).max(1);
        let asked = &missing[..missing.len().min(room)];
        for run in asked.chunk_by(|a, b| a.0 == b.0 && a.1 + 1 == b.1) {
            let (from, first) = run[0];
            self.socket.send(from, &Datagram::Resend { round, first, count: run.len() as u32 });
        }
        asked
    }

    /// Moves out the whole messages that were sent before `round`, in the order of their numbers.
    pub fn take_inbox(&mut self, round: Round, links: &dyn Links, inbox: &mut Vec<Envelope>) {
        let oldest = round.minus(OFFER_ROUNDS);
        self.arrived.retain(|&(sent, node, _), (late, content)| {
            let payload = match content {
                Content::Whole(payload) => Some(&*payload),
                Content::Offered { id, .. } => self.bodies.get(id).map(|(payload, _)| payload),
            };
            let Some(payload) = payload.filter(|_| sent < round) else { return sent >= oldest };
            let (from, payload) = (links.replica_of(node), payload.clone());
            inbox.push(Envelope { sent, node, from, late: *late, parcel: payload });
            false
        });
        self.pulls.forget_before(oldest);
    }
}

#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Request {
    Fragments { id: Hash, first: u32, count: u32 },
    Again { round: Round, first: u32, count: u32 },
}

impl Timing {
    fn round(self) -> Round {
        let (Self::Stepped(round) | Self::Wall(round)) = self;
        round
    }
}

/// The key for a new message, or `None` if it is a repeat, stale, or one too many on its link.
fn file_under<T>(
    arrived: &BTreeMap<(Round, NodeId, u32), T>,
    timing: Timing,
    from: NodeId,
    stamp: Stamp,
) -> Option<(Round, NodeId, u32)> {
    let key = match timing {
        Timing::Stepped(round) if stamp.round < round || stamp.round > round.next() => return None,
        Timing::Stepped(_) => (stamp.round, from, stamp.sequence),
        Timing::Wall(round) => {
            let sent = stamp.round.clamp(round.previous(), round);
            let last = arrived.range((sent, from, 0)..=(sent, from, u32::MAX)).next_back();
            (sent, from, last.map_or(0, |((_, _, sequence), _)| sequence + 1))
        }
    };
    ((key.2 as usize) < MAX_MESSAGES_PER_LINK && !arrived.contains_key(&key)).then_some(key)
}
