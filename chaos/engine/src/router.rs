//! The network faults. Each message is judged in the round it is sent, from the seed alone.

use crate::plan::{Cast, Effect, Fault, Harm, Schedule, SharedSchedule};
use qscale_protocol::driver::{Dispatch, Links};
use qscale_protocol::{Envelope, NodeId, Payload, ReplicaId, Round};
use std::collections::BTreeMap;
use std::time::Duration;

/// The lateness of a message that waits for a partition to heal.
const HELD: u32 = u32::MAX;

pub struct Router {
    /// How far into its round a message leaves. It stays zero on the stepped clock.
    pub elapsed: Duration,
    plan: SharedSchedule,
    round: Round,
    revision: u64,
    /// The places in the plan of the faults in force at some time in this epoch.
    current: Vec<usize>,
    leaders: [NodeId; 2],
    ended: u64,
    /// Per sender and bandwidth fault, the time in nanoseconds at which its queue runs empty.
    busy_until: BTreeMap<(NodeId, usize), u128>,
}

/// One message on one link.
struct Crossing {
    from: NodeId,
    to: NodeId,
    /// Its place among the sender's messages of this round.
    place: usize,
}

impl Router {
    pub fn new(plan: SharedSchedule) -> Self {
        Self {
            elapsed: Duration::ZERO,
            plan,
            round: Round(0),
            revision: 0,
            current: Vec::new(),
            leaders: Default::default(),
            ended: 0,
            busy_until: BTreeMap::new(),
        }
    }

    /// Drops a crashed sender's queue, as its process would.
    pub fn forget(&mut self, node: NodeId) {
        self.busy_until.retain(|(sender, _), _| *sender != node);
    }

    fn active<'a>(&self, plan: &'a Schedule) -> impl Iterator<Item = (usize, &'a Fault)> + Clone {
        let current =
            self.current.iter().map(|&place| (plan.dropped as usize + place, &plan.faults[place]));
        current.filter(|(_, fault)| fault.is_active(self.round))
    }

    /// A uniform value for this fault and this message.
    fn draw(&self, fault: &Fault, crossing: &Crossing) -> u64 {
        let link = u64::from(crossing.from.0) << 32 | u64::from(crossing.to.0);
        [self.round.0, link, crossing.place as u64]
            .into_iter()
            .fold(fault.salt, |sum, part| mix(sum ^ part))
    }

    /// The fault that loses this message, if one does.
    fn lost_to(&self, cast: &Cast, crossing: &Crossing) -> Option<usize> {
        let &Crossing { from, to, .. } = crossing;
        let loses = |fault: &Fault| match &fault.effect {
            Effect::Partition { hold: false, .. } => fault.cuts(cast, from, to),
            Effect::Link { who, to: whom, harm: Harm::Drop(rate) } => {
                who.includes(cast, from)
                    && whom.includes(cast, to)
                    && rate.admits(self.draw(fault, crossing))
            }
            _ => false,
        };
        self.active(cast.plan).find(|(_, fault)| loses(fault)).map(|(number, _)| number)
    }

    /// Applies the faults that change a message. Returns how many copies go, and how late.
    fn harm(
        &mut self,
        cast: &Cast,
        crossing: &Crossing,
        payload: &mut Payload,
        affected: &mut Vec<(u32, u32)>,
    ) -> (usize, u32) {
        let &Crossing { from, to, .. } = crossing;
        let (mut copies, mut held, mut delay) = (1, false, 0);
        let mut slowed_by = Vec::new();
        let mut busy_until = std::mem::take(&mut self.busy_until);
        for (number, fault) in self.active(cast.plan) {
            let draw = self.draw(fault, crossing);
            let wait = match &fault.effect {
                Effect::Partition { hold: true, .. } if fault.cuts(cast, from, to) => {
                    held = true;
                    count(affected, number);
                    0
                }
                Effect::Zones { groups, latency } => {
                    groups.of_link(cast, from, to).map_or(0, |(a, b)| latency[a][b].into())
                }
                Effect::Link { who, to: whom, harm }
                    if who.includes(cast, from) && whom.includes(cast, to) =>
                {
                    match *harm {
                        Harm::Delay { least, most } => {
                            u128::from(least + draw % (most - least + 1))
                        }
                        Harm::Bandwidth { bytes_per_second } => {
                            let now = u128::from(self.round.0) * u128::from(cast.plan.round);
                            let busy = busy_until.entry((from, number)).or_default();
                            let sending = payload.size() as u128 * 1_000_000_000
                                / u128::from(bytes_per_second);
                            *busy = now.max(*busy) + sending;
                            *busy - now
                        }
                        // One extra copy at most, however many such faults overlap.
                        Harm::Duplicate(rate) if copies == 1 && rate.admits(draw) => {
                            copies = 2;
                            count(affected, number);
                            0
                        }
                        Harm::Corrupt(rate) if rate.admits(draw) => {
                            *payload = with_a_flipped_bit(payload, mix(draw));
                            count(affected, number);
                            0
                        }
                        _ => 0,
                    }
                }
                _ => 0,
            };
            delay += wait;
            slowed_by.extend((wait > 0).then_some(number));
        }
        self.busy_until = busy_until;
        let round = u128::from(cast.plan.round);
        let late = ((self.elapsed.as_nanos().min(round - 1) + delay) / round).min((HELD - 1).into())
            as u32;
        if late > 0 && !held {
            slowed_by.into_iter().for_each(|number| count(affected, number));
        }
        (copies, if held { HELD } else { late })
    }
}

