//! Reading what another team's nodes say: their commits go to the same checker as QScale's.

use super::{Health, Observer, RunEvent, history};
use crate::NodeSet;
use crate::external::{Commit, NodeOutput, NodeState};
use qscale_protocol::driver::{Answer, Query};
use qscale_protocol::{BlockRef, Epoch, Hash, Header, Height, NodeId, Placement, ReplicaId, Round};
use qscale_report::TimelineEntry;
use qscale_report::words::counted;
use qscale_scenario::Script;
use std::cmp::Reverse;
use std::collections::{BTreeMap, HashMap};
use std::rc::Rc;

/// Nothing is known of the protocol's pace, so only so many epochs without a commit are a stall.
const STALL_EPOCHS: u64 = 5;
/// The first election gets longer.
const STARTING_EPOCHS: u64 = 10;
/// Values that are kept to be shown: the first, where a restart begins again, and the latest.
const EARLY_HEIGHTS: Height = Height(1024);
const KEPT_VALUES: usize = 8192;

/// A value that some correct node committed.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ValueView {
    /// Its epoch is that of the first commit, and its parent what that node had committed before.
    pub header: Header,
    /// Its first characters.
    pub shown: String,
    pub committers: NodeSet,
    /// Who committed it first, when, and what its `state` was then.
    pub first: (NodeId, Round, Option<String>),
}

/// A commit that no correct node may make.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Invalid {
    Skipped { after: Height },
    Invented(Hash),
}

#[derive(Clone, Default)]
struct NodeLog {
    /// Its highest commit ever, and since its process started.
    highest: Height,
    since_start: Option<Height>,
    state: Option<NodeState>,
    /// Messages and bytes.
    sent: (u64, u64),
}

/// What is known only of such nodes.
#[derive(Default)]
pub struct ExternalLog {
    nodes: Vec<NodeLog>,
    values: BTreeMap<(Height, Hash), ValueView>,
    /// Those at the height of the first conflict.
    pub(crate) rivals: BTreeMap<Hash, String>,
    pub(crate) first_invalid: Option<(NodeId, Round, Height, Invalid)>,
    pub(crate) by_kind: BTreeMap<Rc<str>, (u64, u64)>,
    pub(crate) leaders_sent: (u64, u64),
    /// The first height of each committed transaction.
    heights: HashMap<[u64; 2], Height>,
}

impl ExternalLog {
    pub(super) fn new(nodes: usize) -> Self {
        Self { nodes: vec![NodeLog::default(); nodes], ..Self::default() }
    }

    /// The last `state` of this node's latest process.
    pub fn state(&self, node: NodeId) -> Option<&NodeState> {
        self.nodes.get(node.index())?.state.as_ref()
    }

    /// When a correct node first skipped a height or invented a transaction.
    pub fn first_invalid_epoch(&self) -> Option<Epoch> {
        self.first_invalid.map(|(_, round, ..)| round.epoch())
    }

    /// By height. The middle of a long log is left out.
    pub fn values(&self) -> impl DoubleEndedIterator<Item = &ValueView> {
        self.values.values()
    }

    /// Messages and bytes so far, by the `type` of their bodies.
    pub fn traffic(&self) -> impl Iterator<Item = (&str, u64, u64)> {
        self.by_kind.iter().map(|(kind, (messages, bytes))| (&**kind, *messages, *bytes))
    }

    pub(crate) fn sent(&self) -> impl Iterator<Item = (u64, u64)> + Clone {
        self.nodes.iter().map(|log| log.sent)
    }

    /// Whether the commit leaves no gap in this node's log.
    fn admit(&mut self, node: NodeId, round: Round, height: Height) -> bool {
        let log = &mut self.nodes[node.index()];
        let after = log.since_start.unwrap_or(log.highest);
        let is_valid = height.0 > 0 && height <= after.next();
        if is_valid {
            (log.highest, log.since_start) =
                (log.highest.max(height), log.since_start.max(Some(height)));
        } else {
            self.first_invalid.get_or_insert((node, round, height, Invalid::Skipped { after }));
        }
        is_valid
    }

    fn keep(&mut self, node: NodeId, round: Round, header: Header, commit: &Commit) {
        let state = self.nodes[node.index()].state.as_ref();
        let fresh = || ValueView {
            header,
            shown: commit.shown.clone(),
            committers: NodeSet::default(),
            first: (node, round, state.map(NodeState::words)),
        };
        self.values
            .entry((commit.height, commit.hash))
            .or_insert_with(fresh)
            .committers
            .insert(node);
        if self.values.len() > KEPT_VALUES {
            let oldest = self.values.range((EARLY_HEIGHTS, Hash::default())..).next();
            let oldest = oldest.map_or((commit.height, commit.hash), |(key, _)| *key);
            self.values.remove(&oldest);
        }
    }
}

