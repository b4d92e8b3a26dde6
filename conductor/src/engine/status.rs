//! `status --json`: the state after a round, which any thread can read at once.

use super::Engine;
use qscale_chaos::Director;
use qscale_chaos::external::NodeState;
use qscale_chaos::observer::{Health, State};

use qscale_protocol::NodeId;
use qscale_scenario::Keyword;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use std::net::SocketAddrV4;
use std::sync::Arc;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Status {
    /// The epoch of the last round played.
    pub epoch: u64,
    pub round: u64,
    /// The conductor's.
    pub pid: u32,
    pub api: String,
    /// What `--node` was given. The fields that only QScale has are then left out.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub node: Option<String>,
    #[serde(default, skip_serializing_if = "String::is_empty")]
    pub chain_id: String,
    /// Of the rounds played. A conductor of release 0.1.0 gives none, nor does a standalone replica.
    #[serde(default, skip_serializing_if = "String::is_empty")]
    pub digest: String,
    pub n: u32,
    #[serde(default, skip_serializing_if = "is_zero")]
    pub kappa: u8,
    pub max_block: u32,
    #[serde(default, skip_serializing_if = "String::is_empty")]
    pub crypto: String,
    /// The least time that a round takes now.
    pub round_ms: u64,
    /// Whether a viewer has stopped the clock.
    pub paused: bool,
    /// `None` while another team's nodes name none.
    pub leader: Option<u32>,
    /// Over the running correct replicas.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub certified_height: Option<u64>,
    pub committed_min: u64,
    pub committed_max: u64,
    #[serde(flatten)]
    pub health: Health,
    /// One sentence on the health.
    pub why: String,
    /// The faults in force.
    pub faults: Vec<String>,
    /// By id, and then the second copies of twins.
    pub replicas: Vec<ReplicaStatus>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ReplicaStatus {
    pub id: u32,
    /// A conductor of release 0.1.0 gives none.
    #[serde(default)]
    pub host: Arc<str>,
    /// On that host. `None` while it is down.
    pub pid: Option<u32>,
    pub state: ReplicaState,
    pub byzantine: bool,
    pub committed: u64,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub certified: Option<u64>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub address: Option<SocketAddrV4>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub says: Option<Says>,
}

fn is_zero(kappa: &u8) -> bool {
    *kappa == 0
}

/// The keys of a node's last `state`, which are read from its line only when someone asks.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(from = "Map<String, Value>", into = "Map<String, Value>")]
pub struct Says(NodeState);

impl From<Map<String, Value>> for Says {
    fn from(keys: Map<String, Value>) -> Self {
        Self(NodeState::new(None, &serde_json::json!({ "body": keys }).to_string()))
    }
}

impl From<Says> for Map<String, Value> {
    fn from(says: Says) -> Self {
        says.0.keys()
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum ReplicaState {
    /// It should be running, and the conductor has long been waiting for it.
    Stuck,
    #[serde(untagged)]
    Observed(State),
}

impl ReplicaState {
    pub const RUNNING: Self = Self::Observed(State::Running);

    pub fn name(self) -> &'static str {
        match self {
            Self::Stuck => "stuck",
            Self::Observed(State::Running) => "running",
            Self::Observed(State::Paused) => "paused",
            Self::Observed(State::Crashed) => "crashed",
            Self::Observed(State::Died) => "died",
        }
    }
}

impl Status {
    /// The one line that `up` prints each second.
    pub fn line(&self) -> String {
        let Self { epoch, certified_height, committed_min, committed_max, why, .. } = self;
        let running =
            self.replicas.iter().filter(|replica| replica.state == ReplicaState::RUNNING).count();
        let certified = certified_height.map(|it| format!("  certified {it}")).unwrap_or_default();
        let ideal = if self.crypto == "ideal" { "  ideal crypto" } else { "" };
        let paused = if self.paused { " (paused)" } else { "" };
        format!(
            "epoch {epoch}{paused}  running {running}/{}{certified}  committed {committed_min}-{committed_max}{ideal}  {why}",
            self.replicas.len()
        )
    }

    pub(super) fn waiting_for(&self, nodes: &[u32]) -> Self {
        let mut status = self.clone();
        for node in nodes {
            if let Some(replica) = status.replicas.get_mut(*node as usize) {
                replica.state = ReplicaState::Stuck;
            }
        }
        status.why = format!(
            "Waiting for replica {}, which does not answer.",
            qscale_chaos::ranges(nodes.iter().copied())
        );
        status
    }
}

/// The network and process faults in force, and the Byzantine entries that have begun.
pub fn active_faults(director: &Director) -> Vec<String> {
    let (scenario, observer) = (director.script(), director.observer());
    let faults = observer.active_faults().iter().map(|number| scenario.faults[*number].to_string());
    let begun = scenario.byzantine.iter().filter(|entry| entry.from <= observer.round().epoch().0);
    faults.chain(begun.map(ToString::to_string)).collect()
}

impl Engine<'_> {
    pub(super) fn publish(&self) {
        let (scenario, observer) = (self.director.script(), self.director.observer());
        let (round, heights) = (observer.round(), observer.heights(None));
        let (external, is_qscale) = (observer.external(), scenario.node.is_none());
        let replicas = (0..).map(NodeId).zip(observer.nodes()).map(|(node, view)| ReplicaStatus {
            id: view.id.0,
            host: self.fleet.host(node),
            pid: self.fleet.pid(node),
            state: ReplicaState::Observed(view.state),
            byzantine: view.role.is_some(),
            committed: view.committed.height.0,
            certified: is_qscale.then_some(view.certified.0),
            address: self.fleet.address(node),
            says: external.and_then(|log| log.state(node)).cloned().map(Says),
        });
        self.inbox.publish(Status {
            epoch: round.epoch().0,
            round: round.0,
            pid: std::process::id(),
            api: self.inbox.api.clone(),
            node: self.fleet.command().map(ToString::to_string),
            chain_id: if is_qscale { self.inbox.chain_id.to_string() } else { String::new() },
            digest: observer.history().digest().to_string(),
            n: scenario.n,
            kappa: if is_qscale { scenario.protocol.kappa } else { 0 },
            crypto: if is_qscale { scenario.host.crypto.name() } else { "" }.into(),
            max_block: self.director.schedule().borrow().params.max_block,
            round_ms: self.round_length().as_millis() as u64,
            paused: self.paused.is_some(),
            leader: match is_qscale {
                true => Some(self.director.schedule().borrow().params.leader(round.epoch()).0),
                false => observer.named_leader().map(|leader| leader.0),
            },
            certified_height: is_qscale.then_some(heights.certified.0),
            committed_min: heights.committed_min.0,
            committed_max: heights.committed_max.0,
            health: observer.health(),
            why: observer.health_sentence(scenario),
            faults: active_faults(&self.director),
            replicas: replicas.collect(),
        });
    }
}
