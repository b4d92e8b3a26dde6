//! One correct replica. This file is the paper's main loop; `accept` is its message handlers.

mod accept;
mod catch_up;
mod certificates;
mod certify;
mod gate;
mod pool;
mod read;
mod refusals;
mod restore;
mod slots;
mod votes;

pub use pool::Refusal;
pub use read::{LedgerBlock, Placement};
pub use restore::RestoreError;

use crate::chain::{Chain, Ledgers};
use crate::crypto::{SecretKey, VerificationCache};
use crate::{
    Application, Archive, Ballot, Block, BlockRef, Certificate, Envelope, Epoch, Event, Genesis,
    Message, Output, Payload, Phase, Record, ReplicaId, Round, Signer, Transaction, Verifier, Vote,
};
use std::{rc::Rc, sync::Arc};

/// The purposes of a replica's private draws. Behaviours use numbers from 128 up.
#[derive(Clone, Copy)]
enum Draw {
    Gossip,
    Disseminate,
    CatchUp,
    Retry,
}

/// What a replica is made from.
pub struct Setup {
    pub genesis: Arc<Genesis>,
    pub id: ReplicaId,
    pub key: SecretKey,
    /// The depth whose commits it reports. No message depends on it.
    pub kappa: u8,
    pub archive: Box<dyn Archive>,
    pub memo: Rc<dyn VerificationCache>,
    pub application: Rc<dyn Application>,
}

/// A proposal that is not signed yet.
#[derive(Clone)]
pub struct Draft {
    pub block: Block,
    pub certificate: Option<Arc<Certificate>>,
}

pub struct Replica {
    genesis: Arc<Genesis>,
    signer: Signer,
    verifier: Verifier,
    kappa: u8,
    round: Round,
    voted: Epoch,
    proposed: Epoch,
    /// The highest valid proposal, which is what it gossips.
    highest: Option<(BlockRef, Payload)>,
    /// The valid proposals of this epoch.
    current: Vec<(BlockRef, Payload)>,
    /// Blocks certified since the commit rule last ran.
    unjudged: Vec<BlockRef>,
    chain: Chain,
    ledgers: Ledgers,
    gate: gate::Gate,
    slots: slots::Slots,
    certificates: certificates::Certificates,
    votes: votes::Votes,
    catch_up: catch_up::CatchUp,
    pool: pool::Pool,
    pub(crate) refusals: refusals::Refusals,
}

impl Replica {
    pub fn new(setup: Setup) -> Self {
        let Setup { genesis, id, key, kappa, archive, memo: cache, application } = setup;
        Self {
            signer: Signer::new(genesis.clone(), id, key).with_cache(cache.clone()),
            verifier: Verifier::new(genesis.clone(), cache),
            kappa,
            round: Round(0),
            voted: Epoch(0),
            proposed: Epoch(0),
            highest: None,
            current: Vec::new(),
            unjudged: Vec::new(),
            chain: Chain::new(genesis.block(), archive),
            ledgers: Ledgers::new(genesis.params.commit_rule, genesis.block()),
            gate: Default::default(),
            slots: Default::default(),
            certificates: Default::default(),
            votes: Default::default(),
            catch_up: Default::default(),
            refusals: Default::default(),
            pool: pool::Pool::new(genesis.params.max_block, application),
            genesis,
        }
    }

    /// Plays one round. Rounds must not go backwards, but some may be missed.
    pub fn step(&mut self, round: Round, inbox: &[Envelope], out: &mut Output) {
        self.receive(round, inbox, out);
        self.propagate(out);
        self.act(out);
    }

    /// Sends all that does not depend on the phase.
    pub fn propagate(&mut self, out: &mut Output) {
        self.gossip(out);
        self.forward_certificates(out);
        self.fetch_missing(out);
        self.forward_transactions(out);
    }

    /// The paper's `propagate`: passes on the highest proposal, any proof of a fork, and a lock
    /// that the leader has missed.
    fn gossip(&self, out: &mut Output) {
        let params = &self.genesis.params;
        let highest = self.highest.as_ref().map(|(_, payload)| payload);
        let lock = self.missed_lock();
        let news = highest.into_iter().chain(self.certificates.conflicts()).chain(&lock);
        let chance = params.rules_at(self.round.epoch()).p_prop;
        self.signer.draws(self.round, Draw::Gossip as u8).sample(params.n, chance, |peer| {
            if peer != self.signer.id() {
                news.clone().for_each(|payload| out.send(peer, payload));
            }
        });
    }

