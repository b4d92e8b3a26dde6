//! The one observed state of a run. The verdict, the reports and the live views all read it.

mod blocks;
mod commits;
mod diagnosis;
mod epoch;
mod health;
mod history;
mod lag_map;
mod node;
mod reports;
mod rounds;
mod run_event;
mod traffic;
mod transactions;

pub use blocks::{BlockView, Blocks};
pub use diagnosis::Diagnosis;
pub use epoch::EpochStats;
pub use health::Health;
pub use history::{Conflict, History};
pub use node::{NodeView, State};
pub use run_event::{RunEvent, Severity};
pub use transactions::Transactions;

use crate::plan::{Effect, SharedSchedule};
use epoch::EpochLog;
use hdrhistogram::Histogram;
use qscale_protocol::{Epoch, Height, NodeId, Rejection, Round};
use qscale_report::TimelineEntry;
use qscale_scenario::Script;
use std::collections::{BTreeMap, VecDeque};

/// RunEvent that nobody takes is dropped, oldest first.
const MAX_EVENTS: usize = 4096;

/// Heights over the running correct replicas.
#[derive(Clone, Copy, Debug, Default)]
pub struct Heights {
    pub certified: Height,
    pub committed_min: Height,
    pub committed_max: Height,
}

/// Progress since GST, or since the last fault ended.
#[derive(Clone, Copy, Debug)]
pub struct Recovery {
    pub since: Epoch,
    /// The highest commit before then.
    past: Height,
    /// How long it took every running correct replica to commit past that.
    pub epochs: Option<u64>,
}

pub struct Observer {
    plan: SharedSchedule,
    kappa: u8,
    gst: Option<Epoch>,
    /// The round under way, or just ended.
    round: Round,
    /// Later than 1 in a resumed run.
    pub(crate) first_epoch: Epoch,
    /// A fault that was over by then is not judged, since what it changed is no longer known.
    pub(crate) faults_judged_from: Epoch,
    /// The faults in force in `round`.
    active: Vec<usize>,
    nodes: Vec<NodeView>,
    history: History,
    blocks: Blocks,
    transactions: Transactions,
    /// This epoch's log, and the last one's, whose certificate is formed in this one.
    logs: [EpochLog; 2],
    recent: VecDeque<EpochStats>,
    heartbeat: health::Heartbeat,
    events: VecDeque<(Epoch, RunEvent)>,
    /// Committed heights whose transactions the checker has yet to see.
    unread: VecDeque<Height>,
    pub(crate) recovery: Recovery,
    pub(crate) traffic: traffic::Totals,
    pub(crate) lag_map: lag_map::LagMap,
    pub(crate) latency: Histogram<u64>,
    pub(crate) timeline: Vec<TimelineEntry>,
    pub(crate) rejected: BTreeMap<Rejection, u64>,
    /// What each fault, and each Byzantine entry, changed.
    pub(crate) affected: Vec<u64>,
    pub(crate) misdeeds: Vec<u64>,
}

/// Exact up to 2,000 rounds, and within a thousandth above.
fn histogram() -> Histogram<u64> {
    Histogram::new(3).expect("three digits are within the crate's range")
}

fn record(histogram: &mut Histogram<u64>, rounds: u64) {
    // It grows as needed, and fails only for values near 2⁶³.
    let _ = histogram.record(rounds);
}

impl Observer {
    pub(crate) fn new(scenario: &Script, shared: SharedSchedule) -> Self {
        let plan = shared.borrow();
        let nodes: Vec<_> = plan
            .nodes()
            .map(|node| NodeView { id: plan.replica_of(node), ..NodeView::default() })
            .collect();
        Self {
            plan: shared.clone(),
            kappa: scenario.protocol.kappa,
            gst: scenario.gst.map(Epoch),
            round: Round(0),
            first_epoch: Epoch(1),
            faults_judged_from: Epoch(1),
            active: Vec::new(),
            history: History::default(),
            blocks: Blocks::default(),
            transactions: Transactions::new(histogram()),
            logs: Default::default(),
            recent: VecDeque::new(),
            heartbeat: health::Heartbeat::default(),
            events: VecDeque::new(),
            unread: VecDeque::new(),
            recovery: Recovery { since: Epoch(0), past: Height(0), epochs: None },
            traffic: traffic::Totals::new(nodes.len()),
            lag_map: lag_map::LagMap::new(scenario.n),
            latency: histogram(),
            timeline: Vec::new(),
            rejected: BTreeMap::new(),
            affected: Vec::new(),
            misdeeds: Vec::new(),
            nodes,
        }
    }

