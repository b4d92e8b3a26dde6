//! Clients' transactions and questions, and which replica gets them.

use super::{Engine, Recorder, ReplicaState};
use qscale_chaos::observer::State;
use qscale_chaos::recorded::{acknowledged_line, submitted_line};
use qscale_chaos::{Observer, SubmitError};
use qscale_protocol::driver::{Answer, Query};
use qscale_protocol::{Hash, NodeId, Refusal, Transaction};
use std::cmp::Reverse;
use std::collections::BTreeMap;
use tokio::sync::oneshot::Sender;

/// Outside transactions that may wait for one round. It is a replica's whole pool at the least.
pub const MAX_QUEUED_BYTES: usize = 16 << 20;
/// What a waiting transaction costs beyond its bytes.
pub const QUEUED_OVERHEAD: usize = 512;

/// Why a replica did not answer a question or take a transaction.
#[derive(Clone, Debug, thiserror::Error)]
pub enum AskError {
    #[error("there is no replica {asked}; ids run from 0 to {last}")]
    Unknown { asked: u32, last: u32 },
    #[error("replica {0} is {state}", state = ReplicaState::Observed(*.1).name())]
    NotRunning(u32, State),
    #[error("no correct replica is running")]
    NobodyRunning,
    #[error("{0}")]
    Refused(Refusal),
    #[error("the next round has all the transactions that it can take; try again")]
    RoundFull,
    #[error("the transaction could not be recorded: {0}")]
    Unrecorded(String),
    #[error(
        "with --node there is no ledger of blocks to read; each node's commits are in transcript.txt"
    )]
    NoLedger,
}

/// Is told which node stored a transaction.
type Submitter = Sender<Result<NodeId, AskError>>;

pub struct Clients {
    recorder: Recorder,
    submitters: BTreeMap<(NodeId, Hash), Vec<Submitter>>,
    queued_bytes: usize,
}

impl Clients {
    pub fn new(recorder: Recorder) -> Self {
        Self { recorder, submitters: BTreeMap::new(), queued_bytes: 0 }
    }

    pub fn recorded_bytes(&self) -> u64 {
        self.recorder.growth()
    }
}

/// The node that a client names, which must be running. Or else the running correct one that
/// is furthest ahead, so that a side that was cut off does not answer for the whole testnet.
pub fn choose(observer: &Observer, replica: Option<u32>, kappa: u8) -> Result<NodeId, AskError> {
    let Some(asked) = replica else {
        let furthest = observer
            .running_correct()
            .max_by_key(|(node, view)| (view.committed_at(kappa), view.certified, Reverse(*node)));
        return furthest.map(|(node, _)| node).ok_or(AskError::NobodyRunning);
    };
    let last = observer.nodes().len() as u32 - 1;
    let view = observer.nodes().get(asked as usize).ok_or(AskError::Unknown { asked, last })?;
    match view.state {
        State::Running => Ok(NodeId(asked)),
        state => Err(AskError::NotRunning(asked, state)),
    }
}

/// A running correct replica that can pass a transaction on, if there is a partition. Just after
/// one begins, heights do not yet show who is cut off.
pub fn on_largest_side(observer: &Observer) -> Option<u32> {
    let sides = observer.partition_sides()?;
    let mut members = BTreeMap::<_, Vec<_>>::new();
    for (node, view) in observer.running_correct() {
        members.entry(sides[node.index()]).or_default().push((view.certified, node.0));
    }
    let largest = members.into_values().max_by_key(Vec::len)?;
    largest.into_iter().max().map(|(_, node)| node)
}

impl Engine<'_> {
    /// See [`choose`]. The κ is the run's by default.
    pub fn choose(&self, replica: Option<u32>, kappa: Option<u8>) -> Result<NodeId, AskError> {
        let kappa = kappa.unwrap_or(self.director.script().protocol.kappa);
        choose(self.director.observer(), replica, kappa)
    }

    /// Asks a replica, which answers from its own chain.
    pub fn ask(&mut self, replica: Option<u32>, query: Query) -> Result<Answer, AskError> {
        let node = self.choose(replica, None)?;
        if self.director.script().node.is_some() {
            return self.director.observer().answer_for(node, &query).ok_or(AskError::NoLedger);
        }
        self.fleet.cluster().ask(node, query).map_err(|halt| {
            self.halt = Some(halt);
            AskError::NotRunning(node.0, State::Died)
        })
    }

    /// Hands a transaction to a replica with the next round, and answers once that has stored it.
    /// `hex` is the transaction again, encoded by the caller to spare this thread.
    pub fn submit(
        &mut self,
        replica: Option<u32>,
        transaction: Transaction,
        hex: &str,
        reply: Submitter,
    ) {
        match self.record(replica, transaction.size(), hex) {
            Ok(node) => {
                self.clients.submitters.entry((node, *transaction.id())).or_default().push(reply);
                self.director.submit(node, transaction);
            }
            Err(error) => _ = reply.send(Err(error)),
        }
    }

    fn record(&mut self, replica: Option<u32>, size: usize, hex: &str) -> Result<NodeId, AskError> {
        let node =
            self.choose(replica.or_else(|| on_largest_side(self.director.observer())), None)?;
        let queued = self.clients.queued_bytes + size + QUEUED_OVERHEAD;
        if queued > MAX_QUEUED_BYTES {
            return Err(AskError::RoundFull);
        }
        let is_first = self.clients.recorder.is_empty();
        let line = submitted_line(self.director.next_round(), node, hex);
        self.clients
            .recorder
            .append(&line)
            .map_err(|error| AskError::Unrecorded(error.to_string()))?;
        if is_first {
            self.save_scenario();
        }
        self.clients.queued_bytes = queued;
        Ok(node)
    }

    /// Answers those whose transactions were in the round just played.
    pub(super) fn answer_clients(&mut self) {
        let clients = &mut self.clients;
        clients.queued_bytes = 0;
        for receipt in self.director.take_receipts() {
            let Some(replies) = clients.submitters.remove(&(receipt.node, receipt.id)) else {
                continue;
            };
            let outcome = match receipt.outcome {
                Ok(()) => {
                    // The replica has stored it. This line only lets a resumed run check that.
                    let _ = clients.recorder.append(&acknowledged_line(&receipt.id, receipt.node));
                    Ok(receipt.node)
                }
                Err(SubmitError::Refused(refusal)) => Err(AskError::Refused(refusal)),
                Err(SubmitError::NotRunning(node)) => Err(AskError::NotRunning(
                    node.0,
                    self.director.observer().nodes()[node.index()].state,
                )),
            };
            replies.into_iter().for_each(|reply| _ = reply.send(outcome.clone()));
        }
    }
}
