//! Whether the chain is healthy, in one sentence that needs no knowledge of the paper.

use super::{Diagnosis, Observer, RunEvent};
use qscale_protocol::{Epoch, Height};
use qscale_report::words::counted;
use qscale_scenario::Script;
use qscale_scenario::fault::ProcessFault;

/// A healthy chain commits in every epoch. One without is no news yet.
const STALL_EPOCHS: u64 = 2;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(tag = "health", rename_all = "lowercase")]
pub enum Health {
    /// Too early for a first commit.
    #[default]
    Starting,
    Healthy,
    Stalled {
        #[serde(rename = "stalled_epochs")]
        epochs: u64,
    },
    Violated,
}

#[derive(Default)]
pub struct Heartbeat {
    pub last_commit: Epoch,
    /// Epochs in a row that got a certificate.
    streak: u64,
    last_stall: Option<Diagnosis>,
    /// Whether the epoch that just ended is already known to get none.
    is_failing: bool,
    is_announced: bool,
}

impl Heartbeat {
    pub fn conclude(&mut self, stall: Option<Diagnosis>) {
        self.streak = if stall.is_some() { 0 } else { self.streak + 1 };
        self.last_stall = stall.or(self.last_stall);
    }
}

impl Observer {
    pub(super) fn take_heartbeat(&mut self, has_committed: bool, doomed: Option<Diagnosis>) {
        let (epoch, heartbeat) = (self.round.epoch(), &mut self.epochs.heartbeat);
        (heartbeat.is_failing, heartbeat.last_stall) =
            (doomed.is_some(), doomed.or(heartbeat.last_stall));
        if has_committed {
            let epochs =
                epoch.since(std::mem::replace(&mut heartbeat.last_commit, epoch)).saturating_sub(1);
            if std::mem::take(&mut heartbeat.is_announced) {
                self.announce(RunEvent::Recovered { epochs });
            }
        } else if let (Health::Stalled { .. }, Some(stall)) =
            (self.health(), self.epochs.heartbeat.last_stall)
            && !std::mem::replace(&mut self.epochs.heartbeat.is_announced, true)
        {
            self.announce(RunEvent::Stalled(stall.cause));
        }
    }

    pub fn health(&self) -> Health {
        if self.external.is_some() {
            return self.external_health();
        }
        let finished = self
            .epochs
            .timeline
            .last()
            .map_or(self.epochs.first.previous(), |last| Epoch(last.epoch));
        // The heartbeat is taken as an epoch ends, but a status shows its commits at once.
        let has_committed = self.epochs.logs[0].stats.commits > 0;
        let last_commit =
            if has_committed { self.round.epoch() } else { self.epochs.heartbeat.last_commit };
        let (epochs, is_new) = (finished.since(last_commit), last_commit < self.epochs.first);
        match self.epochs.heartbeat.last_stall {
            _ if self.is_violated() => Health::Violated,
            None if is_new && epochs <= u64::from(self.history.kappa) + STALL_EPOCHS => {
                Health::Starting
            }
            _ if epochs >= STALL_EPOCHS => Health::Stalled { epochs },
            _ if is_new => Health::Starting,
            _ => Health::Healthy,
        }
    }

    /// The epoch of the last new commit, if the chain has been stalled since.
    pub(crate) fn stalled_since(&self) -> Option<Epoch> {
        if self.external.is_some() {
            return self.external_stall().map(|_| self.progress.last_growth);
        }
        let (last, epochs) = (self.progress.last_growth, &self.epochs);
        let waited = epochs.timeline.last().map_or(0, |finished| Epoch(finished.epoch).since(last));
        let is_stalled = waited >= STALL_EPOCHS && self.health() != Health::Starting;
        is_stalled.then_some(last)
    }

    /// The health and, in a stall, its cause.
    pub fn health_sentence(&self, script: &Script) -> String {
        if self.external.is_some() {
            return self.external_health_sentence(script);
        }
        let needed = script.blocks_to_commit();
        let Heartbeat { streak, last_stall, is_failing, .. } = self.epochs.heartbeat;
        match (self.health(), last_stall) {
            (Health::Violated, _) if let Some(divergence) = self.states.divergence() => {
                format!("The application's states differ {divergence}.")
            }
            (Health::Violated, _) => {
                let height = self.history.first_conflict().map_or(Height(0), |first| first.height);
                format!("Safety is broken: correct replicas' ledgers conflict at height {height}.")
            }
            (Health::Starting, _) if self.epochs.first > Epoch(1) => {
                "Starting: nothing has been committed since the resume.".into()
            }
            (Health::Starting, _) => {
                format!(
                    "Starting: the first commit takes {} certified blocks in a row.",
                    self.history.kappa
                )
            }
            (Health::Healthy, _) => {
                let behind = self.running_correct().filter(|(_, view)| self.lag(view) > 1).count();
                match behind {
                    0 => "Healthy: blocks are being certified and committed.".into(),
                    1 => "Committing, but 1 replica is falling behind.".into(),
                    _ => format!("Committing, but {behind} replicas are falling behind."),
                }
            }
            (Health::Stalled { .. }, Some(stall)) if streak == 0 || is_failing => {
                let gst = script
                    .gst
                    .map(|gst| Epoch(gst).since(self.round.epoch()))
                    .filter(|left| *left > 0);
                let gst = gst.map(|left| format!(" GST in {}.", counted(left, "epoch")));
                format!("No commits: {}.{}", stall.clause(script), gst.unwrap_or_default())
            }
            (Health::Stalled { .. }, Some(stall)) if streak < needed => format!(
                "Recovering: {streak} of the {needed} certified blocks in a row that a commit needs. \
                 In epoch {}, {}{}.",
                stall.epoch,
                stall.cause.phrase(),
                self.lasting_cause(&stall, script).unwrap_or_default()
            ),
            (Health::Stalled { .. }, _) => {
                "No commits: blocks are certified, but rival blocks contest their heights.".into()
            }
        }
    }

    /// The fault behind a stall in brackets, if it may cause the next one too. A skew outlasts its end.
    fn lasting_cause(&self, stall: &Diagnosis, script: &Script) -> Option<String> {
        let (number, fault) = stall.fault.map(|number| (number, &script.faults[number]))?;
        let lasts = self.faults.numbers.contains(&number)
            || matches!(fault.action.effect().on_processes(), Some(ProcessFault::Skew(_)));
        lasts.then(|| format!(" ({fault})"))
    }

    /// The last epoch that is known to have got no certificate.
    pub fn last_stall(&self) -> Option<&Diagnosis> {
        self.epochs.heartbeat.last_stall.as_ref()
    }
}
