//! The HTTP API, as docs/api.md and docs/openapi.json describe it.

mod body;
mod error;
mod events;
mod guard;
mod metrics;
mod openapi;
mod server;
mod submit;

use crate::engine::Handle;
use crate::ledger::{self, Backend, PageQuery, Reader};
use crate::standalone::ReplicaHandle;
use axum::body::Bytes;
use axum::extract::rejection::{PathRejection, QueryRejection};
use axum::extract::{FromRequestParts, Path, Query, State};
use axum::http::request::Parts;
use axum::http::{Method, StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::{MethodRouter, get, post};
use axum::{Json, Router, middleware};
use error::ApiError;
use serde::Deserialize;
use std::net::{IpAddr, Ipv4Addr};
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
struct Api<B = Handle> {
    backend: B,
    capacity: Capacity,
    /// A permit for each byte of a request body, ledger page, held connection and event stream.
    body_bytes: Arc<Semaphore>,
    pages: Arc<Semaphore>,
    held: Arc<Semaphore>,
    streams: Arc<Semaphore>,
}

/// Streams and waits go on for long, so they must leave connections for other requests.
#[derive(Clone, Copy)]
struct Capacity {
    connections: usize,
    /// By streams and waits together.
    held: usize,
    streams: usize,
}

impl Capacity {
    fn of(connections: usize) -> Self {
        Self { connections, held: connections * 7 / 8, streams: connections / 2 }
    }
}

impl<B: Backend> Api<B> {
    fn new(backend: B, descriptors: usize) -> Self {
        let capacity = Capacity::of(descriptors.clamp(MIN_CONNECTIONS, MAX_CONNECTIONS));
        let permits = |count| Arc::new(Semaphore::new(count));
        Self {
            backend,
            capacity,
            body_bytes: permits(body::MAX_BYTES_IN_FLIGHT),
            pages: permits(MAX_PAGES),
            held: permits(capacity.held),
            streams: permits(capacity.streams),
        }
    }

    /// Serves the ledger's routes, and `more`.
    async fn serve(self, listener: TcpListener, more: Vec<(&str, MethodRouter<Self>)>) {
        let mut routes = vec![
            ("/tx", post(submit::submit::<B>)),
            ("/tx/{id}", get(locate::<B>)),
            ("/ledger", get(page::<B>)),
        ];
        routes.extend(more);
        let own = listener.local_addr().map_or(Ipv4Addr::LOCALHOST.into(), |address| address.ip());
        let connections = self.capacity.connections;
        server::serve(listener, router(routes, own).with_state(self), connections).await
    }

    fn hold(&self) -> Result<OwnedSemaphorePermit, ApiError> {
        self.held.clone().try_acquire_owned().map_err(|_| {
            let why = "too many requests are waiting for commits or events; try again";
            ApiError::new(StatusCode::TOO_MANY_REQUESTS, why)
        })
    }
}

/// Serves from when all replicas run. Clients that come earlier wait in the socket's backlog.
pub async fn serve(listener: TcpListener, handle: Handle) {
    let Ok(first) = handle.status_when(|_| true).await else { return };
    // The other half is the control socket's.
    let each = if first.node.is_some() { 4 } else { 1 };
    let descriptors = crate::fleet::client_descriptors(each * first.replicas.len()) / 2;
    let routes = vec![
        ("/status", get(status)),
        ("/metrics", get(metrics::scrape)),
        ("/events", get(events::stream)),
        ("/openapi.json", get(openapi::serve)),
    ];
    Api::new(handle, descriptors).serve(listener, routes).await
}

/// Serves one standalone replica.
pub async fn serve_replica(listener: TcpListener, handle: ReplicaHandle) {
    let status =
        async |State(api): State<Api<ReplicaHandle>>, _: NoQuery| Json(api.backend.state());
    let routes = vec![("/status", get(status)), ("/metrics", get(metrics::scrape_replica))];
    Api::new(handle, crate::fleet::client_descriptors(0)).serve(listener, routes).await
}

/// `own` is the address that it listens on.
fn router<B: Backend>(routes: Vec<(&str, MethodRouter<Api<B>>)>, own: IpAddr) -> Router<Api<B>> {
    let paths = routes.iter().map(|(path, _)| *path).collect::<Vec<_>>().join(", ");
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
        .layer(middleware::map_request_with_state(own, guard::admit))
}

/// Refuses any parameter by its name, on a route that takes none.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct NoQuery {}

impl<B: Backend> FromRequestParts<Api<B>> for NoQuery {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, _: &Api<B>) -> Result<Self, ApiError> {
        Ok(Query::try_from_uri(&parts.uri)?.0)
    }
}

/// Digits and nothing else. `str::parse` alone would take a sign too.
fn number(text: &str, max_digits: usize) -> Option<u64> {
    let is_plain = text.len() <= max_digits && text.bytes().all(|byte| byte.is_ascii_digit());
    text.parse().ok().filter(|_| is_plain)
}

async fn locate<B: Backend>(
    State(api): State<Api<B>>,
    id: Result<Path<String>, PathRejection>,
    reader: Result<Query<Reader>, QueryRejection>,
) -> Result<Response, ApiError> {
    Ok(Json(ledger::locate(&api.backend, &id?, *reader?).await?).into_response())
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

async fn page<B: Backend>(
    State(api): State<Api<B>>,
    query: Result<Query<PageQuery>, QueryRejection>,
) -> Result<Response, ApiError> {
    let query = *query?;
    let page = ledger::patiently(&api.backend, async {
        let place = api.pages.acquire_owned().await.expect("the semaphore is never closed");
        let page = ledger::page(&api.backend, query).await?;
        let json = move || serde_json::to_vec(&page).expect("numbers and strings always serialise");
        Ok(ledger::aside(move || EncodedPage { json: json(), _place: place }).await?)
    });
    let json = Bytes::from_owner(page.await?);
    Ok(([(header::CONTENT_TYPE, "application/json")], json).into_response())
}

async fn status(State(api): State<Api>, _: NoQuery) -> Result<Response, ApiError> {
    match api.backend.has_ended() {
        true => Err(crate::engine::Unavailable::Ended.into()),
        false => Ok(Json(api.backend.status()).into_response()),
    }
}
