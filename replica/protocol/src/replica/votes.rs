//! The votes that a next leader, or a forwarder, takes and keeps.

use crate::{BlockRef, Certificate, Epoch, Genesis, Rejection, ReplicaId, Vote, Voters};
use std::collections::BTreeMap;
use std::sync::Arc;

/// A double voter's second vote can complete a certificate; more only take memory.
const VOTES_PER_VOTER: u8 = 2;

#[derive(Default)]
pub struct Votes {
    by_block: BTreeMap<BlockRef, BTreeMap<ReplicaId, Vote>>,
    cast: BTreeMap<(Epoch, ReplicaId), u8>,
    /// The last epoch whose votes it has used as a leader.
    pub closed: Epoch,
    /// The last epoch whose votes it has used as a forwarder.
    pub forwarded: Epoch,
}

impl Votes {
    pub fn has(&self, vote: &Vote) -> bool {
        self.by_block.get(&vote.block).and_then(|votes| votes.get(&vote.voter)) == Some(vote)
    }

    pub fn add(&mut self, vote: &Vote) -> Result<(), Rejection> {
        let cast = self.cast.entry((vote.block.epoch, vote.voter)).or_default();
        if *cast == VOTES_PER_VOTER {
            return Err(Rejection::ThirdBlock);
        }
        *cast += 1;
        self.by_block.entry(vote.block).or_default().insert(vote.voter, vote.clone());
        Ok(())
    }

    pub fn tallies(&self, epoch: Epoch) -> impl Iterator<Item = (BlockRef, u32)> + '_ {
        let of_epoch = self.by_block.iter().filter(move |(block, _)| block.epoch == epoch);
        of_epoch.map(|(block, votes)| (*block, votes.len() as u32))
    }

    /// A certificate for each block of this epoch that has q votes, from the lowest ids.
    pub fn certificates(&self, genesis: &Genesis, epoch: Epoch) -> Vec<Arc<Certificate>> {
        let q = genesis.params.rules_at(epoch).q;
        let complete = self.tallies(epoch).filter(|(_, votes)| *votes >= q);
        complete
            .filter_map(|(block, _)| {
                let votes: Vec<_> = self.by_block[&block].values().take(q as usize).collect();
                Certificate::from_votes(genesis, &votes).map(Arc::new)
            })
            .collect()
    }

    pub fn forget_before(&mut self, epoch: Epoch) {
        if !self.cast.is_empty() {
            self.by_block.retain(|block, _| block.epoch >= epoch);
            self.cast.retain(|(cast_in, _), _| *cast_in >= epoch);
        }
    }
}

impl Certificate {
    /// Joins votes for one block, given in ascending order of voter. It checks nothing.
    pub fn from_votes(genesis: &Genesis, votes: &[&Vote]) -> Option<Self> {
        let signatures: Vec<_> = votes.iter().map(|vote| vote.signature).collect();
        Some(Self {
            block: votes.first()?.block,
            voters: Voters::new(genesis.params.n, votes.iter().map(|vote| vote.voter)),
            signature: genesis.keys.aggregate(&signatures)?,
            coins: votes.iter().filter_map(|vote| vote.coin).collect(),
        })
    }
}