    /// The certificate that locks it, if the latest leader proposed beneath that lock and nothing
    /// else in its gossip would tell the leader so.
    fn missed_lock(&self) -> Option<Payload> {
        let (lock, latest) = (self.chain.top(), self.slots.newest()?);
        let missed = latest.epoch > lock.epoch && latest.height <= lock.height;
        let in_proposal = self.highest.as_ref().is_some_and(|(b, _)| b.height > lock.height);
        if !missed || in_proposal || self.certificates.is_in_conflict(&lock) {
            return None;
        }
        Some(Payload::new(Message::Certificate(self.chain.certificate(&lock)?)))
    }

    /// Does this round's phase.
    pub fn act(&mut self, out: &mut Output) {
        match self.round.phase() {
            Phase::Propose => {
                if let Some(Draft { block, certificate }) = self.draft(out) {
                    self.publish(&self.signer.propose(block, certificate), out);
                }
            }
            Phase::Disseminate => self.disseminate(out),
            Phase::Vote => {
                let ballot = self.vote(out);
                out.events.push(Event::Ballot(ballot));
            }
        }
    }

    /// Whether this is the round in which it leads, and it has not proposed yet.
    pub fn must_propose(&self) -> bool {
        let epoch = self.round.epoch();
        self.round.phase() == Phase::Propose
            && self.proposed < epoch
            && self.genesis.params.leader(epoch) == self.id()
    }

    /// "Propose", first half: certifies the last block if it can, and extends the highest.
    pub fn draft(&mut self, out: &mut Output) -> Option<Draft> {
        if !self.must_propose() {
            return None;
        }
        for certificate in self.take_certificates(out) {
            self.learn(&certificate, None, out);
        }
        self.commit(out);
        let (epoch, parent) = (self.round.epoch(), self.chain.top());
        self.proposed = epoch;
        out.records.push(Record::Proposed(epoch));
        let block = Block {
            epoch,
            height: parent.height.next(),
            parent: parent.hash,
            transactions: self.pool.next_block(),
            extra: 0,
        };
        Some(Draft { block, certificate: self.chain.certificate(&parent) })
    }

    /// The paper's `create_cert`: uses up the votes of the epoch before.
    pub fn take_certificates(&mut self, out: &mut Output) -> Vec<Arc<Certificate>> {
        let epoch = self.round.epoch().previous();
        if !self.votes.is_open(epoch) {
            return Vec::new();
        }
        out.events.extend(self.votes.tallies(epoch).map(|(block, n)| Event::Tally(block, n)));
        let certificates = self.votes.certificates(&self.genesis, epoch);
        // Closed, not dropped: a leader that is also a forwarder may still need them.
        self.votes.close(epoch);
        certificates
    }

    /// "Propose", second half: sends its own proposal to its VRF sample and to the next leader.
    pub fn publish(&mut self, payload: &Payload, out: &mut Output) {
        let Some(proposal) = payload.proposal() else { return };
        self.adopt(payload, out);
        let (genesis, epoch) = (&self.genesis, proposal.block.epoch);
        let first_layer = genesis.committee().map(<[_]>::to_vec).unwrap_or_else(|| {
            let output = proposal.sample.output();
            let everyone = (0..genesis.params.n).map(ReplicaId);
            everyone.filter(|id| genesis.in_sample(epoch, &output, *id)).collect()
        });
        self.send_to_layer(first_layer, payload, out);
    }

    /// Takes in a proposal that this replica signed, as it would anyone's.
    pub fn adopt(&mut self, payload: &Payload, out: &mut Output) {
        let Some(proposal) = payload.proposal() else { return };
        out.events.push(Event::Proposed(proposal.header(self.genesis.chain_id(), *payload.id())));
        if let Err(reason) = self.on_proposal(payload, self.id(), out) {
            out.reject(reason);
        }
        self.commit(out);
    }

    /// "Disseminate": a member of the leader's proven sample passes the proposal to its own.
    fn disseminate(&mut self, out: &mut Output) {
        let (genesis, epoch) = (&self.genesis, self.round.epoch());
        for (_, payload) in &self.current {
            let Some(proposal) = payload.proposal() else { continue };
            if genesis.committee().is_none()
                && genesis.in_sample(epoch, &proposal.sample.output(), self.id())
            {
                let mut second_layer = Vec::new();
                let chance = genesis.params.rules_at(epoch).p_sample;
                let mut draws = self.signer.draws(self.round, Draw::Disseminate as u8);
                draws.sample(genesis.params.n, chance, |peer| second_layer.push(peer));
                self.send_to_layer(second_layer, payload, out);
            }
        }
    }

