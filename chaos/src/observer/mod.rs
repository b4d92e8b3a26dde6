//! The one observed state of a run. The verdict, the reports and the live views all read it.

mod blocks;
mod epoch;
mod health;
mod history;
mod lag_map;
mod news;
mod traffic;
mod transactions;

pub use blocks::{BlockView, Blocks};
pub use epoch::{Diagnosis, EpochStats};
pub use health::Health;
pub use history::{Conflict, History};
pub use news::{News, Severity};
pub use transactions::Transactions;

use crate::plan::{Effect, SharedPlan};
use epoch::EpochLog;
use hdrhistogram::Histogram;
use qscale_protocol::station::{RoundReport, Standing};
use qscale_protocol::{
    Ballot, BlockRef, Epoch, Event, Header, Height, KAPPAS, LedgerBlock, NodeId, Phase, Rejection,
    ReplicaId, Round,
};
use qscale_report::TimelineEntry;
use qscale_scenario::Scenario;
use std::collections::{BTreeMap, VecDeque};

/// Epochs kept in detail, which fill the widest chart.
const RECENT_EPOCHS: usize = 200;
/// News that nobody takes is dropped, oldest first.
const MAX_NEWS: usize = 4096;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum State {
    #[default]
    Running,
    Paused,
    Crashed,
    /// It ended unasked.
    Died,
}

/// What is known of one node.
#[derive(Clone, Debug, Default)]
pub struct NodeView {
    pub id: ReplicaId,
    pub state: State,
    /// The number of its `[[byzantine]]` entry, once that has begun.
    pub role: Option<usize>,
    pub certified: Height,
    /// The tip of its ledger at the run's κ.
    pub committed: BlockRef,
    /// Whether it committed a block that conflicts with the canonical history.
    pub has_conflict: bool,
    pub rejected: BTreeMap<Rejection, u64>,
    /// The round in which it last reported.
    pub heard: Round,
    tips: Vec<Height>,
}

