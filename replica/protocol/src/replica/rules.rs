//! The rules of QScale, in the order of the paper's two algorithms and under their names there.
//!
//! The files beside this one serve it: `state` has the local variables, `inbox` hands each message
//! to its rule, and the rest are bounded stores for what the paper keeps in unbounded sets.

use super::state::{Draft, Replica};
use crate::crypto::{Domain, Proof};
use crate::signer::Draw;
use crate::verifier::{Checked, Claims, require};
use crate::{
    Ballot, Block, BlockRef, Certificate, CommitRule, Envelope, Event, Header, Height, KAPPAS,
    Message, Output, Payload, Phase, Record, Rejection, ReplicaId, Round, Verifier, Vote,
};
use crate::{Hash, Transaction};
use foldhash::HashSet;
use std::sync::Arc;

// Algorithm 1: the auxiliary functions. Its `get_sample` and `local_coin` are
// `Genesis::in_sample` and `Genesis::coin_wins`.

impl Verifier {
    /// **`valid_proposal`**, as far as it needs no chain: the block follows a certified parent, and
    /// the epoch's leader signed all of it and proved its sample.
    pub fn proposal(&self, payload: &Payload) -> Checked {
        self.settle(|claims| self.valid_proposal(payload, claims))
    }

    fn valid_proposal(&self, payload: &Payload, claims: &mut Claims) -> Checked {
        let proposal = payload.proposal().ok_or(Rejection::Malformed)?;
        self.once(self.proposal_key(payload), claims, |genesis, claims| {
            let (block, parent) = (&proposal.block, genesis.parent_of(proposal));
            let follows = block.parent == parent.hash
                && block.height.0.checked_sub(1) == Some(parent.height.0)
                && parent.epoch < block.epoch;
            require(follows, Rejection::BadParent)?;
            let size: usize = block.transactions.iter().map(|tx| tx.size()).sum();
            require(size <= genesis.params.max_block as usize, Rejection::BadTransaction)?;

            let by_leader = |it| Proof::Sum(vec![genesis.leader(block.epoch)], it);
            let (all, proof) = (proposal.signed_bytes(genesis.chain_id()), proposal.signature);
            claims.require(Domain::Proposal, &all, by_leader(proof), Rejection::BadSignature);
            let (input, proof) = (genesis.vrf_input(Domain::Sample, block.epoch), proposal.sample);
            claims.require(Domain::Sample, &input, by_leader(proof), Rejection::BadSample);
            proposal.certificate.as_ref().map_or(Ok(()), |parent| self.validate(parent, claims))
        })
    }

    /// **`validate`**: exactly q distinct voters signed the block, and each proves that its coin
    /// won. The paper's certificate has no such proofs.
    pub fn certificate(&self, certificate: &Certificate) -> Checked {
        self.settle(|claims| self.validate(certificate, claims))
    }

    fn validate(&self, certificate: &Certificate, claims: &mut Claims) -> Checked {
        self.once(self.certificate_key(certificate), claims, |genesis, claims| {
            let Certificate { block, voters, signature, coins } = certificate;
            let n = genesis.params.n;
            let shaped = block.height > Height(0) && voters.0.len() == n.div_ceil(8) as usize;
            require(shaped, Rejection::Malformed)?;
            let voters: Vec<_> = voters.iter().collect();
            require(voters.iter().all(|voter| voter.0 < n), Rejection::Malformed)?;
            let q = genesis.params.rules_at(block.epoch).q as usize;
            let proofs = if genesis.committee().is_some() { 0 } else { q };
            require(voters.len() == q && coins.len() == proofs, Rejection::WrongQuorum)?;
            let wins = |(place, voter)| genesis.coin_wins(voter, block.epoch, coins.get(place));
            require(voters.iter().copied().enumerate().all(wins), Rejection::LosingCoin)?;

            let coins = voters.iter().copied().zip(coins.iter().copied()).collect();
            let (input, sum) = (genesis.vote_input(block), Proof::Sum(voters, *signature));
            claims.require(Domain::Vote, &input, sum, Rejection::BadAggregate);
            let input = genesis.vrf_input(Domain::Coin, block.epoch);
            let each = self.each(Domain::Coin, &input, coins);
            claims.require(Domain::Coin, &input, each, Rejection::BadCoin);
            Ok(())
        })
    }
}

