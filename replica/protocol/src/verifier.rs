//! Verifying signatures in batches, and each only once. The rules say what must be verified.

use crate::crypto::{Claim, Domain, LocalCache, Proof, Scheme, Signature, VerificationCache};
use crate::{Certificate, Genesis, Hash, Hasher, Height, Payload, Rejection, ReplicaId, Vote};
use std::collections::BTreeMap;
use std::{cell::OnceCell, rc::Rc, sync::Arc};

pub type Checked = Result<(), Rejection>;

type Share = (ReplicaId, Signature);

pub fn require(holds: bool, otherwise: Rejection) -> Checked {
    holds.then_some(()).ok_or(otherwise)
}

/// The signatures that a check depends on. They are verified together when it has seen all the rest.
#[derive(Default)]
pub(crate) struct Claims {
    claims: Vec<Claim>,
    /// For each claim, what it means if it is false.
    otherwise: Vec<Rejection>,
    /// The names in the cache of the check, and then of those within it.
    checks: Vec<Hash>,
}

impl Claims {
    pub fn require(&mut self, domain: Domain, message: &[u8], proof: Proof, otherwise: Rejection) {
        self.claims.push(Claim { domain, message: message.into(), proof });
        self.otherwise.push(otherwise);
    }
}

/// The checks that need no chain: of proposals, certificates and votes.
pub struct Verifier {
    genesis: Arc<Genesis>,
    cache: Rc<dyn VerificationCache>,
    own_shares: OnceCell<LocalCache>,
}

impl Verifier {
    pub fn new(genesis: Arc<Genesis>, cache: Rc<dyn VerificationCache>) -> Self {
        Self { genesis, cache, own_shares: OnceCell::new() }
    }

    /// A verdict for each vote. Those for one block are checked as a batch.
    pub fn votes(&self, votes: &[&Vote]) -> Vec<Checked> {
        let genesis = &self.genesis;
        let mut verdicts = vec![Err(Rejection::LosingCoin); votes.len()];
        let mut by_block = BTreeMap::<_, Vec<usize>>::new();
        for (place, vote) in votes.iter().enumerate() {
            if vote.block.height == Height(0) {
                // No certificate for it would verify.
                verdicts[place] = Err(Rejection::Malformed);
            } else if genesis.coin_wins(vote.voter, vote.block.epoch, vote.coin.as_ref()) {
                by_block.entry(vote.block).or_default().push(place);
            }
        }
        for (block, mut places) in by_block {
            if genesis.committee().is_none() {
                let coins = places.iter().filter_map(|&i| Some((votes[i].voter, votes[i].coin?)));
                let input = genesis.vrf_input(Domain::Coin, block.epoch);
                let mut good = self.shares(Domain::Coin, &input, coins.collect()).into_iter();
                places.iter().for_each(|&i| verdicts[i] = Err(Rejection::BadCoin));
                places.retain(|_| good.next() == Some(true));
            }
            let shares = places.iter().map(|&i| (votes[i].voter, votes[i].signature)).collect();
            let good = self.shares(Domain::Vote, &genesis.vote_input(&block), shares);
            for (place, good) in places.into_iter().zip(good) {
                verdicts[place] = require(good, Rejection::BadSignature);
            }
        }
        verdicts
    }

    /// A verdict for each share. It verifies those that the cache does not know.
    fn shares(&self, domain: Domain, message: &[u8], shares: Vec<Share>) -> Vec<bool> {
        let keys = &self.genesis.keys;
        if keys.scheme() == Scheme::Ideal {
            // Checking one is cheaper than looking it up.
            return keys.verify_shares(domain, message, &shares, true);
        }
        let cache =
            self.share_cache().unwrap_or_else(|| self.own_shares.get_or_init(LocalCache::default));
        let context = self.share_context(domain, message);
        // Vote forwarding gives many replicas the same batch at once: let one go first.
        let batch = context.clone().with(&shares).finish();
        cache.recall_or_claim(&batch);
        let mut verdicts: Vec<_> =
            shares.iter().map(|share| self.is_known(domain, message, share)).collect();
        let unknown: Vec<_> = (0..shares.len()).filter(|&i| !verdicts[i]).collect();
        let unchecked: Vec<_> = unknown.iter().map(|&i| shares[i]).collect();
        for (i, good) in
            unknown.into_iter().zip(keys.verify_shares(domain, message, &unchecked, true))
        {
            verdicts[i] = good;
            if good {
                cache.record(&context.clone().with(&shares[i]).finish(), 0);
            }
        }
        cache.record(&batch, 0);
        verdicts
    }

