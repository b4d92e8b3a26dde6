//! Trials on another team's nodes: real processes, in temporary folders.

use crate::trial::{self, Trial};
use crate::{Counterexample, generator};
use qscale_chaos::external::{HUNG, NOT_DETERMINISTIC};
use qscale_chaos::{Director, Halt, RunEnd};
use qscale_external::{NodeCommand, Nodes, Transcript};
use qscale_report::{RunReport, StoppedBecause, Verdict};
use qscale_scenario::{Script, limits};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

/// The check of a node whose replay differs.
const DETERMINISM: &str = "determinism";

#[derive(Clone)]
pub(crate) struct Program {
    pub command: NodeCommand,
    /// Cuts short the wait for a node that does not answer.
    pub interrupt: Arc<AtomicBool>,
}

/// A run that was not stopped.
pub(crate) struct Played {
    pub director: Director,
    pub report: RunReport,
}

impl Counterexample {
    /// Whether the nodes cannot be tested further, or only very slowly: they hang, or do not replay.
    pub(crate) fn ends_the_search(&self) -> bool {
        self.check == DETERMINISM || self.hangs()
    }

    pub(crate) fn hangs(&self) -> bool {
        self.check == "replicas" && self.reason.contains(HUNG)
    }

    /// False if the failure is that a node does not repeat itself, which no single run shows.
    pub fn replays(&self) -> bool {
        self.check != DETERMINISM
    }
}

impl Program {
    /// Plays to the last epoch, or with `ends_early` to the first broken promise. `None` if it was
    /// stopped, and an error if the host could not start it.
    pub fn play(
        &self,
        script: Script,
        transcript: Transcript,
        ends_early: bool,
        stop: &AtomicBool,
    ) -> Option<Result<Played, String>> {
        let mut director = Director::new(script);
        let mut nodes =
            match Nodes::start_temporary(&self.command, &director, self.interrupt.clone()) {
                Ok(nodes) => nodes.with_transcript(transcript),
                Err(error) => return Some(Err(format!("The run could not start: {error}"))),
            };
        let mut halt = None;
        while halt.is_none() && !director.is_finished() {
            if stop.load(Ordering::Relaxed) {
                return None;
            } else if ends_early && director.is_between_epochs() && has_failed(&director) {
                break;
            }
            halt = director.step(&mut nodes).err();
        }
        (halt != Some(Halt::Interrupted)).then_some(())?;
        let report = director.judge(&mut nodes, RunEnd::after(halt));
        Some(Ok(Played { director, report }))
    }

    pub fn trial(&self, script: Script, stop: &AtomicBool) -> Option<Trial> {
        Some(judge(&script, self.play(script.clone(), Transcript::default(), true, stop)?))
    }

    /// The same, but played a second time, line against line, if it fails or if `always`.
    pub fn checked_trial(&self, script: Script, always: bool, stop: &AtomicBool) -> Option<Trial> {
        self.twice(script, always, stop).map(|(trial, _)| trial)
    }

    /// Plays the scenario without its faults, twice. Also returns the types of message that it saw.
    pub fn probe(&self, base: &Script, stop: &AtomicBool) -> Option<(Trial, Vec<String>)> {
        let mut calm = base.clone();
        (calm.faults, calm.byzantine, calm.nemesis, calm.gst) = Default::default();
        self.twice(generator::external::with_time_to_recover(calm, 0), true, stop)
    }

    fn twice(
        &self,
        script: Script,
        always: bool,
        stop: &AtomicBool,
    ) -> Option<(Trial, Vec<String>)> {
        // Without room for a transcript there is only no comparison.
        let file = tempfile::NamedTempFile::with_prefix("conductor-transcript-").ok();
        let open = |how: fn(&std::path::Path) -> std::io::Result<Transcript>| {
            file.as_ref().and_then(|file| how(file.path()).ok()).unwrap_or_default()
        };
        let first = self.play(script.clone(), open(Transcript::record), true, stop)?;
        let kinds = first.iter().flat_map(|played| played.report.traffic.by_kind.keys());
        let is_plain =
            |kind: &&String| kind.len() <= limits::MAX_NAME_CHARS && !kind.contains('\\');
        let types = kinds.filter(is_plain).cloned().collect();
        let mut trial = judge(&script, first);
        if trial.failure.as_ref().map_or(always, |failure| !failure.hangs()) {
            let again =
                judge(&script, self.play(script.clone(), open(Transcript::compare), true, stop)?);
            let differs = |it: &Counterexample| it.reason.contains(NOT_DETERMINISTIC);
            trial.failure = match (trial.failure, again.failure) {
                (_, Some(second)) if differs(&second) => {
                    Some(Counterexample { check: DETERMINISM.into(), ..second })
                }
                (Some(first), Some(second)) if first.check == second.check => Some(first),
                (Some(once), _) | (None, Some(once)) => Some(Counterexample {
                    check: DETERMINISM.into(),
                    reason: format!(
                        "A node {}: of two runs, only one failed so. {}",
                        NOT_DETERMINISTIC, once.reason
                    ),
                    ..once
                }),
                (None, None) => None,
            };
        }
        Some((trial, types))
    }
}

fn has_failed(director: &Director) -> bool {
    let observer = director.observer();
    observer.history().violations() > 0
        || observer.external().is_some_and(|log| log.first_invalid_epoch().is_some())
}

fn judge(script: &Script, played: Result<Played, String>) -> Trial {
    let Played { director, report } = match played {
        Ok(played) => played,
        Err(reason) => {
            let failure =
                Some(Counterexample { script: script.clone(), check: "host".into(), reason });
            return Trial { epochs: 0, has_committed: false, failure };
        }
    };
    let has_died = report.stopped_because == StoppedBecause::Death;
    let failed = report.checks.into_iter().find(|check| check.outcome == Verdict::Fail);
    let failure = failed.map(|check| {
        let mut script = director.script().clone();
        if has_died || has_failed(&director) {
            trial::cut_short(&mut script, report.epochs + u64::from(has_died));
        }
        Counterexample { script, check: check.name, reason: check.detail }
    });
    let has_committed = director.observer().history().height().0 > 0;
    Trial { epochs: report.epochs, has_committed, failure }
}
