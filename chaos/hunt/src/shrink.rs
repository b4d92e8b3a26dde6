//! Makes a failing scenario small enough to read, while the same check still fails.

use crate::{Failure, trial};
use qscale_scenario::{Fault, FaultKind, Phase, Script, Selector, Term};
use std::sync::atomic::AtomicBool;

/// The epochs times replicas that shrinking may play: a minute or two. It is not a time, so that
/// every machine arrives at the same file.
const BUDGET: u64 = 4_000_000;

struct Shrinker<'a> {
    best: Failure,
    budget: u64,
    stop: &'a AtomicBool,
}

/// Once `stop` is set, it returns the smallest so far.
pub fn shrink(failure: Failure, stop: &AtomicBool) -> Failure {
    let mut shrinker = Shrinker { best: failure, budget: BUDGET, stop };
    loop {
        let before = shrinker.best.scenario.clone();
        shrinker.attempt(|scenario| scenario.load = None);
        shrinker.remove(|scenario| &mut scenario.byzantine);
        shrinker.remove(|scenario| &mut scenario.faults);
        shrinker.simplify_faults();
        if shrinker.best.scenario == before {
            return shrinker.best;
        }
    }
}

impl Shrinker<'_> {
    /// Keeps an edit if it changes the scenario and that fails in the same way.
    fn attempt(&mut self, edit: impl FnOnce(&mut Script)) -> bool {
        if self.budget == 0 {
            return false;
        }
        let mut candidate = self.best.scenario.clone();
        edit(&mut candidate);
        if candidate == self.best.scenario {
            return false;
        }
        let Some(trial) = trial::play(candidate, self.stop) else {
            self.budget = 0;
            return false;
        };
        self.budget = self.budget.saturating_sub(trial.epochs * u64::from(self.best.scenario.n));
        let same = trial.failure.filter(|failure| failure.check == self.best.check);
        same.map(|failure| self.best = failure).is_some()
    }

    /// Removes entries in ever smaller runs, from all at once to one at a time.
    fn remove<T>(&mut self, list: fn(&mut Script) -> &mut Vec<T>) {
        let mut run = list(&mut self.best.scenario).len();
        while run > 0 {
            let mut start = 0;
            while start < list(&mut self.best.scenario).len() {
                let is_gone = self.attempt(|scenario| {
                    let entries = list(scenario);
                    entries.drain(start..entries.len().min(start + run));
                });
                start += if is_gone { 0 } else { run };
            }
            run /= 2;
        }
    }

    fn simplify_faults(&mut self) {
        let edits: [fn(&mut Fault); 6] = [
            make_plain,
            |fault| fault.until = fault.until.map(|until| until - length(fault) / 2),
            |fault| fault.from += length(fault) / 2,
            |fault| fault.until = fault.until.map(|until| until - u64::from(length(fault) > 1)),
            |fault| fault.from += u64::from(length(fault) > 1),
            spare_a_replica,
        ];
        for place in 0..self.best.scenario.faults.len() {
            for edit in edits {
                // An earlier fork cuts the list short.
                while self.attempt(|scenario| scenario.faults.get_mut(place).map_or((), edit)) {}
            }
        }
    }
}

fn length(fault: &Fault) -> u64 {
    fault.until.map_or(0, |until| until - fault.from)
}

fn make_plain(fault: &mut Fault) {
    fault.phase = Phase::Propose;
    match &mut fault.kind {
        FaultKind::Partition { hold, one_way, .. } => (*hold, *one_way) = (false, false),
        FaultKind::Crash { wipe, .. } => *wipe = false,
        _ => {}
    }
}

fn spare_a_replica(fault: &mut Fault) {
    if let FaultKind::Crash { who, .. } | FaultKind::Pause { who } = &mut fault.kind
        && who.terms.iter().all(|term| matches!(term, Term::Ids(_)))
        && let Some(fewer) = Selector::from_ids(who.id_ranges().into_iter().flatten().skip(1))
    {
        *who = fewer;
    }
}
