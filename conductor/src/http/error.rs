//! Every refusal is `{"error": "a sentence"}`, under the status that fits its cause.

use crate::engine::{AskError, Unavailable};
use crate::ledger;
use axum::Json;
use axum::extract::rejection::{PathRejection, QueryRejection};
use axum::http::{HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use qscale_protocol::Refusal;

#[derive(Clone, Debug)]
pub struct ApiError {
    status: StatusCode,
    why: String,
}

impl ApiError {
    pub fn new(status: StatusCode, why: impl ToString) -> Self {
        Self { status, why: why.to_string() }
    }
}

impl IntoResponse for ApiError {
    fn into_response(self) -> Response {
        let mut response =
            (self.status, Json(serde_json::json!({ "error": self.why }))).into_response();
        if matches!(self.status, StatusCode::TOO_MANY_REQUESTS | StatusCode::SERVICE_UNAVAILABLE) {
            response.headers_mut().insert(header::RETRY_AFTER, HeaderValue::from_static("1"));
        }
        response
    }
}

impl From<ledger::Error> for ApiError {
    fn from(error: ledger::Error) -> Self {
        use ledger::Error::*;
        let status = match &error {
            Kappa(_) | NoLimit | BadId => StatusCode::BAD_REQUEST,
            Ask(AskError::Refused(Refusal::Empty | Refusal::Invalid)) => StatusCode::BAD_REQUEST,
            UnknownTransaction(_) | OtherReplica { .. } | Ask(AskError::Unknown { .. }) => {
                StatusCode::NOT_FOUND
            }
            Ask(AskError::NotRunning(..) | AskError::NobodyRunning) => StatusCode::CONFLICT,
            Garbled(_) | Ask(AskError::NoLedger) => StatusCode::CONFLICT,
            TooLarge(_) | Ask(AskError::Refused(Refusal::TooLarge)) => {
                StatusCode::PAYLOAD_TOO_LARGE
            }
            Ask(AskError::Refused(Refusal::PoolFull) | AskError::RoundFull) => {
                StatusCode::TOO_MANY_REQUESTS
            }
            Ask(AskError::Unrecorded(_)) | Unavailable(_) | TimedOut { .. } => {
                StatusCode::SERVICE_UNAVAILABLE
            }
        };
        Self::new(status, error)
    }
}

impl From<Unavailable> for ApiError {
    fn from(error: Unavailable) -> Self {
        ledger::Error::from(error).into()
    }
}

impl From<QueryRejection> for ApiError {
    fn from(rejection: QueryRejection) -> Self {
        let cause = std::error::Error::source(&rejection).map(ToString::to_string);
        let cause = cause.unwrap_or_else(|| rejection.body_text());
        Self::new(StatusCode::BAD_REQUEST, format!("bad query: {cause}"))
    }
}

/// An id is the only parameter in a path.
impl From<PathRejection> for ApiError {
    fn from(_: PathRejection) -> Self {
        ledger::Error::BadId.into()
    }
}
