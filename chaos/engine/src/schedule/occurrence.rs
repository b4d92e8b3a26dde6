//! One time that a fault is in force, with its replicas drawn.

use super::{Groups, Roles, Who};
use crate::NodeSet;
use qscale_protocol::{NodeId, Round};
use qscale_scenario::fault::{Impairment, LinkFault, ProcessFault};
use std::rc::Rc;
use std::sync::Arc;

pub struct Occurrence {
    /// The place of its entry among the scenario's faults.
    pub number: usize,
    pub start: Round,
    pub target: Target,
    /// Seeds its draws.
    pub(crate) salt: u64,
    pub(crate) only: Rc<[String]>,
}

pub enum Target {
    Links { ends: Ends, fault: Arc<dyn LinkFault> },
    Processes { who: NodeSet, fault: ProcessFault },
}

/// A link fault's scope with its selectors resolved.
pub enum Ends {
    Between(Who, Who),
    Groups(Groups),
    /// The place of each node.
    Order(Vec<u32>),
}

impl Ends {
    /// The groups of the sender and the receiver, if the link is in scope.
    pub fn of_link(&self, roles: &Roles, from: NodeId, to: NodeId) -> Option<(usize, usize)> {
        match self {
            Self::Between(senders, receivers) => {
                (senders.covers(roles, from) && receivers.covers(roles, to)).then_some((0, 0))
            }
            Self::Groups(groups) => Some((groups.find(roles, from)?, groups.find(roles, to)?)),
            Self::Order(places) => {
                Some((*places.get(from.index())? as usize, *places.get(to.index())? as usize))
            }
        }
    }

    /// A number that two nodes share if the fault treats them alike.
    pub fn class_of(&self, roles: &Roles, node: NodeId) -> usize {
        match self {
            Self::Between(senders, receivers) => {
                2 * usize::from(senders.covers(roles, node))
                    + usize::from(receivers.covers(roles, node))
            }
            Self::Groups(_) | Self::Order(_) => {
                self.of_link(roles, node, node).map_or(usize::MAX, |(group, _)| group)
            }
        }
    }

    /// Whether it moves with the leader from epoch to epoch.
    pub fn follows_leaders(&self) -> bool {
        match self {
            Self::Between(senders, receivers) => senders.has_leaders() || receivers.has_leaders(),
            Self::Groups(groups) => groups.0.iter().any(Who::has_leaders),
            Self::Order(_) => false,
        }
    }
}

impl Occurrence {
    /// Whether both are the same time of the same fault.
    pub fn is(&self, other: &Self) -> bool {
        (self.number, self.start) == (other.number, other.start)
    }

    /// Whether it applies to messages of this kind.
    pub fn touches(&self, kind: &str) -> bool {
        self.only.is_empty() || self.only.iter().any(|only| only == kind)
    }

    /// The worst that it does on this link.
    pub fn impairment(&self, roles: &Roles, from: NodeId, to: NodeId) -> Impairment {
        match &self.target {
            Target::Links { ends, fault } => ends
                .of_link(roles, from, to)
                .map_or(Impairment::None, |link| fault.impairment(link)),
            Target::Processes { .. } => Impairment::None,
        }
    }

    /// What it does to this node's process.
    pub fn strikes(&self, node: NodeId) -> Option<ProcessFault> {
        match &self.target {
            Target::Processes { who, fault } => who.contains(node).then_some(*fault),
            Target::Links { .. } => None,
        }
    }

    /// Whether it crashes or pauses this node.
    pub fn stops(&self, node: NodeId) -> bool {
        self.strikes(node).is_some_and(|fault| match fault {
            ProcessFault::Pause | ProcessFault::Crash(_) => true,
            ProcessFault::Skew(_) => false,
        })
    }

    pub fn skew_of(&self, node: NodeId) -> Option<i64> {
        let ProcessFault::Skew(by) = self.strikes(node)? else { return None };
        Some(by)
    }

    /// The nodes that it leaves with nothing on their disks.
    pub fn wipes(&self, fsync: bool) -> Option<&NodeSet> {
        let Target::Processes { who, fault } = &self.target else { return None };
        matches!(fault, ProcessFault::Crash(disk) if disk.is_lost(fsync)).then_some(who)
    }
}