impl Replica {
    /// **`valid_proposal`** at this replica's time. `None` if the block is already held.
    pub(super) fn verify_new(&self, payload: &Payload) -> Result<Option<Header>, Rejection> {
        let header = payload.digests(self.genesis.chain_id()).ok_or(Rejection::Malformed)?.header;
        require(header.block.epoch <= self.round.epoch(), Rejection::FutureEpoch)?;
        if self.chain.holds(&header.block) {
            return Ok(None);
        }
        self.verifier.proposal(payload).map(|()| Some(header))
    }

    /// **`valid`**: the application accepts each transaction, and each is new to the block's branch.
    fn valid_transactions(&self, block: &Block, hash: &Hash) -> Checked {
        let all = &block.transactions;
        if let Some(bad) = all.iter().position(|tx| self.pool.check(tx).is_err()) {
            return self.are_new(&all[..bad], block).and(Err(Rejection::BadTransaction));
        }
        // A block's hash covers its whole branch, so every replica would find the same.
        match all.is_empty() {
            true => Ok(()),
            false => self.verifier.transactions(hash, || self.are_new(all, block)),
        }
    }

    fn are_new(&self, transactions: &[Transaction], block: &Block) -> Checked {
        let branch = self.chain.branch(block.height.previous(), block.parent);
        let branch = branch.ok_or(Rejection::BadParent)?;
        let ids: HashSet<_> = transactions.iter().map(Transaction::id).collect();
        let repeats = |link| self.chain.transactions(link).iter().any(|tx| ids.contains(tx.id()));
        let is_repeat = ids.len() < transactions.len()
            || self.pool.has_placed(transactions, branch.fork)
            || branch.side.iter().any(repeats);
        require(!is_repeat, Rejection::RepeatedTransaction)
    }

    /// **`create_cert`**: a certificate for each block of the epoch before that has q votes.
    pub fn take_certificates(&mut self, out: &mut Output) -> Vec<Arc<Certificate>> {
        let epoch = self.round.epoch().previous();
        if self.votes.closed >= epoch {
            return Vec::new();
        }
        // The votes stay, because a leader that is also a forwarder may still need them.
        self.votes.closed = epoch;
        out.events.extend(self.votes.tallies(epoch).map(|(block, n)| Event::Tally(block, n)));
        self.votes.certificates(&self.genesis, epoch)
    }

    /// **`can_disseminate`**: it is in the sample that the leader proved. A static committee has no
    /// second layer.
    fn can_disseminate(&self, payload: &Payload) -> bool {
        let genesis = &self.genesis;
        let proven = payload.digests(genesis.chain_id()).filter(|_| genesis.committee().is_none());
        proven.is_some_and(|it| genesis.in_sample(it.header.block.epoch, &it.sample, self.id()))
    }

    /// **`can_vote`**: it has not voted in this epoch, it holds the epoch's only proposal with all
    /// its ancestors, that block is above its lock, and its coin wins.
    fn can_vote(&self) -> Result<Vote, Ballot> {
        let epoch = self.round.epoch();
        if self.voted >= epoch {
            return Err(Ballot::AlreadyVoted);
        }
        let block = match (self.slots.signed(epoch), self.current.first()) {
            (1, Some((block, _))) => *block,
            (1, None) if self.catch_up.has_orphan_of(epoch) => {
                return Err(Ballot::MissingAncestors);
            }
            (0 | 1, _) => return Err(Ballot::NoProposal),
            _ => return Err(Ballot::TwoBlocks),
        };
        // The lock: it holds no certified block at that height or above.
        if block.height <= self.chain.top().height {
            return Err(Ballot::Locked);
        }
        self.signer.try_vote(block).ok_or(Ballot::CoinLost)
    }

    /// **`try_to_certify`**: takes a verified certificate, and says whether it is new. It counts
    /// against its rivals at once. It locks only when its block is held, or faulty voters could halt
    /// the chain with a certificate whose block they hide.
    fn try_to_certify(
        &mut self,
        certificate: &Arc<Certificate>,
        from: Option<ReplicaId>,
        out: &mut Output,
    ) -> bool {
        let block = certificate.block;
        if self.knows_certified(&block) {
            return false;
        }
        out.events.push(Event::Certified(block));
        if !self.certificates.is_contested(block.height) {
            // The trunk has a certified block at every height up to the lock.
            let rival = match self.chain.trunk(block.height) {
                Some(link) => self.chain.certificate(&link.at(block.height)),
                None => self.certificates.loose_at(block.height),
            };
            if let Some(rival) = rival.filter(|rival| rival.block.hash != block.hash) {
                self.certificates.contest([rival, certificate.clone()], self.round);
                out.events.push(Event::Conflict(block.height));
            }
        }
        match self.chain.holds(&block) {
            true => self.mark_certified(certificate),
            false => self.certificates.keep_loose(certificate, from, self.chain.top().height),
        }
        true
    }

