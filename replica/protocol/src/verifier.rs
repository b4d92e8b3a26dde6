//! Verifying signatures in batches, and each only once. The rules say what must be verified.

use crate::crypto::{Domain, LocalCache, Scheme, Signature, VerificationCache};
use crate::{Genesis, Hasher, Height, Rejection, ReplicaId, Vote};
use borsh::BorshSerialize;
use std::collections::BTreeMap;
use std::{cell::OnceCell, rc::Rc, sync::Arc};

pub type Checked = Result<(), Rejection>;

pub fn require(holds: bool, otherwise: Rejection) -> Checked {
    holds.then_some(()).ok_or(otherwise)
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
                let mut good = self.shares(Domain::Coin, &input, coins.collect(), true).into_iter();
                places.iter().for_each(|&i| verdicts[i] = Err(Rejection::BadCoin));
                places.retain(|_| good.next() == Some(true));
            }
            let shares = places.iter().map(|&i| (votes[i].voter, votes[i].signature)).collect();
            let good = self.shares(Domain::Vote, &genesis.vote_input(&block), shares, true);
            for (place, good) in places.into_iter().zip(good) {
                verdicts[place] = require(good, Rejection::BadSignature);
            }
        }
        verdicts
    }

    /// Verifies the shares that the cache does not know. A leader has seen every coin of its
    /// certificate as a vote, so this is what makes the certificate cheap.
    pub(crate) fn shares(
        &self,
        domain: Domain,
        message: &[u8],
        shares: Vec<(ReplicaId, Signature)>,
        blame: bool,
    ) -> Vec<bool> {
        let keys = &self.genesis.keys;
        if keys.scheme() == Scheme::Ideal {
            // Checking one is cheaper than looking it up.
            return keys.verify_shares(domain, message, &shares, blame);
        }
        if let Some(signed) = self.cache.signing_cache()
            && shares
                .iter()
                .all(|(id, share)| signed.signature(*id, domain, message) == Some(*share))
        {
            return vec![true; shares.len()];
        }
        // Unless votes are forwarded, nobody else sees these shares, and they would only crowd out
        // the results for old blocks that a restarting replica needs.
        let cache = match self.genesis.params.forward_votes {
            true => &*self.cache,
            false => self.own_shares.get_or_init(LocalCache::default),
        };
        let context = self.key("share").with(domain.tag()).with(message);
        // Vote forwarding gives many replicas the same batch at once: let one go first.
        let batch = context.clone().with(&blame).with(&shares).finish();
        cache.recall_or_claim(&batch);
        let names: Vec<_> =
            shares.iter().map(|share| context.clone().with(share).finish()).collect();
        let mut verdicts: Vec<_> = names.iter().map(|name| cache.recall(name).is_some()).collect();
        let unknown: Vec<_> = (0..shares.len()).filter(|&i| !verdicts[i]).collect();
        let unchecked: Vec<_> = unknown.iter().map(|&i| shares[i]).collect();
        for (i, good) in
            unknown.into_iter().zip(keys.verify_shares(domain, message, &unchecked, blame))
        {
            verdicts[i] = good;
            // Only good shares are recorded, since without `blame` a failure may be another's.
            if good {
                cache.record(&names[i], 0);
            }
        }
        cache.record(&batch, 0);
        verdicts
    }

    fn key(&self, check: &str) -> Hasher {
        Hasher::new(check).with(&self.genesis.chain_id())
    }

    /// Runs a check of `subject`, unless the cache has its result.
    pub(crate) fn once(
        &self,
        name: &str,
        subject: &impl BorshSerialize,
        check: impl FnOnce(&Genesis) -> Checked,
    ) -> Checked {
        let key = self.key(name).with(subject).finish();
        match self.cache.recall_or_claim(&key) {
            Some(0) => Ok(()),
            Some(code) => {
                Err(*Rejection::ALL.get(usize::from(code) - 1).unwrap_or(&Rejection::Malformed))
            }
            None => {
                let verdict = check(&self.genesis);
                self.cache.record(&key, verdict.err().map_or(0, |reason| reason as u8 + 1));
                verdict
            }
        }
    }
}
