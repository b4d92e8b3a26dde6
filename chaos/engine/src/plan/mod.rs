//! A scenario with its selectors drawn and its times in rounds: what every node is told.
//!
//! Nothing that happens in a round may depend on a later part of the plan. That is what lets a
//! fault be added live and still replay from the file.

mod compile;
mod decode;
mod select;

pub use compile::{params, scheme};
pub use select::{Cast, Groups, Who};

use crate::NodeSet;
use borsh::{BorshDeserialize, BorshSerialize};
use qscale_protocol::{Epoch, NodeId, Params, Probability, ReplicaId, Round};
use qscale_scenario::Behaviour;
use std::ops::Range;
use std::{cell::RefCell, rc::Rc};

/// The plan as all parts of one process see it, live changes included.
pub type SharedSchedule = Rc<RefCell<Schedule>>;

/// The end of a fault that has none.
pub const NEVER: Round = Round(u64::MAX);

#[derive(Clone, Debug, BorshSerialize, BorshDeserialize)]
pub struct Schedule {
    pub params: Params,
    /// The length of a round in nanoseconds, which turns delays into rounds.
    pub round: u64,
    /// The replica that each node from n up is a second copy of, ascending.
    pub twins: Vec<ReplicaId>,
    /// One for each `[[byzantine]]` entry.
    pub roles: Vec<Role>,
    /// One for each `[[fault]]` entry, after the first `dropped`.
    pub faults: Vec<Fault>,
    /// 0, except in a plan that [`Schedule::starting_at`] made.
    pub dropped: u32,
    /// Counts live changes.
    pub revision: u64,
}

#[derive(Clone, Debug, BorshSerialize, BorshDeserialize)]
pub struct Role {
    /// First copies only.
    pub who: NodeSet,
    pub does: Behaviour,
    pub from: Epoch,
}

#[derive(Clone, Debug, BorshSerialize, BorshDeserialize)]
pub struct Fault {
    /// Its first round, and the first without it.
    pub start: Round,
    pub end: Round,
    /// Seeds its draws.
    pub salt: u64,
    pub effect: Effect,
}

/// Times are in nanoseconds.
#[derive(Clone, Debug, BorshSerialize, BorshDeserialize)]
pub enum Effect {
    Partition { groups: Groups, hold: bool, one_way: bool },
    Zones { groups: Groups, latency: Vec<Vec<u64>> },
    Link { who: Who, to: Who, harm: Harm },
    Crash { who: NodeSet, wipe: bool },
    Pause { who: NodeSet },
    Skew { who: NodeSet, by: i64 },
}

#[derive(Clone, Copy, Debug, BorshSerialize, BorshDeserialize)]
pub enum Harm {
    Delay { least: u64, most: u64 },
    Drop(Probability),
    Duplicate(Probability),
    Corrupt(Probability),
    Bandwidth { bytes_per_second: u64 },
}

impl Fault {
    pub fn is_active(&self, round: Round) -> bool {
        (self.start..self.end).contains(&round)
    }

    /// The nodes that it crashes or pauses.
    pub fn stops(&self) -> Option<&NodeSet> {
        match &self.effect {
            Effect::Crash { who, .. } | Effect::Pause { who } => Some(who),
            _ => None,
        }
    }

    /// Whether it is a partition that cuts this link.
    pub fn cuts(&self, cast: &Cast, from: NodeId, to: NodeId) -> bool {
        let Effect::Partition { groups, one_way, .. } = &self.effect else { return false };
        groups.of_link(cast, from, to).is_some_and(|(a, b)| a != b && (!one_way || a == 0))
    }

    /// Whether it drops or corrupts a share of the messages on this link.
    pub fn spoils(&self, cast: &Cast, from: NodeId, to: NodeId) -> bool {
        matches!(&self.effect, Effect::Link { who, to: whom, harm: Harm::Drop(_) | Harm::Corrupt(_) }
            if who.includes(cast, from) && whom.includes(cast, to))
    }

    /// Whether it can make a message on this link late.
    pub fn slows(&self, cast: &Cast, from: NodeId, to: NodeId) -> bool {
        match &self.effect {
            Effect::Zones { groups, latency } => {
                groups.of_link(cast, from, to).is_some_and(|(a, b)| latency[a][b] > 0)
            }
            Effect::Link { who, to: whom, harm: Harm::Delay { .. } | Harm::Bandwidth { .. } } => {
                who.includes(cast, from) && whom.includes(cast, to)
            }
            _ => false,
        }
    }
}

