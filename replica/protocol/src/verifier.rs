//! The checks that need no chain: shapes, signatures, coins and certificates.

use crate::crypto::{Domain, LocalCache, Scheme, Signature, VerificationCache};
use crate::{
    Certificate, Genesis, Hash, Hasher, Height, Payload, Proposal, Rejection, ReplicaId, Vote,
};
use std::collections::BTreeMap;
use std::{cell::OnceCell, rc::Rc, sync::Arc};

type Verdict = Result<(), Rejection>;

fn require(holds: bool, otherwise: Rejection) -> Verdict {
    holds.then_some(()).ok_or(otherwise)
}

pub struct Verifier {
    genesis: Arc<Genesis>,
    cache: Rc<dyn VerificationCache>,
    own_shares: OnceCell<LocalCache>,
}

impl Verifier {
    pub fn new(genesis: Arc<Genesis>, cache: Rc<dyn VerificationCache>) -> Self {
        Self { genesis, cache, own_shares: OnceCell::new() }
    }

    /// The leader signed all of it, its sample proof holds, and its parent is certified.
    pub fn proposal(&self, payload: &Payload) -> Verdict {
        let proposal = payload.proposal().ok_or(Rejection::Malformed)?;
        self.once(self.key("proposal").with(payload.id()).finish(), || {
            self.check_proposal(proposal)
        })
    }

    /// Exactly q distinct voters whose coins won signed this block.
    pub fn certificate(&self, certificate: &Certificate) -> Verdict {
        let key = self.key("certificate").with(certificate).finish();
        self.once(key, || self.check_certificate(certificate))
    }

    /// A verdict for each vote. Those for one block are checked as a batch.
    pub fn votes(&self, votes: &[&Vote]) -> Vec<Verdict> {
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

    fn check_proposal(&self, proposal: &Proposal) -> Verdict {
        let (genesis, block) = (&self.genesis, &proposal.block);
        let parent = proposal.certificate.as_ref().map_or(genesis.block(), |c| c.block);
        let follows = block.parent == parent.hash
            && block.height.0.checked_sub(1) == Some(parent.height.0)
            && parent.epoch < block.epoch;
        require(follows, Rejection::BadParent)?;
        let size: usize = block.transactions.iter().map(|tx| tx.size()).sum();
        require(size <= genesis.params.max_block as usize, Rejection::BadTransaction)?;

        let leader = [genesis.params.leader(block.epoch)];
        let signed = proposal.signed_bytes(genesis.chain_id());
        let by_leader =
            genesis.keys.verify(&leader, Domain::Proposal, &signed, &proposal.signature);
        require(by_leader, Rejection::BadSignature)?;
        let input = genesis.vrf_input(Domain::Sample, block.epoch);
        let proven = genesis.keys.verify(&leader, Domain::Sample, &input, &proposal.sample);
        require(proven, Rejection::BadSample)?;
        proposal.certificate.as_ref().map_or(Ok(()), |certificate| self.certificate(certificate))
    }

    fn check_certificate(&self, certificate: &Certificate) -> Verdict {
        let (genesis, block) = (&self.genesis, &certificate.block);
        let n = genesis.params.n;
        let shaped =
            block.height > Height(0) && certificate.voters.0.len() == n.div_ceil(8) as usize;
        require(shaped, Rejection::Malformed)?;
        let voters: Vec<_> = certificate.voters.iter().collect();
        require(voters.iter().all(|voter| voter.0 < n), Rejection::Malformed)?;
        let q = genesis.params.rules_at(block.epoch).q as usize;
        let proofs = if genesis.committee().is_some() { 0 } else { q };
        require(voters.len() == q && certificate.coins.len() == proofs, Rejection::WrongQuorum)?;
        let wins = |(i, voter)| genesis.coin_wins(voter, block.epoch, certificate.coins.get(i));
        require(voters.iter().copied().enumerate().all(wins), Rejection::LosingCoin)?;

        let input = genesis.vote_input(block);
        let signed = genesis.keys.verify(&voters, Domain::Vote, &input, &certificate.signature);
        require(signed, Rejection::BadAggregate)?;
        let coins = voters.into_iter().zip(certificate.coins.iter().copied()).collect();
        let input = genesis.vrf_input(Domain::Coin, block.epoch);
        require(
            !self.shares(Domain::Coin, &input, coins, false).contains(&false),
            Rejection::BadCoin,
        )
    }

    /// Verifies the shares that the cache does not know. A leader has seen every coin of its
    /// certificate as a vote, so this is what makes the certificate cheap.
    fn shares(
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

    fn once(&self, key: Hash, check: impl FnOnce() -> Verdict) -> Verdict {
        match self.cache.recall_or_claim(&key) {
            Some(0) => Ok(()),
            Some(code) => {
                Err(*Rejection::ALL.get(usize::from(code) - 1).unwrap_or(&Rejection::Malformed))
            }
            None => {
                let verdict = check();
                self.cache.record(&key, verdict.err().map_or(0, |reason| reason as u8 + 1));
                verdict
            }
        }
    }
}
