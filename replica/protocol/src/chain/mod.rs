//! The tree of blocks that a replica holds.
//!
//! The *trunk* runs from genesis to the highest certified block. Everything else, proposals that
//! wait for a certificate and abandoned branches, is on the *side*. A block is here only when all
//! its ancestors are.

mod archive;
mod index;
mod ledgers;

pub use archive::{Archive, Link, MemoryArchive, SharedObjects};
pub use index::{Duty, TrunkIndex};
pub use ledgers::{KAPPAS, Ledgers};

use crate::{BlockRef, Certificate, Epoch, Hash, Header, Height, Payload, Transaction};
use borsh::{BorshDeserialize, BorshSerialize};
use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::Arc;

/// Trunk links kept in memory: enough for the commit rule at the largest κ.
const RECENT_LINKS: usize = 36;
/// Links go to the archive this many at a time.
const SPILL_LINKS: usize = 28;
/// A side branch that nothing has built on for this long is forgotten. It can be fetched again.
const SIDE_EPOCHS: u64 = 48;
/// The longest rival branch that a replica can follow.
const MAX_SIDE_BLOCKS: usize = 16_384;

#[derive(Clone, BorshSerialize, BorshDeserialize)]
struct SideBlock {
    link: Link,
    parent: Hash,
    certificate: Option<Arc<Certificate>>,
    touched: Epoch,
}

/// How a certificate changed the trunk. Both lists ascend.
#[derive(Default)]
pub struct TrunkChange {
    pub removed: Vec<(Height, Link)>,
    pub added: Vec<(Height, Link)>,
}

pub struct Chain {
    archive: Box<dyn Archive>,
    root: Link,
    /// The top of the trunk, never empty. `base` is the height of its front.
    recent: VecDeque<Link>,
    base: Height,
    top: BlockRef,
    top_certificate: Option<Arc<Certificate>>,
    side: BTreeMap<(Height, Hash), SideBlock>,
}

/// A chain without the trunk below its top, which the archive has.
#[derive(BorshSerialize, BorshDeserialize)]
pub struct ChainSnapshot {
    height: Height,
    top: Link,
    top_certificate: Option<Arc<Certificate>>,
    side: BTreeMap<(Height, Hash), SideBlock>,
}

/// The transactions of a stored block, lent out without a copy.
pub struct Transactions(Option<Payload>);

impl std::ops::Deref for Transactions {
    type Target = [Transaction];

    fn deref(&self) -> &[Transaction] {
        let proposal = self.0.as_ref().and_then(Payload::proposal);
        proposal.map_or(&[], |proposal| &proposal.block.transactions)
    }
}

/// The path from genesis to one block.
pub struct Branch<'a> {
    chain: &'a Chain,
    /// The height up to which it is the trunk.
    pub fork: Height,
    /// Its links above `fork`, ascending.
    pub side: Vec<Link>,
}

impl Link {
    pub fn at(&self, height: Height) -> BlockRef {
        BlockRef { height, epoch: self.epoch, hash: self.hash }
    }
}

impl Branch<'_> {
    pub fn link(&self, height: Height) -> Option<Link> {
        match height.since(self.fork) {
            0 => self.chain.trunk(height),
            above => self.side.get(above as usize - 1).copied(),
        }
    }

    pub fn contains(&self, block: &BlockRef) -> bool {
        self.link(block.height).is_some_and(|link| link.hash == block.hash)
    }

    pub fn header(&self, height: Height) -> Option<Header> {
        let link = self.link(height)?;
        Some(Header {
            block: link.at(height),
            parent: self.link(height.previous())?.hash,
            proposal: link.proposal,
            transactions: link.transactions,
        })
    }
}

impl Chain {
    pub fn new(genesis: BlockRef, archive: Box<dyn Archive>) -> Self {
        let root = Link {
            hash: genesis.hash,
            epoch: genesis.epoch,
            proposal: Hash::default(),
            transactions: 0,
            run: 1,
        };
        Self {
            archive,
            root,
            recent: [root].into(),
            base: Height(0),
            top: genesis,
            top_certificate: None,
            side: BTreeMap::new(),
        }
    }

    pub fn snapshot(&self) -> ChainSnapshot {
        ChainSnapshot {
            height: self.top.height,
            top: self.recent.back().copied().unwrap_or(self.root),
            top_certificate: self.top_certificate.clone(),
            side: self.side.clone(),
        }
    }

    /// `None` if no chain could have given this snapshot, or the archive holds another trunk.
    pub fn restore(&mut self, snapshot: ChainSnapshot) -> Option<()> {
        let ChainSnapshot { height, top, top_certificate, side } = snapshot;
        let stored = if height == Height(0) { self.root } else { self.archive.link(height)? };
        let is_sound = side.iter().all(|((height, _), it)| height.0 > 0 && it.link.run > 0);
        (self.recent, self.base, self.top) = ([top].into(), height, top.at(height));
        (self.top_certificate, self.side) = (top_certificate, side);
        (is_sound && top.run > 0 && stored == top).then_some(())
    }

    /// The highest certified block whose ancestors are all held: the lock, and what a leader extends.
    pub fn top(&self) -> BlockRef {
        self.top
    }

    pub fn trunk(&self, height: Height) -> Option<Link> {
        if height < self.base {
            return if height == Height(0) { Some(self.root) } else { self.archive.link(height) };
        }
        self.recent.get(height.since(self.base) as usize).copied()
    }

