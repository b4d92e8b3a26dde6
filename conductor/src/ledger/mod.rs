//! What applications do with a testnet: submit, look up and read. The HTTP routes and the
//! `submit` and `ledger` commands both end here.

mod page;

pub use page::{Block, Page};

use crate::engine::{AskError, Engine, Handle, Status, Unavailable};
use qscale_protocol::driver::{Answer, Query};
use qscale_protocol::{Hash, Height, KAPPAS, Placement, Refusal, Transaction};
use serde::{Deserialize, Serialize};
use std::sync::Arc;
use std::time::Duration;

/// How long a request waits for the testnet, on top of two rounds. Restarting hundreds of
/// replicas takes a few seconds.
pub const PATIENCE: Duration = Duration::from_secs(10);
/// Blocks in a page. A replica also ends a page once it holds 4 MiB.
const DEFAULT_LIMIT: u64 = 100;
pub const MAX_LIMIT: u64 = 1000;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("kappa is {0}, but must be from {min} to {max}", min = KAPPAS.start(), max = KAPPAS.end())]
    Kappa(u64),
    #[error("limit is 0, but must be at least 1")]
    NoLimit,
    #[error("a transaction's id is its SHA-256, as 64 hex digits")]
    BadId,
    #[error("the transaction is over {0} bytes, the most that fits in `protocol.max_block`")]
    TooLarge(usize),
    #[error("no replica has acknowledged transaction {0}")]
    UnknownTransaction(Hash),
    #[error(transparent)]
    Ask(#[from] AskError),
    #[error(transparent)]
    Unavailable(#[from] Unavailable),
    #[error("no answer within {} s. {why} It is safe to repeat the request.", waited.as_secs())]
    TimedOut { waited: Duration, why: String },
    #[error("replica {0} gave an answer that does not fit the question")]
    Garbled(u32),
}

/// Whose ledger to read, and how sure to be.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Reader {
    pub replica: Option<u32>,
    pub kappa: Option<u64>,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct PageQuery {
    pub replica: Option<u32>,
    pub kappa: Option<u64>,
    pub from: Option<u64>,
    pub limit: Option<u64>,
    #[serde(default)]
    pub certificates: bool,
}

/// A transaction that a replica has stored.
#[derive(Debug, Serialize, Deserialize)]
pub struct Receipt {
    pub id: String,
    pub replica: u32,
}

/// Where a transaction stands in one replica's ledger.
#[derive(Debug, Serialize, Deserialize)]
pub struct TransactionStatus {
    pub status: Stage,
    pub height: Option<u64>,
    pub replica: u32,
    /// Another team's nodes have none.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub kappa: Option<u8>,
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Stage {
    Pending,
    Committed,
}

/// The longest transaction that a block has room for.
pub fn max_transaction(status: &Status) -> usize {
    (status.max_block as usize).saturating_sub(Transaction::new(Vec::new()).size())
}

/// Returns once a replica has stored the transaction.
pub async fn submit(
    handle: &Handle,
    replica: Option<u32>,
    bytes: Vec<u8>,
) -> Result<Receipt, Error> {
    let most = max_transaction(&*handle.status_when(|_| true).await?);
    match bytes.len() {
        0 => return Err(AskError::Refused(Refusal::Empty).into()),
        length if length > most => return Err(Error::TooLarge(most)),
        _ => {}
    }
    let (hex, transaction) =
        aside(|| (Arc::<str>::from(hex::encode(&bytes)), Transaction::new(bytes))).await?;
    patiently(handle, async {
        loop {
            let (sent, hex) = (transaction.clone(), hex.clone());
            match handle
                .defer(move |engine, reply| engine.submit(replica, sent, &hex, reply))
                .await?
            {
                // A fault struck the replica that was chosen for the client, so choose again.
                Err(AskError::NotRunning(..)) if replica.is_none() => {}
                taker => {
                    return Ok(Receipt { id: transaction.id().to_string(), replica: taker?.0 });
                }
            }
        }
    })
    .await
}

pub async fn locate(handle: &Handle, id: &str, reader: Reader) -> Result<TransactionStatus, Error> {
    let id: Hash = id.parse().map_err(|_| Error::BadId)?;
    let kappa = kappa(handle, reader.kappa).await?;
    let look = move |engine: &mut Engine| {
        let replica = engine.choose(reader.replica, Some(kappa))?.0;
        let Answer::Locate(places) =
            engine.ask(Some(replica), Query::Locate { kappa, ids: vec![id] })?
        else {
            return Err(Error::Garbled(replica));
        };
        let is_known = engine.director().observer().transactions().is_known(&id);
        let (status, height) = match places.first() {
            Some(Placement::Committed(height)) => (Stage::Committed, Some(height.0)),
            Some(Placement::Unknown) | None if !is_known => {
                return Err(Error::UnknownTransaction(id));
            }
            _ => (Stage::Pending, None),
        };
        Ok(TransactionStatus { status, height, replica, kappa: (kappa > 0).then_some(kappa) })
    };
    patiently(handle, async { handle.call(look).await? }).await
}

/// The height at which a stored transaction is committed, if that happens in time. A replica that
/// is down may come back, so only the end of the run cuts the wait short.
pub async fn committed_within(
    handle: &Handle,
    id: &str,
    reader: Reader,
    limit: Duration,
) -> Option<u64> {
    let deadline = tokio::time::Instant::now() + limit;
    // No height tells of a commit at another κ, so it looks again in each epoch too.
    let progress = |status: &Status| (status.epoch, status.committed_min, status.committed_max);
    loop {
        let seen = progress(&handle.status());
        if let Some(height) = locate(handle, id, reader).await.ok().and_then(|it| it.height) {
            return Some(height);
        } else if deadline <= tokio::time::Instant::now() {
            return None;
        }
        let change = handle.status_when(|status| progress(status) != seen);
        tokio::time::timeout_at(deadline, change).await.ok()?.ok()?;
    }
}

pub async fn page(handle: &Handle, query: PageQuery) -> Result<Page, Error> {
    let kappa = kappa(handle, query.kappa).await?;
    let from = Height(query.from.unwrap_or(1).max(1));
    let limit = match query.limit.unwrap_or(DEFAULT_LIMIT) {
        0 => return Err(Error::NoLimit),
        limit => limit.min(MAX_LIMIT) as u32,
    };
    let read = move |engine: &mut Engine| {
        let replica = engine.choose(query.replica, Some(kappa))?.0;
        match engine.ask(Some(replica), Query::Ledger { kappa, from, limit })? {
            Answer::Ledger { tip, blocks } => Ok((replica, tip.height, blocks)),
            _ => Err(Error::Garbled(replica)),
        }
    };
    let (replica, tip, stored) = patiently(handle, async { handle.call(read).await? }).await?;
    let next = from.plus(stored.len() as u64);
    let show = move || stored.iter().map(|block| Block::new(block, query.certificates)).collect();
    let blocks: Option<_> = aside(show).await?;
    Ok(Page {
        chain_id: handle.status().chain_id.clone(),
        replica,
        kappa,
        height: tip.0,
        blocks: blocks.ok_or(Error::Garbled(replica))?,
        next: (next <= tip).then_some(next.0),
    })
}

/// Runs work on megabytes where it holds up neither the engine nor other clients.
pub async fn aside<T: Send + 'static>(
    work: impl FnOnce() -> T + Send + 'static,
) -> Result<T, Unavailable> {
    tokio::task::spawn_blocking(work).await.map_err(|_| Unavailable::Busy)
}

/// The client's κ, or else the run's.
pub async fn kappa(handle: &Handle, asked: Option<u64>) -> Result<u8, Error> {
    let Some(asked) = asked else { return Ok(handle.status_when(|_| true).await?.kappa) };
    u8::try_from(asked).ok().filter(|kappa| KAPPAS.contains(kappa)).ok_or(Error::Kappa(asked))
}

/// Gives up on a testnet that plays no rounds, and says why it does not.
pub async fn patiently<T>(
    handle: &Handle,
    request: impl Future<Output = Result<T, Error>>,
) -> Result<T, Error> {
    let waited = PATIENCE + 2 * Duration::from_millis(handle.status().round_ms);
    tokio::time::timeout(waited, request).await.unwrap_or_else(|_| {
        let status = handle.status();
        let why = if !handle.overdue().is_empty() {
            &status.why
        } else if status.paused {
            "The testnet is paused."
        } else {
            "The testnet is busy, or the replica is playing no rounds."
        };
        Err(Error::TimedOut { waited, why: why.into() })
    })
}
