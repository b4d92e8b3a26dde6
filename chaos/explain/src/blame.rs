//! Which faults a failure needs: it replays without each in turn.

use crate::sentences::span;
use crate::stall::{Stall, Stalls};
use crate::{Blame, Error, Explanation, NoReplay, Progress, Question, Replay, Run};
use qscale_protocol::Epoch;
use qscale_report::{RunReport, Verdict};
use qscale_scenario::Script;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::thread;

/// Each replay holds a whole testnet in memory.
const MAX_THREADS: usize = 4;

/// What must go away for a fault to count as needed.
#[derive(Clone, Debug)]
pub(crate) enum Symptom {
    /// It first showed in this epoch.
    Violation(Epoch),
    /// The check of this name fails.
    Check(String),
    /// A stall at least half as long, in the same epochs.
    Stall(Stall),
}

impl Symptom {
    fn name(&self) -> String {
        match self {
            Self::Violation(_) => "the violation".into(),
            Self::Check(name) => format!("the failure of `{name}`"),
            Self::Stall(stall) => format!("the stall in {}", span(stall.first(), stall.last)),
        }
    }

    /// A fault that begins later has no part in it.
    fn last_epoch(&self) -> Epoch {
        match self {
            Self::Violation(epoch) => *epoch,
            Self::Check(_) => Epoch(u64::MAX),
            Self::Stall(stall) => stall.last,
        }
    }

    fn shows_in(&self, run: Run) -> Result<bool, NoReplay> {
        let from = if let Self::Stall(stall) = self { stall.first() } else { Epoch(1) };
        let mut stalls = Stalls::new(run.script.protocol.kappa.into(), from);
        let mut replay = Replay::start(run, false)?;
        while replay.step(None)? {
            let observer = replay.director().observer();
            match self {
                Self::Violation(_) if observer.history().violations() > 0 => return Ok(true),
                Self::Stall(stall) if replay.director().is_between_epochs() => {
                    stalls.end_epoch(observer);
                    if observer.round().epoch() >= stall.last {
                        return Ok(stalls
                            .longest
                            .is_some_and(|it| 2 * it.length() >= stall.length()));
                    }
                }
                _ => {}
            }
        }
        let Self::Check(name) = self else { return Ok(false) };
        Ok(replay.judge().checks.iter().any(|it| it.name == *name && it.outcome == Verdict::Fail))
    }
}

impl Run {
    /// As [`Run::explain`], and says of each fault and Byzantine entry whether the run's failure, or
    /// else its longest stall, goes away without it.
    pub fn explain_and_blame(&self, question: Question) -> Result<Explanation, Error> {
        let asked = (question != Question::Failure).then(|| self.explain(question)).transpose()?;
        let (story, needed) = match self.find(Question::Failure) {
            Ok(found) => {
                let run = self.replayable()?;
                let needed = match &found.symptom {
                    Some(symptom) => run.needed(&found.script, &found.report, symptom)?,
                    None => vec![false; found.report.faults.len()],
                };
                let faults = list(&found.report, needed.into_iter().map(Some));
                (found.story, (faults, found.symptom.as_ref().map(Symptom::name)))
            }
            Err(Error::NoReplay(why)) => {
                let unknown = self.report().map(|report| list(report, std::iter::repeat(None)));
                (self.without_replay(Question::Failure, why)?, (unknown.unwrap_or_default(), None))
            }
            Err(error) => return Err(error),
        };
        Ok(Explanation { faults: Some(needed.0), blamed_for: needed.1, ..asked.unwrap_or(story) })
    }

    fn needed(
        &self,
        script: &Script,
        report: &RunReport,
        symptom: &Symptom,
    ) -> Result<Vec<bool>, NoReplay> {
        let (total, next, done) = (report.faults.len(), AtomicUsize::new(0), AtomicUsize::new(0));
        let quiet = Self { progress: Arc::new(|_| {}), ..self.clone() };
        let work = || {
            let mut found = Vec::new();
            loop {
                let place = next.fetch_add(1, Relaxed);
                let Some(fault) = report.faults.get(place) else { return Ok(found) };
                let is_needed = fault.from <= symptom.last_epoch().0
                    && !symptom.shows_in(quiet.with_script(without(script, place)))?;
                found.extend(is_needed.then_some(place));
                let done = done.fetch_add(1, Relaxed) as u64 + 1;
                (self.progress)(Progress::Blame { done, total: total as u64 });
            }
        };
        (self.progress)(Progress::Blame { done: 0, total: total as u64 });
        let threads =
            thread::available_parallelism().map_or(1, usize::from).min(MAX_THREADS).min(total);
        let found: Result<Vec<Vec<usize>>, NoReplay> = thread::scope(|scope| {
            // A thread that cannot start only leaves more to this one.
            let helpers =
                (1..threads).filter_map(|_| thread::Builder::new().spawn_scoped(scope, work).ok());
            let helpers: Vec<_> = helpers.collect();
            let own = work();
            let joined = helpers
                .into_iter()
                .map(|it| it.join().unwrap_or_else(|it| std::panic::resume_unwind(it)));
            joined.chain([own]).collect()
        });
        let mut needed = vec![false; total];
        found?.into_iter().flatten().for_each(|place| needed[place] = true);
        Ok(needed)
    }
}

fn list(report: &RunReport, needed: impl Iterator<Item = Option<bool>>) -> Vec<Blame> {
    let each = report.faults.iter().zip(needed).map(|(fault, needed)| Blame {
        kind: fault.kind.clone(),
        description: fault.description.clone(),
        from: fault.from,
        needed,
    });
    each.collect()
}

/// The scenario without the fault at this place in a report. The entry stays and never comes into
/// force, since the others' draws depend on their places.
fn without(script: &Script, place: usize) -> Script {
    let mut script = script.clone();
    script.nemesis = None;
    let role = place.checked_sub(script.faults.len());
    if let Some(fault) = script.faults.get_mut(place) {
        (fault.until, fault.lasts, fault.every) = (Some(fault.from), None, None);
    } else if let Some(entry) = role.and_then(|role| script.byzantine.get_mut(role)) {
        // A twin has its second copy whenever it begins.
        (entry.does, entry.from) = ("silent", u64::MAX);
    }
    script
}
