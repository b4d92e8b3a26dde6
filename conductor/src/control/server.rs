//! The conductor's end of the control socket.

use super::{Goal, Reply, Request};
use crate::engine::{Handle, Status, Unavailable};
use crate::{ledger, view};
use qscale_node::agent::Files;
use qscale_protocol::NodeId;
use qscale_tui::{ProcessState, Snapshot};
use serde::Serialize;
use std::sync::Arc;
use std::time::Duration;
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::{UnixListener, UnixStream};
use tokio::sync::Semaphore;

/// A viewer takes four. More clients than this wait their turn.
const MAX_CONNECTIONS: usize = 128;
/// The largest transaction in hex, and the rest of its line.
const MAX_REQUEST_BYTES: u64 = 2 * qscale_protocol::Params::MAX_BLOCK as u64 + 256;
/// After this a viewer gets its last snapshot again, with whoever holds up the round marked.
const SNAPSHOT_PATIENCE: Duration = Duration::from_secs(1);

pub async fn serve(listener: UnixListener, handle: Handle) {
    let places = Arc::new(Semaphore::new(MAX_CONNECTIONS));
    while let Ok(place) = places.clone().acquire_owned().await {
        match listener.accept().await {
            Ok((stream, _)) => {
                let connection = Connection { handle: handle.clone(), last_snapshot: None };
                tokio::spawn(async move { (connection.run(stream).await, place) });
            }
            // Out of descriptors, most likely. Some will be back.
            Err(_) => tokio::time::sleep(Duration::from_millis(50)).await,
        }
    }
}

struct Connection {
    handle: Handle,
    last_snapshot: Option<Snapshot>,
}

impl Connection {
    async fn run(mut self, stream: UnixStream) -> std::io::Result<()> {
        let (reader, mut writer) = stream.into_split();
        let (mut reader, mut line) = (BufReader::new(reader), Vec::new());
        loop {
            line.clear();
            (&mut reader).take(MAX_REQUEST_BYTES).read_until(b'\n', &mut line).await?;
            if line.last() != Some(&b'\n') {
                return Ok(());
            }
            let answer = match serde_json::from_slice(&line) {
                // A client sends nothing while it waits, so anything readable is its hang-up.
                Ok(request) => tokio::select! {
                    biased;
                    answer = self.answer(request) => answer,
                    _ = reader.fill_buf() => return Ok(()),
                },
                Err(error) => encode::<()>(Ok(Err(format!("not a request: {error}")))),
            };
            writer.write_all(&answer).await?;
        }
    }

    async fn answer(&mut self, request: Request) -> Vec<u8> {
        let handle = &self.handle;
        match request {
            Request::Ping => encode(Ok(Ok(()))),
            Request::Status => encode(handle.status_when(|_| true).await.map(Ok)),
            Request::Wait(goal) => encode(wait(handle, goal).await.map(Ok)),
            Request::Down => {
                handle.stop.request();
                encode(Ok(Ok(())))
            }
            Request::Command(words) => {
                encode(handle.defer(move |engine, reply| engine.command(&words, reply)).await)
            }
            Request::FetchJournals(node) => {
                let files = node.map(NodeId).map_or(Files::Journals, Files::Journal);
                encode(handle.call(move |engine| engine.refresh(files)).await)
            }
            Request::FetchChain => encode(handle.call(|engine| engine.refresh(Files::All)).await),
            Request::Faults => encode(handle.call(|engine| Ok(engine.faults())).await),
            Request::Control(control) => {
                encode(handle.defer(|engine, reply| view::control(engine, control, reply)).await)
            }
            Request::InspectReplica(node) => {
                encode(handle.call(move |engine| view::inspect_replica(engine, node)).await)
            }
            Request::InspectBlock(hash) => encode(
                handle.call(move |engine| view::inspect_block(engine.director(), &hash)).await,
            ),
            Request::Submit { replica, bytes } => {
                tell(ledger::submit(handle, replica, bytes).await)
            }
            Request::Locate { id, reader } => tell(ledger::locate(handle, &id, reader).await),
            Request::Ledger(query) => tell(ledger::page(handle, query).await),
            Request::Snapshot { kappa } => encode(self.snapshot(kappa).await.map(Ok)),
        }
    }

    async fn snapshot(&mut self, kappa: Option<u8>) -> Result<&Snapshot, Unavailable> {
        let fresh = self.handle.call(move |engine| view::snapshot(engine, kappa));
        let fresh = match &self.last_snapshot {
            Some(_) => tokio::time::timeout(SNAPSHOT_PATIENCE, fresh)
                .await
                .unwrap_or(Err(Unavailable::Busy)),
            None => fresh.await,
        };
        let snapshot = match fresh {
            Ok(snapshot) => self.last_snapshot.insert(snapshot),
            Err(Unavailable::Busy) => self.last_snapshot.as_mut().ok_or(Unavailable::Busy)?,
            Err(ended) => return Err(ended),
        };
        let overdue = self.handle.overdue();
        for &node in &overdue {
            if let Some(process) = snapshot.processes.get_mut(node as usize) {
                process.state = ProcessState::Quiet;
            }
        }
        if !overdue.is_empty() {
            snapshot.why = self.handle.status().why.clone();
        }
        Ok(snapshot)
    }
}

async fn wait(handle: &Handle, goal: Goal) -> Result<Arc<Status>, Unavailable> {
    let start = handle.status_when(|_| true).await?.committed_max;
    let height = goal.height.max(goal.commits.map(|commits| start.saturating_add(commits)));
    handle
        .status_when(|status| {
            Some(status.epoch) >= goal.epoch && Some(status.committed_min) >= height
        })
        .await
}

fn tell<T: Serialize>(answer: Result<T, ledger::Error>) -> Vec<u8> {
    encode(Ok(answer.map_err(|error| error.to_string())))
}

fn encode<T: Serialize>(answer: Result<Result<T, String>, Unavailable>) -> Vec<u8> {
    let reply = match answer {
        Ok(Ok(value)) => Reply::Done(value),
        Ok(Err(why)) => Reply::Refused(why),
        Err(Unavailable::Ended) => Reply::Ended,
        Err(busy) => Reply::Refused(busy.to_string()),
    };
    let mut line = serde_json::to_vec(&reply).unwrap_or_default();
    line.push(b'\n');
    line
}
