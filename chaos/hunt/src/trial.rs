//! One simulated run, and how it failed if it did.

use qscale_chaos::{Director, Ending, Simulator};
use qscale_report::Verdict;
use qscale_scenario::Script;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, Ordering};

/// A scenario whose verdict is `fail`.
#[derive(Clone, Debug, PartialEq)]
pub struct Failure {
    pub scenario: Script,
    /// The name of the first check that failed, or `panic`.
    pub check: String,
    pub reason: String,
}

pub struct Trial {
    /// Epochs played. A run ends at its first conflicting commit.
    pub epochs: u64,
    pub has_committed: bool,
    pub failure: Option<Failure>,
}

/// Plays a scenario as it is written. `None` if it was stopped.
pub fn play(scenario: Script, stop: &AtomicBool) -> Option<Trial> {
    play_against(scenario, stop, |_, _| true)
}

/// Lets `adversary` act before each epoch. It ends the run by returning false.
pub fn play_against(
    scenario: Script,
    stop: &AtomicBool,
    mut adversary: impl FnMut(&mut Director, &mut Simulator) -> bool,
) -> Option<Trial> {
    let mut director = Director::new(scenario);
    // A panic is a finding like any other, and its seed must not be lost with the thread.
    let outcome = catch_unwind(AssertUnwindSafe(|| {
        let mut simulator = Simulator::new(&director);
        let mut ending = Ending::default();
        while ending.halt.is_none() && !director.is_finished() {
            if stop.load(Ordering::Relaxed) {
                return None;
            }
            if director.is_between_epochs()
                && (has_forked(&director) || !adversary(&mut director, &mut simulator))
            {
                break;
            }
            ending.halt = director.step(&mut simulator).err();
        }
        let checks = director.finish(&mut simulator, ending).checks;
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
        let mut scenario = director.scenario().clone();
        if check == "safety" {
            cut_short(&mut scenario, epochs);
        }
        Failure { scenario, check, reason }
    });
    let has_committed = director.observer().history().height().0 > 0;
    Some(Trial { epochs, has_committed, failure })
}

fn has_forked(director: &Director) -> bool {
    director.observer().history().violations() > 0
}

/// Drops all that comes after the last epoch played, and what was expected of it.
fn cut_short(scenario: &mut Script, epochs: u64) {
    scenario.epochs = Some(epochs);
    scenario.gst = scenario.gst.filter(|gst| *gst <= epochs);
    scenario.faults.retain(|fault| fault.from <= epochs);
    (scenario.expect.commit_within, scenario.expect.min_height) = (None, None);
}
