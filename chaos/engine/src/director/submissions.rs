//! Handing transactions to replicas, and their answers back to whoever sent them.

use super::Director;
use crate::observer::State;
use crate::recorded::Recorded;
use crate::{Submissions, load};
use qscale_protocol::{Hash, NodeId, Refusal, Round, Transaction};
use std::collections::VecDeque;

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum SubmitError {
    #[error("{0}")]
    Refused(Refusal),
    #[error("replica {0} is not running")]
    NotRunning(NodeId),
}

/// The answer to a transaction from outside.
#[derive(Clone, Copy, Debug)]
pub struct Receipt {
    pub node: NodeId,
    pub id: Hash,
    pub outcome: Result<(), SubmitError>,
}

impl Director {
    /// Has recorded transactions submitted again, each in its round.
    pub fn replay(&mut self, recorded: Recorded) {
        self.outside = recorded.by_round;
    }

    /// Queues a transaction for the next round. Its answer comes from `take_receipts`.
    pub fn submit(&mut self, node: NodeId, transaction: Transaction) {
        self.outside.entry(self.next_round()).or_default().push((node, transaction));
    }

    pub fn take_receipts(&mut self) -> Vec<Receipt> {
        std::mem::take(&mut self.receipts)
    }

    /// This round's transactions: those from outside, then the scenario's load.
    pub(super) fn submissions(&mut self, round: Round) -> Submissions {
        let mut all: Vec<_> = self
            .outside
            .remove(&round)
            .into_iter()
            .flatten()
            .map(|(node, tx)| (node, tx, true))
            .collect();
        let load = load::transactions(&self.script, round).unwrap_or_else(|panic| {
            self.observer.states.load_panic.get_or_insert(panic);
            Vec::new()
        });
        if !load.is_empty() {
            let correct = self.observer.running_correct().map(|(node, _)| node);
            let takers: Vec<_> = correct.chain(self.external_twins()).collect();
            let pick = |draw: u64| takers.get(draw as usize % takers.len().max(1)).copied();
            all.extend(load.into_iter().filter_map(|(draw, tx)| Some((pick(draw)?, tx, false))));
        }
        let mut submissions = Submissions::new();
        for (node, transaction, from_outside) in all {
            let id = *transaction.id();
            if self
                .observer
                .nodes()
                .get(node.index())
                .is_some_and(|view| view.state == State::Running)
            {
                self.unanswered.entry(node).or_default().push_back((id, from_outside));
                submissions.entry(node).or_default().push(transaction);
            } else {
                self.receipts.push(Receipt {
                    node,
                    id,
                    outcome: Err(SubmitError::NotRunning(node)),
                });
            }
        }
        let ids: Vec<_> = submissions.values().flatten().map(|tx| *tx.id()).collect();
        self.observer.transactions_mut().offer(&ids, round);
        submissions
    }

    /// A node answers in the order in which it was given the transactions.
    pub(super) fn take_answers(&mut self, node: NodeId, answers: &[Result<(), Refusal>]) {
        for answer in answers {
            let oldest = self.unanswered.get_mut(&node).and_then(VecDeque::pop_front);
            let Some((id, from_outside)) = oldest else { break };
            match answer {
                Ok(()) => self.observer.transactions_mut().acknowledge(&id, node),
                Err(_) => self.observer.transactions_mut().refuse(&id),
            }
            let outcome = answer.map_err(SubmitError::Refused);
            self.receipts.extend(from_outside.then_some(Receipt { node, id, outcome }));
        }
    }

    /// A crashed node will never answer.
    pub(super) fn give_up_on(&mut self, node: NodeId) {
        let waiting = self.unanswered.remove(&node).into_iter().flatten();
        let outcome = Err(SubmitError::NotRunning(node));
        let outside = waiting.filter(|(_, from_outside)| *from_outside);
        self.receipts.extend(outside.map(|(id, _)| Receipt { node, id, outcome }));
    }
}
