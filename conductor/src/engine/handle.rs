//! How other threads reach the engine. Nothing here can make the engine wait.

use super::events::{EventLog, Kept};
use super::{Engine, Status};
use crate::fleet::Overdue;
use crate::stop::Stop;
use qscale_chaos::observer::RunEvent;
use qscale_protocol::{Epoch, Hash};
use std::sync::Arc;
use std::time::Duration;
use tokio::sync::{oneshot, watch};

/// Requests that may wait for the engine.
pub const QUEUED_JOBS: usize = 1024;

type Job = Box<dyn FnOnce(&mut Engine) + Send>;

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Unavailable {
    #[error("the testnet has ended")]
    Ended,
    #[error("the testnet has too many requests waiting; try again")]
    Busy,
}

#[derive(Clone)]
pub struct Handle {
    jobs: crossbeam_channel::Sender<Job>,
    status: watch::Receiver<Arc<Status>>,
    events: watch::Receiver<EventLog>,
    overdue: Overdue,
    pub stop: Stop,
}

/// The engine's end.
pub struct Inbox {
    jobs: crossbeam_channel::Receiver<Job>,
    status: watch::Sender<Arc<Status>>,
    pub(super) events: watch::Sender<EventLog>,
    pub overdue: Overdue,
    pub stop: Stop,
    /// The URL of the HTTP API.
    pub api: String,
    pub chain_id: Hash,
}

pub fn channel(stop: Stop) -> (Handle, Inbox) {
    let (job_sender, jobs) = crossbeam_channel::bounded(QUEUED_JOBS);
    let (status, status_receiver) = watch::channel(Arc::default());
    let (events, overdue) = (watch::Sender::default(), Overdue::default());
    let handle = Handle {
        jobs: job_sender,
        status: status_receiver,
        events: events.subscribe(),
        overdue: overdue.clone(),
        stop: stop.clone(),
    };
    (
        handle,
        Inbox {
            jobs,
            status,
            events,
            overdue,
            stop,
            api: String::new(),
            chain_id: Hash::default(),
        },
    )
}

impl Handle {
    /// Runs `job` on the engine's thread, between two rounds.
    pub async fn call<T: Send + 'static>(
        &self,
        job: impl FnOnce(&mut Engine) -> T + Send + 'static,
    ) -> Result<T, Unavailable> {
        self.defer(|engine, reply| _ = reply.send(job(engine))).await
    }

    /// As `call`, for a job that answers after later rounds.
    pub async fn defer<T: Send + 'static>(
        &self,
        job: impl FnOnce(&mut Engine, oneshot::Sender<T>) + Send + 'static,
    ) -> Result<T, Unavailable> {
        let (reply, answer) = oneshot::channel();
        // A client that has given up by then costs nothing.
        let job: Job = Box::new(|engine| {
            if !reply.is_closed() {
                job(engine, reply)
            }
        });
        self.jobs.try_send(job).map_err(|error| {
            if error.is_full() { Unavailable::Busy } else { Unavailable::Ended }
        })?;
        answer.await.map_err(|_| Unavailable::Ended)
    }

    /// The state after the last round. Until all replicas run, it has none.
    pub fn status(&self) -> Arc<Status> {
        let status = self.status.borrow().clone();
        match self.overdue() {
            nodes if nodes.is_empty() => status,
            nodes => Arc::new(status.waiting_for(&nodes)),
        }
    }

    /// Waits for a state that `is_wanted`.
    pub async fn status_when(
        &self,
        mut is_wanted: impl FnMut(&Status) -> bool,
    ) -> Result<Arc<Status>, Unavailable> {
        let mut changes = self.status.clone();
        let wanted = changes
            .wait_for(|status| !status.replicas.is_empty() && is_wanted(status))
            .await
            .is_ok();
        wanted.then(|| self.status()).ok_or(Unavailable::Ended)
    }

    pub fn has_ended(&self) -> bool {
        self.status.has_changed().is_err()
    }

    /// The replicas that the run has long been waiting for.
    pub fn overdue(&self) -> Vec<u32> {
        self.overdue.get()
    }

    pub fn events(&self) -> Result<watch::Receiver<EventLog>, Unavailable> {
        (!self.has_ended()).then(|| self.events.clone()).ok_or(Unavailable::Ended)
    }
}

impl Inbox {
    pub(super) fn next_job(&self, limit: Duration) -> Option<Job> {
        self.jobs.recv_timeout(limit).ok()
    }

    pub(super) fn publish(&self, status: Status) {
        self.status.send_replace(Arc::new(status));
    }

    pub(super) fn broadcast(&self, epoch: Epoch, event: &RunEvent) {
        let event = Kept::new(epoch, event);
        self.events.send_modify(|log| log.push(event));
    }
}
