//! A run that can be asked about: its scenario, and what is known of how it went.

use crate::{Error, NoReplay};
use qscale_chaos::recorded::Recorded;
use qscale_chaos::{Cluster, Director};
use qscale_protocol::{Epoch, NodeId, Round, Transaction};
use qscale_report::{RunReport, StoppedBecause};
use qscale_scenario::{Clock, Defaults, Script};
use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;

pub(crate) type MakeCluster = dyn Fn(&Director) -> Result<Box<dyn Cluster>, String> + Send + Sync;

/// How far a command has come.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Progress {
    /// Epochs of the replay.
    Replay { done: u64, total: u64 },
    /// Faults that have been left out in turn.
    Blame { done: u64, total: u64 },
}

/// What a replay is checked against.
#[derive(Clone)]
pub(crate) enum Evidence {
    None,
    Report(Arc<RunReport>),
    Running { round: Round, digest: String, health: String },
}

#[derive(Clone)]
pub struct Run {
    pub(crate) script: Script,
    pub(crate) transactions: Arc<BTreeMap<Round, Vec<(NodeId, Transaction)>>>,
    pub(crate) evidence: Evidence,
    pub(crate) is_resumed: bool,
    pub(crate) first_part: Option<(Script, Arc<RunReport>)>,
    pub(crate) cache: Option<PathBuf>,
    /// `None` is the simulator.
    pub(crate) cluster: Option<Arc<MakeCluster>>,
    /// Whether that cluster can play only this scenario.
    pub(crate) is_recording: bool,
    pub(crate) progress: Arc<dyn Fn(Progress) + Send + Sync>,
}

impl Run {
    /// The run that this scenario gives. Without `epochs` it has the default number.
    pub fn new(script: Script) -> Self {
        Self {
            script,
            transactions: Arc::default(),
            evidence: Evidence::None,
            is_resumed: false,
            first_part: None,
            cache: None,
            cluster: None,
            is_recording: false,
            progress: Arc::new(|_| {}),
        }
    }

    /// The transactions that came from outside.
    pub fn with_transactions(self, recorded: Recorded) -> Self {
        Self { transactions: Arc::new(recorded.by_round), ..self }
    }

    /// A replay must then give this report's digest. Where none is possible, answers come from it.
    pub fn with_report(self, report: RunReport) -> Self {
        let first_epoch = report.timeline.first().map_or(report.epochs + 1, |first| first.epoch);
        let is_resumed = self.is_resumed || first_epoch > 1;
        Self { evidence: Evidence::Report(Arc::new(report)), is_resumed, ..self }
    }

    /// For a run that goes on: the last round that it has played, its digest then, and a sentence on
    /// its health, which is the answer where no replay is possible.
    pub fn running(self, round: u64, digest: String, health: String) -> Self {
        Self { evidence: Evidence::Running { round: Round(round), digest, health }, ..self }
    }

    /// Says that the run was resumed. Only its first part replays, if that left a report.
    pub fn resumed(self, first_part: Option<(Script, RunReport)>) -> Self {
        let first_part = first_part.map(|(script, report)| (script, Arc::new(report)));
        Self { is_resumed: true, first_part, ..self }
    }

    /// Keeps the signatures of a replay with BLS in this file, which makes the next many times faster.
    pub fn with_cache(self, file: PathBuf) -> Self {
        Self { cache: std::path::absolute(file).ok(), ..self }
    }

    /// Replays on other nodes than the simulator's. Stories then say nothing of QScale's insides.
    pub fn on(
        self,
        start: impl Fn(&Director) -> Result<Box<dyn Cluster>, String> + Send + Sync + 'static,
    ) -> Self {
        Self { cluster: Some(Arc::new(start)), ..self }
    }

    /// The same for a cluster that only repeats what the nodes wrote, and so can blame no fault.
    pub fn on_recording(
        self,
        start: impl Fn(&Director) -> Result<Box<dyn Cluster>, String> + Send + Sync + 'static,
    ) -> Self {
        Self { is_recording: true, ..self.on(start) }
    }

    pub fn with_progress(self, show: impl Fn(Progress) + Send + Sync + 'static) -> Self {
        Self { progress: Arc::new(show), ..self }
    }

    pub fn script(&self) -> &Script {
        &self.script
    }

    pub fn report(&self) -> Option<&RunReport> {
        match &self.evidence {
            Evidence::Report(report) => Some(report),
            Evidence::None | Evidence::Running { .. } => None,
        }
    }

    /// The epochs that it has finished.
    pub fn epochs(&self) -> u64 {
        match &self.evidence {
            Evidence::None => self.script.epochs.or(Defaults::default().epochs).unwrap_or(0),
            Evidence::Report(report) => report.epochs,
            Evidence::Running { round, .. } => round.next().epoch().previous().0,
        }
    }

    /// The last round to replay. A death came in the epoch after the last that was finished.
    pub(crate) fn last_round(&self) -> Round {
        match &self.evidence {
            Evidence::Running { round, .. } => *round,
            Evidence::Report(report) if report.stopped_because == StoppedBecause::Death => {
                Epoch(report.epochs).next().last_round()
            }
            _ => Epoch(self.epochs()).last_round(),
        }
    }

    /// The part of the run that can be replayed: all of it, or what came before a resume.
    pub fn replayable(&self) -> Result<Self, NoReplay> {
        let part = match (self.is_resumed, &self.first_part) {
            (false, _) => self.clone(),
            (true, None) => return Err(NoReplay::Resumed),
            (true, Some((script, report))) => Self {
                script: script.clone(),
                evidence: Evidence::Report(report.clone()),
                is_resumed: false,
                first_part: None,
                ..self.clone()
            },
        };
        match part.script.host.clock {
            Clock::Stepped => Ok(part),
            Clock::Wall => Err(NoReplay::WallClock),
        }
    }

    /// Whether only a first part can be replayed, or nothing.
    pub fn is_resumed(&self) -> bool {
        self.is_resumed
    }

    /// The run of another scenario on the same nodes, which nothing is known of.
    pub(crate) fn with_script(&self, mut script: Script) -> Self {
        script.epochs = Some(self.last_round().epoch().0);
        let cluster = self.cluster.clone().filter(|_| !self.is_recording);
        Self { script, cluster, evidence: Evidence::None, ..self.clone() }
    }

    pub(crate) fn check_epoch(&self, epoch: u64) -> Result<(), Error> {
        let last = self.epochs();
        (1..=last).contains(&epoch).then_some(()).ok_or(Error::NoSuchEpoch { epoch, last })
    }

    pub(crate) fn check_replica(&self, replica: u32) -> Result<(), Error> {
        let n = self.script.n;
        (replica < n).then_some(()).ok_or(Error::NoSuchReplica { replica, n })
    }
}
