//! The links between nodes under the faults in force. Each message is judged in the round it is
//! sent, from the seed alone.

mod lines;

use crate::listener::{Listener, Sent, Touch};
use crate::schedule::{Occurrence, Roles, SharedSchedule, Target};
use qscale_protocol::driver::{Direct, Dispatch, Links};
use qscale_protocol::{Envelope, Kind, NodeId, Payload, ReplicaId, Round};
use qscale_scenario::fault::{Fate, Impairment, Transit};
use std::collections::BTreeMap;
use std::ops::Range;
use std::rc::Rc;
use std::time::Duration;

/// The lateness of a message that waits for a fault to end.
const HELD: u32 = u32::MAX;

pub struct Network {
    /// How far into its round a message leaves. It stays zero on the stepped clock.
    pub elapsed: Duration,
    schedule: SharedSchedule,
    round: Round,
    /// Those of this round, as long as any fault is.
    active: Vec<Rc<Occurrence>>,
    roles: Roles,
    /// Counts the rounds in which a fault ended.
    heals: u64,
    /// Per sender and fault, the time in nanoseconds at which its queue runs empty.
    busy_until: BTreeMap<(NodeId, usize), u128>,
    /// What the faults do to the message being judged, by their places in `active`.
    fates: Vec<(usize, Fate)>,
    /// What they did to it, by their numbers. For a listener, the earlier crossings' come first.
    touches: Vec<(usize, Touch)>,
    /// The last sender's messages, while somebody listens.
    crossings: Option<Vec<Crossing>>,
}

/// A message on one link, as it was judged.
struct Crossing {
    to: NodeId,
    sent: Payload,
    /// The id of what arrives, and how many copies do.
    id: u64,
    copies: usize,
    touches: Range<usize>,
}

impl Network {
    pub fn new(schedule: SharedSchedule) -> Self {
        Self {
            elapsed: Duration::ZERO,
            schedule,
            round: Round(0),
            active: Vec::new(),
            roles: Roles::default(),
            heals: 0,
            busy_until: BTreeMap::new(),
            fates: Vec::new(),
            touches: Vec::new(),
            crossings: None,
        }
    }

    /// Drops a crashed sender's queue, as its process would.
    pub fn forget(&mut self, node: NodeId) {
        self.busy_until.retain(|(sender, _), _| *sender != node);
    }

    /// Whether to keep what becomes of each message, until [`Network::tell`] takes it.
    pub fn listen(&mut self, is_on: bool) {
        self.crossings = is_on.then(|| self.crossings.take().unwrap_or_default());
    }

    /// Tells a listener of the messages just routed. `left` is those that really went, in order.
    pub fn tell(&mut self, from: NodeId, left: &[Dispatch], listener: &mut dyn Listener) {
        let mut left = left.iter().peekable();
        for crossing in self.crossings.iter_mut().flat_map(|kept| kept.drain(..)) {
            let Crossing { to, sent, id, copies, touches } = crossing;
            let is_copy = |next: &&Dispatch| next.to == to && id_of(&next.parcel, next.late) == id;
            listener.sent(&Sent {
                round: self.round,
                from,
                to,
                kind: kind_of(&sent),
                bytes: sent.size(),
                payload: Some(&sent),
                id,
                copies: (0..copies).filter_map(|_| left.next_if(is_copy)).count() as u32,
                touches: &self.touches[touches],
            });
        }
        self.touches.clear();
    }

    /// A message waits only while a fault that made it late is still in force, so no delay
    /// outlives its heal.
    pub fn keeps(&self, (from, to): (NodeId, NodeId), kind: &str, sent: Round, late: u32) -> bool {
        if sent.next().plus(late.into()) <= self.round || self.active.is_empty() {
            return false;
        }
        let epoch = sent.epoch();
        let earlier = (epoch != self.round.epoch()).then(|| self.schedule.borrow().roles_in(epoch));
        let roles = earlier.as_ref().unwrap_or(&self.roles);
        let mut culprits =
            self.active.iter().filter(|fault| fault.start <= sent && fault.touches(kind));
        culprits.any(|fault| match fault.impairment(roles, from, to) {
            Impairment::Cut => late == HELD,
            Impairment::Slow(_) => late != HELD,
            Impairment::Unknown => true,
            Impairment::None | Impairment::Lossy => false,
        })
    }

