//! Selectors with their ids and shares resolved. Roles stay open, since they move with the epoch.

use super::Schedule;
use crate::NodeSet;
use borsh::{BorshDeserialize, BorshSerialize};
use qscale_protocol::{Draws, Epoch, NodeId, ReplicaId};
use qscale_scenario::{Selector, Term};

/// Who plays which role in one epoch.
pub struct Cast<'a> {
    pub plan: &'a Schedule,
    pub epoch: Epoch,
    /// The leader and the next.
    pub leaders: [NodeId; 2],
}

impl Schedule {
    pub fn cast(&self, epoch: Epoch) -> Cast<'_> {
        let leaders = [epoch, epoch.next()].map(|epoch| self.params.leader(epoch).node());
        Cast { plan: self, epoch, leaders }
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
    pub fn disjoint(
        selectors: &[&Selector],
        plan: &Schedule,
        mut draws: impl FnMut(usize) -> Draws,
    ) -> Vec<Self> {
        let mut all: Vec<_> =
            selectors.iter().map(|selector| Self::spelt(selector, plan)).collect();
        let mut taken: NodeSet = all.iter().flat_map(|who| who.fixed.iter()).collect();
        for (place, (who, selector)) in all.iter_mut().zip(selectors).enumerate() {
            let shares = selector.terms.iter().map(|term| match term {
                Term::Percent(share) => share.of(plan.params.n) as usize,
                _ => 0,
            });
            let count = shares.sum();
            if count > 0 {
                let order = draws(place).shuffled(plan.params.n).into_iter().map(ReplicaId::node);
                who.fixed.extend(order.filter(|node| taken.insert(*node)).take(count));
            }
        }
        all
    }

    fn spelt(selector: &Selector, plan: &Schedule) -> Self {
        let mut who = Self::default();
        for term in &selector.terms {
            match term {
                Term::Ids(ids) => who.fixed.extend(ids.clone().map(NodeId)),
                Term::All => who.fixed.extend(plan.nodes()),
                Term::Twins => who.fixed.extend(plan.nodes().skip(plan.params.n as usize)),
                Term::Leader => who.leader = true,
                Term::NextLeader => who.next_leader = true,
                Term::Byzantine => who.byzantine = true,
                Term::Rest => who.rest = true,
                Term::Percent(_) => {}
            }
        }
        who
    }

    pub fn includes(&self, cast: &Cast, node: NodeId) -> bool {
        self.fixed.contains(node) || self.includes_by_role(cast, node)
    }

    /// A role, like an id, means a twin's first copy.
    fn includes_by_role(&self, cast: &Cast, node: NodeId) -> bool {
        let is_first_copy = node.0 < cast.plan.params.n;
        (self.leader && node == cast.leaders[0])
            || (self.next_leader && node == cast.leaders[1])
            || (self.byzantine && is_first_copy && cast.plan.role_of(node, cast.epoch).is_some())
    }

    /// Its nodes in this epoch.
    pub fn fix(&self, cast: &Cast) -> NodeSet {
        cast.plan.nodes().filter(|node| self.includes(cast, *node)).collect()
    }
}

/// The groups of a partition or of zones.
#[derive(Clone, Debug, BorshSerialize, BorshDeserialize)]
pub struct Groups(pub Vec<Who>);

impl Groups {
    /// A role outranks an id, so that `["leader", "0-9"]` always isolates the leader.
    pub fn of(&self, cast: &Cast, node: NodeId) -> Option<usize> {
        let groups = || self.0.iter();
        groups()
            .position(|who| who.includes_by_role(cast, node))
            .or_else(|| groups().position(|who| who.fixed.contains(node)))
            .or_else(|| groups().position(|who| who.rest))
    }

    pub fn of_link(&self, cast: &Cast, from: NodeId, to: NodeId) -> Option<(usize, usize)> {
        Some((self.of(cast, from)?, self.of(cast, to)?))
    }
}
