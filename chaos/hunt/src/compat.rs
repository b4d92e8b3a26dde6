//! The items of release 0.1.0, whose `Scenario` cannot hold today's keys.
#![allow(deprecated)]

use crate::{Adversary, Counterexample, Error, Findings, Hunt, Shard};
use qscale_scenario::Scenario;
use std::sync::atomic::AtomicBool;

#[deprecated = "use `Counterexample`"]
#[derive(Clone, Debug, PartialEq)]
pub struct Failure {
    pub scenario: Scenario,
    pub check: String,
    pub reason: String,
}

impl From<Counterexample> for Failure {
    fn from(Counterexample { script, check, reason }: Counterexample) -> Self {
        Self { scenario: Scenario::part_of(&script), check, reason }
    }
}

impl From<Failure> for Counterexample {
    fn from(Failure { scenario, check, reason }: Failure) -> Self {
        Self { script: scenario.into(), check, reason }
    }
}

impl Failure {
    pub fn to_toml(&self) -> String {
        Counterexample::from(self.clone()).to_toml()
    }
}

#[deprecated = "use `Counterexample::shrink`"]
pub fn shrink(failure: Failure, stop: &AtomicBool) -> Failure {
    Counterexample::from(failure).shrink(stop).into()
}

impl Hunt {
    /// It draws only what a `Scenario` can hold.
    #[deprecated = "use `Hunt::of`"]
    pub fn new(
        base: Scenario,
        adversary: Adversary,
        f: Option<u32>,
        seeds: u64,
    ) -> Result<Self, Error> {
        let mut hunt = Self::of(base.into(), adversary, f, seeds)?;
        hunt.options.has_extras = false;
        Ok(hunt)
    }

    #[deprecated = "use `script`"]
    pub fn base(&self) -> &Scenario {
        self.released.get_or_init(|| Scenario::part_of(self.script()))
    }

    #[deprecated = "use `script_for`"]
    pub fn schedule(&self, seed: u64) -> Scenario {
        Scenario::part_of(&self.script_for(seed))
    }

    #[deprecated = "use `play`"]
    pub fn run(
        &self,
        shard: Shard,
        stop: &AtomicBool,
        progress: impl FnMut(&Findings),
    ) -> (Findings, Option<Failure>) {
        let (findings, first) = self.play(shard, stop, progress);
        (findings, first.map(Into::into))
    }
}

// A hunt never changes, whatever the code in its catalog does.
impl std::panic::UnwindSafe for Hunt {}
impl std::panic::RefUnwindSafe for Hunt {}