    /// Takes one message over one link. Returns how many copies go, and how late.
    fn cross(
        &mut self,
        message: &mut Transit,
        place: usize,
        payload: Option<&mut Payload>,
    ) -> (usize, u32) {
        let stop = self.active.iter().find(|fault| fault.stops(message.to));
        let stop = stop.map(|fault| (fault.number, Touch::ReceiverDown));
        match stop.or_else(|| Some((self.judge(message, place)?, Touch::Lost))) {
            Some(loss) => {
                self.touches.push(loss);
                (0, 0)
            }
            None if self.fates.is_empty() => (1, 0),
            None => self.inflict(message, place, payload),
        }
    }

    /// Asks each fault about a message, which is at this place among its sender's of this round.
    /// Returns the number of the first that loses it, or leaves what the faults do in `fates`.
    fn judge(&mut self, message: &mut Transit, place: usize) -> Option<usize> {
        self.fates.clear();
        for (index, occurrence) in self.active.iter().enumerate() {
            let Target::Links { ends, fault } = &occurrence.target else { continue };
            let groups = ends.of_link(&self.roles, message.from, message.to);
            let Some(groups) = groups.filter(|_| occurrence.touches(message.kind)) else {
                continue;
            };
            (message.groups, message.draw) = (groups, draw(occurrence, message, place));
            match fault.judge(message) {
                Fate::Untouched => {}
                Fate::Lost => return Some(occurrence.number),
                fate => self.fates.push((index, fate)),
            }
        }
        None
    }

    /// Carries out `fates`. Returns how many copies go, and how late.
    fn inflict(
        &mut self,
        message: &Transit,
        place: usize,
        mut payload: Option<&mut Payload>,
    ) -> (usize, u32) {
        let round = u128::from(self.schedule.borrow().round);
        let (mut copies, mut is_held, mut delay) = (1, false, 0);
        // Those that only add to the delay stay, and count if it comes to a round.
        self.fates.retain(|&(index, fate)| {
            let fault = &self.active[index];
            let wait = match fate {
                Fate::Delayed(by) => by.as_nanos(),
                Fate::Queued(sending) => {
                    let now = u128::from(self.round.0) * round;
                    let busy = self.busy_until.entry((message.from, fault.number)).or_default();
                    *busy = now.max(*busy) + sending.as_nanos();
                    *busy - now
                }
                Fate::Held => {
                    is_held = true;
                    self.touches.push((fault.number, Touch::Held));
                    0
                }
                // One extra copy at most, however many such faults overlap.
                Fate::Duplicated if copies == 1 => {
                    copies = 2;
                    self.touches.push((fault.number, Touch::Duplicated));
                    0
                }
                Fate::Corrupted => {
                    // Another team's node is promised whole lines.
                    if let Some(payload) = &mut payload {
                        **payload = with_a_flipped_bit(payload, mix(draw(fault, message, place)));
                        self.touches.push((fault.number, Touch::Corrupted));
                    }
                    0
                }
                Fate::Duplicated | Fate::Untouched | Fate::Lost => 0,
            };
            delay += wait;
            wait > 0
        });
        if is_held {
            return (copies, HELD);
        }
        let late = (self.elapsed.as_nanos().min(round - 1) + delay) / round;
        if late > 0 {
            let delays = self.fates.iter().map(|(index, _)| self.active[*index].number);
            self.touches.extend(delays.map(|number| (number, Touch::Delayed)));
        }
        (copies, late.min((HELD - 1).into()) as u32)
    }
}

