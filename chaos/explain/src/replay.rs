//! Plays a run again, and checks that it is the same run.

use crate::NoReplay;
use crate::run::{Evidence, Progress, Run};
use crate::signatures::Signatures;
use qscale_chaos::listener::Listener;
use qscale_chaos::recorded::Recorded;
use qscale_chaos::{Cluster, Director, Halt, RunEnd, Simulator};
use qscale_protocol::driver::{Answer, Query};
use qscale_protocol::{Hash, NodeId, Round};
use qscale_report::{RunReport, StoppedBecause, TimelineEntry};
use qscale_scenario::Crypto;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::rc::Rc;

/// A run on its way through its rounds again.
pub struct Replay {
    run: Run,
    director: Director,
    cluster: Box<dyn Cluster>,
    signatures: Option<Rc<Signatures>>,
    chain_id: Option<Hash>,
    halt: Option<Halt>,
    has_panicked: bool,
    is_over: bool,
}

impl Run {
    /// Starts the replayable part of the run, before its first round.
    pub fn replay(&self) -> Result<Replay, NoReplay> {
        Replay::start(self.replayable()?, true)
    }
}

impl Replay {
    /// The one place that makes a replay's cluster. Only the run itself may write the cache.
    pub(crate) fn start(run: Run, writes_cache: bool) -> Result<Self, NoReplay> {
        let mut director = Director::new(run.script.clone());
        director.replay(Recorded { by_round: (*run.transactions).clone(), ..Recorded::default() });
        let (mut signatures, mut chain_id) = (None, None);
        let cluster: Box<dyn Cluster> = match &run.cluster {
            None if run.script.node.is_some() => return Err(NoReplay::NeedsNode),
            Some(start) => start(&director).map_err(NoReplay::CannotStart)?,
            None => {
                let file = run.cache.as_deref();
                signatures = (run.script.host.crypto == Crypto::Bls).then(|| {
                    let params = run.script.params();
                    Rc::new(Signatures::open(&params, file, file.filter(|_| writes_cache)))
                });
                let simulator = match &signatures {
                    Some(known) => Simulator::with_cache(&director, known.keys(), known.clone()),
                    None => Simulator::new(&director),
                };
                chain_id = simulator.replica(NodeId(0)).map(|first| first.genesis().chain_id());
                Box::new(simulator)
            }
        };
        let (halt, has_panicked, is_over) = (None, false, false);
        Ok(Self { run, director, cluster, signatures, chain_id, halt, has_panicked, is_over })
    }

    pub fn director(&self) -> &Director {
        &self.director
    }

    /// The last round played; 0 before the first.
    pub fn round(&self) -> Round {
        self.director.next_round().previous()
    }

    pub fn last_round(&self) -> Round {
        self.run.last_round()
    }

    /// The replica that ended the replay by dying, and how.
    pub(crate) fn death(&self) -> Option<(NodeId, &str)> {
        let Some(Halt::Died { node, reason }) = &self.halt else { return None };
        Some((*node, reason))
    }

    /// `None` on other nodes than QScale's.
    pub(crate) fn chain_id(&self) -> Option<Hash> {
        self.chain_id
    }

    /// `None` if the node is down.
    pub fn ask(&mut self, node: NodeId, query: Query) -> Option<Answer> {
        self.cluster.ask(node, query).ok()
    }

    /// Takes what has been announced since the last call.
    pub fn take_events(
        &mut self,
    ) -> impl Iterator<Item = (qscale_protocol::Epoch, qscale_chaos::observer::RunEvent)> {
        self.director.take_events()
    }

