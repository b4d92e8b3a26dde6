//! The votes that a next leader, or a forwarder, takes and keeps.

use super::Replica;
use crate::{BlockRef, Certificate, Epoch, Genesis, Phase, Rejection, ReplicaId, Vote, Voters};
use std::collections::BTreeMap;
use std::sync::Arc;

/// A double voter's second vote can complete a certificate; more only take memory.
const VOTES_PER_VOTER: u8 = 2;

#[derive(Default)]
pub struct Votes {
    by_block: BTreeMap<BlockRef, BTreeMap<ReplicaId, Vote>>,
    cast: BTreeMap<(Epoch, ReplicaId), u8>,
    /// The last epoch whose votes the leader has used, and the last that a forwarder has.
    closed: Epoch,
    forwarded: Epoch,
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

    pub fn is_open(&self, epoch: Epoch) -> bool {
        self.closed < epoch
    }

    pub fn close(&mut self, epoch: Epoch) {
        self.closed = epoch;
    }

    pub fn can_forward(&self, genesis: &Genesis, epoch: Epoch) -> bool {
        let q = genesis.params.rules_at(epoch).q;
        self.forwarded < epoch && self.tallies(epoch).any(|(_, votes)| votes >= q)
    }

    pub fn mark_forwarded(&mut self, epoch: Epoch) {
        self.forwarded = epoch;
    }

    pub fn forget_before(&mut self, epoch: Epoch) {
        if !self.cast.is_empty() {
            self.by_block.retain(|block, _| block.epoch >= epoch);
            self.cast.retain(|(cast_in, _), _| *cast_in >= epoch);
        }
    }
}

impl Replica {
    /// Whether a vote is new. The next leader takes votes until it proposes, even before their block.
    pub(super) fn wants_vote(&self, vote: &Vote) -> Result<bool, Rejection> {
        let (params, epoch) = (&self.genesis.params, vote.block.epoch);
        let age = self.round.epoch().since(epoch);
        let in_time = match age {
            2.. => false,
            _ if params.forwarders(epoch).contains(&self.id()) => true,
            _ if params.leader(epoch.next()) != self.id() => return Err(Rejection::Unsolicited),
            _ => age == 0 || (self.round.phase() == Phase::Propose && self.votes.is_open(epoch)),
        };
        in_time.then(|| !self.votes.has(vote)).ok_or(Rejection::LateVote)
    }

    /// A voter's slot is filled only after its vote verifies, or a forgery would shut it out.
    /// Returns the votes that it refuses.
    pub(super) fn on_votes<'a>(&mut self, mut votes: Vec<&'a Vote>) -> Vec<(&'a Vote, Rejection)> {
        let mut refused = Vec::new();
        if votes.is_empty() {
            return refused;
        }
        votes
            .sort_by_key(|vote| (vote.voter, vote.block, vote.signature.0, vote.coin.map(|c| c.0)));
        votes.dedup();
        for (vote, verdict) in votes.iter().zip(self.verifier.votes(&votes)) {
            if let Err(reason) = verdict.and_then(|()| self.votes.add(vote)) {
                refused.push((*vote, reason));
            }
        }
        refused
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
