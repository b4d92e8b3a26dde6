//! Why a client's request fails.

use crate::engine::{AskError, Unavailable};
use qscale_protocol::{Hash, KAPPAS};
use std::time::Duration;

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
    #[error("this is replica {own}, which answers only for itself and not for replica {asked}")]
    OtherReplica { asked: u32, own: u32 },
    #[error(transparent)]
    Ask(#[from] AskError),
    #[error(transparent)]
    Unavailable(#[from] Unavailable),
    #[error("no answer within {} s. {why} It is safe to repeat the request.", waited.as_secs())]
    TimedOut { waited: Duration, why: String },
    #[error("replica {0} gave an answer that does not fit the question")]
    Garbled(u32),
}