    pub fn round(&self) -> Round {
        self.round
    }

    pub fn nodes(&self) -> &[NodeView] {
        &self.nodes
    }

    pub fn history(&self) -> &History {
        &self.history
    }

    pub fn blocks(&self) -> &Blocks {
        &self.blocks
    }

    pub fn transactions(&self) -> &Transactions {
        &self.transactions
    }

    /// The last finished epochs, oldest first.
    pub fn recent_epochs(&self) -> &VecDeque<EpochStats> {
        &self.recent
    }

    /// The numbers of the faults in force.
    pub fn active_faults(&self) -> &[usize] {
        &self.active
    }

    /// Messages that correct replicas refused.
    pub fn rejected(&self) -> &BTreeMap<Rejection, u64> {
        &self.rejected
    }

    /// Protocol messages and bytes so far, by [`qscale_protocol::Kind`].
    pub fn traffic(&self) -> impl Iterator<Item = (&'static str, u64, u64)> {
        self.traffic.by_kind()
    }

    pub fn running_correct(&self) -> impl Iterator<Item = (NodeId, &NodeView)> {
        let all = (0..).map(NodeId).zip(&self.nodes);
        all.filter(|(node, _)| self.is_running_and_correct(*node))
    }

    pub fn is_running_and_correct(&self, node: NodeId) -> bool {
        let view = &self.nodes[node.index()];
        view.state == State::Running && view.role.is_none()
    }

    /// With commits judged by `kappa`, or else by the run's own.
    pub fn heights(&self, kappa: Option<u8>) -> Heights {
        let each = self.running_correct().map(|(_, view)| {
            let committed = kappa.map_or(view.committed.height, |kappa| view.committed_at(kappa));
            Heights {
                certified: view.certified,
                committed_min: committed,
                committed_max: committed,
            }
        });
        let combined = each.reduce(|a, b| Heights {
            certified: a.certified.max(b.certified),
            committed_min: a.committed_min.min(b.committed_min),
            committed_max: a.committed_max.max(b.committed_max),
        });
        combined.unwrap_or_default()
    }

    /// How many certified blocks a node is behind the best at the last epoch's end. Within an
    /// epoch, everyone is behind the leader for a round or two, and that is no lag.
    pub fn lag(&self, view: &NodeView) -> u64 {
        self.timeline.last().map_or(0, |last| Height(last.certified_height).since(view.certified))
    }

    /// The group of each node in the first partition in force, if there is one.
    pub fn partition_sides(&self) -> Option<Vec<Option<usize>>> {
        let plan = self.plan.borrow();
        let cast = plan.cast(self.round.epoch());
        self.active.iter().find_map(|number| match &plan.faults[*number].effect {
            Effect::Partition { groups, .. } => {
                Some(plan.nodes().map(|node| groups.of(&cast, node)).collect())
            }
            _ => None,
        })
    }

    pub(crate) fn transactions_mut(&mut self) -> &mut Transactions {
        &mut self.transactions
    }

    pub(crate) fn take_events(&mut self) -> impl Iterator<Item = (Epoch, RunEvent)> {
        self.events.drain(..)
    }

    fn announce(&mut self, event: RunEvent) {
        if self.events.len() == MAX_EVENTS {
            self.events.pop_front();
        }
        self.events.push_back((self.round.epoch(), event));
    }

    pub(crate) fn set_state(&mut self, node: NodeId, state: State) {
        self.nodes[node.index()].state = state;
    }

    fn count_affected(&mut self, fault: usize, count: u64) {
        if let Some(total) = self.affected.get_mut(fault) {
            *total += count;
        }
    }
}
