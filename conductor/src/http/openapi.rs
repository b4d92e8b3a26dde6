//! `GET /openapi.json`: the manual's specification, with the bounds that depend on this testnet.

use super::{Api, NoQuery};
use crate::ledger;
use axum::Json;
use axum::extract::State;
use serde_json::{Value, json};

fn specification() -> Value {
    serde_json::from_str(include_str!("../../openapi.json")).expect("a test reads the same file")
}

pub(super) async fn serve(State(api): State<Api>, _: NoQuery) -> Json<Value> {
    let (mut spec, status) = (specification(), api.backend.status());
    spec["servers"] = json!([{ "url": status.api }]);
    let components = &mut spec["components"];
    components["parameters"]["replica"]["schema"]["maximum"] = (status.replicas.len() - 1).into();
    components["schemas"]["Transaction"]["maxLength"] = ledger::max_transaction(&status).into();
    let limits = &mut spec["x-limits"];
    limits["connections"] = api.capacity.connections.into();
    limits["held_connections"] = api.capacity.held.into();
    limits["event_streams"] = api.capacity.streams.into();
    Json(spec)
}

#[cfg(test)]
mod tests {
    use super::super::{Capacity, MAX_CONNECTIONS, MAX_PAGES, body, server, submit};
    use super::*;
    use crate::engine;
    use qscale_protocol::KAPPAS;

    #[test]
    fn the_specification_states_the_bounds_in_force() {
        let (spec, capacity) = (specification(), Capacity::of(MAX_CONNECTIONS));
        let limits = json!({
            "connections": capacity.connections,
            "held_connections": capacity.held,
            "event_streams": capacity.streams,
            "head_bytes": server::MAX_BUFFER_BYTES,
            "head_fields": server::MAX_HEADERS,
            "head_seconds": server::HEAD_TIMEOUT.as_secs(),
            "body_seconds": body::TIMEOUT.as_secs(),
            "body_bytes_in_flight": body::MAX_BYTES_IN_FLIGHT,
            "transaction_bytes_per_round": engine::MAX_QUEUED_BYTES,
            "queued_requests": engine::QUEUED_JOBS,
            "answer_seconds": ledger::PATIENCE.as_secs(),
            "write_seconds": server::WRITE_TIMEOUT.as_secs(),
            "wait_seconds": submit::MAX_WAIT.as_secs(),
            "page_blocks": ledger::MAX_LIMIT,
            "pages_in_flight": MAX_PAGES,
            "kept_events": engine::MAX_EVENTS,
            "kept_event_bytes": engine::MAX_EVENT_BYTES,
        });
        assert_eq!(spec["x-limits"], limits);
        let kappa = &spec["components"]["parameters"]["kappa"]["schema"];
        assert_eq!([&kappa["minimum"], &kappa["maximum"]], [*KAPPAS.start(), *KAPPAS.end()]);
    }
}
