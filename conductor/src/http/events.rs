//! `GET /events`: what happens in the run, as server-sent events.

use super::error::ApiError;
use super::server::Endless;
use super::{Api, NoQuery};
use crate::engine::{EventLog, Next};
use axum::Extension;
use axum::extract::State;
use axum::http::{HeaderMap, StatusCode};
use axum::response::sse::{Event, KeepAlive, Sse};
use axum::response::{IntoResponse, Response};
use futures_util::stream;
use serde_json::json;
use std::convert::Infallible;
use tokio::sync::watch::Receiver;

/// Any number of so many digits fits in 64 bits.
const MAX_ID_DIGITS: usize = 19;

pub(super) async fn stream(
    State(api): State<Api>,
    _: NoQuery,
    headers: HeaderMap,
) -> Result<Response, ApiError> {
    let (last_seen, log) = (last_event_id(&headers)?, api.backend.events()?);
    let place = api.streams.clone().try_acquire_owned().map_err(|_| {
        ApiError::new(StatusCode::TOO_MANY_REQUESTS, "too many event streams are open; close one")
    })?;
    let last_sent = last_seen.unwrap_or_else(|| log.borrow().last_id());
    let state = (Subscriber { log, last_sent }, (place, api.hold()?));
    let events = stream::unfold(state, async |(mut subscriber, places)| {
        Some((Ok::<_, Infallible>(subscriber.next().await?), (subscriber, places)))
    });
    Ok((Extension(Endless), Sse::new(events).keep_alive(KeepAlive::default())).into_response())
}

fn last_event_id(headers: &HeaderMap) -> Result<Option<u64>, ApiError> {
    let Some(value) = headers.get("last-event-id").filter(|value| !value.is_empty()) else {
        return Ok(None);
    };
    let id = value.to_str().ok().and_then(|id| super::number(id, MAX_ID_DIGITS));
    id.map(Some).ok_or_else(|| {
        let why = "Last-Event-ID must be the `id` of an event, or 0 for all that are kept";
        ApiError::new(StatusCode::BAD_REQUEST, why)
    })
}

/// A client's place in the log, which is all that the client costs.
struct Subscriber {
    log: Receiver<EventLog>,
    last_sent: u64,
}

impl Subscriber {
    /// `None` once the run has ended and every event has been sent.
    async fn next(&mut self) -> Option<Event> {
        loop {
            let next = self.log.borrow_and_update().after(self.last_sent);
            match next {
                Next::Nothing => self.log.changed().await.ok()?,
                Next::Event(event) => {
                    self.last_sent += 1;
                    // The id comes last, for clients that expect `data` on the line after `event`.
                    let id = self.last_sent.to_string();
                    return Some(Event::default().event(event.kind).data(event.data).id(id));
                }
                Next::Gap { missed, kept_after } => {
                    self.last_sent = kept_after;
                    return Some(gap(missed));
                }
            }
        }
    }
}

fn gap(missed: Option<u64>) -> Event {
    let why = match missed {
        Some(_) => "the events after your last one are no longer kept",
        None => "your last event is from before this testnet was killed, or from another testnet",
    };
    let text = format!("{why}; read /ledger for the commits that you missed");
    Event::default().event("lagged").data(json!({ "missed": missed, "text": text }).to_string())
}
