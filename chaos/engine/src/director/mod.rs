//! Plays a scenario round by round: starts and ends faults, hands out transactions, and shows every
//! report to the observer. Processes and the simulator both run under it.

mod ledgers;
mod live;
mod processes;
mod resume;
mod submissions;

pub use live::ChangeError;
pub use submissions::{Receipt, SubmitError};

use crate::observer::{RunEvent, State};
use crate::{Cluster, Ending, Halt, NodeSet, Observer, Schedule, SharedSchedule, judge};
use qscale_protocol::{Epoch, Hash, NodeId, Phase, Round, Transaction};
use qscale_report::RunReport;
use qscale_scenario::{Room, Script};
use std::collections::{BTreeMap, VecDeque};

pub struct Director {
    scenario: Script,
    /// What live commands may still add. The first one measures it, since most hunted runs have none.
    room: Option<Room>,
    plan: SharedSchedule,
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
    pub fn new(scenario: Script) -> Self {
        let plan = Schedule::new(&scenario).shared();
        Self {
            observer: Observer::new(&scenario, plan.clone()),
            room: None,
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
    pub fn scenario(&self) -> &Script {
        &self.scenario
    }

    pub fn plan(&self) -> &SharedSchedule {
        &self.plan
    }

    pub fn observer(&self) -> &Observer {
        &self.observer
    }

    pub fn take_events(&mut self) -> impl Iterator<Item = (Epoch, RunEvent)> {
        self.observer.take_events()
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

    fn note_halt(&mut self, halt: &Halt) {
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
    pub fn finish(&mut self, cluster: &mut dyn Cluster, mut ending: Ending) -> RunReport {
        if ending.halt.is_none() {
            ending.halt = self.last_checks(cluster).err();
        }
        if let Some(halt) = &ending.halt {
            self.note_halt(halt);
        }
        judge::report(&self.scenario, &self.observer, self.completed_epochs(), &ending)
    }
}
