//! `POST /tx`.

use super::error::ApiError;
use super::{Api, body};
use crate::ledger::{self, Backend, Reader, Stage};
use axum::Json;
use axum::extract::rejection::QueryRejection;
use axum::extract::{Query, Request, State};
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use serde::Deserialize;
use serde_json::json;
use std::time::Duration;

/// Two thousand epochs at the default pace. A longer wait counts as this one.
pub const MAX_WAIT: Duration = Duration::from_mins(10);
const MAX_WAIT_DIGITS: usize = 9;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Options {
    replica: Option<u32>,
    wait: Option<String>,
    kappa: Option<u64>,
}

pub(super) async fn submit<B: Backend>(
    State(api): State<Api<B>>,
    options: Result<Query<Options>, QueryRejection>,
    request: Request,
) -> Result<Response, ApiError> {
    // All that can be refused is refused before the transaction is stored.
    let Query(Options { replica, wait, kappa }) = options?;
    let wait = wait.as_deref().map(duration).transpose()?;
    let kappa = ledger::kappa(&api.backend, kappa).await?;
    let _place = wait.map(|_| api.hold()).transpose()?;

    let most = ledger::max_transaction(&api.backend.status());
    let (bytes, room) = body::read(request.into_body(), most, &api.body_bytes).await?;
    let receipt = ledger::submit(&api.backend, replica, bytes).await?;
    drop(room);
    let Some(wait) = wait else { return Ok((StatusCode::ACCEPTED, Json(receipt)).into_response()) };

    let reader = Reader { replica, kappa: Some(kappa.into()) };
    let height = ledger::committed_within(&api.backend, &receipt.id, reader, wait).await;
    let (code, status) = match height {
        Some(_) => (StatusCode::OK, Stage::Committed),
        None => (StatusCode::ACCEPTED, Stage::Pending),
    };
    let answer = json!({
        "id": receipt.id,
        "replica": receipt.replica,
        "status": status,
        "height": height,
        "kappa": kappa,
    });
    Ok((code, Json(answer)).into_response())
}

/// Takes exactly what the pattern in the specification does.
fn duration(text: &str) -> Result<Duration, ApiError> {
    let units = [("ms", 1), ("s", 1000), ("m", 60_000), ("h", 3_600_000), ("", 1000)];
    let millis = units.into_iter().find_map(|(unit, millis)| {
        Some(super::number(text.strip_suffix(unit)?, MAX_WAIT_DIGITS)? * millis)
    });
    millis.map(|millis| Duration::from_millis(millis).min(MAX_WAIT)).ok_or_else(|| {
        let why = "bad query: wait is a whole number of ms, s, m or h, as in wait=30s";
        ApiError::new(StatusCode::BAD_REQUEST, why)
    })
}
