//! Makes a failing scenario small enough to read, while the same check still fails.

use crate::Counterexample;
use crate::external::Program;
use crate::trial::{self, Trial};
use qscale_protocol::Phase;
use qscale_scenario::fault::{Effect, Settings};
use qscale_scenario::{FaultEntry, Script, Selector, Term};
use std::sync::atomic::AtomicBool;

/// The epochs times replicas that shrinking may play: a minute or two. It is not a time, so that
/// every machine arrives at the same file.
const BUDGET: u64 = 4_000_000;

/// The same for another team's nodes, each round of which is a trip through a pipe.
const NODES_BUDGET: u64 = 200_000;
/// Each try that still hangs takes the whole of `host.stall_timeout`.
const HANGS_SHRUNK: u64 = 4;

struct Shrinker<'a> {
    best: Counterexample,
    budget: u64,
    play: &'a dyn Fn(Script) -> Option<Trial>,
}

impl Counterexample {
    /// Removes and shortens its faults while the same check fails. Once `stop` is set, it returns
    /// the smallest so far.
    pub fn shrink(self, stop: &AtomicBool) -> Self {
        self.shrink_with(&|script| trial::play(script, stop), BUDGET)
    }

    pub(crate) fn shrink_on(self, program: &Program, stop: &AtomicBool) -> Self {
        let budget = if self.replays() { NODES_BUDGET } else { 0 };
        self.shrink_with(&|script| program.trial(script, stop), budget)
    }

    fn shrink_with(self, play: &dyn Fn(Script) -> Option<Trial>, budget: u64) -> Self {
        // Without transactions, many protocols rightly commit nothing.
        let is_stall = ["commit_within", "max_stall", "min_height"].contains(&self.check.as_str());
        let keeps_load = self.script.node.is_some() && is_stall;
        let mut shrinker = Shrinker { best: self, budget, play };
        loop {
            let before = shrinker.best.script.clone();
            shrinker.attempt(|script| _ = script.load.take_if(|_| !keeps_load));
            shrinker.remove(|script| &mut script.byzantine);
            shrinker.remove(|script| &mut script.faults);
            shrinker.simplify_faults();
            if shrinker.best.script == before {
                return shrinker.best;
            }
        }
    }
}

impl Shrinker<'_> {
    /// Keeps an edit if it changes the scenario and that fails in the same way.
    fn attempt(&mut self, edit: impl FnOnce(&mut Script)) -> bool {
        if self.budget == 0 {
            return false;
        }
        let mut candidate = self.best.script.clone();
        edit(&mut candidate);
        if candidate == self.best.script {
            return false;
        }
        let Some(trial) = (self.play)(candidate) else {
            self.budget = 0;
            return false;
        };
        self.budget = self.budget.saturating_sub(trial.epochs * u64::from(self.best.script.n));
        if trial.failure.as_ref().is_some_and(Counterexample::hangs) {
            self.budget = self.budget.saturating_sub(NODES_BUDGET / HANGS_SHRUNK);
        }
        let same = trial.failure.filter(|failure| failure.check == self.best.check);
        // A stall may take as long to show as before the edit, which is no progress.
        let same = same.filter(|failure| failure.script != self.best.script);
        same.map(|failure| self.best = failure).is_some()
    }

    /// Removes entries in ever smaller runs, from all at once to one at a time.
    fn remove<T>(&mut self, list: fn(&mut Script) -> &mut Vec<T>) {
        let mut run = list(&mut self.best.script).len();
        while run > 0 {
            let mut start = 0;
            while start < list(&mut self.best.script).len() {
                let is_gone = self.attempt(|script| {
                    let entries = list(script);
                    entries.drain(start..entries.len().min(start + run));
                });
                start += if is_gone { 0 } else { run };
            }
            run /= 2;
        }
    }

    fn simplify_faults(&mut self) {
        let edits: [fn(&mut FaultEntry, &Script); 7] = [
            make_plain,
            |fault, script| {
                // Only its first time.
                let Some((_, lasts)) = fault.period(script) else { return };
                fault.until = fault.until.map(|until| until.min(fault.from + lasts));
                (fault.lasts, fault.every) = (fault.lasts.filter(|_| fault.until.is_none()), None);
            },
            |fault, _| fault.until = fault.until.map(|until| until - length(fault) / 2),
            |fault, _| fault.from += length(fault) / 2,
            |fault, _| fault.until = fault.until.map(|until| until - u64::from(length(fault) > 1)),
            |fault, _| fault.from += u64::from(length(fault) > 1),
            spare_a_replica,
        ];
        for place in 0..self.best.script.faults.len() {
            for edit in edits {
                // An earlier failure cuts the list short.
                while self.attempt(|script| {
                    let Some(mut fault) = script.faults.get(place).cloned() else { return };
                    edit(&mut fault, script);
                    script.faults[place] = fault;
                }) {}
            }
        }
    }
}

fn length(fault: &FaultEntry) -> u64 {
    fault.until.map_or(0, |until| until - fault.from)
}

/// Gives a fault other settings, if its kind takes them.
fn reread(fault: &mut FaultEntry, settings: &Settings, script: &Script) {
    if let Ok(action) = script.catalog.make_fault(fault.action.kind(), settings, script.n) {
        fault.action = action;
    }
}

fn make_plain(fault: &mut FaultEntry, script: &Script) {
    fault.phase = Phase::Propose;
    reread(fault, &fault.action.settings().without_flags(), script);
}

fn spare_a_replica(fault: &mut FaultEntry, script: &Script) {
    if let Effect::Processes { who, .. } = fault.action.effect()
        && who.terms.iter().all(|term| matches!(term, Term::Ids(_)))
        && let Some(fewer) = Selector::from_ids(who.id_ranges().into_iter().flatten().skip(1))
    {
        reread(fault, &fault.action.settings().text("who", fewer), script);
    }
}
