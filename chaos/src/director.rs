//! Plays a scenario round by round: starts and ends faults, hands out transactions, and shows every
//! report to the observer. Processes and the simulator both run under it.

use crate::observer::{News, State};
use crate::plan::Effect;
use crate::recorded::Recorded;
use crate::{Cluster, Ending, Halt, NodeSet, Observer, Plan, SharedPlan, Submissions, Transition};
use crate::{judge, load};
use qscale_protocol::station::{Answer, Inspection, Query, Standing};
use qscale_protocol::{Epoch, Hash, Height, NodeId, Phase, Placement, Refusal, Round, Transaction};
use qscale_report::Report;
use qscale_scenario::{Command, Scenario, Selector, limits};
use std::collections::{BTreeMap, VecDeque};

/// Blocks asked for at a time when the checker reads a replica's ledger.
const LEDGER_PAGE: u32 = 256;

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum SubmitError {
    #[error("{0}")]
    Refused(Refusal),
    #[error("replica {0} is not running")]
    NotRunning(NodeId),
}

/// The answer to a transaction from outside.
#[derive(Clone, Copy, Debug)]
pub struct Receipt {
    pub node: NodeId,
    pub id: Hash,
    pub outcome: Result<(), SubmitError>,
}

/// Why a live command changed nothing.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum ChangeError {
    #[error("until={until} is not after epoch {from}, in which the fault would begin")]
    AlreadyOver { from: u64, until: u64 },
    #[error("those replicas are all Byzantine already, or due to be")]
    NobodyNew,
    #[error("the run already has {0} such entries, the most that a scenario holds")]
    TooMany(usize),
}

pub struct Director {
    scenario: Scenario,
    plan: SharedPlan,
    observer: Observer,
    /// The last round played.
    round: Round,
    /// Transactions from outside, by the round that gets them.
    outside: BTreeMap<Round, Vec<(NodeId, Transaction)>>,
    /// Per node, the transactions that wait for a receipt, and whether each came from outside.
    unanswered: BTreeMap<NodeId, VecDeque<(Hash, bool)>>,
    receipts: Vec<Receipt>,
    /// Per process fault, the nodes that it has changed.
    struck: BTreeMap<usize, NodeSet>,
}

impl Director {
    pub fn new(scenario: Scenario) -> Self {
        let plan = Plan::new(&scenario).shared();
        Self {
            observer: Observer::new(&scenario, plan.clone()),
            scenario,
            plan,
            round: Round(0),
            outside: BTreeMap::new(),
            unanswered: BTreeMap::new(),
            receipts: Vec::new(),
            struck: BTreeMap::new(),
        }
    }

    /// The scenario, with every live change so far.
    pub fn scenario(&self) -> &Scenario {
        &self.scenario
    }

    pub fn plan(&self) -> &SharedPlan {
        &self.plan
    }

    pub fn observer(&self) -> &Observer {
        &self.observer
    }

    pub fn take_news(&mut self) -> impl Iterator<Item = (Epoch, News)> {
        self.observer.take_news()
    }

    pub fn next_round(&self) -> Round {
        self.round.next()
    }

    pub fn is_between_epochs(&self) -> bool {
        self.next_round().phase() == Phase::Propose
    }

    pub fn completed_epochs(&self) -> u64 {
        self.next_round().epoch().previous().0
    }

    pub fn is_finished(&self) -> bool {
        self.scenario.epochs.is_some_and(|epochs| self.completed_epochs() >= epochs)
    }

    /// Has recorded transactions submitted again, each in its round.
    pub fn replay(&mut self, recorded: Recorded) {
        self.outside = recorded.by_round;
    }