    /// Plays the next round, or returns false at the end. It fails as soon as the replay is seen to
    /// differ from the run: after each epoch by the timeline, and at the end by the digest.
    pub fn step(&mut self, listener: Option<&mut dyn Listener>) -> Result<bool, NoReplay> {
        if self.is_over || self.round() >= self.last_round() {
            return self.end().map(|()| false);
        }
        if let Some(signatures) =
            self.signatures.as_ref().filter(|_| self.director.is_between_epochs())
        {
            signatures.turn_page();
        }
        let (director, cluster) = (&mut self.director, &mut *self.cluster);
        // A panic is a failure that a hunt reports, so it is one to explain.
        let outcome = catch_unwind(AssertUnwindSafe(|| match listener {
            Some(listener) => director.step_with(cluster, listener),
            None => director.step(cluster),
        }));
        (self.has_panicked, self.halt) = (outcome.is_err(), outcome.ok().and_then(Result::err));
        if let Some(Halt::Died { reason, .. }) = &self.halt
            && reason.contains(qscale_chaos::external::NOT_DETERMINISTIC)
        {
            let reason = reason.replacen("Node", "node", 1);
            return Err(NoReplay::NotDeterministic(reason.trim_end_matches('.').into()));
        }
        if self.has_panicked || self.halt.is_some() {
            return self.end().map(|()| false);
        }
        if self.director.is_between_epochs() {
            let done = self.director.completed_epochs();
            (self.run.progress)(Progress::Replay { done, total: self.run.epochs().max(done) });
            self.compare_epoch()?;
        }
        Ok(true)
    }

    fn compare_epoch(&self) -> Result<(), NoReplay> {
        let Some(own) = self.director.observer().timeline().last() else { return Ok(()) };
        let stored = self.run.report().and_then(|it| it.timeline.get(own.epoch as usize - 1));
        let figures = |it: &TimelineEntry| {
            let certified = self.run.script.node.is_none().then_some(it.certified_height);
            (it.leader, it.votes, certified, it.committed_min, it.committed_max)
        };
        match stored.filter(|stored| figures(stored) != figures(own)) {
            Some(_) => Err(self.differs(format!("the replay differs in epoch {}", own.epoch))),
            None => Ok(()),
        }
    }

    fn end(&mut self) -> Result<(), NoReplay> {
        if std::mem::replace(&mut self.is_over, true) {
            return Ok(());
        }
        let stored = match &self.run.evidence {
            _ if self.director.completed_epochs() < self.run.epochs() && self.is_checked() => {
                let why = self.halt.as_ref().map_or("It panicked.".into(), ToString::to_string);
                let round = self.director.next_round();
                return Err(self.differs(format!("the replay ends in round {round}. {why}")));
            }
            Evidence::None => None,
            // Its digest covers a part of a round that the death cut short.
            Evidence::Report(report) if report.stopped_because == StoppedBecause::Death => None,
            Evidence::Report(report) => Some(&report.digest),
            Evidence::Running { digest, .. } => Some(digest),
        };
        let own = self.director.observer().history().digest().to_string();
        if let Some(stored) = stored.filter(|stored| **stored != own) {
            let [own, stored] = [&own, stored].map(|it| it.chars().take(12).collect::<String>());
            return Err(
                self.differs(format!("the replay's digest is {own}, and the run's {stored}"))
            );
        }
        self.signatures.iter().for_each(|signatures| signatures.save());
        Ok(())
    }

    fn is_checked(&self) -> bool {
        !matches!(self.run.evidence, Evidence::None)
    }

    fn differs(&self, what: String) -> NoReplay {
        // Another build may have left it, and the next replay should not trust it.
        if let Some(file) = self.run.cache.as_ref().filter(|_| self.used_stored_signatures()) {
            let _ = std::fs::remove_file(file);
        }
        let version = self.run.report().map(|report| report.version.clone());
        NoReplay::Differs { played_by: version.unwrap_or("a running conductor".into()), what }
    }

    pub(crate) fn used_stored_signatures(&self) -> bool {
        self.signatures.as_ref().is_some_and(|signatures| signatures.was_stored())
    }

    /// Without the last checks, which ask the replicas and may be made only once.
    pub(crate) fn judge_so_far(&mut self) -> RunReport {
        self.director.judge(&mut *self.cluster, RunEnd::after(Some(Halt::Interrupted)))
    }

    /// The report of the rounds played. A panic is a failed check, as in a hunt.
    pub fn judge(&mut self) -> RunReport {
        if !self.has_panicked {
            return self.director.judge(&mut *self.cluster, RunEnd::after(self.halt.clone()));
        }
        let mut report = self.judge_so_far();
        let detail = format!("The run panicked in round {}.", self.director.next_round());
        report.verdict = qscale_report::Verdict::Fail;
        let check = qscale_report::Check { name: "panic".into(), outcome: report.verdict, detail };
        report.checks.insert(0, check);
        report
    }
}
