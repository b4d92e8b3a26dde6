//! The search over seeds.

use crate::external::Program;
use crate::limits::MAX_SEEDS;
use crate::trial::{self, Trial};
use crate::{
    Adversary, Counterexample, Error, Findings, Outcome, Search, Shard, Workers, generator,
    parallel, patient,
};
use qscale_external::NodeCommand;
use qscale_odds::Odds;
use qscale_scenario::{Clock, Liveness, Safety, Script, limits};
use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

/// Of another team's nodes, one seed in so many is played twice even if it passes.
const REPLAYED_ONE_IN: u64 = 16;

pub struct Hunt {
    base: Script,
    search: Search,
    /// The correct replicas that the patient adversary keeps apart.
    minority: u32,
    pub(crate) options: generator::Options,
    program: Option<Program>,
    /// What the deprecated `base` hands out.
    #[allow(deprecated)]
    pub(crate) released: std::sync::OnceLock<qscale_scenario::Scenario>,
}

impl Hunt {
    /// A hunt over `seeds` seeds from the scenario's own, with at most `f` faulty replicas.
    ///
    /// By default schedules use as many as the model tolerates, and the patient minority a tenth,
    /// as the paper's evaluation does. If the scenario has no end, the patient minority gets many
    /// times the epochs that it is expected to need.
    pub fn of(
        mut base: Script,
        adversary: Adversary,
        f: Option<u32>,
        seeds: u64,
    ) -> Result<Self, Error> {
        let (n, model) = (base.n, base.protocol.model);
        let tolerated = base.tolerated();
        let f = f.unwrap_or(if adversary == Adversary::Patient { n / 10 } else { tolerated });
        if !(1..=MAX_SEEDS).contains(&seeds) {
            return Err(Error::Seeds(seeds));
        } else if base.seed.saturating_add(seeds - 1) > limits::MAX_SEED {
            return Err(Error::SeedsOverflow);
        } else if f > tolerated {
            return Err(Error::TooManyFaulty { f, n, tolerated, model });
        } else if base.host.clock == Clock::Wall {
            return Err(Error::WallClock);
        } else if base.expect.safety == Safety::Breaks || base.expect.liveness == Liveness::Breaks {
            return Err(Error::ExpectsBreak);
        }
        if base.node.is_some() {
            generator::external::prepare(&mut base);
        }
        // Recorded transactions belong to the one run that they were sent to.
        base.load.iter_mut().for_each(|load| load.replay = None);
        let minority = match adversary {
            Adversary::Patient => patient::prepare(&mut base, f)?,
            Adversary::Schedules => base.epochs.map(|_| 0).ok_or(Error::Endless)?,
        };
        let search =
            Search { adversary, f, first_seed: base.seed, seeds, scenario: base.to_toml() };
        let options = generator::Options { f, varies_protocol: false, has_extras: true };
        Ok(Self { base, search, minority, options, program: None, released: Default::default() })
    }

    /// Has each seed of [`Adversary::Schedules`] draw the protocol's options too: the tenure, the
    /// order of leaders, vote forwarding, a committee and parameter changes. The quorums stay as
    /// safe as the scenario's.
    pub fn vary_protocol(mut self, varies: bool) -> Self {
        self.options.varies_protocol = varies && self.search.adversary == Adversary::Schedules;
        self
    }

    /// Plays another team's nodes, for a scenario with `[node]`, under schedules made for them.
    /// `interrupt` cuts short the wait for one that does not answer.
    pub fn on_nodes(mut self, command: NodeCommand, interrupt: Arc<AtomicBool>) -> Self {
        self.program = Some(Program { command, interrupt });
        self
    }

    /// As [`Counterexample::shrink`], on this hunt's replicas.
    pub fn shrink(&self, failure: Counterexample, stop: &AtomicBool) -> Counterexample {
        match &self.program {
            Some(program) => failure.shrink_on(program, stop),
            None => failure.shrink(stop),
        }
    }

    /// Plays a failure of another team's nodes once more, and keeps what they write in this file.
    pub fn keep_transcript(
        &self,
        failure: &Counterexample,
        file: &std::path::Path,
        stop: &AtomicBool,
    ) {
        if let Some(program) = self.program.as_ref().filter(|_| !failure.ends_the_search())
            && let Ok(transcript) = qscale_external::Transcript::record(file)
        {
            program.play(failure.script.clone(), transcript, false, stop);
        }
    }

    /// The scenario that every seed starts from.
    pub fn script(&self) -> &Script {
        &self.base
    }

    pub fn search(&self) -> &Search {
        &self.search
    }

    /// The calculated odds against this hunt's number of faulty replicas.
    pub fn odds(&self) -> Result<Odds, Error> {
        Ok(Odds::new(qscale_chaos::weakest_setting(&self.base, self.search.f))?)
    }

    /// The findings of a shard that has tried no seed yet.
    pub fn begin(&self, shard: Shard) -> Findings {
        let mut findings = Findings::new(self.search.clone(), self.options.varies_protocol, shard);
        findings.node = self.program.as_ref().map(|program| program.command.to_string());
        findings
    }