    /// Goes on after the latest epoch that any node stored, and checks what they restored.
    pub fn resume(
        &mut self,
        cluster: &mut dyn Cluster,
        standings: Vec<(NodeId, Standing)>,
        mut recorded: Recorded,
    ) -> Result<(), Halt> {
        let last =
            standings.iter().map(|(_, standing)| standing.round.epoch()).max().unwrap_or_default();
        self.round = last.last_round();
        self.observer.resume_after(last);
        self.outside = recorded.by_round.split_off(&self.next_round());
        let transactions = self.observer.transactions_mut();
        for (round, submissions) in recorded.by_round {
            for (node, transaction) in submissions {
                transactions.offer(*transaction.id(), round);
                if recorded.acknowledged.contains(transaction.id()) {
                    transactions.acknowledge(transaction.id(), node);
                }
            }
        }
        // A killed run may have handed out load in an epoch of which no replica stored anything.
        for round in (1..=self.round.0).map(Round) {
            for (_, transaction) in load::transactions(&self.scenario, round) {
                transactions.offer(*transaction.id(), round);
            }
        }
        self.take_standings(cluster, standings)
    }

    /// Queues a transaction for the next round. Its answer comes from `take_receipts`.
    pub fn submit(&mut self, node: NodeId, transaction: Transaction) {
        self.outside.entry(self.next_round()).or_default().push((node, transaction));
    }

    pub fn take_receipts(&mut self) -> Vec<Receipt> {
        std::mem::take(&mut self.receipts)
    }

    /// Adds a live command to the scenario, to take effect with the next epoch, and says in a few
    /// words what it does. Call it between epochs, and follow a fault with a heal no sooner than
    /// an epoch later.
    pub fn apply(
        &mut self,
        command: Command,
        cluster: &mut dyn Cluster,
    ) -> Result<String, ChangeError> {
        let (from, scenario) = (self.next_round().epoch().0, &mut self.scenario);
        let room =
            |used: usize, most| (used < most).then_some(()).ok_or(ChangeError::TooMany(most));
        let done = match command {
            Command::Fault(mut fault) => {
                room(scenario.faults.len(), limits::MAX_FAULTS)?;
                if let Some(until) = fault.until.filter(|until| *until <= from) {
                    return Err(ChangeError::AlreadyOver { from, until });
                }
                fault.from = from;
                scenario.faults.push_mut(fault).to_string()
            }
            Command::Byzantine(mut entry) => {
                room(scenario.byzantine.len(), limits::MAX_BYZANTINE)?;
                let plan = self.plan.borrow();
                // Ids that a share has drawn must stay its own, or the replay would draw others.
                let spelt = entry.who.id_ranges().into_iter().flatten();
                let is_all = entry.who.terms.contains(&qscale_scenario::Term::All);
                let named: Vec<_> =
                    if is_all { (0..scenario.n).collect() } else { spelt.collect() };
                let is_free = |id: &u32| plan.role_of(NodeId(*id), Epoch(u64::MAX)).is_none();
                if !named.iter().all(is_free) || !(0..scenario.n).any(|id| is_free(&id)) {
                    let free = Selector::from_ids(named.into_iter().filter(is_free));
                    entry.who = free.ok_or(ChangeError::NobodyNew)?;
                }
                entry.from = from;
                scenario.byzantine.push_mut(entry).to_string()
            }
            Command::Heal => {
                let gst = scenario.gst;
                let in_force = scenario.faults.iter_mut().filter(|fault| {
                    fault.from < from && fault.end(gst).is_none_or(|end| from < end)
                });
                match in_force.map(|fault| fault.until = Some(from)).count() {
                    0 => "no fault to heal".into(),
                    1 => "1 fault healed".into(),
                    count => format!("{count} faults healed"),
                }
            }
        };
        self.plan.borrow_mut().update(&self.scenario);
        cluster.replan();
        Ok(done)
    }

    /// Plays the next round.
    pub fn step(&mut self, cluster: &mut dyn Cluster) -> Result<(), Halt> {
        let round = self.next_round();
        let outcome = self.play(cluster, round);
        match &outcome {
            Ok(()) => self.round = round,
            Err(halt) => self.note_halt(halt),
        }
        outcome
    }

    /// Tells the observer of a halt that came between rounds.
    pub fn note_halt(&mut self, halt: &Halt) {
        if let Halt::Died { node, .. } = halt {
            self.observer.set_state(*node, State::Died);
        }
    }