    /// The same for a certificate that no accepted proposal carries, which is stored by itself.
    pub(super) fn learn(
        &mut self,
        certificate: &Arc<Certificate>,
        from: Option<ReplicaId>,
        out: &mut Output,
    ) {
        if self.try_to_certify(certificate, from, out) {
            self.store_certificate(certificate, out);
        }
    }

    /// **`get_ledger`**, the commit rule, for every run B₁…B_κ that ends in the newly certified
    /// block `last`. It says whether the ledger of any κ grew. Older runs need no second look,
    /// since all that can change for them is that a rival turns up.
    fn get_ledger(&mut self, last: &BlockRef, out: &mut Output) -> bool {
        let Some(branch) = self.chain.branch(last.height, last.hash) else { return false };
        let Some(link) = branch.link(last.height) else { return false };
        // 1. The epochs of the run are consecutive.
        // 2. So is that of B₁'s parent. This anchor is not in the paper.
        let longest = link.run - u8::from(self.genesis.params.commit_rule == CommitRule::Anchored);
        // In calm times all that follows comes to this: each ledger grows by one block.
        let is_calm = longest >= *KAPPAS.end() && !self.certificates.any_contested(last.height);
        let parent = branch.header(last.height.previous()).filter(|_| is_calm);
        if parent.is_some_and(|parent| self.ledgers.slide(&parent)) {
            return true;
        }
        let mut grown = 0;
        for kappa in KAPPAS.take_while(|kappa| *kappa <= longest) {
            let (kept, height) = (self.ledgers.tip(kappa), last.height.minus(u64::from(kappa) - 1));
            // 3. It knows no other certified block at B₁'s height.
            if height <= kept.height || self.certificates.is_contested(height) {
                continue;
            }
            let Some(picked) = branch.link(height).map(|link| link.at(height)) else { break };
            // A ledger never changes branch.
            if branch.contains(&kept) {
                self.ledgers.advance(kappa, picked);
                grown += 1;
            } else {
                out.events.extend(self.ledgers.first_violation(kappa, picked));
            }
        }
        self.ledgers.note_grown(grown);
        grown > 0
    }

    /// Runs the commit rule on what was certified since it last ran, highest first.
    pub(super) fn commit(&mut self, out: &mut Output) {
        if self.newly_certified.is_empty() {
            return;
        }
        let (before, mut grew) = (self.committed(), false);
        self.newly_certified.sort_unstable();
        while let Some(last) = self.newly_certified.pop() {
            grew |= self.get_ledger(&last, out);
        }
        let tip = self.committed();
        if tip != before
            && let Some(branch) = self.chain.branch(tip.height, tip.hash)
        {
            let heights = (1..=tip.height.since(before.height)).map(|i| before.height.plus(i));
            out.events.extend(heights.filter_map(|h| branch.header(h)).map(Event::Committed));
        }
        // For any κ: a rival learned later in this round must not undo the commit in a restart.
        if grew {
            out.records.push(Record::Committed(tip));
        }
    }
}

// Algorithm 2: the main protocol.

