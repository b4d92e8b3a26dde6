//! Plays a scenario round by round: starts and ends faults, hands out transactions, and shows every
//! report to the observer. Processes and the simulator both run under it.

mod external;
mod ledgers;
mod live;
mod nemesis;
mod processes;
mod resume;
mod storage;
mod submissions;

pub use live::ChangeError;
pub use submissions::{Receipt, SubmitError};

use crate::listener::Listener;
use crate::observer::{RunEvent, State};
use crate::{Advice, Cluster, Halt, NodeSet, Observer, RunEnd, Schedule, SharedSchedule, judge};
use qscale_protocol::driver::RoundReport;
use qscale_protocol::{Epoch, Hash, NodeId, Phase, Round, Transaction};
use qscale_report::{FaultReport, RunReport};
use qscale_scenario::{Capacity, Script};
use std::any::Any;
use std::cell::OnceCell;
use std::collections::{BTreeMap, VecDeque};

pub struct Director {
    script: Script,
    capacity: Option<Capacity>,
    schedule: SharedSchedule,
    observer: Observer,
    /// The last round played.
    round: Round,
    /// Transactions from outside, by the round that gets them.
    outside: BTreeMap<Round, Vec<(NodeId, Transaction)>>,
    /// Per node, the transactions that wait for a receipt, and whether each came from outside.
    unanswered: BTreeMap<NodeId, VecDeque<(Hash, bool)>>,
    receipts: Vec<Receipt>,
    /// Per process fault in force, by its number and start, the nodes that it has changed.
    struck: BTreeMap<(usize, Round), NodeSet>,
    storage: Option<storage::Storage>,
    /// Where the deprecated methods keep what they hand out.
    pub(crate) released: OnceCell<Box<dyn Any>>,
}

impl Director {
    pub fn new(script: impl Into<Script>) -> Self {
        let script = script.into();
        let schedule = Schedule::new(&script).shared();
        Self {
            observer: Observer::new(&script, schedule.clone()),
            capacity: None,
            script,
            schedule,
            round: Round(0),
            outside: BTreeMap::new(),
            unanswered: BTreeMap::new(),
            receipts: Vec::new(),
            struck: BTreeMap::new(),
            storage: None,
            released: Default::default(),
        }
    }

    /// The scenario, with every live change so far.
    pub fn script(&self) -> &Script {
        &self.script
    }

    pub fn schedule(&self) -> &SharedSchedule {
        &self.schedule
    }

    pub fn observer(&self) -> &Observer {
        &self.observer
    }

    /// The faults and then the Byzantine entries, as a report would list them now.
    pub fn faults(&self) -> Vec<FaultReport> {
        judge::faults(&self.script, &self.observer)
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
        self.script.epochs.is_some_and(|epochs| self.completed_epochs() >= epochs)
    }

    /// Moves the run's last epoch.
    pub fn set_epochs(&mut self, epochs: Option<u64>) {
        self.script.epochs = epochs;
    }

    /// Plays the next round.
    pub fn step(&mut self, cluster: &mut dyn Cluster) -> Result<(), Halt> {
        self.advance(cluster, None)
    }

    /// Plays the next round, and lets a listener hear its messages and reports.
    pub fn step_with(
        &mut self,
        cluster: &mut dyn Cluster,
        listener: &mut dyn Listener,
    ) -> Result<(), Halt> {
        self.advance(cluster, Some(listener))
    }

    fn advance(
        &mut self,
        cluster: &mut dyn Cluster,
        listener: Option<&mut dyn Listener>,
    ) -> Result<(), Halt> {
        let round = self.next_round();
        let outcome = self.play(cluster, round, listener);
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

    fn play(
        &mut self,
        cluster: &mut dyn Cluster,
        round: Round,
        listener: Option<&mut dyn Listener>,
    ) -> Result<(), Halt> {
        if self.is_between_epochs() {
            self.follow_named_leader();
            self.play_nemesis(cluster);
        }
        let faults_change = self.observer.begin(round, &self.script);
        if faults_change {
            self.strike_processes(cluster, round)?;
        }
        let submissions = self.submissions(round);
        let mut observe = |node, report: &RoundReport| {
            self.observer.observe(node, report);
            self.take_answers(node, &report.receipts);
        };
        match listener {
            Some(listener) => cluster.play_with(round, submissions, &mut observe, listener)?,
            None => cluster.play(round, submissions, &mut observe)?,
        }
        self.observer.observe_states(cluster.take_states());
        self.read_external(cluster)?;
        self.read_committed_blocks(cluster)?;
        self.follow_readers(cluster)?;
        self.observer.end(round, &self.script);
        Ok(())
    }

    /// Makes the last checks, which ask the replicas, and judges the run. The verdict is final; the
    /// caller adds what only it knows to the report: the replay command and the host's figures.
    pub fn conclude(&mut self, cluster: &mut dyn Cluster, end: RunEnd) -> RunReport {
        let mut report = self.judge(cluster, end);
        let mut played = self.script.clone();
        played.epochs.get_or_insert(report.epochs);
        if let Ok(Advice { odds, warnings }) = Advice::new(&played) {
            (report.odds, report.warnings) = (odds, warnings);
        }
        report
    }

    /// The same without the odds and the warnings, which cost more than a small run.
    pub fn judge(&mut self, cluster: &mut dyn Cluster, mut end: RunEnd) -> RunReport {
        if end.halt.is_none() && self.script.node.is_none() {
            end.halt = self.last_checks(cluster).err();
        }
        if let Some(halt) = &end.halt {
            self.note_halt(halt);
        }
        if let Err(cause) = self.recall_timeline() {
            end.cause = Some(format!("its timeline could not be read back: {cause}"));
        }
        let mut report = judge::report(&self.script, &self.observer, self.completed_epochs(), &end);
        if let Some((node, external)) = report.node.as_mut().zip(cluster.external()) {
            node.command.clone_from(&external.command);
        }
        report
    }
}
