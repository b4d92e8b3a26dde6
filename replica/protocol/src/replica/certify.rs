//! What a replica does with a certificate, however it came: the paper's `try_to_certify`.

use super::Replica;
use crate::{BlockRef, Certificate, Event, Message, Output, Payload, Record, Rejection, ReplicaId};
use std::sync::Arc;

impl Replica {
    pub(super) fn on_certificate(
        &mut self,
        certificate: &Arc<Certificate>,
        from: ReplicaId,
        out: &mut Output,
    ) -> Result<(), Rejection> {
        if !self.knows_certified(&certificate.block) {
            self.verifier.certificate(certificate)?;
            self.learn(certificate, Some(from), out);
        }
        Ok(())
    }

    /// Takes a verified certificate that no accepted proposal carries, so it is stored by itself.
    pub(super) fn learn(
        &mut self,
        certificate: &Arc<Certificate>,
        from: Option<ReplicaId>,
        out: &mut Output,
    ) {
        if self.note(certificate, from, out) {
            self.persist(certificate, out);
        }
    }

    pub(super) fn persist(&mut self, certificate: &Arc<Certificate>, out: &mut Output) {
        let payload = Payload::new(Message::Certificate(certificate.clone()));
        self.chain.store(&payload);
        out.records.push(Record::Certified(*payload.id()));
    }

    /// Takes a verified certificate, and says whether it was news. It counts against rivals at
    /// once, but for the lock only when its block is held.
    pub(super) fn note(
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
            // The trunk has a certified block at every height up to the top.
            let on_trunk = self.chain.trunk(block.height).map(|link| link.at(block.height));
            let rival = match on_trunk {
                Some(rival) => self.chain.certificate(&rival),
                None => self.certificates.loose_at(block.height),
            };
            if let Some(rival) = rival.filter(|rival| rival.block.hash != block.hash) {
                self.certificates.contest([rival, certificate.clone()], self.round);
                out.events.push(Event::Conflict(block.height));
            }
        }
        match self.chain.holds(&block) {
            true => self.certify(certificate),
            false => self.certificates.keep_loose(certificate, from, self.chain.top().height),
        }
        true
    }

    pub(super) fn certify(&mut self, certificate: &Arc<Certificate>) {
        let change = self.chain.certify(certificate, self.round.epoch());
        for link in &change.removed {
            self.pool.abandon(self.transactions_in(link));
        }
        for (height, link) in &change.added {
            self.pool.place(*height, &self.transactions_in(link));
        }
        self.unjudged.push(certificate.block);
    }

    fn knows_certified(&self, block: &BlockRef) -> bool {
        self.chain.is_certified(block) || self.certificates.loose(block).is_some()
    }
}
