//! What a hunt found: the contents of `hunt.json`.

use crate::limits::{FORMAT, MAX_SEEDS, MAX_SHARDS};
use crate::trial::Trial;
use crate::{Error, Shard};
use qscale_odds::{FailureRate, failure_rate};
use serde::{Deserialize, Serialize};
use std::collections::BTreeSet;

/// Failed seeds that are listed; all are counted.
const MAX_LISTED: usize = 1000;

/// Who chooses the faults.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Adversary {
    /// Draws a schedule from the seed before the run begins.
    Schedules,
    /// Watches the run and moves a partition until a minority has outgrown the majority's lock.
    Patient,
}

/// All that decides a hunt's result. Its shards have this in common.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Search {
    pub adversary: Adversary,
    /// The most faulty replicas in a run, unless the scenario itself has more.
    pub f: u32,
    pub first_seed: u64,
    /// In all shards together.
    pub seeds: u64,
    /// The base scenario as TOML, with every default filled in.
    pub scenario: String,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct FailedSeed {
    pub seed: u64,
    pub check: String,
    /// How long the run was. One that forks ends there.
    pub epochs: u64,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Findings {
    format: u64,
    /// Another release may draw other schedules from the same seeds.
    version: String,
    #[serde(flatten)]
    pub search: Search,
    /// Whether each seed drew the protocol's options too.
    #[serde(default)]
    pub vary_protocol: bool,
    /// What `--node` was given.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub node: Option<String>,
    pub shard_count: u32,
    /// The shards that these findings cover, counted from 0.
    pub shards: BTreeSet<u32>,
    pub runs: u64,
    /// Runs in which some correct replica committed. The others could not have forked.
    pub runs_with_commits: u64,
    /// Played in all runs together.
    pub epochs: u64,
    pub failures: u64,
    /// The lowest seeds that failed, ascending.
    pub failed: Vec<FailedSeed>,
}

impl Findings {
    pub(crate) fn new(search: Search, vary_protocol: bool, shard: Shard) -> Self {
        Self {
            format: FORMAT,
            version: env!("CARGO_PKG_VERSION").into(),
            search,
            vary_protocol,
            node: None,
            shard_count: shard.count,
            shards: [shard.index].into(),
            runs: 0,
            runs_with_commits: 0,
            epochs: 0,
            failures: 0,
            failed: Vec::new(),
        }
    }

    pub(crate) fn count(&mut self, trial: &Trial) {
        self.runs += 1;
        self.runs_with_commits += u64::from(trial.has_committed);
        self.epochs = self.epochs.saturating_add(trial.epochs);
        if let Some(failure) = &trial.failure {
            self.failures += 1;
            let (seed, check) = (failure.script.seed, failure.check.clone());
            self.failed.push(FailedSeed { seed, check, epochs: trial.epochs });
            self.failed.truncate(MAX_LISTED);
        }
    }

    /// Failures per run; `None` before the first run.
    pub fn rate(&self) -> Option<FailureRate> {
        failure_rate(self.failures, self.runs).ok()
    }

    /// Epochs played per failure, counting those of runs that ended without one.
    pub fn epochs_per_failure(&self) -> Option<f64> {
        (self.failures > 0).then(|| self.epochs as f64 / self.failures as f64)
    }

    /// How many seeds its shards have; more than `runs` if one was stopped.
    pub fn planned(&self) -> u64 {
        let shards = self.shards.iter().map(|&index| Shard { index, count: self.shard_count });
        shards.map(|shard| shard.share_of(self.search.seeds)).sum()
    }

    /// Whether every seed of its shards was tried.
    pub fn is_complete(&self) -> bool {
        self.runs == self.planned()
    }

    /// Whether both are of the same shards of the same hunt, however far each has come.
    pub fn check_same_shard(&self, other: &Self) -> Result<(), Error> {
        self.check_same_hunt(other)?;
        (self.shards == other.shards).then_some(()).ok_or(Error::Mismatch("shard"))
    }

    fn check_same_hunt(&self, other: &Self) -> Result<(), Error> {
        let (ours, theirs) = (&self.search, &other.search);
        let differences = [
            ("program version", self.version != other.version),
            ("adversary", ours.adversary != theirs.adversary),
            ("choice of `--vary-protocol`", self.vary_protocol != other.vary_protocol),
            ("`--node`", self.node != other.node),
            ("first seed", ours.first_seed != theirs.first_seed),
            ("number of seeds", ours.seeds != theirs.seeds),
            ("scenario", ours.scenario != theirs.scenario),
            ("number of faulty replicas", ours.f != theirs.f),
            ("number of shards", self.shard_count != other.shard_count),
        ];
        let difference = differences.into_iter().find(|(_, differs)| *differs);
        difference.map_or(Ok(()), |(what, _)| Err(Error::Mismatch(what)))
    }

    /// Adds the findings of other shards of the same hunt.
    pub fn merge(&mut self, other: Self) -> Result<(), Error> {
        self.check_same_hunt(&other)?;
        if let Some(&index) = self.shards.intersection(&other.shards).next() {
            return Err(Error::Overlap { index, count: self.shard_count });
        }
        self.shards.extend(other.shards);
        self.runs += other.runs;
        self.runs_with_commits += other.runs_with_commits;
        self.epochs = self.epochs.saturating_add(other.epochs);
        self.failures += other.failures;
        self.failed.extend(other.failed);
        self.failed.sort_by_key(|failed| failed.seed);
        self.failed.truncate(MAX_LISTED);
        Ok(())
    }

    /// With the rate, for readers who cannot compute its interval.
    pub fn to_json(&self) -> String {
        #[derive(Serialize)]
        struct File<'a> {
            #[serde(flatten)]
            findings: &'a Findings,
            complete: bool,
            rate: Option<FailureRate>,
        }
        let file = File { findings: self, complete: self.is_complete(), rate: self.rate() };
        serde_json::to_string_pretty(&file).expect("all keys are strings") + "\n"
    }

    pub fn from_json(bytes: &[u8]) -> Result<Self, Error> {
        #[derive(Deserialize)]
        struct Versioned {
            format: u64,
        }
        let unreadable = |error: serde_json::Error| Error::NotFindings(error.to_string());
        let Versioned { format } = serde_json::from_slice(bytes).map_err(unreadable)?;
        if format != FORMAT {
            return Err(Error::Format(format));
        }
        let findings: Self = serde_json::from_slice(bytes).map_err(unreadable)?;
        let adds_up = findings.search.seeds <= MAX_SEEDS
            && findings.shard_count <= MAX_SHARDS
            && findings.shards.last().is_some_and(|last| *last < findings.shard_count)
            && findings.runs <= findings.planned()
            && findings.failures.max(findings.runs_with_commits) <= findings.runs
            && findings.failed.len() as u64 == findings.failures.min(MAX_LISTED as u64);
        adds_up.then_some(findings).ok_or(Error::NotFindings("its counts do not add up".into()))
    }
}
