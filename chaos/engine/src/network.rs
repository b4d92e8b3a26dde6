//! The links between nodes under the faults in force. Each message is judged in the round it is
//! sent, from the seed alone.

use crate::schedule::{Occurrence, Roles, SharedSchedule, Target};
use qscale_protocol::driver::{Direct, Dispatch, Links};
use qscale_protocol::{Envelope, Kind, NodeId, Payload, ReplicaId, Round};
use qscale_scenario::fault::{Fate, Impairment, Transit};
use std::collections::BTreeMap;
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
        }
    }

    /// Drops a crashed sender's queue, as its process would.
    pub fn forget(&mut self, node: NodeId) {
        self.busy_until.retain(|(sender, _), _| *sender != node);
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
        payload: &mut Payload,
        affected: &mut Vec<(u32, u32)>,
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
                    count(affected, fault.number);
                    0
                }
                // One extra copy at most, however many such faults overlap.
                Fate::Duplicated if copies == 1 => {
                    copies = 2;
                    count(affected, fault.number);
                    0
                }
                Fate::Corrupted => {
                    *payload = with_a_flipped_bit(payload, mix(draw(fault, message, place)));
                    count(affected, fault.number);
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
            self.fates.iter().for_each(|(index, _)| count(affected, self.active[*index].number));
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
        if self.active.is_empty() && schedule.twins.is_empty() {
            return Direct.route(from, sends, dispatches, affected);
        }
        let mut message = Transit::default();
        (message.round, message.from) = (self.round, from);
        for (place, (id, payload)) in sends.drain(..).enumerate() {
            (message.kind, message.bytes) = (kind_of(&payload), payload.size());
            for to in schedule.copies(id).filter(|to| *to != from) {
                if self.active.iter().any(|fault| fault.stops(to)) {
                    continue;
                }
                message.to = to;
                if let Some(number) = self.judge(&mut message, place) {
                    count(affected, number);
                    continue;
                }
                let mut parcel = payload.clone();
                let (copies, late) = match self.fates.is_empty() {
                    true => (1, 0),
                    false => self.inflict(&message, place, &mut parcel, affected),
                };
                dispatches.extend(std::iter::repeat_n(Dispatch { to, late, parcel }, copies));
            }
        }
    }

    /// A message waits only while a fault that made it late is still in force, so no delay
    /// outlives its heal.
    fn holds_back(&self, envelope: &Envelope, to: NodeId) -> bool {
        if envelope.due() <= self.round || self.active.is_empty() {
            return false;
        }
        let (epoch, kind) = (envelope.sent.epoch(), kind_of(&envelope.parcel));
        let earlier = (epoch != self.round.epoch()).then(|| self.schedule.borrow().roles_in(epoch));
        let roles = earlier.as_ref().unwrap_or(&self.roles);
        let mut culprits =
            self.active.iter().filter(|fault| fault.start <= envelope.sent && fault.touches(kind));
        culprits.any(|fault| match fault.impairment(roles, envelope.node, to) {
            Impairment::Cut => envelope.late == HELD,
            Impairment::Slow(_) => envelope.late != HELD,
            Impairment::Unknown => true,
            Impairment::None | Impairment::Lossy => false,
        })
    }

    fn heals(&self) -> u64 {
        self.heals
    }
}

fn kind_of(payload: &Payload) -> &'static str {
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
