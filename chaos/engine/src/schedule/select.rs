//! Selectors with their ids and shares resolved. Roles stay open, since they move with the epoch.

use super::Schedule;
use super::leaders::NOBODY;
use crate::NodeSet;
use borsh::{BorshDeserialize, BorshSerialize};
use qscale_protocol::{Draws, Epoch, NodeId, ReplicaId};
use qscale_scenario::{Selector, Term};

/// Who plays which role in one epoch.
#[derive(Debug, Default)]
pub struct Roles {
    /// The leader and the next.
    pub(crate) leaders: [NodeId; 2],
    /// First copies only: a role, like an id, means a twin's first copy.
    pub(crate) byzantine: NodeSet,
}

impl Schedule {
    pub fn roles_in(&self, epoch: Epoch) -> Roles {
        let leaders = match self.named_leaders {
            Some(_) => [self.named_leader(epoch).unwrap_or(NOBODY), NOBODY],
            None => [epoch, epoch.next()].map(|epoch| self.params.leader(epoch).node()),
        };
        let mut byzantine = NodeSet::default();
        self.roles
            .iter()
            .filter(|role| role.from <= epoch)
            .for_each(|role| byzantine.add_all(&role.who));
        Roles { leaders, byzantine }
    }
}

#[derive(Clone, Debug, Default, BorshSerialize, BorshDeserialize)]
pub struct Who {
    pub(super) fixed: NodeSet,
    leader: bool,
    next_leader: bool,
    byzantine: bool,
    rest: bool,
}

impl Who {
    /// Resolves selectors that must not overlap. Each share is drawn, in order, from the replicas
    /// that no selector spells out and no earlier share took.
    pub(crate) fn resolve(
        selectors: &[&Selector],
        n: u32,
        twins: u32,
        mut draws: impl FnMut(usize) -> Draws,
    ) -> Vec<Self> {
        let mut all: Vec<_> =
            selectors.iter().map(|selector| Self::spelt(selector, n, twins)).collect();
        let mut taken: NodeSet = all.iter().flat_map(|who| who.fixed.iter()).collect();
        for (place, (who, selector)) in all.iter_mut().zip(selectors).enumerate() {
            let shares = selector.terms.iter().map(|term| match term {
                Term::Percent(share) => share.of(n) as usize,
                _ => 0,
            });
            let count = shares.sum();
            if count > 0 {
                let order = draws(place).shuffled(n).into_iter().map(ReplicaId::node);
                who.fixed.extend(order.filter(|node| taken.insert(*node)).take(count));
            }
        }
        all
    }

    fn spelt(selector: &Selector, n: u32, twins: u32) -> Self {
        let mut who = Self::default();
        for term in &selector.terms {
            match term {
                Term::Ids(ids) => who.fixed.extend(ids.clone().map(NodeId)),
                Term::All => who.fixed.extend((0..n + twins).map(NodeId)),
                Term::Twins => who.fixed.extend((n..n + twins).map(NodeId)),
                Term::Leader => who.leader = true,
                Term::NextLeader => who.next_leader = true,
                Term::Byzantine => who.byzantine = true,
                Term::Rest => who.rest = true,
                Term::Percent(_) => {}
            }
        }
        who
    }

    pub fn covers(&self, roles: &Roles, node: NodeId) -> bool {
        self.fixed.contains(node) || self.covers_by_role(roles, node)
    }

    fn covers_by_role(&self, roles: &Roles, node: NodeId) -> bool {
        (self.leader && node == roles.leaders[0])
            || (self.next_leader && node == roles.leaders[1])
            || (self.byzantine && roles.byzantine.contains(node))
    }

    pub(super) fn has_leaders(&self) -> bool {
        self.leader || self.next_leader
    }
}

/// The groups of a partition or of zones.
#[derive(Clone, Debug, BorshSerialize, BorshDeserialize)]
pub struct Groups(pub Vec<Who>);

impl Groups {
    /// A role outranks an id, so that `["leader", "0-9"]` always isolates the leader.
    pub fn find(&self, roles: &Roles, node: NodeId) -> Option<usize> {
        let groups = || self.0.iter();
        groups()
            .position(|who| who.covers_by_role(roles, node))
            .or_else(|| groups().position(|who| who.fixed.contains(node)))
            .or_else(|| groups().position(|who| who.rest))
    }
}
