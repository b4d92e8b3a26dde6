//! Who is who in a replay, and what its faults are called.

use qscale_chaos::{Director, NodeSet, SharedSchedule};
use qscale_protocol::crypto::Signature;
use qscale_protocol::{BlockRef, Epoch, Height, NodeId, Params, ReplicaId, Round};
use std::cell::RefCell;
use std::rc::Rc;

#[derive(Clone)]
pub struct Setting {
    pub params: Params,
    pub kappa: u8,
    schedule: SharedSchedule,
    committee: Option<NodeSet>,
    /// The nemesis adds to these.
    faults: Rc<RefCell<Vec<String>>>,
}

/// Such as `block 1a2b3c4d at height 9`.
pub fn block(at: &BlockRef) -> String {
    match at.height {
        Height(0) => "genesis".into(),
        height => format!("block {} (height {height})", at.hash.short()),
    }
}

impl Setting {
    pub fn new(director: &Director) -> Self {
        let params = director.script().params();
        let committee = params.committee_members();
        Self {
            committee: committee.map(|ids| ids.into_iter().map(ReplicaId::node).collect()),
            params,
            kappa: director.script().protocol.kappa,
            schedule: director.schedule().clone(),
            faults: Rc::default(),
        }
    }

    /// Call it after each round.
    pub fn follow(&self, director: &Director) {
        let mut known = self.faults.borrow_mut();
        let new = director.script().faults.iter().skip(known.len());
        known.extend(new.map(ToString::to_string));
    }

    pub fn nodes(&self) -> impl ExactSizeIterator<Item = NodeId> + use<> {
        self.schedule.borrow().nodes()
    }

    pub fn copies(&self, id: ReplicaId) -> impl Iterator<Item = NodeId> + use<> {
        self.schedule.borrow().copies(id)
    }

    pub fn id(&self, node: NodeId) -> u32 {
        self.schedule.borrow().replica_of(node).0
    }

    /// The replicas of these nodes, ascending and each once.
    pub fn ids(&self, nodes: &NodeSet) -> Vec<u32> {
        let mut ids: Vec<_> = nodes.iter().map(|node| self.id(node)).collect();
        ids.sort_unstable();
        ids.dedup();
        ids
    }

    pub fn is_twin(&self, node: NodeId) -> bool {
        self.copies(ReplicaId(self.id(node))).count() > 1
    }

    /// Its id, and which copy it is if it has two.
    pub fn node(&self, node: NodeId) -> String {
        match (self.id(node), self.is_twin(node)) {
            (id, false) => id.to_string(),
            (id, true) if id == node.0 => format!("{id} (first copy)"),
            (id, true) => format!("{id} (second copy)"),
        }
    }

    /// Its first copy.
    pub fn leader(&self, epoch: Epoch) -> NodeId {
        self.params.leader(epoch).node()
    }

    pub fn q(&self, epoch: Epoch) -> u32 {
        self.params.rules_at(epoch).q
    }

    pub fn may_vote(&self, node: NodeId) -> bool {
        self.committee.as_ref().is_none_or(|members| members.contains(NodeId(self.id(node))))
    }

    /// Whether this coin, or else the committee, entitles a replica to vote in an epoch.
    pub fn wins(&self, voter: NodeId, epoch: Epoch, coin: Option<&Signature>) -> bool {
        let chance = self.params.rules_at(epoch).p_vote;
        let has_won = || coin.is_some_and(|coin| chance.admits_hash(&coin.output()));
        voter.0 < self.params.n && self.may_vote(voter) && (self.committee.is_some() || has_won())
    }

    pub fn role(&self, node: NodeId, epoch: Epoch) -> Option<usize> {
        self.schedule.borrow().role_of(node, epoch)
    }

    /// Such as ``Byzantine (`silent`)``.
    pub fn byzantine(&self, role: usize) -> String {
        format!("Byzantine (`{}`)", self.schedule.borrow().roles[role].does)
    }

    pub fn fault(&self, number: usize) -> String {
        format!("`{}`", self.faults.borrow().get(number).map_or("a fault", String::as_str))
    }

    /// The fault that has this node crashed or paused in this round.
    pub fn stopping(&self, node: NodeId, round: Round) -> Option<usize> {
        self.schedule.borrow().active(round).find(|it| it.stops(node)).map(|it| it.number)
    }

    /// The fault that takes some or all of this node's disk in this round.
    pub fn erasing(&self, node: NodeId, round: Round) -> Option<usize> {
        let schedule = self.schedule.borrow();
        let mut active = schedule.active(round);
        active
            .find(|it| it.wipes(schedule.fsync).is_some_and(|who| who.contains(node)))
            .map(|it| it.number)
    }
}
