//! The search over seeds.

use crate::external::Program;
use crate::limits::MAX_SEEDS;
use crate::trial::{self, Trial};
use crate::{
    Adversary, Counterexample, Error, Findings, Search, Shard, generator, parallel, patient,
};
use qscale_external::NodeCommand;
use qscale_odds::Odds;
use qscale_scenario::{Clock, Liveness, Safety, Script, limits};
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

    /// Tries the shard's seeds on all cores, and returns the failure with the lowest seed too.
    /// Once `stop` is set, it returns what the seeds before the first unfinished one showed.
    pub fn play(
        &self,
        shard: Shard,
        stop: &AtomicBool,
        mut progress: impl FnMut(&Findings),
    ) -> (Findings, Option<Counterexample>) {
        let mut findings = Findings::new(self.search.clone(), self.options.varies_protocol, shard);
        if let Some(program) = &self.program {
            return self.play_nodes(program, findings, shard, stop, progress);
        }
        let mut first = None;
        parallel::in_order(
            shard.share_of(self.search.seeds),
            |place| self.try_seed(self.search.first_seed + shard.offset(place), stop),
            |trial| {
                findings.count(&trial);
                first = first.take().or(trial.failure);
                progress(&findings);
            },
        );
        (findings, first)
    }

    /// It begins with a run without faults, and gives up on nodes that fail that, hang or do not replay.
    fn play_nodes(
        &self,
        program: &Program,
        mut findings: Findings,
        shard: Shard,
        stop: &AtomicBool,
        mut progress: impl FnMut(&Findings),
    ) -> (Findings, Option<Counterexample>) {
        findings.node = Some(program.command.to_string());
        let (seeds, mut first) = (shard.share_of(self.search.seeds), None);
        let Some((calm, types)) = program.probe(&self.base, stop) else { return (findings, None) };
        if calm.failure.is_some() && seeds > 0 {
            findings.count(&calm);
            return (findings, calm.failure);
        }
        let last = AtomicU64::new(u64::MAX);
        let try_place = |place: u64| {
            (place <= last.load(Relaxed)).then_some(())?;
            let base = self.base.with_seed(self.search.first_seed + shard.offset(place));
            let is_replayed = (base.seed - self.search.first_seed).is_multiple_of(REPLAYED_ONE_IN);
            let script = generator::external::generate(base, self.search.f, &types);
            let trial = program.checked_trial(script, is_replayed, stop)?;
            if trial.failure.as_ref().is_some_and(Counterexample::ends_the_search) {
                last.fetch_min(place, Relaxed);
            }
            Some(trial)
        };
        parallel::in_order(seeds, try_place, |trial| {
            if findings.runs > last.load(Relaxed) {
                return;
            }
            findings.count(&trial);
            // What failed before may not replay either.
            first = match trial.failure {
                Some(failure) if first.is_none() || !failure.replays() => Some(failure),
                _ => first.take(),
            };
            progress(&findings);
        });
        (findings, first)
    }

    /// The base under this seed, with the schedule that the seed draws.
    pub fn script_for(&self, seed: u64) -> Script {
        match self.base.node {
            Some(_) => generator::external::generate(self.base.with_seed(seed), self.search.f, &[]),
            None => generator::generate(self.base.with_seed(seed), self.options),
        }
    }

    fn try_seed(&self, seed: u64, stop: &AtomicBool) -> Option<Trial> {
        match self.search.adversary {
            Adversary::Schedules => trial::play(self.script_for(seed), stop),
            Adversary::Patient => patient::attack(self.base.with_seed(seed), self.minority, stop),
        }
    }
}