    /// Tries the shard's seeds on all cores, and returns the failure with the lowest seed too.
    /// Once `stop` is set, it returns what the seeds before the first unfinished one showed.
    pub fn play(
        &self,
        shard: Shard,
        stop: &AtomicBool,
        progress: impl FnMut(&Findings),
    ) -> (Findings, Option<Counterexample>) {
        self.go_on(shard, None, None, stop, progress)
    }

    /// As [`play`](Self::play), but after the seeds that `earlier` findings of this same shard
    /// cover, and on `workers` if there are any. Neither changes the result.
    ///
    /// Another team's nodes begin with a run without faults. The hunt gives up on those that fail
    /// that, hang or do not replay.
    pub fn go_on(
        &self,
        shard: Shard,
        earlier: Option<Findings>,
        workers: Option<&mut dyn Workers<Outcome>>,
        stop: &AtomicBool,
        mut progress: impl FnMut(&Findings),
    ) -> (Findings, Option<Counterexample>) {
        let fresh = self.begin(shard);
        // The earlier failure is played again below, which such nodes may not do alike.
        let earlier = earlier.filter(|it| {
            it.check_same_shard(&fresh).is_ok() && (self.program.is_none() || it.failures == 0)
        });
        let mut findings = earlier.unwrap_or(fresh);
        let (seeds, mut types) = (shard.share_of(self.search.seeds), Vec::new());
        if let Some(program) = &self.program {
            let Some(probed) = program.probe(&self.base, stop) else { return (findings, None) };
            if probed.0.failure.is_some() && seeds > 0 {
                findings = self.begin(shard);
                findings.count(&probed.0);
                return (findings, probed.0.failure);
            }
            types = probed.1;
        }
        let try_place = |place| self.try_seed(self.seed_at(shard, place), &types, stop);
        let mut first = None;
        if let Some(failed) = findings.failed.first() {
            let Some(trial) = self.try_seed(failed.seed, &types, stop) else {
                return (findings, None);
            };
            first = trial.failure;
        }
        let (done, mut is_over) = (findings.runs, false);
        let mut take = |trial: Trial| {
            if !is_over {
                is_over = self.ends_with(&trial);
                findings.count(&trial);
                // What failed before may not replay either.
                first = match trial.failure {
                    Some(failure) if first.is_none() || !failure.replays() => Some(failure),
                    _ => first.take(),
                };
                progress(&findings);
            }
            if is_over { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        };
        if let Some(workers) = workers {
            let mut places = done..;
            workers.in_order(done..seeds, &mut |outcome| {
                let place = places.next();
                let trial = outcome.into_trial(&self.base).or_else(|| try_place(place?));
                trial.map_or(ControlFlow::Break(()), &mut take)
            });
        } else {
            let last = AtomicU64::new(u64::MAX);
            let work = |number| {
                let trial = (number <= last.load(Relaxed)).then(|| try_place(done + number))??;
                if self.ends_with(&trial) {
                    last.fetch_min(number, Relaxed);
                }
                Some(trial)
            };
            parallel::in_order(seeds.saturating_sub(done), work, |trial| _ = take(trial));
        }
        (findings, first)
    }

    /// What one of the [`Workers`] calls with each place of the shard. That gives `None` once
    /// `stop` is set. The error is why another team's nodes fail here without any fault.
    pub fn player<'a>(
        &'a self,
        shard: Shard,
        stop: &'a AtomicBool,
    ) -> Result<impl Fn(u64) -> Option<Outcome> + Sync + 'a, String> {
        let types = match self.program.as_ref().and_then(|it| it.probe(&self.base, stop)) {
            Some((Trial { failure: Some(failure), .. }, _)) => return Err(failure.reason),
            probed => probed.map(|(_, types)| types).unwrap_or_default(),
        };
        Ok(move |place| {
            (place < shard.share_of(self.search.seeds)).then_some(())?;
            self.try_seed(self.seed_at(shard, place), &types, stop).map(Outcome::of)
        })
    }

    fn seed_at(&self, shard: Shard, place: u64) -> u64 {
        self.search.first_seed + shard.offset(place)
    }

    fn ends_with(&self, trial: &Trial) -> bool {
        self.program.is_some() && trial.failure.as_ref().is_some_and(|it| it.ends_the_search())
    }

    /// The base under this seed, with the schedule that the seed draws.
    pub fn script_for(&self, seed: u64) -> Script {
        match self.base.node {
            Some(_) => generator::external::generate(self.base.with_seed(seed), self.search.f, &[]),
            None => generator::generate(self.base.with_seed(seed), self.options),
        }
    }

    /// `types` are those of the messages that another team's nodes send.
    fn try_seed(&self, seed: u64, types: &[String], stop: &AtomicBool) -> Option<Trial> {
        if let Some(program) = &self.program {
            let script =
                generator::external::generate(self.base.with_seed(seed), self.search.f, types);
            let is_replayed = (seed - self.search.first_seed).is_multiple_of(REPLAYED_ONE_IN);
            return program.checked_trial(script, is_replayed, stop);
        }
        match self.search.adversary {
            Adversary::Schedules => trial::play(self.script_for(seed), stop),
            Adversary::Patient => patient::attack(self.base.with_seed(seed), self.minority, stop),
        }
    }
}
