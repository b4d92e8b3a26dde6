//! The facts of a run, within a fixed budget of memory, and the questions that all stories ask.

use super::facts::{BlockFacts, Commit, EpochFacts};
use qscale_protocol::{BlockRef, CommitRule, Epoch, Hash, Height};
use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::ops::RangeInclusive;

/// Some 60,000 epochs at n=500, and 10,000 at n=10,000.
pub const BUDGET_BYTES: usize = 256 << 20;

#[derive(Default)]
pub struct Chronicle {
    pub epochs: BTreeMap<Epoch, EpochFacts>,
    blocks: HashMap<Hash, BlockFacts>,
    by_height: BTreeSet<(Height, Hash)>,
    bytes: usize,
    /// The last epoch that was dropped for lack of room.
    pub forgotten_through: Option<Epoch>,
    /// The first time that a correct replica's rule picked a block off its own ledger.
    pub overtaken: Option<Commit>,
}

impl Chronicle {
    pub fn block(&self, hash: &Hash) -> Option<&BlockFacts> {
        self.blocks.get(hash)
    }

    pub fn block_mut(&mut self, hash: &Hash) -> Option<&mut BlockFacts> {
        self.blocks.get_mut(hash)
    }

    pub fn add_block(&mut self, block: BlockFacts) {
        self.by_height.insert((block.at.height, block.at.hash));
        self.blocks.insert(block.at.hash, block);
    }

    pub fn blocks_of(&self, epoch: Epoch) -> impl Iterator<Item = &BlockFacts> {
        let hashes = self.epochs.get(&epoch).into_iter().flat_map(|facts| &facts.blocks);
        hashes.filter_map(|hash| self.block(hash))
    }

    pub fn blocks_at(&self, height: Height) -> impl Iterator<Item = &BlockFacts> {
        let all = self.by_height.range((height, Hash([0; 32]))..=(height, Hash([255; 32])));
        all.filter_map(|(_, hash)| self.block(hash))
    }

    /// The other certified blocks at this block's height.
    pub fn rivals(&self, block: BlockRef) -> impl Iterator<Item = &BlockFacts> {
        let others = self.blocks_at(block.height).filter(move |other| other.at.hash != block.hash);
        others.filter(|other| other.certified.is_some())
    }

    /// `None` if the block or its parent is forgotten. Genesis has epoch 0.
    pub fn parent(&self, block: &BlockRef) -> Option<BlockRef> {
        let hash = self.block(&block.hash)?.parent;
        match block.height {
            Height(1) => Some(BlockRef { hash, ..BlockRef::default() }),
            _ => self.block(&hash).map(|parent| parent.at),
        }
    }

    /// This block and its ancestors, downwards, as far as they are known.
    pub fn lineage(&self, block: BlockRef) -> impl Iterator<Item = BlockRef> {
        std::iter::successors(Some(block), |block| self.parent(block))
    }

    /// The blocks from consecutive epochs that end with this one, downwards, and at most `most`.
    /// Genesis counts, as it does for the commit rule.
    pub fn run_under(&self, last: BlockRef, most: usize) -> Vec<BlockRef> {
        let lineage = self.lineage(last).take(most).zip(0..);
        let run = lineage.take_while(|(block, depth)| block.epoch.plus(*depth) == last.epoch);
        run.map(|(block, _)| block).collect()
    }

    /// The longest run of blocks from consecutive epochs that begins with `first`, has at most
    /// `most`, and ends with one that passes `is_known`.
    pub fn run_over(
        &self,
        first: BlockRef,
        most: usize,
        is_known: impl Fn(&BlockFacts) -> bool,
    ) -> Vec<BlockRef> {
        let run_of = |length: usize| {
            let lasts = self.blocks_at(first.height.plus(length as u64 - 1));
            let mut runs = lasts.filter(|it| is_known(it)).map(|it| self.run_under(it.at, length));
            runs.find(|run| run.last() == Some(&first))
        };
        let mut run = (1..=most).rev().find_map(run_of).unwrap_or_default();
        run.reverse();
        run
    }

    /// Adds an epoch, and drops the oldest that are not in `kept` while there is no room.
    pub fn add_epoch(
        &mut self,
        facts: EpochFacts,
        (nodes, budget): (usize, usize),
        kept: &[RangeInclusive<Epoch>],
    ) {
        self.bytes += facts.bytes(nodes);
        self.epochs.insert(facts.epoch, facts);
        while self.bytes > budget {
            let is_spare = |epoch: &&Epoch| !kept.iter().any(|range| range.contains(epoch));
            let spare = self.epochs.keys().find(is_spare).copied();
            let Some(old) = spare.and_then(|epoch| self.epochs.remove(&epoch)) else { return };
            self.bytes -= old.bytes(nodes);
            self.forgotten_through = self.forgotten_through.max(Some(old.epoch));
            for block in old.blocks.iter().filter_map(|hash| self.blocks.remove(hash)) {
                self.by_height.remove(&(block.at.height, block.at.hash));
            }
        }
    }

    pub fn remembers(&self, epoch: Epoch) -> bool {
        self.forgotten_through.is_none_or(|last| epoch > last)
    }
}

/// The blocks in a row that a commit needs: κ, and the anchor if the rule has one.
pub fn run_needed(kappa: u8, rule: CommitRule) -> usize {
    usize::from(kappa) + usize::from(rule == CommitRule::Anchored)
}
