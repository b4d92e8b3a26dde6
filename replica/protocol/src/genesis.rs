//! What identifies one chain, and the draws and signed bytes that follow from it.

use crate::crypto::{Domain, KeyTable, Signature};
use crate::{BlockRef, Epoch, Hash, Hasher, Height, Params, Proposal, ReplicaId, Rules};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

pub struct Genesis {
    pub params: Params,
    pub keys: KeyTable,
    chain_id: Hash,
    committee: Option<Vec<ReplicaId>>,
    /// The leaders last drawn. Each word has an epoch in its high half and an id in its low.
    leaders: [AtomicU64; 4],
}

impl Genesis {
    /// `params` must be valid, and `keys` must hold n keys.
    pub fn new(params: Params, keys: KeyTable) -> Self {
        let chain_id = chain_id(&params, &keys);
        let leaders = [params.leader(Epoch(0)).0; 4].map(|id| AtomicU64::new(id.into()));
        Self { committee: params.committee_members(), params, keys, chain_id, leaders }
    }

    pub fn chain_id(&self) -> Hash {
        self.chain_id
    }

    /// The block that every chain starts from. Its hash is the chain id.
    pub fn block(&self) -> BlockRef {
        BlockRef { height: Height(0), epoch: Epoch(0), hash: self.chain_id }
    }

    /// The parent that a proposal's certificate names. Only a child of genesis has none.
    pub(crate) fn parent_of(&self, proposal: &Proposal) -> BlockRef {
        proposal.certificate.as_ref().map_or(self.block(), |certificate| certificate.block)
    }

    /// [`Params::leader`], remembered: every replica of a simulation asks in every epoch.
    pub(crate) fn leader(&self, epoch: Epoch) -> ReplicaId {
        let slot = &self.leaders[epoch.0 as usize % self.leaders.len()];
        let known = slot.load(Relaxed);
        if known >> 32 == epoch.0 {
            return ReplicaId(known as u32);
        }
        let leader = self.params.leader(epoch);
        if u32::try_from(epoch.0).is_ok() {
            slot.store(epoch.0 << 32 | u64::from(leader.0), Relaxed);
        }
        leader
    }

    pub fn committee(&self) -> Option<&[ReplicaId]> {
        self.committee.as_deref()
    }

    /// Whether this proof, if it verifies, entitles `voter` to vote in `epoch`. A static committee
    /// votes by membership and sends no proof.
    pub fn coin_wins(&self, voter: ReplicaId, epoch: Epoch, proof: Option<&Signature>) -> bool {
        match (&self.committee, proof) {
            (Some(members), None) => members.binary_search(&voter).is_ok(),
            (None, Some(proof)) => self.params.rules_at(epoch).p_vote.admits_hash(&proof.output()),
            _ => false,
        }
    }

    /// Whether `id` is in the first-layer sample that has this VRF output.
    pub fn in_sample(&self, epoch: Epoch, output: &Hash, id: ReplicaId) -> bool {
        let draw = Hasher::new("qscale/sample").with(&(output, id)).finish();
        self.params.rules_at(epoch).p_sample.admits_hash(&draw)
    }

    /// What a coin or a sample signs. No block is in it, so a leader cannot grind it.
    pub fn vrf_input(&self, purpose: Domain, epoch: Epoch) -> [u8; 41] {
        let mut input = [purpose as u8; 41];
        input[..32].copy_from_slice(&self.chain_id.0);
        input[33..].copy_from_slice(&epoch.0.to_le_bytes());
        input
    }

    /// What a vote signs.
    pub fn vote_input(&self, block: &BlockRef) -> Vec<u8> {
        let BlockRef { height, epoch, hash } = block;
        [&self.chain_id.0[..], &epoch.0.to_le_bytes(), &height.0.to_le_bytes(), &hash.0].concat()
    }
}

/// This encoding is frozen, because every stored chain depends on it. A new parameter goes after
/// the keys, as its name and its value, and only where it differs from its default.
fn chain_id(params: &Params, keys: &KeyTable) -> Hash {
    let Params { n, seed, rules, changes, leaders, tenure, commit_rule, .. } = params;
    let frozen = |rules: &Rules| (rules.q, rules.p_sample.0, rules.p_vote.0, rules.p_prop.0);
    let changes: Vec<_> = changes.iter().map(|(from, rules)| (from.0, frozen(rules))).collect();
    Hasher::new("qscale/chain")
        .with(&(n, seed, frozen(rules), changes, *leaders as u8, tenure, *commit_rule as u8))
        .with(&(params.forward_votes, params.committee, params.max_block))
        .with(&(keys.scheme() as u8, keys.as_bytes()))
        .finish()
}
