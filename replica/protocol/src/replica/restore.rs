//! Rebuilding a replica from its records. What comes from disk is checked like what a peer sends.

use super::state::Replica;
use crate::{BlockRef, Entry, Event, Hash, Height, Message, Output, Record, Rejection};

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum RestoreError {
    #[error("the stored message {0} is missing or damaged")]
    Missing(Hash),
    #[error("the stored message {id}, at height {height}, is not valid: {}", reason.name())]
    Invalid { id: Hash, height: Height, reason: Rejection },
    #[error("the stored commit at height {} is not on the stored chain", .0.height)]
    UnknownCommit(BlockRef),
}

impl Replica {
    /// Applies one stored entry, and returns what that made happen again. Give the entries in the
    /// order written, before the first round.
    pub fn restore(&mut self, entry: &Entry) -> Result<Vec<Event>, RestoreError> {
        self.enter(entry.round.max(self.round));
        let mut out = Output::default();
        for record in &entry.records {
            match record {
                Record::Accepted(id) | Record::Certified(id) => {
                    self.restore_message(id, &mut out)?
                }
                Record::Voted(epoch) => self.voted = self.voted.max(*epoch),
                Record::Proposed(epoch) => self.proposed = self.proposed.max(*epoch),
                Record::Acknowledged(transaction) => self.pool.restore(transaction),
                // The same records latch the same tips, for every κ; this one marks where they did.
                Record::Committed(tip) => {
                    self.commit(&mut out);
                    if !self.chain.is_certified(tip) {
                        return Err(RestoreError::UnknownCommit(*tip));
                    }
                }
            }
        }
        self.commit(&mut out);
        Ok(out.events)
    }

    fn restore_message(&mut self, id: &Hash, out: &mut Output) -> Result<(), RestoreError> {
        let payload = self.chain.load(id).ok_or(RestoreError::Missing(*id))?;
        let (height, checked) = match payload.message() {
            Some(Message::Proposal(proposal)) => {
                let checked = self.verify_new(&payload).and_then(|header| {
                    let Some(header) = header else { return Ok(()) };
                    self.on_verified(&payload, &header, true, None, out)?;
                    self.chain.holds(&header.block).then_some(()).ok_or(Rejection::BadParent)
                });
                (proposal.block.height, checked)
            }
            Some(Message::Certificate(certificate)) => {
                let checked = self.verifier.certificate(certificate);
                (certificate.block.height, checked.map(|()| self.learn(certificate, None, out)))
            }
            _ => return Err(RestoreError::Missing(*id)),
        };
        checked.map_err(|reason| RestoreError::Invalid { id: *id, height, reason })
    }
}
