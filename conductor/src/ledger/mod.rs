//! What applications do with a testnet or a standalone replica: submit, look up and read. The HTTP routes and the
//! `submit` and `ledger` commands both end here.

mod backend;
mod error;
mod page;

pub use backend::{Backend, aside};
pub use error::Error;
pub use page::{Block, Page};

use crate::engine::{AskError, Status};
use qscale_protocol::driver::{Answer, Query};
use qscale_protocol::{Hash, Height, KAPPAS, Placement, Refusal, Transaction};
use serde::{Deserialize, Serialize};
use std::time::Duration;

/// How long a request waits for the testnet, on top of two rounds. Restarting hundreds of
/// replicas takes a few seconds.
pub const PATIENCE: Duration = Duration::from_secs(10);
/// Blocks in a page. A replica also ends a page once it holds 4 MiB.
const DEFAULT_LIMIT: u64 = 100;
pub const MAX_LIMIT: u64 = 1000;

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
    backend: &impl Backend,
    replica: Option<u32>,
    bytes: Vec<u8>,
) -> Result<Receipt, Error> {
    let most = max_transaction(&*backend.status_when(|_| true).await?);
    match bytes.len() {
        0 => return Err(AskError::Refused(Refusal::Empty).into()),
        length if length > most => return Err(Error::TooLarge(most)),
        _ => {}
    }
    let transaction = aside(|| Transaction::new(bytes)).await?;
    let id = transaction.id().to_string();
    Ok(Receipt { id, replica: patiently(backend, backend.store(replica, transaction)).await? })
}

pub async fn locate(
    backend: &impl Backend,
    id: &str,
    reader: Reader,
) -> Result<TransactionStatus, Error> {
    let id: Hash = id.parse().map_err(|_| Error::BadId)?;
    let kappa = kappa(backend, reader.kappa).await?;
    let query = Query::Locate { kappa, ids: vec![id] };
    let (replica, answer) = patiently(backend, backend.ask(reader.replica, kappa, query)).await?;
    let Answer::Locate(places) = answer else { return Err(Error::Garbled(replica)) };
    let (status, height) = match places.first() {
        Some(Placement::Committed(height)) => (Stage::Committed, Some(height.0)),
        Some(Placement::Pending) => (Stage::Pending, None),
        Some(Placement::Unknown) | None => return Err(Error::UnknownTransaction(id)),
    };
    Ok(TransactionStatus { status, height, replica, kappa: (kappa > 0).then_some(kappa) })
}

/// The height at which a stored transaction is committed, if that happens in time. A replica that
/// is down may come back, so only the end of the run cuts the wait short.
pub async fn committed_within(
    backend: &impl Backend,
    id: &str,
    reader: Reader,
    limit: Duration,
) -> Option<u64> {
    let deadline = tokio::time::Instant::now() + limit;
    // No height tells of a commit at another κ, so it looks again in each epoch too.
    let progress = |status: &Status| (status.epoch, status.committed_min, status.committed_max);
    loop {
        let seen = progress(&backend.status());
        if let Some(height) = locate(backend, id, reader).await.ok().and_then(|it| it.height) {
            return Some(height);
        } else if deadline <= tokio::time::Instant::now() {
            return None;
        }
        let change = backend.status_when(|status| progress(status) != seen);
        tokio::time::timeout_at(deadline, change).await.ok()?.ok()?;
    }
}

pub async fn page(backend: &impl Backend, query: PageQuery) -> Result<Page, Error> {
    let kappa = kappa(backend, query.kappa).await?;
    let from = Height(query.from.unwrap_or(1).max(1));
    let limit = match query.limit.unwrap_or(DEFAULT_LIMIT) {
        0 => return Err(Error::NoLimit),
        limit => limit.min(MAX_LIMIT) as u32,
    };
    let read = backend.ask(query.replica, kappa, Query::Ledger { kappa, from, limit });
    let (replica, tip, stored) = match patiently(backend, read).await? {
        (replica, Answer::Ledger { tip, blocks }) => (replica, tip.height, blocks),
        (replica, _) => return Err(Error::Garbled(replica)),
    };
    let next = from.plus(stored.len() as u64);
    let show = move || stored.iter().map(|block| Block::new(block, query.certificates)).collect();
    let blocks: Option<_> = aside(show).await?;
    Ok(Page {
        chain_id: backend.status().chain_id.clone(),
        replica,
        kappa,
        height: tip.0,
        blocks: blocks.ok_or(Error::Garbled(replica))?,
        next: (next <= tip).then_some(next.0),
    })
}

/// The client's κ, or else the run's.
pub async fn kappa(backend: &impl Backend, asked: Option<u64>) -> Result<u8, Error> {
    let Some(asked) = asked else { return Ok(backend.status_when(|_| true).await?.kappa) };
    u8::try_from(asked).ok().filter(|kappa| KAPPAS.contains(kappa)).ok_or(Error::Kappa(asked))
}

/// Gives up on a testnet that plays no rounds, and says why it does not.
pub async fn patiently<T>(
    backend: &impl Backend,
    request: impl Future<Output = Result<T, Error>>,
) -> Result<T, Error> {
    let waited = PATIENCE + 2 * Duration::from_millis(backend.status().round_ms);
    let answer = tokio::time::timeout(waited, request).await;
    answer.unwrap_or_else(|_| Err(Error::TimedOut { waited, why: backend.why_slow() }))
}
