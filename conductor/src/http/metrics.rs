//! `GET /metrics`, in the Prometheus text format.

use super::error::ApiError;
use super::{Api, NoQuery};
use crate::engine::{Engine, ReplicaState, Status, Unavailable};
use crate::standalone::{ReplicaHandle, Totals};
use axum::extract::State;
use axum::http::header;
use axum::response::{IntoResponse, Response};
use prometheus_client::collector::Collector;
use prometheus_client::encoding::{DescriptorEncoder, text};
use prometheus_client::metrics::MetricType::{self, Counter, Gauge};
use prometheus_client::registry::Registry;
use qscale_chaos::observer::Health;
use qscale_protocol::{Kind, Rejection};
use std::fmt;
use std::time::Duration;

/// After this a scrape goes without the engine's counters: a stuck run is when it matters most.
const PATIENCE: Duration = Duration::from_secs(3);

#[derive(Debug)]
struct Metric {
    kind: MetricType,
    name: &'static str,
    help: &'static str,
    values: Values,
}

#[derive(Debug)]
enum Values {
    One(u64),
    /// A label, and a number for each of its values.
    By(&'static str, Vec<(String, u64)>),
}

impl Collector for Metric {
    /// The crate writes OpenMetrics, which declares a counter without its `_total`, and `promtool`
    /// refuses that. So the names here are whole, and every sample is written as a gauge's is.
    fn encode(&self, mut encoder: DescriptorEncoder) -> fmt::Result {
        let mut samples = encoder.encode_descriptor(self.name, self.help, None, self.kind)?;
        match &self.values {
            Values::One(value) => samples.encode_gauge(value),
            Values::By(label, values) => values.iter().try_for_each(|(name, value)| {
                samples.encode_family(&[(*label, name.as_str())])?.encode_gauge(value)
            }),
        }
    }
}

pub(super) async fn scrape(State(api): State<Api>, _: NoQuery) -> Result<Response, ApiError> {
    let totals = api.backend.call(|engine| totals(engine));
    let totals = match tokio::time::timeout(PATIENCE, totals).await {
        Ok(Ok(totals)) => totals,
        Ok(Err(Unavailable::Ended)) => return Err(Unavailable::Ended.into()),
        Ok(Err(Unavailable::Busy)) | Err(_) => Vec::new(),
    };
    Ok(page(&api.backend.status(), totals))
}

pub(super) async fn scrape_replica(State(api): State<Api<ReplicaHandle>>, _: NoQuery) -> Response {
    let state = api.backend.state();
    page(&state.status, replica_totals(&state.totals))
}

fn page(status: &Status, totals: Vec<Metric>) -> Response {
    let mut registry = Registry::with_prefix("qscale");
    for metric in state(status).into_iter().chain(totals) {
        registry.register_collector(Box::new(metric));
    }
    let mut page = String::new();
    text::encode_registry(&mut page, &registry).expect("a string takes any text");
    ([(header::CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], page).into_response()
}

fn one(kind: MetricType, name: &'static str, help: &'static str, value: u64) -> Metric {
    Metric { kind, name, help, values: Values::One(value) }
}

fn by<'a>(
    (kind, name, label): (MetricType, &'static str, &'static str),
    help: &'static str,
    values: impl IntoIterator<Item = (&'a str, u64)>,
) -> Metric {
    Metric {
        kind,
        name,
        help,
        values: Values::By(
            label,
            values.into_iter().map(|(name, value)| (label_value(name), value)).collect(),
        ),
    }
}

/// The crate writes a label as it is, and a node's types of message are a stranger's text.
fn label_value(text: &str) -> String {
    text.replace('\\', "\\\\").replace('"', "\\\"")
}

fn state(status: &Status) -> Vec<Metric> {
    use qscale_chaos::observer::State::{Crashed, Died, Paused, Running};
    let observed = [Running, Paused, Crashed, Died];
    let states = observed.map(ReplicaState::Observed).into_iter().chain([ReplicaState::Stuck]);
    let replicas = states.map(|state| {
        let members = status.replicas.iter().filter(|replica| replica.state == state);
        (state.name(), members.count() as u64)
    });
    let health = [
        ("starting", status.health == Health::Starting),
        ("healthy", status.health == Health::Healthy),
        ("stalled", matches!(status.health, Health::Stalled { .. })),
        ("violated", status.health == Health::Violated),
    ];
    let health = health.map(|(name, is_current)| (name, u64::from(is_current)));
    let byzantine = status.replicas.iter().filter(|replica| replica.byzantine).count() as u64;
    let certified = status
        .certified_height
        .map(|height| one(Gauge, "certified_height", "The highest certified block.", height));
    let mut metrics = vec![
        one(Gauge, "epoch", "The epoch of the last round played.", status.epoch),
        one(Gauge, "committed_height_min", "The shortest correct ledger.", status.committed_min),
        one(Gauge, "committed_height_max", "The longest correct ledger.", status.committed_max),
        by((Gauge, "replicas", "state"), "Replica processes.", replicas),
        one(Gauge, "byzantine_replicas", "Replica processes that misbehave.", byzantine),
        one(Gauge, "faults", "Faults and Byzantine entries in force.", status.faults.len() as u64),
        by((Gauge, "health", "state"), "1 for the state that the run is in.", health),
    ];
    metrics.splice(1..1, certified);
    metrics
}

fn totals(engine: &Engine) -> Vec<Metric> {
    let observer = engine.director().observer();
    let load = observer.transactions().summary(1);
    let outcomes = [
        ("acknowledged", load.submitted),
        ("committed", load.committed),
        ("refused", load.refused),
        ("duplicate", load.duplicates),
    ];
    let traffic: Vec<(&str, u64, u64)> = match observer.external() {
        Some(log) => log.traffic().collect(),
        None => observer
            .traffic()
            .map(|(kind, messages, bytes)| (kind as &str, messages, bytes))
            .collect(),
    };
    let rejected = Rejection::ALL
        .iter()
        .filter(|reason| observer.external().is_none() || **reason == Rejection::BufferFull)
        .map(|reason| (reason.name(), observer.rejected().get(reason).copied().unwrap_or(0)));
    protocol_totals(&outcomes, load.pending, &traffic, rejected)
}

fn replica_totals(totals: &Totals) -> Vec<Metric> {
    let Totals { acknowledged, refused, pool, late_rounds, datagrams, traffic, rejected } = totals;
    let outcomes = [("acknowledged", *acknowledged), ("refused", *refused)];
    let traffic = Kind::NAMES.into_iter().zip(traffic).map(|(kind, it)| (kind, it.0, it.1));
    let rejected = Rejection::ALL
        .iter()
        .map(|reason| (reason.name(), rejected.get(reason).copied().unwrap_or(0)));
    let mut metrics = protocol_totals(&outcomes, *pool, &traffic.collect::<Vec<_>>(), rejected);
    metrics.extend([
        by(
            (Counter, "datagrams_total", "outcome"),
            "Datagrams that carried no message.",
            datagrams.by_name(),
        ),
        one(Counter, "late_rounds_total", "Rounds that it played late or missed.", *late_rounds),
    ]);
    metrics
}

/// `traffic` has the messages and the bytes of each kind.
fn protocol_totals<'a>(
    outcomes: &[(&str, u64)],
    pending: u64,
    traffic: &[(&str, u64, u64)],
    rejected: impl Iterator<Item = (&'a str, u64)>,
) -> Vec<Metric> {
    let messages = traffic.iter().map(|(kind, messages, _)| (*kind, *messages));
    let bytes = traffic.iter().map(|(kind, _, bytes)| (*kind, *bytes));
    vec![
        by((Counter, "transactions_total", "outcome"), "Transactions.", outcomes.iter().copied()),
        one(Gauge, "pending_transactions", "Acknowledged and not yet committed.", pending),
        by((Counter, "messages_total", "kind"), "Protocol messages between replicas.", messages),
        by((Counter, "message_bytes_total", "kind"), "The bytes of those messages.", bytes),
        by(
            (Counter, "rejected_total", "reason"),
            "Messages refused by correct replicas.",
            rejected,
        ),
    ]
}
