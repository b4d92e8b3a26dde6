//! Clients' requests, on their way from the HTTP thread to the one that plays the rounds.

use super::state::State;
use crate::engine::{
    AskError, MAX_QUEUED_BYTES, QUEUED_JOBS, QUEUED_OVERHEAD, Status, Unavailable,
};
use crate::ledger::{Backend, Error};
use qscale_node::StandaloneReplica;
use qscale_protocol::driver::{Answer, Query};
use qscale_protocol::{Refusal, Transaction};
use std::io::{self, Read, Write};
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::net::UnixStream;
use std::sync::Arc;
use std::time::{Duration, Instant};
use tokio::sync::{oneshot, watch};

/// No further request is begun after this, until the replica has looked at its clock and socket.
const TURN: Duration = Duration::from_millis(2);

type Submitter = oneshot::Sender<Result<(), AskError>>;

enum Request {
    Store(Transaction, Submitter),
    Ask(Query, oneshot::Sender<Answer>),
}

/// The HTTP thread's end. Nothing here can make the replica wait.
#[derive(Clone)]
pub struct ReplicaHandle {
    requests: crossbeam_channel::Sender<Request>,
    state: watch::Receiver<State>,
    bell: Arc<UnixStream>,
}

/// The replica's end.
pub struct Clients {
    requests: crossbeam_channel::Receiver<Request>,
    state: watch::Sender<State>,
    /// A byte written to `bell` makes `ringing` readable, which wakes the replica.
    bell: Arc<UnixStream>,
    ringing: UnixStream,
    /// One for each transaction that waits for the next round, in order.
    submitters: Vec<Submitter>,
    queued_bytes: usize,
}

/// A bell that is too full to take the byte is ringing already.
fn ring(mut bell: &UnixStream) {
    let _ = bell.write(&[0]);
}

impl Clients {
    pub fn new(state: State) -> io::Result<(Self, ReplicaHandle)> {
        let (bell, ringing) = UnixStream::pair()?;
        bell.set_nonblocking(true).and(ringing.set_nonblocking(true))?;
        let (sender, requests) = crossbeam_channel::bounded(QUEUED_JOBS);
        let (state, bell) = (watch::Sender::new(state), Arc::new(bell));
        let handle =
            ReplicaHandle { requests: sender, state: state.subscribe(), bell: bell.clone() };
        Ok((
            Self { requests, state, bell, ringing, submitters: Vec::new(), queued_bytes: 0 },
            handle,
        ))
    }

    /// Is readable while requests wait.
    pub fn fd(&self) -> BorrowedFd<'_> {
        self.ringing.as_fd()
    }

    /// Takes waiting requests for one turn. It fails if an answer meets a damaged store.
    pub fn serve(&mut self, replica: &mut StandaloneReplica) -> Result<(), qscale_node::Error> {
        let start = Instant::now();
        let _ = self.ringing.read(&mut [0; QUEUED_JOBS]);
        while let Ok(request) = self.requests.try_recv() {
            match request {
                Request::Store(transaction, reply) => {
                    let queued = self.queued_bytes + transaction.size() + QUEUED_OVERHEAD;
                    if queued > MAX_QUEUED_BYTES {
                        let _ = reply.send(Err(AskError::RoundFull));
                    } else {
                        self.queued_bytes = queued;
                        self.submitters.push(reply);
                        replica.submit(transaction);
                    }
                }
                // A client that has given up costs nothing.
                Request::Ask(_, reply) if reply.is_closed() => {}
                Request::Ask(query, reply) => _ = reply.send(replica.answer(&query)?),
            }
            if start.elapsed() > TURN {
                ring(&self.bell);
                break;
            }
        }
        Ok(())
    }

    /// Answers those whose transactions were in the round just played, which is on disk.
    pub fn acknowledge(&mut self, receipts: &[Result<(), Refusal>]) {
        for (reply, receipt) in self.submitters.drain(..).zip(receipts) {
            let _ = reply.send(receipt.map_err(AskError::Refused));
        }
        self.queued_bytes = 0;
    }

    pub fn publish(&self, state: &State) {
        self.state.send_replace(state.clone());
    }
}

impl ReplicaHandle {
    pub fn state(&self) -> State {
        self.state.borrow().clone()
    }

    /// Returns this replica's id with its answer.
    async fn call<T>(
        &self,
        replica: Option<u32>,
        request: impl FnOnce(oneshot::Sender<T>) -> Request,
    ) -> Result<(u32, T), Error> {
        let own = self.state.borrow().id;
        if let Some(asked) = replica.filter(|asked| *asked != own) {
            return Err(Error::OtherReplica { asked, own });
        }
        let (reply, answer) = oneshot::channel();
        self.requests.try_send(request(reply)).map_err(|error| {
            if error.is_full() { Unavailable::Busy } else { Unavailable::Ended }
        })?;
        ring(&self.bell);
        Ok((own, answer.await.map_err(|_| Unavailable::Ended)?))
    }
}

impl Backend for ReplicaHandle {
    fn status(&self) -> Arc<Status> {
        self.state.borrow().status.clone()
    }

    async fn status_when(
        &self,
        mut is_wanted: impl FnMut(&Status) -> bool + Send,
    ) -> Result<Arc<Status>, Unavailable> {
        let mut changes = self.state.clone();
        let wanted = changes.wait_for(|state| is_wanted(&state.status)).await;
        wanted.map(|state| state.status.clone()).map_err(|_| Unavailable::Ended)
    }

    async fn store(&self, replica: Option<u32>, transaction: Transaction) -> Result<u32, Error> {
        let (own, outcome) = self.call(replica, |reply| Request::Store(transaction, reply)).await?;
        Ok(outcome.map(|()| own)?)
    }

    async fn ask(&self, replica: Option<u32>, _: u8, query: Query) -> Result<(u32, Answer), Error> {
        self.call(replica, |reply| Request::Ask(query, reply)).await
    }

    fn why_slow(&self) -> String {
        "The replica is busy, or waits for its first round.".into()
    }
}
