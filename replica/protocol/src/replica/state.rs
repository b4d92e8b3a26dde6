//! What a replica holds, and the bookkeeping that the rules need but the paper does not describe.

use super::{admission, catch_up, certificates, pool, refusals, slots, votes};
use crate::chain::{Chain, Ledgers};
use crate::crypto::{SecretKey, VerificationCache};
use crate::signer::Draw;
use crate::{
    Application, Archive, Block, BlockRef, Certificate, Epoch, Event, Fetch, Genesis, Message,
    Output, Payload, Record, ReplicaId, Round, Signer, Transaction, Verifier,
};
use std::{rc::Rc, sync::Arc};

/// What a replica is made from.
pub struct Setup {
    pub genesis: Arc<Genesis>,
    pub id: ReplicaId,
    pub key: SecretKey,
    /// The depth whose commits it reports. No message depends on it.
    pub kappa: u8,
    pub archive: Box<dyn Archive>,
    /// The verification cache.
    pub memo: Rc<dyn VerificationCache>,
    pub application: Rc<dyn Application>,
}

/// A proposal that is not signed yet.
#[derive(Clone)]
pub struct Draft {
    pub block: Block,
    pub certificate: Option<Arc<Certificate>>,
}

/// One correct replica. Its fields are the paper's local variables.
pub struct Replica {
    pub(super) genesis: Arc<Genesis>,
    pub(super) signer: Signer,
    pub(super) verifier: Verifier,
    pub(super) kappa: u8,
    pub(super) round: Round,
    pub(super) voted: Epoch,
    pub(super) proposed: Epoch,
    /// The highest valid proposal, which is what it gossips.
    pub(super) highest: Option<(BlockRef, Payload)>,
    /// The valid proposals of this epoch.
    pub(super) current: Vec<(BlockRef, Payload)>,
    /// Blocks certified since the commit rule last ran.
    pub(super) newly_certified: Vec<BlockRef>,
    pub(super) chain: Chain,
    pub(crate) ledgers: Ledgers,
    pub(super) admission: admission::Admission,
    pub(super) slots: slots::Slots,
    pub(super) certificates: certificates::Certificates,
    pub(super) votes: votes::Votes,
    pub(super) catch_up: catch_up::CatchUp,
    pub(super) pool: pool::Pool,
    pub(crate) refusals: refusals::Refusals,
}

impl Replica {
    pub fn new(setup: Setup) -> Self {
        let Setup { genesis, id, key, kappa, archive, memo: cache, application } = setup;
        let pool = pool::Pool::new(genesis.params.max_block, application, archive.index());
        Self {
            signer: Signer::new(genesis.clone(), id, key).with_cache(cache.clone()),
            verifier: Verifier::new(genesis.clone(), cache),
            kappa,
            round: Round(0),
            voted: Epoch(0),
            proposed: Epoch(0),
            highest: None,
            current: Vec::new(),
            newly_certified: Vec::new(),
            chain: Chain::new(genesis.block(), archive),
            ledgers: Ledgers::new(genesis.block()),
            admission: Default::default(),
            slots: Default::default(),
            certificates: Default::default(),
            votes: Default::default(),
            catch_up: Default::default(),
            refusals: Default::default(),
            pool,
            genesis,
        }
    }

    /// Moves to a round, and lets go of what the epochs in between have made useless.
    pub(super) fn enter(&mut self, round: Round) {
        let epoch = round.epoch();
        if epoch != self.round.epoch() {
            self.current.clear();
            self.votes.forget_before(epoch.previous());
            self.pool.expire(epoch);
            let highest = self.highest.iter().map(|(block, _)| *block);
            self.chain.prune(epoch, self.ledgers.tips().iter().copied().chain(highest));
        }
        self.certificates.expire_conflicts(round);
        self.round = round;
    }

    pub(super) fn knows_certified(&self, block: &BlockRef) -> bool {
        self.chain.is_certified(block) || self.certificates.loose(block).is_some()
    }

    /// Attaches a certificate to a held block. The lock and the pool follow if it is the highest.
    pub(super) fn mark_certified(&mut self, certificate: &Arc<Certificate>) {
        let change = self.chain.certify(certificate, self.round.epoch());
        for (height, link) in &change.removed {
            self.pool.abandon(*height, &self.chain.transactions(link));
        }
        for (height, link) in &change.added {
            self.pool.place(*height, link, &self.chain.transactions(link));
        }
        self.newly_certified.push(certificate.block);
    }

    pub(super) fn store_certificate(&mut self, certificate: &Arc<Certificate>, out: &mut Output) {
        let payload = Payload::new(Message::Certificate(certificate.clone()));
        self.chain.store(&payload);
        out.records.push(Record::Certified(*payload.id()));
    }

    /// Asks a peer for a certified block that is missing.
    pub(super) fn fetch_missing(&mut self, out: &mut Output) {
        let (round, n, top) = (self.round, self.genesis.params.n, self.chain.top().height);
        let wanted = self.certificates.most_wanted(top);
        let Some((peer, want)) = self.catch_up.ask(round, n, &self.signer, wanted) else { return };
        let have = self.catch_up.locator(&self.chain, self.highest.as_ref().map(|(b, _)| *b));
        out.send(peer, &Payload::new(Message::Fetch(Fetch { want, have })));
        out.events.push(Event::Fetching(peer, want.height));
    }

    /// Takes a client's transaction. It is acknowledged once the round's records are on disk.
    pub fn submit(
        &mut self,
        transaction: Transaction,
        out: &mut Output,
    ) -> Result<(), pool::Refusal> {
        if self.pool.submit(&transaction)? {
            out.records.push(Record::Acknowledged(transaction));
        }
        Ok(())
    }

    pub(super) fn forward_transactions(&mut self, out: &mut Output) {
        if self.pool.is_empty() {
            return;
        }
        let epoch = self.round.epoch();
        let mut draws = self.signer.draws(self.round, Draw::Retry as u8);
        let mut leaders =
            [1, 2].map(|ahead| self.genesis.params.leader(epoch.plus(ahead))).to_vec();
        leaders.dedup();
        leaders.retain(|leader| *leader != self.id());
        for batch in self.pool.due(epoch, draws.word()) {
            let payload = Payload::new(Message::Transactions(batch));
            leaders.iter().for_each(|leader| out.send(*leader, &payload));
        }
    }
}