impl Replica {
    /// **`main_loop`**: plays one round. Rounds must not go backwards, but some may be missed.
    pub fn step(&mut self, round: Round, inbox: &[Envelope], out: &mut Output) {
        self.receive(round, inbox, out);
        self.propagate(out);
        self.act(out);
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
            Phase::Vote => self.vote(out),
        }
    }

    /// Whether this is the round in which it leads, and it has not proposed yet.
    pub fn must_propose(&self) -> bool {
        let epoch = self.round.epoch();
        self.round.phase() == Phase::Propose
            && self.proposed < epoch
            && self.genesis.leader(epoch) == self.id()
    }

    /// **Propose**, first half: the leader certifies the last block if it can, and extends its
    /// highest certified block.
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
        let (height, transactions) = (parent.height.next(), self.pool.next_block());
        let block = Block { epoch, height, parent: parent.hash, transactions, extra: 0 };
        Some(Draft { block, certificate: self.chain.certificate(&parent) })
    }

    /// **Propose**, second half: it sends the proposal to its VRF sample, or to the static
    /// committee, and to the next leader.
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
        let Some(digests) = payload.digests(self.genesis.chain_id()) else { return };
        out.events.push(Event::Proposed(digests.header));
        if let Err(reason) = self.on_proposal(payload, self.id(), out) {
            out.reject(reason);
        }
        self.commit(out);
    }

    /// **Disseminate**: a member of the leader's sample passes the proposal to a sample of its own,
    /// and to the next leader.
    fn disseminate(&self, out: &mut Output) {
        let params = &self.genesis.params;
        for (block, payload) in &self.current {
            if self.can_disseminate(payload) {
                let (mut layer, p_sample) = (Vec::new(), params.rules_at(block.epoch).p_sample);
                let draws = self.signer.draws(self.round, Draw::Disseminate as u8);
                draws.into_sample(params.n, p_sample, |peer| layer.push(peer));
                self.send_to_layer(layer, payload, out);
            }
        }
    }

    fn send_to_layer(&self, layer: Vec<ReplicaId>, payload: &Payload, out: &mut Output) {
        let next_leader = self.genesis.leader(self.round.epoch().next());
        let peers = layer.into_iter().filter(|peer| *peer != next_leader).chain([next_leader]);
        peers.filter(|peer| *peer != self.id()).for_each(|peer| out.send(peer, payload));
    }

    /// **Vote**: a replica that can vote does, and remembers it.
    fn vote(&mut self, out: &mut Output) {
        let ballot = self.can_vote().map(|vote| {
            let block = vote.block;
            self.voted = block.epoch;
            out.records.push(Record::Voted(block.epoch));
            self.send_vote(vote, out);
            Ballot::Voted(block.hash)
        });
        out.events.push(Event::Ballot(ballot.unwrap_or_else(|abstention| abstention)));
    }

    /// Sends a vote to the next leader, and to the epoch's forwarders if there are any.
    pub fn send_vote(&self, vote: Vote, out: &mut Output) {
        let (params, epoch) = (&self.genesis.params, vote.block.epoch);
        let next_leader = params.leader(epoch.next());
        let payload = Payload::new(Message::Vote(vote));
        let forwarders = params.forwarders(epoch).into_iter().filter(|id| *id != next_leader);
        forwarders.chain([next_leader]).for_each(|peer| out.send(peer, &payload));
    }

    /// **Upon receiving a proposal**: it is kept if it is valid.
    pub(super) fn on_proposal(
        &mut self,
        payload: &Payload,
        from: ReplicaId,
        out: &mut Output,
    ) -> Checked {
        let Some(header) = self.verify_new(payload)? else { return Ok(()) };
        self.on_verified(payload, &header, false, Some(from), out)
    }

    /// Accepts a verified proposal and the orphans that waited for it, or lets it wait for its
    /// parent. `certified` says that the caller has verified a certificate for this very block.
    pub(super) fn on_verified(
        &mut self,
        payload: &Payload,
        header: &Header,
        certified: bool,
        from: Option<ReplicaId>,
        out: &mut Output,
    ) -> Checked {
        let proposal = payload.proposal().ok_or(Rejection::Malformed)?;
        let certified = certified || self.certificates.loose(&header.block).is_some();
        let slot = self.slots.fill(&header.block, certified, &mut out.events);
        if slot.is_err() || !self.chain.holds(&self.genesis.parent_of(proposal)) {
            // Whatever becomes of the block, the certificate in it is good.
            proposal.certificate.iter().for_each(|parent| self.learn(parent, from, out));
            return slot.map(|()| self.catch_up.keep_orphan(*header, payload));
        }
        self.accept(payload, header, out)?;
        let mut parents = vec![header.block.hash];
        while let Some(parent) = parents.pop() {
            for (header, orphan) in self.catch_up.take_children(&parent) {
                match self.accept(&orphan, &header, out) {
                    Ok(()) => parents.push(header.block.hash),
                    Err(reason) => out.reject(reason),
                }
            }
        }
        Ok(())
    }

    /// Adds a verified proposal whose parent is held. That certifies the parent.
    fn accept(&mut self, payload: &Payload, header: &Header, out: &mut Output) -> Checked {
        let (block, proposal) = (header.block, payload.proposal().ok_or(Rejection::Malformed)?);
        // An orphan is found by its parent's hash, to which faulty voters may have put any epoch.
        let named = self.genesis.parent_of(proposal);
        let parent = self.chain.link(named.height, &named.hash);
        let parent = parent.filter(|link| link.epoch == named.epoch).ok_or(Rejection::BadParent)?;
        let valid = self.valid_transactions(&proposal.block, &block.hash);
        let learned = proposal.certificate.as_ref().filter(|c| self.try_to_certify(c, None, out));
        let fits = require(self.chain.has_room_on(&header.parent), Rejection::BufferFull);
        if let Err(reason) = valid.and(fits) {
            learned.into_iter().for_each(|certificate| self.store_certificate(certificate, out));
            return Err(reason);
        }
        self.chain.store(payload);
        self.chain.insert(header, &parent, self.round.epoch());
        out.records.push(Record::Accepted(*payload.id()));
        out.events.push(Event::Accepted(*header));
        if block.epoch == self.round.epoch() {
            self.current.push((block, payload.clone()));
        }
        if self.highest.as_ref().is_none_or(|(highest, _)| block > *highest) {
            self.highest = Some((block, payload.clone()));
        }
        if let Some(certificate) = self.certificates.take_loose(&block) {
            self.mark_certified(&certificate);
        }
        Ok(())
    }

    /// **Upon receiving a vote**: whether it is new and for this replica. The next leader takes votes
    /// until it proposes, even before their block. `inbox` verifies a round's votes together.
    pub(super) fn wants_vote(&self, vote: &Vote) -> Result<bool, Rejection> {
        let (params, epoch) = (&self.genesis.params, vote.block.epoch);
        let age = self.round.epoch().since(epoch);
        let in_time = match age {
            2.. => false,
            _ if params.forwarders(epoch).contains(&self.id()) => true,
            _ if params.leader(epoch.next()) != self.id() => return Err(Rejection::Unsolicited),
            _ => age == 0 || (self.round.phase() == Phase::Propose && self.votes.closed < epoch),
        };
        in_time.then(|| !self.votes.has(vote)).ok_or(Rejection::LateVote)
    }

    /// Upon receiving a certificate by itself, which the paper never sends.
    pub(super) fn on_certificate(
        &mut self,
        certificate: &Arc<Certificate>,
        from: ReplicaId,
        out: &mut Output,
    ) -> Checked {
        if !self.knows_certified(&certificate.block) {
            self.verifier.certificate(certificate)?;
            self.learn(certificate, Some(from), out);
        }
        Ok(())
    }

    /// Sends all that does not depend on the phase.
    pub fn propagate(&mut self, out: &mut Output) {
        self.gossip(out);
        self.forward_certificates(out);
        self.fetch_missing(out);
        self.forward_transactions(out);
    }

    /// **`propagate`**: passes the highest proposal to a sample. Unlike the paper, it adds the pairs
    /// of rival certificates that it has lately learned, and a lock that the leader has missed.
    fn gossip(&self, out: &mut Output) {
        let params = &self.genesis.params;
        let highest = self.highest.as_ref().map(|(_, payload)| payload);
        let lock = self.missed_lock();
        let others: Vec<_> = self.certificates.conflicts().chain(&lock).collect();
        let (id, p_prop) = (self.id(), params.rules_at(self.round.epoch()).p_prop);
        self.signer.draws(self.round, Draw::Gossip as u8).into_sample(params.n, p_prop, |peer| {
            if peer != id {
                highest.into_iter().for_each(|payload| out.send(peer, payload));
                others.iter().for_each(|payload| out.send(peer, payload));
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

    /// **Vote forwarding**, the paper's variant: a forwarder that has q votes sends the certificate
    /// to the leader after next.
    fn forward_certificates(&mut self, out: &mut Output) {
        let (params, epoch) = (&self.genesis.params, self.round.epoch().previous());
        let is_due = params.forward_votes
            && self.votes.forwarded < epoch
            && self.votes.tallies(epoch).any(|(_, votes)| votes >= params.rules_at(epoch).q)
            && params.forwarders(epoch).contains(&self.id());
        if !is_due {
            return;
        }
        self.votes.forwarded = epoch;
        let leader = params.leader(epoch.plus(2));
        for certificate in self.votes.certificates(&self.genesis, epoch) {
            self.learn(&certificate, None, out);
            out.send(leader, &Payload::new(Message::Certificate(certificate)));
        }
        self.commit(out);
    }
}