impl Schedule {
    pub fn shared(self) -> SharedSchedule {
        Rc::new(RefCell::new(self))
    }

    /// The plan without its first faults, as far as they are over by this round. It is what a node
    /// needs from then on, and does not grow with the faults of a long run.
    pub fn starting_at(&self, round: Round) -> Self {
        let over = self.faults.iter().take_while(|fault| fault.end <= round).count();
        let mut plan = self.clone();
        plan.faults.drain(..over);
        plan.dropped += over as u32;
        plan
    }

    /// Every node: the n replicas, then the twins' second copies.
    pub fn nodes(&self) -> impl ExactSizeIterator<Item = NodeId> + use<> {
        (0..self.params.n + self.twins.len() as u32).map(NodeId)
    }

    pub fn replica_of(&self, node: NodeId) -> ReplicaId {
        let twin = node.0.checked_sub(self.params.n).and_then(|i| self.twins.get(i as usize));
        twin.copied().unwrap_or(ReplicaId(node.0))
    }

    /// The nodes that a message to this replica goes to.
    pub fn copies(&self, id: ReplicaId) -> impl Iterator<Item = NodeId> + use<> {
        let second = self.twins.binary_search(&id).ok().map(|i| NodeId(self.params.n + i as u32));
        std::iter::once(id.node()).chain(second)
    }

    /// The number of the role that this node has by this epoch, if it is Byzantine by then.
    pub fn role_of(&self, node: NodeId, epoch: Epoch) -> Option<usize> {
        let first = self.replica_of(node).node();
        self.roles.iter().position(|role| role.from <= epoch && role.who.contains(first))
    }

    /// The faults in force in this round, with their numbers.
    pub fn active(&self, round: Round) -> impl Iterator<Item = (usize, &Fault)> {
        (self.dropped as usize..).zip(&self.faults).filter(move |(_, fault)| fault.is_active(round))
    }

    /// How far this node's clock is ahead, in nanoseconds.
    pub fn skew(&self, node: NodeId, round: Round) -> i64 {
        let skews = self.active(round).map(|(_, fault)| match &fault.effect {
            Effect::Skew { who, by } if who.contains(node) => *by,
            _ => 0,
        });
        skews.fold(0, i64::saturating_add)
    }

    /// Whether a fault made this node's clock jump between these two of its rounds.
    pub fn clock_jumps(&self, node: NodeId, last: Round, now: Round) -> bool {
        self.faults.iter().any(|fault| {
            matches!(&fault.effect, Effect::Skew { who, .. } if who.contains(node))
                && [fault.start, fault.end].iter().any(|at| (last..=now).contains(at))
        })
    }

    /// A skew that keeps this node from playing the round that the others play. One that was ahead
    /// does so after its end too, while the node waits out the rounds that it has played already.
    pub fn skew_that_idles(&self, node: NodeId, round: Round) -> Option<usize> {
        self.faults.iter().position(|fault| {
            let Effect::Skew { who, by } = &fault.effect else { return false };
            let rounds = by.unsigned_abs() / self.round;
            let end = fault.end.plus(if *by > 0 { rounds } else { 0 });
            who.contains(node) && rounds > 0 && (fault.start..end).contains(&round)
        })
    }

    /// The rounds in which this node has no disk: from each wipe until no crash keeps it down.
    pub fn rounds_without_disk(&self, node: NodeId) -> Vec<Range<Round>> {
        let crashes = self.faults.iter().filter_map(|fault| match &fault.effect {
            Effect::Crash { who, wipe } if who.contains(node) && fault.start < fault.end => {
                Some((fault.start, fault.end, *wipe))
            }
            _ => None,
        });
        let mut crashes: Vec<_> = crashes.collect();
        crashes.sort_unstable();
        let (mut spans, mut down_until) = (Vec::<Range<Round>>::new(), Round(0));
        for (start, end, wipe) in crashes {
            down_until = down_until.max(end);
            match spans.last_mut() {
                Some(span) if start <= span.end => span.end = down_until,
                _ => spans.extend(wipe.then_some(start..down_until)),
            }
        }
        spans
    }

    /// How many replicas count towards f at some time: the Byzantine and the wiped.
    pub fn faulty(&self) -> u32 {
        let wiped = self.faults.iter().filter_map(|fault| match &fault.effect {
            Effect::Crash { who, wipe: true } => Some(who),
            _ => None,
        });
        let nodes = self.roles.iter().map(|role| &role.who).chain(wiped).flat_map(NodeSet::iter);
        nodes.map(|node| self.replica_of(node).node()).collect::<NodeSet>().len()
    }
}
