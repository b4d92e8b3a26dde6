//! A scenario with its selectors drawn and its times in rounds: what every node is told.
//!
//! Nothing that happens in a round may depend on a later part of the schedule. That is what lets a
//! fault be added live and still replay from the file.

mod compile;
mod leaders;
mod occurrence;
mod select;
mod timing;
mod wire;

pub use occurrence::{Ends, Occurrence, Target};
pub use select::{Groups, Roles, Who};
pub use timing::{NEVER, Timing};

use crate::NodeSet;
use qscale_protocol::{Epoch, NodeId, Params, ReplicaId, Round};
use qscale_scenario::Catalog;
use qscale_scenario::fault::{Action, ProcessFault};
use std::ops::Range;
use std::{cell::RefCell, rc::Rc};

/// The schedule as all parts of one process see it, live changes included.
pub type SharedSchedule = Rc<RefCell<Schedule>>;

/// How often a fault that never ends is taken to repeat. By then it has drawn all that it can.
const FORESEEN_REPEATS: usize = 10_000;

#[derive(Clone)]
#[non_exhaustive]
pub struct Schedule {
    pub params: Params,
    /// The length of a round in nanoseconds, which turns delays into rounds.
    pub round: u64,
    /// Whether replicas flush what they store, and so stay correct through a power cut.
    pub fsync: bool,
    /// The replica that each node from n up is a second copy of, ascending.
    pub twins: Vec<ReplicaId>,
    /// One for each `[[byzantine]]` entry.
    pub roles: Vec<Role>,
    /// One for each `[[fault]]` entry. A replica process is not sent those that are over.
    pub faults: Vec<ScheduledFault>,
    /// Counts live changes.
    pub revision: u64,
    pub catalog: Catalog,
    /// For another team's nodes, each epoch from which they named a new leader, or none.
    pub(crate) named_leaders: Option<Vec<(Epoch, Option<NodeId>)>>,
}

#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Role {
    /// First copies only.
    pub who: NodeSet,
    pub does: &'static str,
    pub rate: u32,
    pub from: Epoch,
}

#[derive(Clone)]
pub struct ScheduledFault {
    pub timing: Timing,
    pub action: Action,
    pub(crate) first: Rc<Occurrence>,
    /// The occurrence that was asked for last, which is nearly always the next one asked for.
    pub(crate) latest: RefCell<Rc<Occurrence>>,
}

impl Schedule {
    pub fn shared(self) -> SharedSchedule {
        Rc::new(RefCell::new(self))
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

    /// The faults in force in this round.
    pub fn active(&self, round: Round) -> impl Iterator<Item = Rc<Occurrence>> {
        let faults = self.faults.iter();
        faults.filter_map(move |fault| Some(self.occurrence(fault, fault.timing.at(round)?.start)))
    }

    /// Each time that a process fault of this sort begins by `last`: its rounds and its victims.
    pub fn strikes(
        &self,
        last: Round,
        is_wanted: impl Fn(ProcessFault) -> bool,
    ) -> impl Iterator<Item = (Range<Round>, Rc<Occurrence>)> {
        let wanted = move |fault: &&ScheduledFault| {
            fault.action.effect().on_processes().is_some_and(&is_wanted)
        };
        self.faults.iter().filter(wanted).flat_map(move |fault| {
            let most = if last == NEVER { FORESEEN_REPEATS } else { usize::MAX };
            let spans = fault.timing.spans().take(most).take_while(move |span| span.start <= last);
            spans.map(|span| (span.clone(), self.occurrence(fault, span.start)))
        })
    }

    /// How far this node's clock is ahead, in nanoseconds.
    pub fn skew(&self, node: NodeId, round: Round) -> i64 {
        self.active(round).filter_map(|fault| fault.skew_of(node)).fold(0, i64::saturating_add)
    }

    /// The last two times that each skew of this node began by this round.
    fn recent_skews(
        &self,
        node: NodeId,
        round: Round,
    ) -> impl Iterator<Item = (usize, Range<Round>, i64)> {
        let is_skew = |fault: &&ScheduledFault| {
            matches!(fault.action.effect().on_processes(), Some(ProcessFault::Skew(_)))
        };
        self.faults.iter().filter(is_skew).flat_map(move |fault| {
            let latest = fault.timing.latest(round);
            let earlier = latest.as_ref().and_then(|it| fault.timing.latest(it.start.previous()));
            [latest, earlier].into_iter().flatten().filter_map(move |span| {
                let by = self.occurrence(fault, span.start).skew_of(node)?;
                Some((fault.first.number, span, by))
            })
        })
    }

    /// Whether a fault made this node's clock jump between these two of its rounds.
    pub fn clock_jumps(&self, node: NodeId, last: Round, now: Round) -> bool {
        let mut skews = self.recent_skews(node, now);
        skews.any(|(_, span, _)| [span.start, span.end].iter().any(|at| (last..=now).contains(at)))
    }

    /// A skew that keeps this node from playing the round that the others play. One that was ahead
    /// does so after its end too, while the node waits out the rounds that it has played already.
    pub fn skew_that_idles(&self, node: NodeId, round: Round) -> Option<usize> {
        self.recent_skews(node, round).find_map(|(number, span, by)| {
            let rounds = by.unsigned_abs() / self.round;
            (rounds > 0 && round < span.end.plus(if by > 0 { rounds } else { 0 })).then_some(number)
        })
    }

    /// The rounds up to `last` in which this node has no disk: from each wipe until no crash keeps
    /// it down.
    pub fn rounds_without_disk(&self, node: NodeId, last: Round) -> Vec<Range<Round>> {
        let crashes = self.strikes(last, |fault| matches!(fault, ProcessFault::Crash(_)));
        let mut crashes: Vec<_> = crashes
            .filter(|(_, crash)| crash.stops(node))
            .map(|(span, crash)| (span.start, span.end, crash.wipes(self.fsync).is_some()))
            .collect();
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

    /// The replicas that count towards f by this round: the Byzantine and the wiped.
    pub fn faulty(&self, last: Round) -> NodeSet {
        let roles = self.roles.iter().filter(|role| role.from <= last.epoch());
        let mut faulty: NodeSet = roles.flat_map(|role| role.who.iter()).collect();
        let wipes = |fault| matches!(fault, ProcessFault::Crash(disk) if disk.is_lost(self.fsync));
        for (_, wipe) in self.strikes(last, wipes) {
            let victims = wipe.wipes(self.fsync).into_iter().flat_map(NodeSet::iter);
            faulty.extend(victims.map(|node| self.replica_of(node).node()));
            if faulty.len() == self.params.n {
                break;
            }
        }
        faulty
    }
}