    /// The proof that each of these shares is valid, less those already seen to be. A leader has seen
    /// every coin of its certificate as a vote, so this is what makes the certificate cheap for it.
    pub(crate) fn each(&self, domain: Domain, message: &[u8], mut shares: Vec<Share>) -> Proof {
        if self.genesis.keys.scheme() == Scheme::Bls {
            shares.retain(|share| !self.is_known(domain, message, share));
        }
        Proof::Each(shares)
    }

    fn is_known(&self, domain: Domain, message: &[u8], share: &Share) -> bool {
        let made = self.cache.signing_cache().and_then(|it| it.signature(share.0, domain, message));
        let name = || self.share_context(domain, message).with(share).finish();
        made == Some(share.1) || self.share_cache().is_some_and(|it| it.recall(&name()).is_some())
    }

    /// Unless votes are forwarded, nobody else sees a leader's shares, and they would only crowd out
    /// the results for old blocks that a restarting replica needs.
    fn share_cache(&self) -> Option<&dyn VerificationCache> {
        match self.genesis.params.forward_votes {
            true => Some(&*self.cache),
            false => Some(self.own_shares.get()?),
        }
    }

    fn share_context(&self, domain: Domain, message: &[u8]) -> Hasher {
        self.key("share").with(domain.tag()).with(message)
    }

    fn key(&self, check: &str) -> Hasher {
        Hasher::new(check).with(&self.genesis.chain_id())
    }

    /// The name in the cache of a proposal's check. Its id is a hash already.
    pub(crate) fn proposal_key(&self, payload: &Payload) -> Hash {
        let (Hash(id), Hash(chain)) = (payload.id(), self.genesis.chain_id());
        Hash(std::array::from_fn(|i| id[i] ^ chain[i]))
    }

    pub(crate) fn certificate_key(&self, certificate: &Certificate) -> Hash {
        self.key("certificate").with(certificate).finish()
    }

    /// Runs the check of this block's transactions, unless the cache has its result.
    pub(crate) fn transactions(&self, block: &Hash, check: impl FnOnce() -> Checked) -> Checked {
        let key = self.key("transactions").with(block).finish();
        self.settle(|claims| self.once(key, claims, |_, _| check()))
    }

    /// Runs a check, unless the cache has its result. Its signatures go to `claims`.
    pub(crate) fn once(
        &self,
        key: Hash,
        claims: &mut Claims,
        check: impl FnOnce(&Genesis, &mut Claims) -> Checked,
    ) -> Checked {
        let known = match claims.checks.is_empty() {
            true => self.cache.recall_or_claim(&key),
            false => self.cache.recall(&key),
        };
        match known {
            Some(0) => Ok(()),
            Some(code) => {
                Err(*Rejection::ALL.get(usize::from(code) - 1).unwrap_or(&Rejection::Malformed))
            }
            None => {
                claims.checks.push(key);
                check(&self.genesis, claims)
            }
        }
    }

    /// Runs a check and verifies its signatures. The verdict is the first thing that is wrong, in the
    /// order in which the check came to it.
    pub(crate) fn settle(&self, check: impl FnOnce(&mut Claims) -> Checked) -> Checked {
        let (keys, mut gathered) = (&self.genesis.keys, Claims::default());
        let rest = check(&mut gathered);
        let Claims { claims, otherwise, checks } = gathered;
        if checks.is_empty() {
            return rest;
        }
        let verdict = match keys.verify_claims(&claims) {
            true => rest,
            false => {
                let alone = |(claim, reason)| require(keys.verify_claims(claim), reason);
                claims.chunks(1).zip(otherwise).try_for_each(alone).and(rest)
            }
        };
        match verdict {
            Ok(()) => checks.iter().for_each(|key| self.cache.record(key, 0)),
            // That says nothing of the checks within it.
            Err(why) => checks.iter().take(1).for_each(|key| self.cache.record(key, why as u8 + 1)),
        }
        verdict
    }
}