impl Observer {
    /// `None` if the replicas are QScale's.
    pub fn external(&self) -> Option<&ExternalLog> {
        self.external.as_ref()
    }

    /// The leader of this epoch, as another team's nodes named it when the epoch began.
    pub fn named_leader(&self) -> Option<NodeId> {
        self.schedule.borrow().named_leader(self.round.epoch())
    }

    /// What the checker can say in such a node's stead, which is only where transactions are.
    pub fn answer_for(&self, node: NodeId, query: &Query) -> Option<Answer> {
        let (log, Query::Locate { ids, .. }) = (self.external.as_ref()?, query) else {
            return None;
        };
        let tip = self.nodes.get(node.index())?.committed.height;
        let height = |id: &Hash| log.heights.get(&id.half()).copied().filter(|at| *at <= tip);
        let places =
            ids.iter().map(|id| height(id).map_or(Placement::Unknown, Placement::Committed));
        Some(Answer::Locate(places.collect()))
    }

    /// The leader that most running correct nodes name now, and of several the lowest.
    pub(crate) fn most_named_leader(&self) -> Option<NodeId> {
        let (log, mut votes) = (self.external.as_ref()?, BTreeMap::<ReplicaId, u32>::new());
        for leader in self.running_correct().filter_map(|(node, _)| log.state(node)?.leader) {
            *votes.entry(leader).or_default() += 1;
        }
        votes.into_iter().max_by_key(|(id, votes)| (*votes, Reverse(*id))).map(|(id, _)| id.node())
    }

    pub(crate) fn observe_external(&mut self, node: NodeId, output: &NodeOutput) {
        let is_leader = self.named_leader() == Some(node);
        let Some(mut log) = self.external.take() else { return };
        let own = &mut log.nodes[node.index()];
        if output.has_started {
            (own.since_start, own.state) = (None, None);
        }
        if output.state.is_some() {
            own.state.clone_from(&output.state);
        }
        for (kind, messages, bytes) in &output.traffic {
            let sums = [&mut own.sent, log.by_kind.entry(kind.clone()).or_default()];
            for sum in sums.into_iter().chain(is_leader.then_some(&mut log.leaders_sent)) {
                *sum = (sum.0 + messages, sum.1 + bytes);
            }
            self.epochs.logs[0].stats.messages += messages;
            self.epochs.logs[0].stats.bytes += bytes;
        }
        for commit in &output.commits {
            self.on_external_commit(&mut log, node, commit);
        }
        self.external = Some(log);
    }

    fn on_external_commit(&mut self, log: &mut ExternalLog, node: NodeId, commit: &Commit) {
        let (epoch, last) = (self.round.epoch(), self.nodes[node.index()].committed);
        let block = BlockRef { height: commit.height, epoch, hash: commit.hash };
        // A Byzantine node's commits are shown, but no checker looks at them.
        if self.nodes[node.index()].role.is_none() {
            if !log.admit(node, self.round, block.height) {
                return;
            }
            let parent = match last.height.next() == block.height {
                true => last.hash,
                false => self.history.hash_at(block.height.previous()).unwrap_or_default(),
            };
            let transactions = commit.txs.len() as u32;
            let header = Header { block, parent, proposal: block.hash, transactions };
            log.keep(node, self.round, header, commit);
            self.check_external_commit(log, node, header, commit);
        }
        if block.height > last.height {
            let view = &mut self.nodes[node.index()];
            (view.committed, view.certified) = (block, block.height);
            self.progress.last_commits[node.index()] = epoch;
        }
    }