impl Links for Network {
    fn enter(&mut self, round: Round) {
        let schedule = self.schedule.borrow();
        let before = std::mem::replace(&mut self.active, schedule.active(round).collect());
        let goes_on = |old: &Occurrence| self.active.iter().any(|now| now.is(old));
        for ended in before.iter().filter(|old| !goes_on(old)) {
            self.heals += 1;
            self.busy_until.retain(|(_, number), _| *number != ended.number);
        }
        if !self.active.is_empty() {
            self.roles = schedule.roles_in(round.epoch());
        }
        self.round = round;
    }

    fn replica_of(&self, node: NodeId) -> ReplicaId {
        self.schedule.borrow().replica_of(node)
    }

    fn route(
        &mut self,
        from: NodeId,
        sends: &mut Vec<(ReplicaId, Payload)>,
        dispatches: &mut Vec<Dispatch>,
        affected: &mut Vec<(u32, u32)>,
    ) {
        let shared = self.schedule.clone();
        let schedule = shared.borrow();
        if self.active.is_empty() && schedule.twins.is_empty() && self.crossings.is_none() {
            return Direct.route(from, sends, dispatches, affected);
        }
        let mut message = Transit::default();
        (message.round, message.from) = (self.round, from);
        for (place, (id, payload)) in sends.drain(..).enumerate() {
            (message.kind, message.bytes) = (kind_of(&payload), payload.size());
            for to in schedule.copies(id).filter(|to| *to != from) {
                message.to = to;
                let (mut parcel, first) = (payload.clone(), self.touches.len());
                let (copies, late) = self.cross(&mut message, place, Some(&mut parcel));
                for &(number, touch) in &self.touches[first..] {
                    if touch != Touch::ReceiverDown {
                        count(affected, number);
                    }
                }
                match &mut self.crossings {
                    Some(kept) => {
                        let (id, touches) = (id_of(&parcel, late), first..self.touches.len());
                        kept.push(Crossing { to, sent: payload.clone(), id, copies, touches });
                    }
                    None => self.touches.clear(),
                }
                dispatches.extend(std::iter::repeat_n(Dispatch { to, late, parcel }, copies));
            }
        }
    }

    fn holds_back(&self, envelope: &Envelope, to: NodeId) -> bool {
        self.keeps((envelope.node, to), kind_of(&envelope.parcel), envelope.sent, envelope.late)
    }

    fn heals(&self) -> u64 {
        self.heals
    }
}

/// A proposal may go twice on a link in one round, and a fault may delay only one of the two.
pub(crate) fn id_of(payload: &Payload, late: u32) -> u64 {
    payload.id().words()[0] ^ u64::from(late)
}

pub(crate) fn kind_of(payload: &Payload) -> &'static str {
    Kind::NAMES[payload.kind() as usize]
}

/// A uniform value for this fault and this message.
fn draw(fault: &Occurrence, message: &Transit, place: usize) -> u64 {
    let link = u64::from(message.from.0) << 32 | u64::from(message.to.0);
    [message.round.0, link, place as u64].into_iter().fold(fault.salt, |sum, part| mix(sum ^ part))
}

fn count(affected: &mut Vec<(u32, u32)>, fault: usize) {
    match affected.iter_mut().find(|(number, _)| *number as usize == fault) {
        Some((_, messages)) => *messages += 1,
        None => affected.push((fault as u32, 1)),
    }
}

fn with_a_flipped_bit(payload: &Payload, draw: u64) -> Payload {
    let mut bytes = payload.encode();
    let place = (draw / 8) as usize % bytes.len().max(1);
    if let Some(byte) = bytes.get_mut(place) {
        *byte ^= 1 << (draw % 8);
    }
    Payload::decode(&bytes)
}

/// The finaliser of SplitMix64. A stream cipher per message would cost more than the message.
fn mix(value: u64) -> u64 {
    let value = value.wrapping_add(0x9e37_79b9_7f4a_7c15);
    let value = (value ^ value >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let value = (value ^ value >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
    value ^ value >> 31
}