    fn play(&mut self, cluster: &mut dyn Cluster, round: Round) -> Result<(), Halt> {
        let faults_change = self.observer.begin(round, &self.scenario);
        if faults_change {
            self.strike_processes(cluster, round)?;
        }
        let submissions = self.submissions(round);
        let Self { observer, unanswered, receipts, .. } = self;
        cluster.play(round, submissions, &mut |node, report| {
            observer.observe(node, report);
            for outcome in &report.receipts {
                let Some((id, from_outside)) =
                    unanswered.get_mut(&node).and_then(VecDeque::pop_front)
                else {
                    break;
                };
                match outcome {
                    Ok(()) => observer.transactions_mut().acknowledge(&id, node),
                    Err(_) => observer.transactions_mut().refuse(),
                }
                let outcome = outcome.map_err(SubmitError::Refused);
                receipts.extend(from_outside.then_some(Receipt { node, id, outcome }));
            }
        })?;
        self.read_committed_blocks(cluster)?;
        self.observer.end(round);
        Ok(())
    }

    /// Brings every process to the state that the faults of this round call for.
    fn strike_processes(&mut self, cluster: &mut dyn Cluster, round: Round) -> Result<(), Halt> {
        let shared = self.plan.clone();
        let plan = shared.borrow();
        let active: Vec<_> = plan.active(round).collect();
        let mut transitions = Vec::new();
        for node in plan.nodes() {
            let (mut wanted, mut cause, mut wipes) = (State::Running, None, false);
            for &(number, fault) in &active {
                match &fault.effect {
                    Effect::Crash { who, wipe } if who.contains(node) => {
                        wipes |= *wipe && self.strike(number, node);
                        if wanted != State::Crashed {
                            (wanted, cause) = (State::Crashed, Some(number));
                        }
                    }
                    Effect::Pause { who } if who.contains(node) && wanted == State::Running => {
                        (wanted, cause) = (State::Paused, Some(number));
                    }
                    Effect::Skew { who, by } if who.contains(node) && *by != 0 => {
                        self.strike(number, node);
                    }
                    _ => {}
                }
            }
            cause.map(|number| self.strike(number, node));
            let steps: &[Transition] = match (self.observer.nodes()[node.index()].state, wanted) {
                (now, wanted) if now == wanted => &[],
                (_, State::Crashed) => &[Transition::Kill],
                (State::Crashed, State::Paused) => &[Transition::Start, Transition::Pause],
                (State::Crashed, _) => &[Transition::Start],
                (_, State::Paused) => &[Transition::Pause],
                _ => &[Transition::Resume],
            };
            transitions.extend(
                steps.iter().chain(wipes.then_some(&Transition::Wipe)).map(|step| (node, *step)),
            );
            self.observer.set_state(node, wanted);
            if wipes {
                self.observer.transactions_mut().release(node);
            }
            if wanted == State::Crashed {
                let waiting = self.unanswered.remove(&node).into_iter().flatten();
                let outcome = Err(SubmitError::NotRunning(node));
                let outside = waiting.filter(|(_, from_outside)| *from_outside);
                self.receipts.extend(outside.map(|(id, _)| Receipt { node, id, outcome }));
            }
        }
        drop(plan);
        if transitions.is_empty() {
            return Ok(());
        }
        let standings = cluster.change(round, &transitions)?;
        self.take_standings(cluster, standings)
    }

    /// Counts a process as changed by a fault, and says whether that is new.
    fn strike(&mut self, fault: usize, node: NodeId) -> bool {
        let is_new = self.struck.entry(fault).or_default().insert(node);
        self.observer.count_affected(fault, is_new.into());
        is_new
    }

