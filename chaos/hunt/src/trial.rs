//! One simulated run, and how it failed if it did.

use qscale_chaos::{Director, RunEnd, Simulator};
use qscale_protocol::Epoch;
use qscale_report::Verdict;
use qscale_scenario::{Liveness, Script, limits};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, Ordering};

/// The epochs times replicas that a run may go on for, to see whether its last stall ends. Faults
/// under which even a correct protocol may need longer are not judged.
const OVERTIME: u64 = 200_000;

/// A scenario whose verdict is `fail`.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Counterexample {
    pub script: Script,
    /// The name of the first check that failed, or `panic`.
    pub check: String,
    pub reason: String,
}

pub struct Trial {
    /// Epochs played. A run ends at its first conflicting commit, or once it has stalled too long.
    pub epochs: u64,
    pub has_committed: bool,
    pub failure: Option<Counterexample>,
}

/// Plays a scenario as it is written, and then until every replica that should has committed once
/// more. `None` if it was stopped.
pub fn play(script: Script, stop: &AtomicBool) -> Option<Trial> {
    let (last, mut deadline) = (script.epochs.unwrap_or_default(), None);
    play_against(script, stop, |director, _| {
        let (script, observer, played) =
            (director.script(), director.observer(), director.completed_epochs());
        if played >= last && judges_liveness(script) && observer.awaits_commit_since(Epoch(last)) {
            let allowed = || observer.allowed_stall(script, OVERTIME / u64::from(script.n));
            // Twice, since replicas that are catching up put off the count.
            let deadline = *deadline.get_or_insert_with(|| last + 2 * allowed().unwrap_or(0));
            director.set_epochs(Some((played + 1).min(deadline).min(limits::MAX_EPOCH)));
        }
        true
    })
}

/// Lets `adversary` act between epochs. It ends the run by returning false.
pub fn play_against(
    script: Script,
    stop: &AtomicBool,
    mut adversary: impl FnMut(&mut Director, &mut Simulator) -> bool,
) -> Option<Trial> {
    let mut director = Director::new(script);
    // A panic is a finding like any other, and its seed must not be lost with the thread.
    let outcome = catch_unwind(AssertUnwindSafe(|| {
        let (mut simulator, mut halt) = (Simulator::new(&director), None);
        while halt.is_none() {
            if stop.load(Ordering::Relaxed) {
                return None;
            }
            if director.is_between_epochs()
                && (has_failed(&director)
                    || !adversary(&mut director, &mut simulator)
                    || director.is_finished())
            {
                break;
            }
            halt = director.step(&mut simulator).err();
        }
        let checks = director.judge(&mut simulator, RunEnd::after(halt)).checks;
        let failed = checks.into_iter().find(|check| check.outcome == Verdict::Fail);
        Some(failed.map(|check| (check.name, check.detail)))
    }));
    let failed = outcome.unwrap_or_else(|_| {
        Some(Some((
            "panic".into(),
            format!("The run panicked in round {}.", director.next_round()),
        )))
    })?;
    let epochs = director.completed_epochs();
    let failure = failed.map(|(check, reason)| {
        let mut script = director.script().clone();
        if matches!(&*check, "safety" | "liveness" | "application") {
            cut_short(&mut script, epochs);
        }
        Counterexample { script, check, reason }
    });
    let has_committed = director.observer().history().height().0 > 0;
    Some(Trial { epochs, has_committed, failure })
}

fn judges_liveness(script: &Script) -> bool {
    script.expect.liveness == Liveness::Holds
}

fn has_failed(director: &Director) -> bool {
    let observer = director.observer();
    observer.is_violated() || (judges_liveness(director.script()) && observer.is_liveness_broken())
}

/// Drops all that comes after the last epoch played, and what was expected of it.
pub fn cut_short(script: &mut Script, epochs: u64) {
    script.epochs = Some(epochs);
    script.gst = script.gst.filter(|gst| *gst <= epochs);
    script.faults.retain(|fault| fault.from <= epochs);
    script.nemesis = None;
    script.expect.forget_goals();
}