    fn check_external_commit(
        &mut self,
        log: &mut ExternalLog,
        node: NodeId,
        header: Header,
        commit: &Commit,
    ) {
        let (round, height) = (self.round, commit.height);
        let outcome = self.history.commit_value(node, round, &header.block, &self.nodes);
        let is_new = outcome == history::Outcome::Extends;
        for id in &commit.txs {
            if !self.transactions.commit_if_submitted(id, is_new.then_some(round)) {
                log.first_invalid.get_or_insert((node, round, height, Invalid::Invented(*id)));
            } else if is_new {
                log.heights.entry(id.half()).or_insert(height);
            }
        }
        if is_new {
            self.epochs.logs[0].stats.commits += 1;
            self.epochs.logs[0].stats.transactions += u64::from(header.transactions);
            let last = std::mem::replace(&mut self.progress.last_growth, round.epoch());
            let epochs = round.epoch().since(last).saturating_sub(1);
            if epochs >= STALL_EPOCHS && height.0 > 1 {
                self.announce(RunEvent::Recovered { epochs });
            }
            self.announce(RunEvent::Committed(header));
        } else if let history::Outcome::Conflicts { is_first } = outcome {
            self.nodes[node.index()].has_conflict = true;
            if is_first {
                self.announce(RunEvent::Violation(height));
            }
            for (hash, _) in self.history.first_conflict().into_iter().flat_map(|it| &it.sides) {
                log.rivals
                    .extend(log.values.get(&(height, *hash)).map(|it| (*hash, it.shown.clone())));
            }
        }
    }

    pub(super) fn end_external_epoch(&mut self) {
        let (epoch, heights) = (self.round.epoch(), self.heights(None));
        let marks = (0..).map(NodeId).zip(&self.nodes).map(|(node, view)| {
            super::lag_map::severity(view, self.is_in_conflict(node), heights.committed_max)
        });
        self.epochs.lag_map.add(&marks.collect::<Vec<_>>());
        let stats = self.epochs.logs[0].stats;
        self.epochs.timeline.push(TimelineEntry {
            epoch: epoch.0,
            certified_height: heights.committed_max.0,
            committed_min: heights.committed_min.0,
            committed_max: heights.committed_max.0,
            messages: stats.messages,
            ..TimelineEntry::default()
        });
        self.epochs.keep_recent(stats);
        let tips: Vec<_> =
            self.running_correct().map(|(node, view)| (node, view.committed)).collect();
        self.progress.end_epoch(epoch, &tips);
    }

    /// For how many epochs no height has been added, if that is a stall.
    pub(super) fn external_stall(&self) -> Option<u64> {
        let finished = self.epochs.timeline.last().map_or(0, |last| last.epoch);
        let epochs = Epoch(finished).since(self.progress.last_growth);
        let limit = if self.history.height().0 == 0 { STARTING_EPOCHS } else { STALL_EPOCHS };
        (epochs >= limit).then_some(epochs)
    }

    pub(super) fn external_health(&self) -> Health {
        match self.external_stall() {
            _ if self.history.violations() > 0 => Health::Violated,
            Some(epochs) => Health::Stalled { epochs },
            None if self.history.height().0 == 0 => Health::Starting,
            None => Health::Healthy,
        }
    }

    pub(super) fn external_health_sentence(&self, script: &Script) -> String {
        match self.external_health() {
            Health::Violated => {
                let height = self.history.first_conflict().map_or(Height(0), |first| first.height);
                format!(
                    "Safety is broken: correct nodes committed different values at height {height}."
                )
            }
            Health::Starting => "Starting: no node has committed yet.".into(),
            Health::Healthy => {
                let since = |node: NodeId| {
                    self.round.epoch().since(self.progress.last_commits[node.index()])
                };
                let stuck = self
                    .running_correct()
                    .filter(|(node, view)| since(*node) > STALL_EPOCHS && self.lag(view) > 0);
                match stuck.count() {
                    0 => "Healthy: the nodes are committing.".into(),
                    stuck => format!(
                        "Committing, but without {}.",
                        counted(stuck as u64, "running node")
                    ),
                }
            }
            Health::Stalled { .. } => format!("No commits: {}.", self.external_stall_cause(script)),
        }
    }

    /// All that can be said from outside, as a clause.
    pub(crate) fn external_stall_cause(&self, script: &Script) -> String {
        let (n, correct) = (script.n, self.running_correct().count() as u32);
        match self.faults.numbers[..] {
            _ if n - correct > script.tolerated() => {
                format!("{} of {n} nodes are down or faulty, and {} may be", n - correct, script.tolerated())
            }
            [only] => format!("`{}` is in force", script.faults[only]),
            [first, ..] => format!("`{}` and {} more are in force", script.faults[first], self.faults.numbers.len() - 1),
            [] if self.transactions.summary(1).submitted == 0 => {
                "no fault is in force, and no transaction was submitted; `--set load.per_epoch=1` submits some".into()
            }
            [] => "no fault is in force".into(),
        }
    }
}
