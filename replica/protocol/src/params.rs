//! The parameters that all replicas of one chain agree on.

use crate::{Draws, Epoch, Hasher, Probability, ReplicaId};
use borsh::{BorshDeserialize, BorshSerialize};
use std::ops::RangeInclusive;

/// The parameters that may change at stated epochs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct Rules {
    /// Votes in a certificate.
    pub q: u32,
    pub p_sample: Probability,
    pub p_vote: Probability,
    pub p_prop: Probability,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub enum Leaders {
    Random,
    RoundRobin,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub enum CommitRule {
    /// The committed block's parent must be from the epoch just before it.
    Anchored,
    /// No anchor. This can fork with no faulty replica.
    Paper,
}

#[derive(Clone, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct Params {
    pub n: u32,
    pub seed: u64,
    pub rules: Rules,
    /// Later rules and the first epoch of each, ascending.
    pub changes: Vec<(Epoch, Rules)>,
    pub leaders: Leaders,
    /// Epochs in a row per leader.
    pub tenure: u64,
    pub commit_rule: CommitRule,
    pub forward_votes: bool,
    /// The size of the static committee, in that variant.
    pub committee: Option<u32>,
    /// The most bytes of transactions in a block, counting four for each one's length.
    pub max_block: u32,
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("{name} is {value}, but must be from {} to {}", range.start(), range.end())]
pub struct ParamsError {
    name: &'static str,
    value: u64,
    range: RangeInclusive<u64>,
}

impl Params {
    /// Message limits are derived from this, so it has to be fixed.
    pub const MAX_N: u32 = 100_000;
    /// A replica holds some tens of blocks in memory at worst.
    pub const MAX_BLOCK: u32 = 8 << 20;

    /// A chain that leaves nothing to chance: a classical quorum, leaders in turn, and everyone in
    /// every sample. It suits tests, which change what they are about.
    pub fn deterministic(n: u32) -> Self {
        let always = Probability::ALWAYS;
        Self {
            n,
            seed: 1,
            rules: Rules { q: 2 * n / 3 + 1, p_sample: always, p_vote: always, p_prop: always },
            changes: Vec::new(),
            leaders: Leaders::RoundRobin,
            tenure: 1,
            commit_rule: CommitRule::Anchored,
            forward_votes: false,
            committee: None,
            max_block: 1 << 20,
        }
    }

    pub fn validate(&self) -> Result<(), ParamsError> {
        let check = |name, value: u64, range: RangeInclusive<u64>| {
            range.contains(&value).then_some(()).ok_or(ParamsError { name, value, range })
        };
        let voters = self.committee.unwrap_or(self.n).into();
        check("n", self.n.into(), 1..=Self::MAX_N.into())?;
        check("committee", voters, 1..=self.n.into())?;
        check("tenure", self.tenure, 1..=u64::MAX)?;
        check("max_block", self.max_block.into(), 8..=Self::MAX_BLOCK.into())?;
        check("q", self.rules.q.into(), 1..=voters)?;
        let mut earliest = Epoch(1);
        for (from, rules) in &self.changes {
            check("the epoch of a change", from.0, earliest.0..=u64::MAX)?;
            check("q", rules.q.into(), 1..=voters)?;
            earliest = from.next();
        }
        Ok(())
    }

    /// The rules that judge blocks of this epoch.
    pub fn rules_at(&self, epoch: Epoch) -> &Rules {
        let begun = self.changes.partition_point(|(from, _)| *from <= epoch);
        self.changes[..begun].last().map_or(&self.rules, |(_, rules)| rules)
    }

    pub fn leader(&self, epoch: Epoch) -> ReplicaId {
        let term = epoch.previous().0 / self.tenure;
        let draw = match self.leaders {
            Leaders::RoundRobin => term,
            Leaders::Random => {
                Hasher::new("qscale/leader").with(&(self.seed, term)).finish().words()[0]
            }
        };
        ReplicaId((draw % u64::from(self.n)) as u32)
    }

    /// The static committee in ascending order, in that variant.
    pub fn committee_members(&self) -> Option<Vec<ReplicaId>> {
        self.committee.map(|size| {
            let key = Hasher::new("qscale/committee").with(&self.seed).finish();
            let mut members = Draws::new(key).shuffled(self.n);
            members.truncate(size as usize);
            members.sort_unstable();
            members
        })
    }

    /// Who gets a copy of this epoch's votes, in ascending order. Empty without vote forwarding.
    pub fn forwarders(&self, epoch: Epoch) -> Vec<ReplicaId> {
        let mut members = Vec::new();
        if self.forward_votes {
            let key = Hasher::new("qscale/forwarders").with(&(self.seed, epoch)).finish();
            let p_sample = self.rules_at(epoch).p_sample;
            Draws::new(key).into_sample(self.n, p_sample, |id| members.push(id));
        }
        members
    }

    /// No correct replica sends a longer message. The longest is a page of blocks, which has room
    /// for four of the largest, so that catching up outruns the chain.
    pub fn max_message(&self) -> usize {
        let largest_proposal = self.max_block as usize + 49 * self.n as usize + 512;
        (4 * largest_proposal).max(256 << 10)
    }
}
