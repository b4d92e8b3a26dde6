//! `GET /events`: the run's news, as server-sent events.

use super::Api;
use super::error::ApiError;
use super::server::Endless;
use axum::Extension;
use axum::extract::State;
use axum::http::StatusCode;
use axum::response::sse::{Event, KeepAlive, Sse};
use axum::response::{IntoResponse, Response};
use futures_util::{StreamExt, stream};
use qscale_chaos::observer::RunEvent;
use qscale_protocol::Epoch;
use serde_json::{Value, json};
use std::convert::Infallible;
use tokio::sync::broadcast::Receiver;
use tokio::sync::broadcast::error::RecvError;

pub(super) async fn stream(State(api): State<Api>) -> Result<Response, ApiError> {
    let place = api.streams.try_acquire_owned().map_err(|_| {
        ApiError::new(StatusCode::TOO_MANY_REQUESTS, "too many event streams are open; close one")
    })?;
    let events = stream::unfold((api.handle.subscribe()?, place), async |(mut event, place)| {
        Some((next(&mut event).await?, (event, place)))
    });
    let events = events.map(|(kind, data)| {
        Ok::<_, Infallible>(Event::default().event(kind).data(data.to_string()))
    });
    Ok((Extension(Endless), Sse::new(events).keep_alive(KeepAlive::default())).into_response())
}

/// The name and data of the next event, until the run ends.
async fn next(event: &mut Receiver<(Epoch, RunEvent)>) -> Option<(&'static str, Value)> {
    let (epoch, event) = match event.recv().await {
        Ok(dated) => dated,
        Err(RecvError::Lagged(missed)) => return Some(("lagged", json!({ "missed": missed }))),
        Err(RecvError::Closed) => return None,
    };
    let mut data = match &event {
        RunEvent::Committed(header) => json!({
            "height": header.block.height.0,
            "hash": header.block.hash.to_string(),
            "transactions": header.transactions,
        }),
        RunEvent::Fork(height) | RunEvent::Violation(height) => json!({ "height": height.0 }),
        RunEvent::Equivocation(leader) => json!({ "replica": leader.0 }),
        _ => json!({}),
    };
    data["epoch"] = epoch.0.into();
    data["text"] = event.to_string().into();
    Some((event.kind(), data))
}

#[cfg(test)]
mod tests {
    use super::*;
    use qscale_protocol::Height;

    #[tokio::test]
    async fn a_subscriber_that_falls_behind_is_told_and_goes_on() {
        let (sender, mut event) = tokio::sync::broadcast::channel(2);
        for height in 1..=5 {
            sender.send((Epoch(9), RunEvent::Fork(Height(height)))).unwrap();
        }
        drop(sender);
        assert_eq!(next(&mut event).await, Some(("lagged", json!({ "missed": 3 }))));
        for height in [4, 5] {
            let (kind, data) = next(&mut event).await.unwrap();
            assert_eq!(
                (kind, &data["height"], &data["epoch"]),
                ("fork", &json!(height), &json!(9))
            );
        }
        assert_eq!(next(&mut event).await, None);
    }
}
