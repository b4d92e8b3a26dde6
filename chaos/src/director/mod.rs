//! Plays a scenario round by round: starts and ends faults, hands out transactions, and shows every
//! report to the observer. Processes and the simulator both run under it.

mod ledgers;
mod live;
mod processes;
mod submissions;

pub use live::ChangeError;
pub use submissions::{Receipt, SubmitError};

use crate::observer::{News, State};
use crate::plan::Effect;
use crate::recorded::Recorded;
use crate::{Cluster, Ending, Halt, NodeSet, Observer, Plan, SharedPlan, judge, load};
use qscale_protocol::station::Standing;
use qscale_protocol::{Epoch, Hash, NodeId, Phase, Round, Transaction};
use qscale_report::{Report, Verdict};
use qscale_scenario::Scenario;
use std::collections::{BTreeMap, VecDeque};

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

    /// Takes over what the faults changed before a resume, from the report of that part of the run.
    pub fn carry_over(&mut self, earlier: &Report) {
        let (faults, roles) = (self.scenario.faults.len(), self.scenario.byzantine.len());
        if earlier.faults.len() != faults + roles {
            return;
        }
        let mut counts: Vec<_> = earlier.faults.iter().map(|fault| fault.affected).collect();
        // A pass with a count of 0 means that an even earlier kill lost the count.
        let passed =
            earlier.checks.iter().any(|it| it.name == "faults" && it.outcome == Verdict::Pass);
        if !(passed && counts.contains(&0)) {
            self.observer.faults_judged_from = Epoch(1);
        }
        self.observer.misdeeds = counts.split_off(faults);
        self.observer.affected = counts;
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
        let plan = self.plan.borrow();
        for round in (1..=self.round.0).map(Round) {
            for fault in plan.faults.iter().filter(|fault| fault.start == round) {
                if let Effect::Crash { who, wipe: true } = &fault.effect {
                    who.iter().for_each(|node| transactions.release(node));
                }
            }
            for (node, transaction) in recorded.by_round.remove(&round).into_iter().flatten() {
                transactions.offer(*transaction.id(), round);
                if recorded.acknowledged.contains(&(*transaction.id(), node)) {
                    transactions.acknowledge(transaction.id(), node);
                }
            }
            // A killed run may have handed out load in an epoch of which no replica stored anything.
            for (_, transaction) in load::transactions(&self.scenario, round) {
                transactions.offer(*transaction.id(), round);
            }
        }
        drop(plan);
        self.take_standings(cluster, standings)?;
        self.observer.await_recovery(last.next());
        Ok(())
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
        cluster.play(round, submissions, &mut |node, report| {
            self.observer.observe(node, report);
            self.take_answers(node, &report.receipts);
        })?;
        self.read_committed_blocks(cluster)?;
        self.observer.end(round);
        Ok(())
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
}
