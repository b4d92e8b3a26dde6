//! The one observed state of a run. The verdict, the reports and the live views all read it.

mod blocks;
mod commits;
mod diagnosis;
mod epoch;
mod external;
mod faults;
mod health;
mod history;
mod lag_map;
mod liveness;
mod node;
mod pictures;
mod progress;
mod readers;
mod reports;
mod rounds;
mod run_event;
pub(crate) mod spilled;
mod states;
mod traffic;
mod transactions;

#[allow(deprecated)]
pub use crate::compat::News;
pub use blocks::{BlockView, Blocks};
pub use diagnosis::Diagnosis;
pub use epoch::EpochStats;
pub(crate) use external::Invalid;
pub use external::{ExternalLog, ValueView};
pub use health::Health;
pub use history::{Conflict, History};
pub use node::{NodeView, State};
pub use progress::Recovery;
pub(crate) use readers::Question;
pub use run_event::{RunEvent, Severity};
pub use transactions::Transactions;
pub(crate) use transactions::TransactionsSnapshot;

use crate::schedule::{Ends, SharedSchedule, Target};
use epoch::EpochLog;
use hdrhistogram::Histogram;
use qscale_protocol::{Epoch, Height, NodeId, Rejection, Round};
use qscale_report::TimelineEntry;
use qscale_scenario::Script;
use qscale_scenario::fault::Impairment;
use std::collections::{BTreeMap, VecDeque};
use std::ops::RangeInclusive;

/// RunEvent that nobody takes is dropped, oldest first.
const MAX_EVENTS: usize = 4096;

/// Heights over the running correct replicas.
#[derive(Clone, Copy, Debug, Default)]
pub struct Heights {
    pub certified: Height,
    pub committed_min: Height,
    pub committed_max: Height,
}

pub struct Observer {
    schedule: SharedSchedule,
    /// The round under way, or just ended.
    round: Round,
    nodes: Vec<NodeView>,
    events: VecDeque<(Epoch, RunEvent)>,
    /// Is the ledger safe at the run's κ, and at every other?
    history: History,
    pub(crate) readers: readers::Readers,
    blocks: Blocks,
    transactions: Transactions,
    pub(crate) states: states::States,
    /// How long were the stalls, and does the model excuse them?
    pub(crate) progress: progress::Progress,
    pub(crate) liveness: liveness::Liveness,
    pub(crate) faults: faults::FaultLog,
    pub(crate) epochs: Epochs,
    pub(crate) measures: Measures,
    camera: pictures::Camera,
    external: Option<ExternalLog>,
}

/// What happened in each epoch.
pub(crate) struct Epochs {
    /// Later than 1 in a resumed run.
    pub first: Epoch,
    /// This epoch's log, and the last one's, whose certificate is formed in this one.
    logs: [EpochLog; 2],
    recent: VecDeque<EpochStats>,
    heartbeat: health::Heartbeat,
    pub timeline: Vec<TimelineEntry>,
    pub lag_map: lag_map::LagMap,
}

