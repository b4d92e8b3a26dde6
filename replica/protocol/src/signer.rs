//! Everything that a replica signs.

use crate::crypto::{Domain, SecretKey, Signature, SigningCache, VerificationCache};
use crate::{
    Block, BlockRef, Certificate, Draws, Epoch, Genesis, Hash, Hasher, Message, Payload, Proposal,
    ReplicaId, Round, Vote,
};
use std::{rc::Rc, sync::Arc};

/// The purposes of a replica's private draws. Behaviours use numbers from 128 up.
pub(crate) enum Draw {
    Gossip,
    Disseminate,
    CatchUp,
    Retry,
}

#[derive(Clone)]
pub struct Signer {
    id: ReplicaId,
    key: SecretKey,
    /// Keys the draws that nobody checks.
    draw_key: Hash,
    genesis: Arc<Genesis>,
    cache: Option<Rc<dyn VerificationCache>>,
}

impl Signer {
    pub fn new(genesis: Arc<Genesis>, id: ReplicaId, key: SecretKey) -> Self {
        let draw_key =
            Hasher::new("qscale/draws").with(&(genesis.chain_id(), key.to_bytes())).finish();
        Self { id, key, draw_key, genesis, cache: None }
    }

    /// Lets it share work on the messages that many replicas sign. The signatures are the same.
    pub(crate) fn with_cache(self, cache: Rc<dyn VerificationCache>) -> Self {
        Self { cache: Some(cache), ..self }
    }

    pub fn id(&self) -> ReplicaId {
        self.id
    }

    /// This replica's private draws for one round and purpose. They do not depend on earlier
    /// rounds, so a restart does not change them.
    pub fn draws(&self, round: Round, purpose: u8) -> Draws {
        let mut key = self.draw_key;
        key.0[..8].copy_from_slice(&round.0.to_le_bytes());
        key.0[8] = purpose;
        Draws::new(key)
    }

    /// The proof of this epoch's coin, won or lost. A static committee has none.
    pub fn coin(&self, epoch: Epoch) -> Option<Signature> {
        self.genesis.committee().is_none().then(|| self.prove(Domain::Coin, epoch))
    }

    /// Tosses the coin, and signs a vote if it wins.
    pub fn try_vote(&self, block: BlockRef) -> Option<Vote> {
        let input = || self.genesis.vrf_input(Domain::Coin, block.epoch);
        if self.signed().is_some_and(|signed| signed.is_losing_coin(self.id, &input())) {
            return None;
        }
        let coin = self.coin(block.epoch);
        let wins = self.genesis.coin_wins(self.id, block.epoch, coin.as_ref());
        if let Some(signed) = self.signed().filter(|_| !wins) {
            signed.record_losing_coin(self.id, &input());
        }
        wins.then(|| self.vote(block, coin))
    }

    pub fn vote(&self, block: BlockRef, coin: Option<Signature>) -> Vote {
        let signature = self.sign(Domain::Vote, &self.genesis.vote_input(&block));
        Vote { block, voter: self.id, signature, coin }
    }

    pub fn propose(&self, block: Block, certificate: Option<Arc<Certificate>>) -> Payload {
        let sample = self.prove(Domain::Sample, block.epoch);
        let mut proposal = Proposal { block, certificate, sample, signature: sample };
        let signed = proposal.signed_bytes(self.genesis.chain_id());
        proposal.signature = self.sign(Domain::Proposal, &signed);
        Payload::new(Message::Proposal(proposal))
    }

    fn prove(&self, purpose: Domain, epoch: Epoch) -> Signature {
        self.sign(purpose, &self.genesis.vrf_input(purpose, epoch))
    }

    fn signed(&self) -> Option<&dyn SigningCache> {
        self.cache.as_ref()?.signing_cache()
    }

    fn sign(&self, domain: Domain, message: &[u8]) -> Signature {
        let Some(signed) = self.signed() else { return self.sign_anew(domain, message) };
        signed.signature(self.id, domain, message).unwrap_or_else(|| {
            let made = self.sign_anew(domain, message);
            signed.record_signature(self.id, domain, message, made);
            made
        })
    }

    fn sign_anew(&self, domain: Domain, message: &[u8]) -> Signature {
        match (&self.cache, domain) {
            (Some(cache), Domain::Coin | Domain::Vote) => {
                self.key.sign_common(domain, message, &**cache)
            }
            _ => self.key.sign(domain, message),
        }
    }
}
