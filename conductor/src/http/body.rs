//! Reads a transaction, within limits on its size, its time and the memory of all together.

use super::error::ApiError;
use crate::ledger;
use axum::body::{Body, HttpBody};
use axum::http::StatusCode;
use futures_util::StreamExt;
use std::time::Duration;
use tokio::sync::{Semaphore, SemaphorePermit};

/// Four rounds' worth of what the engine takes, and eight of the largest transactions.
pub const MAX_BYTES_IN_FLIGHT: usize = 64 << 20;
/// On loopback the largest body takes milliseconds.
pub const TIMEOUT: Duration = Duration::from_secs(10);

/// The body, and its share of `room`. That is taken as the bytes come, so that a client who only
/// announces a large body holds nothing.
pub async fn read(
    body: Body,
    most: usize,
    room: &Semaphore,
) -> Result<(Vec<u8>, SemaphorePermit<'_>), ApiError> {
    let too_large = || ApiError::from(ledger::Error::TooLarge(most));
    if body.size_hint().lower() > most as u64 {
        return Err(too_large());
    }
    let take = |bytes: usize| {
        room.try_acquire_many(bytes as u32).map_err(|_| {
            let why = "too many bytes of transactions are on their way in; try again";
            ApiError::new(StatusCode::TOO_MANY_REQUESTS, why)
        })
    };
    let gather = async {
        let (mut chunks, mut bytes, mut share) = (body.into_data_stream(), Vec::new(), take(0)?);
        while let Some(chunk) = chunks.next().await {
            let chunk = chunk.map_err(|cause| {
                ApiError::new(StatusCode::BAD_REQUEST, format!("the body is broken: {cause}"))
            })?;
            if bytes.len() + chunk.len() > most {
                return Err(too_large());
            }
            share.merge(take(chunk.len())?);
            bytes.extend_from_slice(&chunk);
        }
        Ok((bytes, share))
    };
    tokio::time::timeout(TIMEOUT, gather).await.unwrap_or_else(|_| {
        let why = format!("the body did not arrive within {} s", TIMEOUT.as_secs());
        Err(ApiError::new(StatusCode::REQUEST_TIMEOUT, why))
    })
}