    fn send_to_layer(&self, layer: Vec<ReplicaId>, payload: &Payload, out: &mut Output) {
        let next_leader = self.genesis.params.leader(self.round.epoch().next());
        let peers = layer.into_iter().filter(|peer| *peer != next_leader).chain([next_leader]);
        peers.filter(|peer| *peer != self.id()).for_each(|peer| out.send(peer, payload));
    }

    /// "Vote", and the paper's `can_vote`.
    fn vote(&mut self, out: &mut Output) -> Ballot {
        let epoch = self.round.epoch();
        if self.voted >= epoch {
            return Ballot::AlreadyVoted;
        }
        let block = match (self.slots.signed(epoch), self.current.first()) {
            (0, _) => return Ballot::NoProposal,
            (1, None) if self.catch_up.has_orphan_of(epoch) => return Ballot::MissingAncestors,
            (1, None) => return Ballot::NoProposal,
            (1, Some((block, _))) => *block,
            _ => return Ballot::TwoBlocks,
        };
        if block.height <= self.chain.top().height {
            return Ballot::Locked;
        }
        let Some(vote) = self.signer.try_vote(block) else { return Ballot::CoinLost };
        self.voted = epoch;
        out.records.push(Record::Voted(epoch));
        self.send_vote(vote, out);
        Ballot::Voted(block.hash)
    }

    /// Sends a vote to the next leader, and to the epoch's forwarders if there are any.
    pub fn send_vote(&self, vote: Vote, out: &mut Output) {
        let (params, epoch) = (&self.genesis.params, vote.block.epoch);
        let next_leader = params.leader(epoch.next());
        let payload = Payload::new(Message::Vote(vote));
        let forwarders = params.forwarders(epoch).into_iter().filter(|id| *id != next_leader);
        forwarders.chain([next_leader]).for_each(|peer| out.send(peer, &payload));
    }

    /// Vote forwarding: a forwarder with q votes sends the certificate to the leader after next.
    fn forward_certificates(&mut self, out: &mut Output) {
        let epoch = self.round.epoch().previous();
        if !self.genesis.params.forward_votes || !self.votes.can_forward(&self.genesis, epoch) {
            return;
        }
        if !self.genesis.params.forwarders(epoch).contains(&self.id()) {
            return;
        }
        self.votes.mark_forwarded(epoch);
        for certificate in self.votes.certificates(&self.genesis, epoch) {
            self.learn(&certificate, None, out);
            let leader = self.genesis.params.leader(epoch.plus(2));
            out.send(leader, &Payload::new(Message::Certificate(certificate)));
        }
        self.commit(out);
    }

    /// Takes a client's transaction. It is acknowledged once the round's records are on disk.
    pub fn submit(&mut self, transaction: Transaction, out: &mut Output) -> Result<(), Refusal> {
        if self.pool.submit(&transaction)? {
            out.records.push(Record::Acknowledged(transaction));
        }
        Ok(())
    }

    fn forward_transactions(&mut self, out: &mut Output) {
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

    /// Runs the commit rule on what was certified since it last ran.
    fn commit(&mut self, out: &mut Output) {
        if self.unjudged.is_empty() {
            return;
        }
        let before = self.committed();
        // Highest first, since the rule takes the highest run.
        self.unjudged.sort_unstable();
        let mut moved = false;
        while let Some(last) = self.unjudged.pop() {
            let is_contested = |height| self.certificates.is_contested(height);
            moved |= self.ledgers.apply(&self.chain, &last, is_contested, &mut out.events);
        }
        let tip = self.committed();
        if tip != before
            && let Some(branch) = self.chain.branch(tip.height, tip.hash)
        {
            let heights = (1..=tip.height.since(before.height)).map(|i| before.height.plus(i));
            out.events.extend(heights.filter_map(|h| branch.header(h)).map(Event::Committed));
        }
        // For any κ: a rival learned later in this round must not undo the latch in a restart.
        if moved {
            out.records.push(Record::Committed(tip));
        }
    }

    /// Moves to a round, and lets go of what the epochs in between have made useless.
    fn enter(&mut self, round: Round) {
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
}
