//! Reading the inbox, and taking proposals: the paper's `upon receiving` and `valid_proposal`.

use super::Replica;
use super::gate::Admission;
use super::refusals::carrier_of;
use crate::{
    Envelope, Event, Header, Message, Output, Payload, Proposal, Record, Rejection, ReplicaId,
    Round,
};
use std::collections::HashSet;

type Verdict = Result<(), Rejection>;

impl Replica {
    /// Begins a round by reading the inbox, which must be sorted by round sent and then by sender.
    pub fn receive(&mut self, round: Round, inbox: &[Envelope], out: &mut Output) {
        self.enter(round);
        let early = self.gate.open(round.epoch());
        let mut votes = Vec::new();
        for envelope in early.iter().chain(inbox) {
            let verdict = match self.gate.admit(envelope) {
                Admission::Skip => continue,
                Admission::Refuse(reason) => Err(reason),
                Admission::Read(Message::Vote(vote)) => {
                    self.wants_vote(vote).map(|new| votes.extend(new.then_some(vote)))
                }
                Admission::Read(message) => self.on_message(message, envelope, out),
            };
            if let Err(reason) = verdict {
                out.reject(reason);
                self.refusals.note(|| Some(envelope), reason);
            }
        }
        for (vote, reason) in self.on_votes(votes) {
            out.reject(reason);
            self.refusals.note(|| carrier_of(vote, inbox), reason);
        }
        self.commit(out);
    }

    fn on_message(&mut self, message: &Message, envelope: &Envelope, out: &mut Output) -> Verdict {
        let from = envelope.from;
        match message {
            Message::Proposal(_) => self.on_proposal(&envelope.parcel, from, out),
            Message::Certificate(certificate) => self.on_certificate(certificate, from, out),
            Message::Conflict([a, b]) => {
                if a.block.height != b.block.height || a.block.hash == b.block.hash {
                    return Err(Rejection::Malformed);
                }
                self.on_certificate(a, from, out).and_then(|()| self.on_certificate(b, from, out))
            }
            Message::Fetch(fetch) => self.on_fetch(fetch, from, out),
            Message::Blocks(page) => self.on_page(page, from, out),
            Message::Transactions(batch) => self.pool.receive(batch, self.round.epoch()),
            Message::Vote(_) => Ok(()),
        }
    }

    pub(super) fn on_proposal(
        &mut self,
        payload: &Payload,
        from: ReplicaId,
        out: &mut Output,
    ) -> Verdict {
        match self.verify_new(payload)? {
            Some(header) => self.on_verified(payload, &header, false, Some(from), out),
            None => Ok(()),
        }
    }

    /// The header of a proposal that verifies; `None` if its block is already held.
    pub(super) fn verify_new(&self, payload: &Payload) -> Result<Option<Header>, Rejection> {
        let proposal = payload.proposal().ok_or(Rejection::Malformed)?;
        if proposal.block.epoch > self.round.epoch() {
            return Err(Rejection::FutureEpoch);
        }
        let header = proposal.header(self.genesis.chain_id(), *payload.id());
        if self.chain.holds(&header.block) {
            return Ok(None);
        }
        self.verifier.proposal(payload).map(|()| Some(header))
    }

    /// Takes a verified proposal, and then any orphans that waited for it. `certified` says that
    /// the caller has verified a certificate for this very block.
    pub(super) fn on_verified(
        &mut self,
        payload: &Payload,
        header: &Header,
        certified: bool,
        from: Option<ReplicaId>,
        out: &mut Output,
    ) -> Verdict {
        let proposal = payload.proposal().ok_or(Rejection::Malformed)?;
        let certified = certified || self.certificates.loose(&header.block).is_some();
        let slot = self.slots.fill(&header.block, certified, &mut out.events);
        let parent = proposal.certificate.as_ref().map_or(self.genesis.block(), |c| c.block);
        let has_parent = self.chain.holds(&parent);
        if slot.is_err() || !has_parent {
            // Whatever becomes of the block, the certificate in it is good.
            if let Some(certificate) = &proposal.certificate {
                self.learn(certificate, from, out);
            }
            return slot.map(|()| self.catch_up.keep_orphan(*header, payload));
        }
        self.accept(payload, proposal, header, out)?;
        let mut parents = vec![header.block.hash];
        while let Some(parent) = parents.pop() {
            for (header, orphan) in self.catch_up.take_children(&parent) {
                let Some(proposal) = orphan.proposal() else { continue };
                match self.accept(&orphan, proposal, &header, out) {
                    Ok(()) => parents.push(header.block.hash),
                    Err(reason) => out.reject(reason),
                }
            }
        }
        Ok(())
    }

    /// Adds a verified proposal whose parent is held. Accepting it certifies that parent.
    fn accept(
        &mut self,
        payload: &Payload,
        proposal: &Proposal,
        header: &Header,
        out: &mut Output,
    ) -> Verdict {
        let block = header.block;
        let parent = self.chain.link(block.height.previous(), &header.parent);
        // An orphan is found by its parent's hash, to which faulty voters may have put any epoch.
        let named = proposal.certificate.as_ref().map_or(self.genesis.block(), |c| c.block);
        let parent = parent.filter(|link| link.epoch == named.epoch).ok_or(Rejection::BadParent)?;
        let verdict = self.check_transactions(proposal);
        let news = proposal.certificate.as_ref().filter(|c| self.note(c, None, out));
        let room = self.chain.has_room_on(&header.parent);
        if let Err(reason) = verdict.and(room.then_some(()).ok_or(Rejection::BufferFull)) {
            if let Some(certificate) = news {
                self.persist(certificate, out);
            }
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
            self.certify(&certificate);
        }
        Ok(())
    }

    /// Its transactions must be valid, and new to its branch.
    fn check_transactions(&self, proposal: &Proposal) -> Verdict {
        let block = &proposal.block;
        if block.transactions.is_empty() {
            return Ok(());
        }
        let branch = self.chain.branch(block.height.previous(), block.parent);
        let branch = branch.ok_or(Rejection::BadParent)?;
        let mut fresh = HashSet::with_capacity(block.transactions.len());
        for transaction in &block.transactions {
            self.pool.check(transaction).map_err(|_| Rejection::BadTransaction)?;
            let on_trunk = self.pool.height_of(transaction.id()).is_some_and(|h| h <= branch.fork);
            if on_trunk || !fresh.insert(transaction.id()) {
                return Err(Rejection::RepeatedTransaction);
            }
        }
        let mut off_trunk = branch.side.iter().flat_map(|link| self.transactions_in(link));
        match off_trunk.any(|earlier| fresh.contains(earlier.id())) {
            true => Err(Rejection::RepeatedTransaction),
            false => Ok(()),
        }
    }
}
