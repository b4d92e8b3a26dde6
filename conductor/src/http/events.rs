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
use qscale_chaos::observer::News;
use qscale_protocol::Epoch;
use serde_json::{Value, json};
use std::convert::Infallible;
use tokio::sync::broadcast::Receiver;
use tokio::sync::broadcast::error::RecvError;

pub(super) async fn stream(State(api): State<Api>) -> Result<Response, ApiError> {
    let place = api.streams.try_acquire_owned().map_err(|_| {
        ApiError::new(StatusCode::TOO_MANY_REQUESTS, "too many event streams are open; close one")
    })?;
    let events = stream::unfold((api.handle.subscribe()?, place), async |(mut news, place)| {
        Some((next(&mut news).await?, (news, place)))
    });
    let events = events.map(|(kind, data)| {
        Ok::<_, Infallible>(Event::default().event(kind).data(data.to_string()))
    });
    Ok((Extension(Endless), Sse::new(events).keep_alive(KeepAlive::default())).into_response())
}

/// The name and data of the next event, until the run ends.
async fn next(news: &mut Receiver<(Epoch, News)>) -> Option<(&'static str, Value)> {
    let (epoch, news) = match news.recv().await {
        Ok(dated) => dated,
        Err(RecvError::Lagged(missed)) => return Some(("lagged", json!({ "missed": missed }))),
        Err(RecvError::Closed) => return None,
    };
    let mut data = match &news {
        News::Committed(header) => json!({
            "height": header.block.height.0,
            "hash": header.block.hash.to_string(),
            "transactions": header.transactions,
        }),
        News::Fork(height) | News::Violation(height) => json!({ "height": height.0 }),
        News::Equivocation(leader) => json!({ "replica": leader.0 }),
        _ => json!({}),
    };
    data["epoch"] = epoch.0.into();
    data["text"] = news.to_string().into();
    Some((news.kind(), data))
}

#[cfg(test)]
mod tests {
    use super::*;
    use qscale_protocol::Height;

    #[tokio::test]
    async fn a_subscriber_that_falls_behind_is_told_and_goes_on() {
        let (sender, mut news) = tokio::sync::broadcast::channel(2);
        for height in 1..=5 {
            sender.send((Epoch(9), News::Fork(Height(height)))).unwrap();
        }
        drop(sender);
        assert_eq!(next(&mut news).await, Some(("lagged", json!({ "missed": 3 }))));
        for height in [4, 5] {
            let (kind, data) = next(&mut news).await.unwrap();
            assert_eq!(
                (kind, &data["height"], &data["epoch"]),
                ("fork", &json!(height), &json!(9))
            );
        }
        assert_eq!(next(&mut news).await, None);
    }
}
