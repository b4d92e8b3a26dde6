//! Reading a round's inbox: each message that is admitted goes to its rule.

use super::{admission::Decision, refusals::carrier_of, state::Replica};
use crate::verifier::{Checked, require};
use crate::{Envelope, Message, Output, Payload, Proposal, Rejection, ReplicaId, Round, Vote};

impl Replica {
    /// Begins a round by reading the inbox, which must be sorted by round sent and then by sender.
    pub fn receive(&mut self, round: Round, inbox: &[Envelope], out: &mut Output) {
        self.enter(round);
        let early = self.admission.open(round.epoch());
        let mut votes = Vec::new();
        for envelope in early.iter().chain(inbox) {
            let checked = match self.admission.admit(envelope) {
                Decision::Skip => continue,
                Decision::Refuse(reason) => Err(reason),
                Decision::Read(Message::Vote(vote)) => {
                    self.wants_vote(vote).map(|new| votes.extend(new.then_some(vote)))
                }
                Decision::Read(message) => self.on_message(message, envelope, out),
            };
            if let Err(reason) = checked {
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

    fn on_message(&mut self, message: &Message, envelope: &Envelope, out: &mut Output) -> Checked {
        let from = envelope.from;
        match message {
            Message::Proposal(_) => self.on_proposal(&envelope.parcel, from, out),
            Message::Certificate(certificate) => self.on_certificate(certificate, from, out),
            Message::Conflict([a, b]) => {
                let are_rivals = a.block.height == b.block.height && a.block.hash != b.block.hash;
                require(are_rivals, Rejection::Malformed)?;
                self.on_certificate(a, from, out).and_then(|()| self.on_certificate(b, from, out))
            }
            Message::Fetch(fetch) => {
                let bytes = self.genesis.params.max_message();
                let page = self.catch_up.serve(fetch, self.round, &self.chain, bytes)?;
                if !page.is_empty() {
                    out.send(from, &Payload::new(Message::Blocks(page)));
                }
                Ok(())
            }
            Message::Blocks(page) => self.on_page(page, from, out),
            Message::Transactions(batch) => self.pool.receive(batch, self.round.epoch()),
            Message::Vote(_) => Ok(()),
        }
    }

    /// A voter's slot is filled only after its vote verifies, or a forgery would shut it out.
    /// Returns the votes that it refuses.
    fn on_votes<'a>(&mut self, mut votes: Vec<&'a Vote>) -> Vec<(&'a Vote, Rejection)> {
        let mut refused = Vec::new();
        if votes.is_empty() {
            return refused;
        }
        votes
            .sort_by_key(|vote| (vote.voter, vote.block, vote.signature.0, vote.coin.map(|c| c.0)));
        votes.dedup();
        for (vote, checked) in votes.iter().zip(self.verifier.votes(&votes)) {
            if let Err(reason) = checked.and_then(|()| self.votes.add(vote)) {
                refused.push((*vote, reason));
            }
        }
        refused
    }

    /// Reads a page as it would the same proposals from gossip, up to the first that is bad.
    fn on_page(&mut self, page: &[Proposal], from: ReplicaId, out: &mut Output) -> Checked {
        let reached = self.catch_up.admit(page, from)?;
        for (place, proposal) in page.iter().enumerate() {
            let payload = Payload::new(Message::Proposal(proposal.clone()));
            let Some(header) = self.verify_new(&payload)? else {
                // Under a deep fork, whole pages may lie below where the two chains part.
                let held = proposal.block.reference(self.genesis.chain_id());
                self.catch_up.advance(held, (held.height > reached).then_some(from), self.round);
                continue;
            };
            let from_child = page.get(place + 1).and_then(|child| child.certificate.as_ref());
            let certified = from_child
                .is_some_and(|c| c.block == header.block && self.verifier.certificate(c).is_ok());
            match self.on_verified(&payload, &header, certified, Some(from), out) {
                // The last block may be too old to keep uncertified; the next page starts with it.
                Err(Rejection::Stale | Rejection::ThirdBlock) if place + 1 == page.len() => break,
                checked => checked?,
            }
            if !self.chain.holds(&header.block) {
                break;
            }
            self.catch_up.advance(header.block, Some(from), self.round);
        }
        Ok(())
    }
}