/// Figures that no verdict rests on.
pub(crate) struct Measures {
    pub traffic: traffic::Totals,
    pub latency: Histogram<u64>,
    pub rejected: BTreeMap<Rejection, u64>,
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
    pub(crate) fn new(script: &Script, shared: SharedSchedule) -> Self {
        let schedule = shared.borrow();
        let nodes: Vec<_> = schedule
            .nodes()
            .map(|node| NodeView { id: schedule.replica_of(node), ..NodeView::default() })
            .collect();
        Self {
            schedule: shared.clone(),
            round: Round(0),
            events: VecDeque::new(),
            history: History::new(script.protocol.kappa),
            readers: Default::default(),
            blocks: Blocks::default(),
            transactions: Transactions::new(histogram()),
            states: Default::default(),
            progress: progress::Progress::new(script.protocol.kappa, nodes.len()),
            liveness: liveness::Liveness::new(script),
            faults: Default::default(),
            camera: Default::default(),
            external: script.node.as_ref().map(|_| ExternalLog::new(nodes.len())),
            epochs: Epochs {
                first: Epoch(1),
                logs: Default::default(),
                recent: VecDeque::new(),
                heartbeat: Default::default(),
                timeline: Vec::new(),
                lag_map: lag_map::LagMap::new(script.n),
            },
            measures: Measures {
                traffic: traffic::Totals::new(nodes.len()),
                latency: histogram(),
                rejected: BTreeMap::new(),
            },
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
        &self.epochs.recent
    }

    /// An entry for each finished epoch, or for the latest if the rest are
    /// [on disk](crate::Director::keep_on_disk).
    pub fn timeline(&self) -> &[TimelineEntry] {
        &self.epochs.timeline
    }

    /// The numbers of the faults in force.
    pub fn active_faults(&self) -> &[usize] {
        &self.faults.numbers
    }

    /// Messages that correct replicas refused.
    pub fn rejected(&self) -> &BTreeMap<Rejection, u64> {
        &self.measures.rejected
    }

    /// Protocol messages and bytes so far, by [`qscale_protocol::Kind`].
    pub fn traffic(&self) -> impl Iterator<Item = (&'static str, u64, u64)> {
        self.measures.traffic.by_kind()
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
        self.epochs
            .timeline
            .last()
            .map_or(0, |last| Height(last.certified_height).since(view.certified))
    }

    /// The group of each node in the first partition in force, if there is one.
    pub fn partition_sides(&self) -> Option<Vec<Option<usize>>> {
        let schedule = self.schedule.borrow();
        let roles = schedule.roles_in(self.round.epoch());
        self.faults.in_force.iter().find_map(|occurrence| {
            let Target::Links { ends, fault } = &occurrence.target else { return None };
            let is_cut = |group| fault.impairment((0, group)) == Impairment::Cut;
            let side = |node| {
                let (group, _) = ends.of_link(&roles, node, node)?;
                // A shape has a group for each replica, and is shown as the first of them sees it.
                Some(if matches!(ends, Ends::Order(_)) { is_cut(group).into() } else { group })
            };
            (1..self.nodes.len()).any(is_cut).then(|| schedule.nodes().map(side).collect())
        })
    }

    /// What each of the scenario's faults has changed so far, and then each Byzantine entry.
    pub fn affected(&self) -> (&[u64], &[u64]) {
        (&self.faults.affected, &self.faults.affected_by_role)
    }

    /// Whether a stall has by now lasted longer than the odds allow.
    pub fn is_liveness_broken(&self) -> bool {
        self.liveness.breach(self.round.epoch().0).is_some()
    }

    /// Whose stall the check of this name has judged, or `None` for the chain's, and in which epochs.
    pub fn stall_behind(&self, check: &str) -> Option<(Option<NodeId>, RangeInclusive<Epoch>)> {
        let since_change = self.progress.since_change.since..=self.round.epoch();
        match check {
            "liveness" => self.liveness.least_likely.map(|it| (it.of, it.after.next()..=it.until)),
            "commit_within" => {
                Some((self.progress.awaited.first().map(|id| NodeId(*id)), since_change))
            }
            "max_stall" => Some((Some(self.progress.longest_wait.1), since_change)),
            _ => None,
        }
    }

    /// Whether a replica that is held to commit has not done so since this epoch began.
    pub fn awaits_commit_since(&self, epoch: Epoch) -> bool {
        self.liveness.core().any(|node| self.progress.last_commits[node.index()] < epoch)
    }

    /// The longest stall that would pass under the faults in force, unless that is over `most`.
    pub fn allowed_stall(&self, script: &Script, most: u64) -> Option<u64> {
        self.liveness.allowance(script, self.round.epoch().0, most)
    }

    /// The highest commit that a correct replica still has, running or not.
    pub(crate) fn highest_kept(&self) -> Height {
        let correct = self.nodes.iter().filter(|view| view.role.is_none());
        correct.map(|view| view.committed.height).max().unwrap_or_default()
    }

    /// How many replicas have been Byzantine or wiped so far.
    pub(crate) fn faulty(&self) -> u32 {
        self.schedule.borrow().faulty(self.round).len()
    }

    pub(crate) fn history_mut(&mut self) -> &mut History {
        &mut self.history
    }

    /// The history's and the transactions' parts on disk.
    pub(crate) fn stored(&self) -> [Option<&spilled::Stored>; 2] {
        [self.history.canonical.stored.as_ref(), self.transactions.committed.stored.as_ref()]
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
}
