//! What a standalone replica knows of itself, for `/status`, `/metrics` and its warnings.

use super::setup::Setup;
use crate::engine::{ReplicaState, ReplicaStatus, Status};
use qscale_chaos::observer::Health;
use qscale_node::control::Played;
use qscale_node::{Datagrams, StandaloneReplica};
use qscale_protocol::{Epoch, Event, Kind, Rejection, Replica, Round};
use qscale_report::words::counted;
use serde::Serialize;
use std::collections::BTreeMap;
use std::sync::Arc;

/// A healthy chain commits in every epoch. One without is no news yet.
const STALL_EPOCHS: u64 = 2;

/// The status of a testnet that has this one replica in view, and what only such a replica has.
#[derive(Clone, Serialize)]
pub struct State {
    #[serde(flatten)]
    pub status: Arc<Status>,
    pub id: u32,
    /// Whether its datagrams are.
    authenticated: bool,
    #[serde(flatten)]
    pub totals: Totals,
}

/// Since this start.
#[derive(Clone, Default, Serialize)]
pub struct Totals {
    #[serde(skip)]
    pub acknowledged: u64,
    #[serde(skip)]
    pub refused: u64,
    /// The transactions that wait in it now.
    pub pool: u64,
    pub late_rounds: u64,
    pub datagrams: DatagramTotals,
    /// Messages and bytes, by [`Kind`].
    #[serde(skip)]
    pub traffic: [(u64, u64); Kind::COUNT],
    #[serde(skip)]
    pub rejected: BTreeMap<Rejection, u64>,
}

#[derive(Clone, Copy, Default, Serialize)]
pub struct DatagramTotals {
    pub forged: u64,
    pub replayed: u64,
    pub greetings: u64,
    /// Its socket had no room for them.
    pub lost: u64,
    pub unsent: u64,
}

impl DatagramTotals {
    pub fn by_name(self) -> [(&'static str, u64); 5] {
        let Self { forged, replayed, greetings, lost, unsent } = self;
        [
            ("forged", forged),
            ("replayed", replayed),
            ("greetings", greetings),
            ("lost", lost),
            ("unsent", unsent),
        ]
    }
}

/// Keeps the [`State`] up to date.
pub struct Monitor {
    state: State,
    /// The first and the last round played since this start.
    played: Option<(Round, Round)>,
    /// When it last committed, since this start.
    last_commit: Option<Epoch>,
}

impl Monitor {
    pub fn new(setup: &Setup, api: String) -> Self {
        let (genesis, id, pid) =
            (&setup.standalone.genesis, setup.standalone.id.0, std::process::id());
        let own = ReplicaStatus {
            id,
            host: setup.advertised().ip().to_string().into(),
            pid: Some(pid),
            state: ReplicaState::RUNNING,
            byzantine: false,
            committed: 0,
            certified: None,
            address: Some(setup.advertised()),
            says: None,
        };
        let status = Arc::new(Status {
            pid,
            api,
            chain_id: genesis.chain_id().to_string(),
            n: genesis.params.n,
            kappa: setup.standalone.kappa,
            max_block: genesis.params.max_block,
            crypto: "bls".into(),
            round_ms: setup.round.as_millis() as u64,
            replicas: vec![own],
            ..Default::default()
        });
        let authenticated = setup.datagrams == Datagrams::Sealed;
        let state = State { status, id, authenticated, totals: Totals::default() };
        Self { state, played: None, last_commit: None }
    }

    pub fn add(&mut self, Played { report, health, .. }: &Played) {
        let (totals, round) = (&mut self.state.totals, report.round);
        let (first, last) = self.played.unwrap_or((round, round.previous()));
        self.played = Some((first, round));
        totals.late_rounds += health.late_rounds + round.since(last.next());
        totals.datagrams.lost += health.lost_datagrams;
        for receipt in &report.receipts {
            *if receipt.is_ok() { &mut totals.acknowledged } else { &mut totals.refused } += 1;
        }
        for ((messages, bytes), sent) in totals.traffic.iter_mut().zip(report.traffic) {
            *messages += u64::from(sent.messages);
            *bytes += u64::from(sent.bytes);
        }
        for (reason, count) in &report.rejected {
            *totals.rejected.entry(*reason).or_default() += u64::from(*count);
        }
        if report.events.iter().any(|event| matches!(event, Event::Committed(_))) {
            self.last_commit = Some(round.epoch());
        }
    }

    pub fn has_played(&self) -> bool {
        self.played.is_some()
    }

    /// The state as it is now.
    pub fn look(&mut self, standalone: &mut StandaloneReplica) -> &State {
        let (counts, replica) = (standalone.socket().counts(), standalone.replica());
        let (health, why) = self.health(replica);
        let (status, totals) = (Arc::make_mut(&mut self.state.status), &mut self.state.totals);
        let datagrams = &mut totals.datagrams;
        (datagrams.forged, datagrams.replayed) = (counts.forged, counts.replayed);
        (datagrams.greetings, datagrams.unsent) = (counts.greetings, counts.unsent);
        totals.pool = replica.pool_size() as u64;
        let (round, committed) = (replica.round(), replica.committed().height.0);
        (status.round, status.epoch) = (round.0, round.epoch().0);
        status.leader = Some(replica.genesis().params.leader(round.epoch()).0);
        status.certified_height = Some(replica.certified().height.0);
        (status.committed_min, status.committed_max) = (committed, committed);
        (status.replicas[0].committed, status.replicas[0].certified) =
            (committed, status.certified_height);
        (status.health, status.why) = (health, why);
        &self.state
    }

    fn health(&self, replica: &Replica) -> (Health, String) {
        if replica.violations().next().is_some() {
            return (
                Health::Violated,
                "The commit rule picked a block that conflicts with this replica's ledger.".into(),
            );
        }
        let Some((first, last)) = self.played else {
            return (Health::Starting, "This replica waits for its first round.".into());
        };
        let epochs = last.epoch().previous().since(self.last_commit.unwrap_or(first.epoch()));
        match self.last_commit {
            None if epochs <= u64::from(self.state.status.kappa) + STALL_EPOCHS => {
                (Health::Starting, "This replica has yet to commit since it started.".into())
            }
            _ if epochs >= STALL_EPOCHS => {
                let why =
                    format!("This replica has committed nothing for {}.", counted(epochs, "epoch"));
                (Health::Stalled { epochs }, why)
            }
            _ => (Health::Healthy, "This replica is committing.".into()),
        }
    }
}
