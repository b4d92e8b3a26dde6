//! The recent blocks of all replicas together, and the forks among them.

use super::History;
use crate::NodeSet;
use qscale_protocol::{BlockRef, Epoch, Hash, Header, Height, NodeId, ReplicaId};
use std::collections::{BTreeMap, HashMap};

/// Certified blocks kept in detail, and as many others: in a long stall the certified stay in view.
const RECENT_BLOCKS: usize = 40;

pub struct BlockView {
    pub header: Header,
    pub is_certified: bool,
    pub is_equivocation: bool,
    pub voters: NodeSet,
    /// Correct replicas only.
    pub holders: NodeSet,
    pub committers: NodeSet,
}

#[derive(Default)]
pub struct Blocks {
    recent: BTreeMap<(Epoch, Hash), BlockView>,
    /// The parent of each certified block that is not in the canonical history.
    parents: HashMap<Hash, Hash>,
    /// The first certified block at each height above the canonical history.
    first_certified: BTreeMap<Height, Hash>,
    /// Heights with several certified blocks, and the epoch in which that was first seen.
    pub(crate) forks: BTreeMap<Height, (Epoch, Vec<Hash>)>,
    equivocations: u64,
    /// The first epoch in which two blocks were certified.
    pub(crate) certified_twice: Option<Epoch>,
}

impl Blocks {
    /// Oldest first.
    pub fn recent(&self) -> impl Iterator<Item = &BlockView> {
        self.recent.values()
    }

    /// How many heights have two certified blocks.
    pub fn fork_count(&self) -> u64 {
        self.forks.len() as u64
    }

    /// How many epochs have two signed proposals.
    pub fn equivocations(&self) -> u64 {
        self.equivocations
    }

    fn of_epoch(&mut self, epoch: Epoch) -> impl Iterator<Item = &mut BlockView> {
        self.recent
            .range_mut((epoch, Hash([0; 32]))..=(epoch, Hash([255; 32])))
            .map(|(_, view)| view)
    }

    fn view(&mut self, header: &Header) -> &mut BlockView {
        self.recent.entry((header.block.epoch, header.block.hash)).or_insert_with(|| BlockView {
            header: *header,
            is_certified: false,
            is_equivocation: false,
            voters: NodeSet::default(),
            holders: NodeSet::default(),
            committers: NodeSet::default(),
        })
    }

    /// Says whether this is the epoch's second signed block.
    pub(super) fn proposed(&mut self, header: &Header) -> bool {
        self.view(header);
        let mut signed: Vec<_> = self.of_epoch(header.block.epoch).collect();
        let is_second = signed.len() > 1 && signed.iter().all(|view| !view.is_equivocation);
        if signed.len() > 1 {
            signed.iter_mut().for_each(|view| view.is_equivocation = true);
        }
        self.equivocations += u64::from(is_second);
        is_second
    }

    pub(super) fn held(&mut self, header: &Header, node: NodeId) {
        self.view(header).holders.insert(node);
    }

    pub(super) fn voted(&mut self, epoch: Epoch, hash: &Hash, voter: ReplicaId) {
        if let Some(view) = self.recent.get_mut(&(epoch, *hash)) {
            view.voters.insert(voter.node());
        }
    }

    pub(super) fn most_votes(&mut self, epoch: Epoch) -> u32 {
        self.of_epoch(epoch).map(|view| view.voters.len()).max().unwrap_or(0)
    }

    /// Says whether this makes a new fork.
    pub(super) fn certified(&mut self, block: &BlockRef, history: &History, now: Epoch) -> bool {
        let canonical = history.hash_at(block.height);
        if let Some(view) = self.recent.get_mut(&(block.epoch, block.hash))
            && !std::mem::replace(&mut view.is_certified, true)
            && canonical != Some(block.hash)
        {
            self.parents.insert(block.hash, view.header.parent);
            if self.of_epoch(block.epoch).filter(|view| view.is_certified).count() > 1 {
                self.certified_twice.get_or_insert(block.epoch);
            }
        }
        let first = canonical
            .unwrap_or_else(|| *self.first_certified.entry(block.height).or_insert(block.hash));
        if first == block.hash {
            return false;
        }
        let (_, hashes) = self.forks.entry(block.height).or_insert((now, vec![first]));
        let is_new = !hashes.contains(&block.hash);
        hashes.extend(is_new.then_some(block.hash));
        is_new && hashes.len() == 2
    }

    pub(super) fn committed(&mut self, block: &BlockRef, node: NodeId) {
        if let Some(view) = self.recent.get_mut(&(block.epoch, block.hash)) {
            view.committers.insert(node);
        }
    }

    /// The canonical history now has this block, so it need not be remembered here.
    pub(super) fn settle(&mut self, block: &BlockRef) {
        self.parents.remove(&block.hash);
        self.first_certified.remove(&block.height);
    }

    /// The hash at `height` on the chain of a certified block, if that chain is known.
    pub fn ancestor(&self, block: &BlockRef, height: Height, history: &History) -> Option<Hash> {
        let (mut at, mut hash) = (block.height, block.hash);
        while at > height {
            if history.hash_at(at) == Some(hash) {
                return history.hash_at(height);
            }
            (at, hash) = (at.previous(), *self.parents.get(&hash)?);
        }
        (at == height).then_some(hash)
    }

    pub(super) fn forget_old(&mut self) {
        let certified = self.recent.values().filter(|view| view.is_certified).count();
        let mut excess =
            [self.recent.len() - certified, certified].map(|n| n.saturating_sub(RECENT_BLOCKS));
        self.recent.retain(|_, view| {
            let excess = &mut excess[usize::from(view.is_certified)];
            excess.checked_sub(1).map(|left| *excess = left).is_none()
        });
    }
}
