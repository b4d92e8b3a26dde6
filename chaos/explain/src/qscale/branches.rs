//! The two branches of a conflict, and the names that a story gives their blocks.

use super::chronicle::Chronicle;
use super::facts::{BlockFacts, Commit};
use crate::setting::block;
use qscale_chaos::NodeSet;
use qscale_chaos::observer::Conflict;
use qscale_protocol::{BlockRef, Hash};
use std::collections::HashSet;

pub struct Side<'a> {
    pub letter: char,
    /// From just above the parting to the last block that its commit needed. Never empty.
    pub blocks: Vec<&'a BlockFacts>,
    /// Its block at the height of the conflict.
    pub disputed: BlockRef,
    /// Empty if a replica's rule picked this side and its ledger stayed on the other.
    pub committers: NodeSet,
    pub commit: Option<&'a Commit>,
}

pub struct Branches<'a> {
    /// The last block that they share, unless it is forgotten.
    pub base: Option<BlockRef>,
    /// The one that began first is first.
    pub sides: [Side<'a>; 2],
}

impl Side<'_> {
    pub fn voters(&self) -> NodeSet {
        self.blocks.iter().flat_map(|facts| facts.voters.iter()).collect()
    }
}

impl<'a> Branches<'a> {
    pub fn find(seen: &'a Chronicle, conflict: &Conflict) -> Option<Self> {
        let side = |(hash, committers): &(Hash, NodeSet)| {
            let named = seen.block(hash)?;
            let overtaking = seen.overtaken.as_ref().filter(|_| committers.is_empty());
            let commit = overtaking.or(named.commit.as_deref());
            let top = commit.map_or(named.at, |it| it.run.last().copied().unwrap_or(it.tip));
            let lineage: Vec<_> = seen.lineage(top).collect();
            let disputed = lineage.iter().find(|it| it.height == conflict.height);
            Some((disputed.copied().unwrap_or(named.at), committers.clone(), commit, lineage))
        };
        let [a, b] = [side(conflict.sides.first()?)?, side(conflict.sides.get(1)?)?];
        let of_a: HashSet<_> = a.3.iter().map(|block| block.hash).collect();
        let base = b.3.iter().find(|block| of_a.contains(&block.hash)).copied();
        let [a, b] = [a, b].map(|(disputed, committers, commit, lineage)| {
            let own =
                lineage.iter().rev().filter(|it| base.is_none_or(|base| it.height > base.height));
            let blocks: Vec<_> = own.filter_map(|block| seen.block(&block.hash)).collect();
            (!blocks.is_empty()).then_some(Side {
                letter: 'A',
                blocks,
                disputed,
                committers,
                commit,
            })
        });
        let mut sides = [a?, b?];
        sides.sort_by_key(|side| (side.blocks[0].at.epoch, side.blocks[0].at.hash));
        sides[1].letter = 'B';
        Some(Self { base, sides })
    }

    /// Such as `A`, or `B3` for the third block of the other branch.
    pub fn label(&self, at: &BlockRef) -> Option<String> {
        self.sides.iter().find_map(|side| {
            let place = side.blocks.binary_search_by_key(at, |facts| facts.at).ok()?;
            Some(match place {
                0 => side.letter.into(),
                _ => format!("{}{}", side.letter, place + 1),
            })
        })
    }

    pub fn name(&self, at: &BlockRef) -> String {
        self.label(at).unwrap_or_else(|| block(at))
    }

    /// Its name with its hash.
    pub fn introduce(&self, at: &BlockRef) -> String {
        self.label(at).map_or_else(|| block(at), |label| format!("{label} ({})", at.hash.short()))
    }

    /// For each block of a side, the nodes whose vote for it was their first on that side after one
    /// on the other. The two copies of a twin are two nodes.
    pub fn new_crossers(&self, side: usize) -> Vec<NodeSet> {
        let mut others = self.sides[1 - side].blocks.iter().peekable();
        let (mut voted_there, mut crossed) = (NodeSet::default(), NodeSet::default());
        let each = self.sides[side].blocks.iter().map(|facts| {
            // Two votes in one epoch are told once, with the second branch.
            let is_earlier =
                |other: &&&BlockFacts| (other.at.epoch, 1 - side) < (facts.at.epoch, side);
            while let Some(other) = others.next_if(is_earlier) {
                voted_there.extend(other.voters.iter());
            }
            let crossers = facts.voters.iter().filter(|node| voted_there.contains(*node));
            crossers.filter(|node| crossed.insert(*node)).collect()
        });
        each.collect()
    }
}