impl Links for Router {
    fn enter(&mut self, round: Round) {
        let plan = self.plan.borrow();
        let epoch = round.epoch();
        if epoch != self.round.epoch() || plan.revision != self.revision {
            let overlaps = |fault: &Fault| fault.start.epoch() <= epoch && round < fault.end;
            self.current = (0..plan.faults.len()).filter(|&i| overlaps(&plan.faults[i])).collect();
            let ended = plan.faults.iter().filter(|fault| fault.end <= round).count();
            self.ended = u64::from(plan.dropped) + ended as u64;
            self.busy_until.retain(|(_, number), _| *number >= plan.dropped as usize);
            if !self.current.is_empty() {
                self.leaders = plan.cast(epoch).leaders;
            }
        }
        (self.round, self.revision) = (round, plan.revision);
    }

    fn replica_of(&self, node: NodeId) -> ReplicaId {
        self.plan.borrow().replica_of(node)
    }

    fn route(
        &mut self,
        from: NodeId,
        sends: &mut Vec<(ReplicaId, Payload)>,
        dispatches: &mut Vec<Dispatch>,
        affected: &mut Vec<(u32, u32)>,
    ) {
        let shared = self.plan.clone();
        let plan = shared.borrow();
        if self.current.is_empty() && plan.twins.is_empty() {
            return qscale_protocol::driver::Direct.route(from, sends, dispatches, affected);
        }
        let cast = Cast { plan: &plan, epoch: self.round.epoch(), leaders: self.leaders };
        for (place, (id, payload)) in sends.drain(..).enumerate() {
            for to in plan.copies(id).filter(|to| *to != from) {
                if self
                    .active(&plan)
                    .any(|(_, fault)| fault.stops().is_some_and(|who| who.contains(to)))
                {
                    continue;
                }
                let crossing = Crossing { from, to, place };
                if let Some(number) = self.lost_to(&cast, &crossing) {
                    count(affected, number);
                    continue;
                }
                let mut payload = payload.clone();
                let (copies, late) = self.harm(&cast, &crossing, &mut payload, affected);
                dispatches
                    .extend(std::iter::repeat_n(Dispatch { to, late, parcel: payload }, copies));
            }
        }
    }

    /// A message waits only while a fault that made it late is still in force, so no delay
    /// outlives its heal.
    fn holds_back(&self, envelope: &Envelope, to: NodeId) -> bool {
        if envelope.due() <= self.round {
            return false;
        }
        let plan = self.plan.borrow();
        let cast = match envelope.sent.epoch() {
            epoch if epoch == self.round.epoch() => {
                Cast { plan: &plan, epoch, leaders: self.leaders }
            }
            epoch => plan.cast(epoch),
        };
        let mut culprits = self.active(&plan).filter(|(_, fault)| fault.start <= envelope.sent);
        culprits.any(|(_, fault)| match envelope.late {
            HELD => fault.cuts(&cast, envelope.node, to),
            _ => fault.slows(&cast, envelope.node, to),
        })
    }

    fn heals(&self) -> u64 {
        self.ended
    }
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