    /// Checks what started nodes restored. One may have committed more than was ever reported.
    fn take_standings(
        &mut self,
        cluster: &mut dyn Cluster,
        standings: Vec<(NodeId, Standing)>,
    ) -> Result<(), Halt> {
        for (node, standing) in standings {
            while self.observer.is_running_and_correct(node)
                && self.observer.history().height() < standing.committed.height
            {
                let blocks = self.ledger_page(
                    cluster,
                    node,
                    self.observer.history().height().next(),
                    LEDGER_PAGE,
                )?;
                if blocks.is_empty() {
                    break;
                }
                blocks.iter().for_each(|block| self.observer.restore_block(block));
            }
            self.observer.restore_node(node, &standing);
        }
        Ok(())
    }

    /// Shows the checker the transactions of newly committed blocks.
    fn read_committed_blocks(&mut self, cluster: &mut dyn Cluster) -> Result<(), Halt> {
        while let Some((height, holder)) = self.observer.unread_block() {
            let Some(block) = self.ledger_page(cluster, holder, height, 1)?.pop() else { break };
            self.observer.read_block(&block);
        }
        Ok(())
    }

    fn ledger_page(
        &self,
        cluster: &mut dyn Cluster,
        node: NodeId,
        from: Height,
        limit: u32,
    ) -> Result<Vec<qscale_protocol::LedgerBlock>, Halt> {
        match cluster
            .ask(node, Query::Ledger { kappa: self.scenario.protocol.kappa, from, limit })?
        {
            Answer::Ledger { blocks, .. } => Ok(blocks),
            _ => Ok(Vec::new()),
        }
    }

    fn submissions(&mut self, round: Round) -> Submissions {
        let mut all: Vec<_> = self
            .outside
            .remove(&round)
            .into_iter()
            .flatten()
            .map(|(node, tx)| (node, tx, true))
            .collect();
        let load = load::transactions(&self.scenario, round);
        if !load.is_empty() {
            let takers: Vec<_> = self.observer.running_correct().map(|(node, _)| node).collect();
            let pick = |draw: u64| takers.get(draw as usize % takers.len().max(1)).copied();
            all.extend(load.into_iter().filter_map(|(draw, tx)| Some((pick(draw)?, tx, false))));
        }
        let mut submissions = Submissions::new();
        for (node, transaction, from_outside) in all {
            let id = *transaction.id();
            if self
                .observer
                .nodes()
                .get(node.index())
                .is_some_and(|view| view.state == State::Running)
            {
                self.observer.transactions_mut().offer(id, round);
                self.unanswered.entry(node).or_default().push_back((id, from_outside));
                submissions.entry(node).or_default().push(transaction);
            } else {
                self.receipts.push(Receipt {
                    node,
                    id,
                    outcome: Err(SubmitError::NotRunning(node)),
                });
            }
        }
        submissions
    }

    /// Makes the last checks, which ask the replicas, and judges the run. The caller adds what only
    /// it knows to the report: the odds, the replay command and the host's figures.
    pub fn finish(&mut self, cluster: &mut dyn Cluster, mut ending: Ending) -> Report {
        if ending.halt.is_none() {
            ending.halt = self.last_checks(cluster).err();
        }
        ending.halt.iter().for_each(|halt| self.note_halt(halt));
        judge::report(&self.scenario, &self.observer, self.completed_epochs(), &ending)
    }

    fn last_checks(&mut self, cluster: &mut dyn Cluster) -> Result<(), Halt> {
        let kappa = self.scenario.protocol.kappa;
        let mut owed = self.observer.transactions().owed();
        let mut ledgers = Vec::new();
        for node in self.observer.running_correct().map(|(node, _)| node).collect::<Vec<_>>() {
            if let Answer::Inspect(Inspection { tips, .. }) = cluster.ask(node, Query::Inspect)? {
                ledgers.push(tips);
            }
            let Some(ids) = owed.remove(&node) else { continue };
            if let Answer::Locate(places) = cluster.ask(node, Query::Locate { kappa, ids })? {
                let lost = places.iter().filter(|place| **place == Placement::Unknown).count();
                self.observer.transactions_mut().count_lost(lost as u64);
            }
        }
        self.observer.compare_ledgers(&ledgers);
        Ok(())
    }
}
