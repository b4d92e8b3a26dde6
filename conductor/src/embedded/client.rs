//! A test as a client of its testnet: it submits transactions and reads ledgers.

use super::Testnet;
use crate::Error;
use crate::engine::on_largest_side;
use qscale_chaos::SubmitError;
use qscale_chaos::recorded::{acknowledged_line, submitted_line};
use qscale_protocol::driver::{Answer, Query};
use qscale_protocol::{Block, Hash, Height, NodeId, Placement, Refusal, Transaction};

impl Testnet {
    /// Gives a transaction to a running correct replica, on the largest side of any partition, and
    /// returns its id once that has stored it. That takes a round, of which an epoch has three.
    pub fn submit(&mut self, transaction: impl Into<Vec<u8>>) -> Result<Hash, Error> {
        let transaction = Transaction::new(transaction.into());
        loop {
            let node = self.node(on_largest_side(self.observer()))?;
            match self.hand_over(node, &transaction)? {
                Ok(()) => return Ok(*transaction.id()),
                Err(SubmitError::Refused(refusal)) => return Err(Error::Refused(refusal)),
                // A fault struck it in this very round, so choose again.
                Err(SubmitError::NotRunning(_)) => {}
            }
        }
    }

    /// The same, to a replica of your choice.
    pub fn submit_to(
        &mut self,
        replica: u32,
        transaction: impl Into<Vec<u8>>,
    ) -> Result<Hash, Error> {
        let transaction = Transaction::new(transaction.into());
        match self.hand_over(self.node(Some(replica))?, &transaction)? {
            Ok(()) => Ok(*transaction.id()),
            Err(SubmitError::Refused(refusal)) => Err(Error::Refused(refusal)),
            Err(error) => Err(Error::invalid(error)),
        }
    }

    fn hand_over(
        &mut self,
        node: NodeId,
        transaction: &Transaction,
    ) -> Result<Result<(), SubmitError>, Error> {
        self.check_running()?;
        // Here, since it may be too large even for the record or the control channel.
        if transaction.size() > self.director.schedule().borrow().params.max_block as usize {
            return Err(Error::Refused(Refusal::TooLarge));
        }
        let (id, hex) = (*transaction.id(), hex::encode(transaction.bytes()));
        let line = submitted_line(self.director.next_round(), node, &hex);
        self.recorder.append(&line).map_err(Error::invalid)?;
        self.director.submit(node, transaction.clone());
        let outcome = self.wait_for(&format!("replica {node} did not answer"), |net| {
            let mut receipts = net.director.take_receipts().into_iter();
            Ok(receipts.rfind(|it| (it.node, it.id) == (node, id)).map(|it| it.outcome))
        })?;
        if outcome.is_ok() {
            self.recorder.append(&acknowledged_line(&id, node)).map_err(Error::invalid)?;
        }
        Ok(outcome)
    }

    /// Plays until a transaction is in the [`ledger`](Self::ledger), and returns its height.
    pub fn wait_transaction(&mut self, id: Hash) -> Result<u64, Error> {
        let kappa = self.director.script().protocol.kappa;
        self.wait_for(&format!("transaction {} was not committed", id.short()), |net| {
            // With every correct replica down there is nobody to ask yet.
            let Ok(node) = net.node(None) else { return Ok(None) };
            let answer = net.ask(node, Query::Locate { kappa, ids: vec![id] })?;
            Ok(match answer {
                Answer::Locate(places) if let [Placement::Committed(at)] = places[..] => Some(at.0),
                _ => None,
            })
        })
    }

    /// Plays until `look` finds something. `otherwise` says what it means if patience runs out.
    fn wait_for<T>(
        &mut self,
        otherwise: &str,
        mut look: impl FnMut(&mut Self) -> Result<Option<T>, Error>,
    ) -> Result<T, Error> {
        let since = self.director.completed_epochs();
        loop {
            if let Some(found) = look(self)? {
                return Ok(found);
            } else if self.director.completed_epochs() - since >= self.patience {
                return Err(self.stalled(otherwise));
            }
            self.step()?;
        }
    }

    /// The committed blocks from height 1, of the running correct replica that is furthest ahead.
    pub fn ledger(&mut self) -> Result<Vec<Block>, Error> {
        self.ledger_of(self.node(None)?.0)
    }

    /// The same, of a running replica of your choice.
    pub fn ledger_of(&mut self, replica: u32) -> Result<Vec<Block>, Error> {
        let (node, kappa) = (self.node(Some(replica))?, self.director.script().protocol.kappa);
        let mut ledger = Vec::new();
        loop {
            let from = Height(ledger.len() as u64 + 1);
            match self.ask(node, Query::Ledger { kappa, from, limit: u32::MAX })? {
                Answer::Ledger { blocks, .. } if !blocks.is_empty() => {
                    let proposals = blocks.iter().filter_map(|stored| stored.proposal.proposal());
                    ledger.extend(proposals.map(|proposal| proposal.block.clone()));
                }
                _ => return Ok(ledger),
            }
        }
    }

    fn ask(&mut self, node: NodeId, query: Query) -> Result<Answer, Error> {
        if let Some(halt) = &self.halt {
            return Err(Error::Ended(halt.to_string()));
        }
        if self.director.script().node.is_some() {
            let answer = self.observer().answer_for(node, &query);
            return answer.ok_or_else(|| Error::invalid(crate::engine::AskError::NoLedger));
        }
        self.replicas.cluster().ask(node, query).map_err(|halt| self.halted(halt))
    }
}