impl NodeView {
    /// The height of its ledger for any κ.
    pub fn committed_at(&self, kappa: u8) -> Height {
        let place = usize::from(kappa.saturating_sub(*KAPPAS.start()));
        self.tips.get(place).copied().unwrap_or(self.committed.height)
    }
}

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
    plan: SharedPlan,
    kappa: u8,
    gst: Option<Epoch>,
    /// The round under way, or just ended.
    round: Round,
    /// Later than 1 in a resumed run.
    pub(crate) first_epoch: Epoch,
    /// The faults in force in `round`.
    active: Vec<usize>,
    nodes: Vec<NodeView>,
    history: History,
    blocks: Blocks,
    transactions: Transactions,
    /// This epoch's log, and the last one's, whose certificate is formed in this one.
    logs: [EpochLog; 2],
    recent: VecDeque<EpochStats>,
    pulse: health::Pulse,
    news: VecDeque<(Epoch, News)>,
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
    pub(crate) fn new(scenario: &Scenario, shared: SharedPlan) -> Self {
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
            active: Vec::new(),
            history: History::default(),
            blocks: Blocks::default(),
            transactions: Transactions::new(histogram()),
            logs: Default::default(),
            recent: VecDeque::new(),
            pulse: health::Pulse::default(),
            news: VecDeque::new(),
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

    pub(crate) fn take_news(&mut self) -> impl Iterator<Item = (Epoch, News)> {
        self.news.drain(..)
    }

    fn announce(&mut self, news: News) {
        if self.news.len() == MAX_NEWS {
            self.news.pop_front();
        }
        self.news.push_back((self.round.epoch(), news));
    }

    pub(crate) fn set_state(&mut self, node: NodeId, state: State) {
        self.nodes[node.index()].state = state;
    }

    pub(crate) fn count_affected(&mut self, fault: usize, count: u64) {
        if let Some(total) = self.affected.get_mut(fault) {
            *total += count;
        }
    }

    pub(crate) fn resume_after(&mut self, last: Epoch) {
        (self.round, self.first_epoch) = (last.last_round(), last.next());
        self.pulse.last_commit = last;
        let plan = self.plan.borrow();
        for (view, node) in self.nodes.iter_mut().zip(plan.nodes()) {
            view.role = plan.role_of(node, last);
        }
    }

    /// Opens a round, and says whether any fault begins or ends with it.
    pub(crate) fn begin(&mut self, round: Round, scenario: &Scenario) -> bool {
        self.round = round;
        let shared = self.plan.clone();
        let (plan, epoch) = (shared.borrow(), round.epoch());
        self.affected.resize(plan.faults.len(), 0);
        self.misdeeds.resize(plan.roles.len(), 0);
        let mut is_quieter = false;
        if round.phase() == Phase::Propose {
            self.logs.swap(0, 1);
            self.logs[0] = EpochLog::new(epoch, plan.params.leader(epoch));
            for (number, role) in
                plan.roles.iter().enumerate().filter(|(_, role)| role.from == epoch)
            {
                let copies = role.who.iter().flat_map(|node| plan.copies(ReplicaId(node.0)));
                copies.for_each(|node| self.nodes[node.index()].role = Some(number));
                self.announce(News::Fault(scenario.byzantine[number].to_string()));
            }
            if self.gst == Some(epoch) {
                self.announce(News::Gst);
                is_quieter = true;
            }
        }
        let active: Vec<_> = plan.active(round).map(|(number, _)| number).collect();
        let before = std::mem::replace(&mut self.active, active.clone());
        for ended in before.iter().filter(|number| !active.contains(number)) {
            self.announce(News::Healed(scenario.faults[*ended].to_string()));
            is_quieter = true;
        }
        for begun in active.iter().filter(|number| !before.contains(number)) {
            self.announce(News::Fault(scenario.faults[*begun].to_string()));
        }
        if is_quieter {
            self.recovery = Recovery { since: epoch, past: self.history.height(), epochs: None };
        }
        before != active
    }

    pub(crate) fn observe(&mut self, node: NodeId, report: &RoundReport) {
        let view = &mut self.nodes[node.index()];
        (view.certified, view.heard) = (report.certified, self.round);
        if !report.tips.is_empty() {
            view.tips.clone_from(&report.tips);
        }
        let role = view.role;
        for &(reason, count) in &report.rejected {
            *view.rejected.entry(reason).or_default() += u64::from(count);
            if role.is_none() {
                *self.rejected.entry(reason).or_default() += u64::from(count);
            }
        }
        if let Some(role) = role {
            self.misdeeds[role] += u64::from(report.misdeeds);
        }
        for &(fault, count) in &report.affected {
            self.count_affected(fault as usize, count.into());
        }
        let log = &mut self.logs[0];
        let (messages, bytes) = self.traffic.add(node, report, log.leader.node());
        log.stats.messages += messages;
        log.stats.bytes += bytes;
        for event in &report.events {
            self.on_event(node, role.is_none(), report.round, event);
        }
    }

    fn on_event(&mut self, node: NodeId, is_correct: bool, round: Round, event: &Event) {
        match event {
            Event::Proposed(header) => {
                if self.blocks.proposed(header) {
                    self.announce(News::Equivocation(self.nodes[node.index()].id));
                }
                self.log_of(header.block.epoch)
                    .into_iter()
                    .for_each(|log| log.proposers.push(node));
            }
            Event::Accepted(header) if is_correct => self.blocks.held(header, node),
            Event::Certified(block) => {
                if self.blocks.certified(block, &self.history, self.round.epoch()) {
                    self.announce(News::Fork(block.height));
                }
                self.log_of(block.epoch).into_iter().for_each(|log| log.is_certified |= is_correct);
            }
            Event::Ballot(ballot) => {
                if let Ballot::Voted(hash) = ballot {
                    self.blocks.voted(round.epoch(), hash, self.nodes[node.index()].id);
                }
                self.log_of(round.epoch()).into_iter().for_each(|log| log.count(node, ballot));
            }
            Event::Tally(block, votes) => {
                self.log_of(block.epoch)
                    .into_iter()
                    .for_each(|log| log.tally = log.tally.max(*votes));
            }
            Event::Committed(header) if is_correct => self.on_commit(node, round, header),
            Event::Violation { kappa, kept, picked } if is_correct => {
                self.history.note_misled(*kappa);
                if *kappa == self.kappa {
                    self.nodes[node.index()].has_conflict = true;
                    let rival = self.blocks.ancestor(picked, kept.height, &self.history);
                    let epoch = self.round.epoch();
                    if self.history.overtaken(
                        kept,
                        rival.unwrap_or(picked.hash),
                        epoch,
                        &self.nodes,
                    ) {
                        self.announce(News::Violation(kept.height));
                    }
                }
            }
            _ => {}
        }
    }

    fn log_of(&mut self, epoch: Epoch) -> Option<&mut EpochLog> {
        self.logs.iter_mut().find(|log| log.stats.epoch == epoch)
    }

    fn on_commit(&mut self, node: NodeId, round: Round, header: &Header) {
        let block = header.block;
        let latency = round.since(block.epoch.first_round());
        record(&mut self.latency, latency);
        self.logs[0].latencies.push(latency as u32);
        self.blocks.committed(&block, node);
        match self.history.commit(node, round, header, &self.nodes) {
            history::Outcome::Extends => {
                self.logs[0].stats.commits += 1;
                self.logs[0].stats.transactions += u64::from(header.transactions);
                self.unread.extend((header.transactions > 0).then_some(block.height));
                self.blocks.settle(&block);
                self.announce(News::Committed(*header));
            }
            history::Outcome::Agrees => {}
            history::Outcome::Conflicts { is_first } => {
                self.on_conflict(node, block.height, is_first)
            }
        }
        self.nodes[node.index()].committed = block;
    }

    fn on_conflict(&mut self, node: NodeId, height: Height, is_first: bool) {
        self.nodes[node.index()].has_conflict = true;
        self.history.note_misled(self.kappa);
        if is_first {
            self.announce(News::Violation(height));
        }
    }

    /// The lowest committed height with unread transactions, and a replica that can serve it.
    pub(crate) fn unread_block(&self) -> Option<(Height, NodeId)> {
        let height = *self.unread.front()?;
        let mut holders = self.running_correct().filter(|(_, view)| !view.has_conflict);
        holders.find(|(_, view)| view.committed.height >= height).map(|(node, _)| (height, node))
    }

    pub(crate) fn read_block(&mut self, block: &LedgerBlock) {
        self.unread.pop_front();
        self.transactions.commit(block, Some(self.round));
    }

    /// Extends the canonical history with a block that was committed before this observer looked.
    pub(crate) fn restore_block(&mut self, block: &LedgerBlock) {
        self.history.restore(&block.block);
        self.transactions.commit(block, None);
    }

    pub(crate) fn restore_node(&mut self, node: NodeId, standing: &Standing) {
        let view = &mut self.nodes[node.index()];
        (view.certified, view.committed) = (standing.certified.height, standing.committed);
        (view.has_conflict, view.heard) = (false, self.round);
        view.tips.clear();
        if view.role.is_none()
            && let history::Outcome::Conflicts { is_first } =
                self.history.compare(node, &standing.committed, self.round.epoch(), &self.nodes)
        {
            self.on_conflict(node, standing.committed.height, is_first);
        }
    }

    /// Compares correct replicas' final tips for every κ, each list from the smallest κ up.
    pub(crate) fn compare_ledgers(&mut self, ledgers: &[Vec<BlockRef>]) {
        let (blocks, history) = (&self.blocks, &self.history);
        let conflict = |low: &BlockRef, high: &BlockRef| {
            low.height > Height(0)
                && blocks.ancestor(high, low.height, history).is_some_and(|hash| hash != low.hash)
        };
        let misled = KAPPAS.enumerate().rev().find(|(place, _)| {
            let tips = || ledgers.iter().filter_map(|tips| tips.get(*place));
            tips().max().is_some_and(|highest| tips().any(|tip| conflict(tip, highest)))
        });
        let is_prefix =
            |pair: &[BlockRef]| pair[1].height <= pair[0].height && !conflict(&pair[1], &pair[0]);
        self.history.is_nested = ledgers.iter().all(|tips| tips.windows(2).all(is_prefix));
        misled.into_iter().for_each(|(_, kappa)| self.history.note_misled(kappa));
    }

    pub(crate) fn end(&mut self, round: Round) {
        match round.phase() {
            Phase::Propose => {
                let leader = &self.nodes[self.logs[0].leader.index()];
                self.logs[1].next_leader_is_silent =
                    leader.state != State::Running || leader.role.is_some();
            }
            Phase::Disseminate => {}
            Phase::Vote => self.end_epoch(),
        }
    }

    fn end_epoch(&mut self) {
        let (epoch, heights) = (self.round.epoch(), self.heights(None));
        let [log, earlier] = &mut self.logs;
        let diagnosis = log.close(&self.plan.borrow(), &self.active, self.blocks.most_votes(epoch));
        let stats = log.stats;
        // The last epoch's verdict is final only now, a whole epoch after its votes were cast.
        if let Some(entry) = self.timeline.last_mut() {
            let stall = earlier.conclude();
            entry.stall = stall.map(|stall| stall.cause);
            self.pulse.conclude(stall);
        }
        self.timeline.push(TimelineEntry {
            epoch: epoch.0,
            leader: log.leader.0,
            certified_height: heights.certified.0,
            committed_min: heights.committed_min.0,
            committed_max: heights.committed_max.0,
            votes: stats.votes,
            candidates: log.candidates,
            messages: stats.messages,
            stall: diagnosis.map(|stall| stall.cause),
        });
        if self.recent.len() == RECENT_EPOCHS {
            self.recent.pop_front();
        }
        self.recent.push_back(stats);
        self.take_pulse(stats.commits > 0, diagnosis);
        if self.recovery.epochs.is_none() && heights.committed_min > self.recovery.past {
            self.recovery.epochs = Some(epoch.since(self.recovery.since));
        }
        self.lag_map.add(&self.nodes, heights.certified);
        self.blocks.forget_old();
    }
}
