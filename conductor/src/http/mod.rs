//! The HTTP API, as docs/api.md and docs/openapi.json describe it.

mod body;
mod error;
mod events;
mod guard;
mod metrics;
mod server;

use crate::engine::Handle;
use crate::ledger::{self, PageQuery, Reader};
use axum::body::Bytes;
use axum::extract::rejection::{PathRejection, QueryRejection};
use axum::extract::{Path, Query, Request, State};
use axum::http::{Method, StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use axum::{Json, Router, middleware};
use error::ApiError;
use serde::Deserialize;
use std::sync::Arc;
use tokio::net::TcpListener;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

/// Far more than the clients of one host need, and it bounds their buffers.
const MAX_CONNECTIONS: usize = 256;
/// A run that got no descriptors for clients lends these from its own spare ones.
const MIN_CONNECTIONS: usize = 4;
/// Pages that are being read, encoded or sent. One of full blocks is some 10 MB of JSON.
const MAX_PAGES: usize = 8;

#[derive(Clone)]
struct Api {
    handle: Handle,
    /// A permit for each byte of a request body, each ledger page and each event stream.
    body_bytes: Arc<Semaphore>,
    pages: Arc<Semaphore>,
    streams: Arc<Semaphore>,
}

/// Serves from when all replicas run. Clients that come earlier wait in the socket's backlog.
pub async fn serve(listener: TcpListener, handle: Handle) {
    let Ok(status) = handle.status_when(|_| true).await else { return };
    // The other half is the control socket's.
    let descriptors = crate::fleet::client_descriptors(status.replicas.len()) / 2;
    let connections = descriptors.clamp(MIN_CONNECTIONS, MAX_CONNECTIONS);
    let permits = |count| Arc::new(Semaphore::new(count));
    let api = Api {
        handle,
        body_bytes: permits(body::MAX_BYTES_IN_FLIGHT),
        pages: permits(MAX_PAGES),
        // Streams never end, so they must leave room for requests.
        streams: permits(connections / 2),
    };
    server::serve(listener, router(api), connections).await
}

fn router(api: Api) -> Router {
    let routes = [
        ("/tx", post(submit)),
        ("/tx/{id}", get(locate)),
        ("/ledger", get(page)),
        ("/status", get(status)),
        ("/metrics", get(metrics::scrape)),
        ("/events", get(events::stream)),
    ];
    let paths = routes.each_ref().map(|(path, _)| *path).join(", ");
    let unknown =
        ApiError::new(StatusCode::NOT_FOUND, format!("no such route; the routes are {paths}"));
    routes
        .into_iter()
        .fold(Router::new(), |router, (path, methods)| router.route(path, methods))
        .fallback(|| async { unknown })
        .method_not_allowed_fallback(|method: Method| async move {
            let why = format!("this route does not take {method}; `Allow` says what it does take");
            ApiError::new(StatusCode::METHOD_NOT_ALLOWED, why)
        })
        .layer(middleware::map_request(guard::admit))
        .with_state(api)
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Taker {
    replica: Option<u32>,
}

async fn submit(
    State(api): State<Api>,
    taker: Result<Query<Taker>, QueryRejection>,
    request: Request,
) -> Result<Response, ApiError> {
    let (replica, most) = (taker?.replica, ledger::max_transaction(&api.handle.status()));
    let (bytes, _room) = body::read(request.into_body(), most, &api.body_bytes).await?;
    let receipt = ledger::submit(&api.handle, replica, bytes).await?;
    Ok((StatusCode::ACCEPTED, Json(receipt)).into_response())
}

async fn locate(
    State(api): State<Api>,
    id: Result<Path<String>, PathRejection>,
    reader: Result<Query<Reader>, QueryRejection>,
) -> Result<Response, ApiError> {
    Ok(Json(ledger::locate(&api.handle, &id?, *reader?).await?).into_response())
}

/// A page that keeps its place among `MAX_PAGES` until its last byte is sent.
struct EncodedPage {
    json: Vec<u8>,
    _place: OwnedSemaphorePermit,
}

impl AsRef<[u8]> for EncodedPage {
    fn as_ref(&self) -> &[u8] {
        &self.json
    }
}

async fn page(
    State(api): State<Api>,
    query: Result<Query<PageQuery>, QueryRejection>,
) -> Result<Response, ApiError> {
    let query = *query?;
    let page = ledger::patiently(&api.handle, async {
        let place = api.pages.acquire_owned().await.expect("the semaphore is never closed");
        let page = ledger::page(&api.handle, query).await?;
        let json = move || serde_json::to_vec(&page).expect("numbers and strings always serialise");
        Ok(ledger::aside(move || EncodedPage { json: json(), _place: place }).await?)
    });
    let json = Bytes::from_owner(page.await?);
    Ok(([(header::CONTENT_TYPE, "application/json")], json).into_response())
}

async fn status(State(api): State<Api>) -> Result<Response, ApiError> {
    match api.handle.has_ended() {
        true => Err(crate::engine::Unavailable::Ended.into()),
        false => Ok(Json(api.handle.status()).into_response()),
    }
}
