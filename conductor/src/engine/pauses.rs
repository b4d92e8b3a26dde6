//! The pauses that the engine makes by itself: at `--pause-at`, and at a violation that somebody
//! is watching.

use super::Engine;
use anyhow::{Result, ensure};
use qscale_protocol::Epoch;
use qscale_scenario::{Clock, Script};
use std::time::{Duration, Instant};

/// A viewer asks four times a second. One that has been silent this long has gone.
const VIEWER_PATIENCE: Duration = Duration::from_secs(3);

#[derive(Default)]
pub struct Pauses {
    at: Option<Epoch>,
    /// Whether the run has a terminal UI of its own, and when any last asked for a snapshot.
    has_own_view: bool,
    viewed: Option<Instant>,
    /// Whether a violation may still pause the run, and whether one has.
    awaits_violation: bool,
    holds_violation: bool,
}

impl Pauses {
    /// Those of `up`. No viewer can pause a `run`.
    pub fn new(script: &Script, at: Option<u64>, has_own_view: bool) -> Result<Self> {
        let is_stepped = script.host.clock == Clock::Stepped;
        if let Some(at) = at {
            ensure!(
                is_stepped,
                "--pause-at needs the stepped clock; on the wall clock the replicas keep their own time"
            );
            let last = script.epochs.unwrap_or(at);
            ensure!(
                at <= last,
                "--pause-at {at} is after the run's last epoch, {last}; raise --epochs"
            );
        }
        Ok(Self {
            at: at.map(Epoch),
            has_own_view,
            awaits_violation: is_stepped,
            ..Self::default()
        })
    }

    /// Refuses a pause in an epoch that a resumed run has behind it.
    pub fn check_ahead_of(&self, played: u64) -> Result<()> {
        let at = self.at.map_or(u64::MAX, |at| at.0);
        ensure!(at > played, "--pause-at {at} has passed: this run has played {played} epochs");
        Ok(())
    }

    fn is_watched(&self) -> bool {
        self.has_own_view || self.viewed.is_some_and(|at| at.elapsed() < VIEWER_PATIENCE)
    }
}

impl Engine<'_> {
    pub fn with_pauses(mut self, pauses: Pauses) -> Self {
        self.pauses = pauses;
        // A resumed run may have its violation behind it.
        self.pauses.awaits_violation &= self.director.observer().history().violations() == 0;
        self.pause_if_due();
        self.publish();
        self
    }

    pub fn note_viewer(&mut self) {
        self.pauses.viewed = Some(Instant::now());
    }

    /// Whether it stands still so that a viewer can see the violation, even after its last round.
    pub fn holds_violation(&self) -> bool {
        self.pauses.holds_violation && self.paused == Some(0)
    }

    pub(super) fn pause_if_due(&mut self) {
        let (pauses, next) = (&mut self.pauses, self.director.next_round());
        if pauses.at.take_if(|at| at.first_round() == next).is_some() {
            self.paused = Some(0);
        }
        pauses.holds_violation &= self.paused.is_some();
        if self.director.observer().history().violations() > 0
            && std::mem::take(&mut pauses.awaits_violation)
            && pauses.is_watched()
        {
            (self.paused, pauses.holds_violation) = (Some(0), true);
        }
    }

    /// A testnet in the background must not stay paused for a viewer who has left.
    pub(super) fn go_on_if_unwatched(&mut self) {
        if self.holds_violation() && !self.pauses.is_watched() {
            self.paused = None;
            self.publish();
        }
    }
}