    pub fn link(&self, height: Height, hash: &Hash) -> Option<Link> {
        let on_trunk = self.trunk(height).filter(|link| link.hash == *hash);
        on_trunk.or_else(|| self.side.get(&(height, *hash)).map(|block| block.link))
    }

    pub fn holds(&self, block: &BlockRef) -> bool {
        self.link(block.height, &block.hash).is_some_and(|link| link.epoch == block.epoch)
    }

    pub fn is_certified(&self, block: &BlockRef) -> bool {
        match self.side.get(&(block.height, block.hash)) {
            Some(side) => side.certificate.is_some(),
            None => self.holds(block),
        }
    }

    /// The certificate of a held block. Below the top it is read from the child's proposal.
    pub fn certificate(&self, block: &BlockRef) -> Option<Arc<Certificate>> {
        if let Some(side) = self.side.get(&(block.height, block.hash)) {
            side.certificate.clone()
        } else if *block == self.top {
            self.top_certificate.clone()
        } else {
            let child = self.load(&self.trunk(block.height.next())?.proposal)?;
            child.proposal()?.certificate.clone().filter(|certificate| certificate.block == *block)
        }
    }

    pub fn branch(&self, mut height: Height, mut hash: Hash) -> Option<Branch<'_>> {
        let mut side = Vec::new();
        while let Some(block) = self.side.get(&(height, hash)) {
            side.push(block.link);
            (height, hash) = (height.previous(), block.parent);
        }
        side.reverse();
        (self.trunk(height)?.hash == hash).then_some(Branch { chain: self, fork: height, side })
    }

    pub fn load(&self, id: &Hash) -> Option<Payload> {
        self.archive.get(id)
    }

    pub fn transactions(&self, link: &Link) -> Transactions {
        Transactions((link.transactions > 0).then(|| self.load(&link.proposal)).flatten())
    }

    pub fn store(&mut self, payload: &Payload) {
        self.archive.put(payload);
    }

    /// Whether a child of this block would fit. The top always has room, so the chain can grow.
    pub fn has_room_on(&self, parent: &Hash) -> bool {
        self.side.len() < MAX_SIDE_BLOCKS || *parent == self.top.hash
    }

    /// Adds a valid block whose parent is held.
    pub fn insert(&mut self, header: &Header, parent: &Link, now: Epoch) {
        let Header { block, proposal, transactions, .. } = *header;
        let run = if parent.epoch.next() == block.epoch { parent.run.saturating_add(1) } else { 1 };
        let link = Link { hash: block.hash, epoch: block.epoch, proposal, transactions, run };
        let side = SideBlock { link, parent: parent.hash, certificate: None, touched: now };
        self.side.insert((block.height, block.hash), side);
    }

    /// Attaches a verified certificate to its block, and moves the trunk there if it is the highest.
    pub fn certify(&mut self, certificate: &Arc<Certificate>, now: Epoch) -> TrunkChange {
        let block = certificate.block;
        let mut change = TrunkChange::default();
        let Some(side) = self.side.get_mut(&(block.height, block.hash)) else { return change };
        side.certificate = Some(certificate.clone());
        side.touched = now;
        let branch = (block > self.top).then(|| self.branch(block.height, block.hash)).flatten();
        let Some(Branch { fork, side: added, .. }) = branch else { return change };
        while self.top.height > fork {
            let Some(link) = self.demote_top(now) else { return change };
            change.removed.push((self.top.height.next(), link));
        }
        change.removed.reverse();
        for link in added {
            self.top = link.at(self.top.height.next());
            self.side.remove(&(self.top.height, link.hash));
            self.recent.push_back(link);
            change.added.push((self.top.height, link));
        }
        self.top_certificate = Some(certificate.clone());
        while self.recent.len() >= RECENT_LINKS + SPILL_LINKS {
            let old: Vec<_> = self.recent.drain(..SPILL_LINKS).collect();
            self.archive.set_links(self.base, &old);
            self.base = self.base.plus(SPILL_LINKS as u64);
        }
        change
    }

    /// Moves the top of the trunk to the side. `None` if the archive failed.
    fn demote_top(&mut self, now: Epoch) -> Option<Link> {
        let below = self.top.height.previous();
        let parent = self.trunk(below)?;
        let parent_certificate = self.certificate(&parent.at(below));
        let link = self.recent.pop_back()?;
        if self.recent.is_empty() {
            self.recent.push_back(parent);
            self.base = below;
        }
        let certificate = std::mem::replace(&mut self.top_certificate, parent_certificate);
        let side = SideBlock { link, parent: parent.hash, certificate, touched: now };
        self.side.insert((self.top.height, link.hash), side);
        self.top = parent.at(below);
        Some(link)
    }

    /// Forgets stale side branches, except those under a `pinned` block.
    pub fn prune(&mut self, now: Epoch, pinned: impl Iterator<Item = BlockRef>) {
        let is_stale = |block: &SideBlock| now.since(block.touched) > SIDE_EPOCHS;
        if !self.side.values().any(is_stale) {
            return;
        }
        let mut needed: BTreeSet<_> = pinned.map(|block| (block.height, block.hash)).collect();
        for (key, block) in self.side.iter().rev() {
            if !is_stale(block) || needed.contains(key) {
                needed.extend([*key, (key.0.previous(), block.parent)]);
            }
        }
        self.side.retain(|key, _| needed.contains(key));
    }
}
