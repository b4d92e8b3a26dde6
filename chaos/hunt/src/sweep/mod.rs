//! Plays every combination of some settings under many seeds, to answer "which setting?".
//!
//! ```
//! use qscale_hunt::sweep::Sweep;
//! use qscale_scenario::{Crypto, Defaults, Overrides, Script};
//! use std::sync::atomic::AtomicBool;
//!
//! let defaults = Defaults { epochs: Some(10), crypto: Crypto::Ideal };
//! let load = |overrides: &Overrides| Script::parse("small.toml", b"n = 4", overrides, defaults);
//! let axes = vec!["protocol.kappa=2,5".parse()?];
//! let sweep = Sweep::new(Overrides::default(), axes, Some(3), load)?;
//! let report = sweep.run(&AtomicBool::new(false), |_| {});
//! assert!(report.rows[0].latency_rounds.high < report.rows[1].latency_rounds.low);
//! # Ok::<(), qscale_hunt::sweep::SweepError>(())
//! ```

mod axis;
mod error;
mod ratio;
mod sample;

pub use axis::Axis;
pub use error::SweepError;
pub use qscale_report::sweep::{Estimate, Example, Row, SweepReport};
pub use sample::Sample;

use crate::external::Program;
use crate::{Workers, parallel};
use qscale_external::NodeCommand;
use qscale_report::Verdict;
use qscale_scenario::{Clock, Overrides, Script, limits};
use ratio::Ratio;
use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

/// Four keys of ten values each. Every cell is checked before the first run, and is a row of a page.
pub const MAX_CELLS: usize = 10_000;
/// A day of a large machine, at the smallest n.
pub const MAX_RUNS: u64 = 100_000_000;
/// Intervals of about half a standard deviation either way.
const DEFAULT_SEEDS: u64 = 20;
/// Enough to show what is doubtful, where every cell may have a warning of its own.
const MAX_WARNINGS: usize = 10;

type Load<'a> = dyn Fn(&Overrides) -> Result<Script, qscale_scenario::Error> + Sync + 'a;

/// A grid of scenarios, all of them valid. A combination of values is a cell.
pub struct Sweep<'a> {
    base: Overrides,
    axes: Vec<Axis>,
    cells: usize,
    seeds: u64,
    /// Called again for each run, since ten thousand large scenarios would not fit in memory.
    load: Box<Load<'a>>,
    warnings: Vec<String>,
    program: Option<Program>,
}

/// How far a sweep has come.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Progress {
    pub runs: u64,
    pub failed: u64,
}

impl<'a> Sweep<'a> {
    /// Checks every cell. `load` is given `base` with a cell's values, and must give the same
    /// scenario whenever it is given the same overrides.
    ///
    /// Each cell is played under `seeds` seeds, counting up from its scenario's own. By default
    /// that is 20, or one if the seed itself is varied.
    pub fn new(
        base: Overrides,
        axes: Vec<Axis>,
        seeds: Option<u64>,
        load: impl Fn(&Overrides) -> Result<Script, qscale_scenario::Error> + Sync + 'a,
    ) -> Result<Self, SweepError> {
        for (place, axis) in axes.iter().enumerate() {
            if axes[..place].iter().any(|earlier| earlier.varies(&axis.key)) {
                return Err(SweepError::RepeatedKey(axis.key.clone()));
            }
        }
        let cells = axes.iter().map(|axis| axis.values.len()).fold(1, usize::saturating_mul);
        let varies_seed = axes.iter().any(|axis| axis.varies("seed"));
        let seeds = seeds.unwrap_or(if varies_seed { 1 } else { DEFAULT_SEEDS });
        if cells > MAX_CELLS {
            return Err(SweepError::TooManyCells(cells));
        } else if seeds == 0 {
            return Err(SweepError::NoSeeds);
        } else if seeds.saturating_mul(cells as u64) > MAX_RUNS {
            return Err(SweepError::TooManyRuns { cells, seeds });
        }
        let (load, warnings) = (Box::new(load), Vec::new());
        let mut sweep = Self { base, axes, cells, seeds, load, warnings, program: None };
        (0..cells).try_for_each(|cell| sweep.check(cell))?;
        Ok(sweep)
    }

    fn check(&mut self, cell: usize) -> Result<(), SweepError> {
        let scenario = self.first_scenario(cell)?;
        if scenario.host.clock == Clock::Wall {
            return Err(SweepError::WallClock);
        } else if scenario.epochs.is_none() {
            return Err(SweepError::Endless);
        } else if scenario.seed.saturating_add(self.seeds - 1) > limits::MAX_SEED {
            return Err(SweepError::SeedsOverflow);
        }
        for warning in scenario.warnings() {
            if self.warnings.len() < MAX_WARNINGS && !self.warnings.contains(&warning) {
                self.warnings.push(warning);
            }
        }
        Ok(())
    }

    /// Plays another team's nodes, for scenarios with `[node]`. The latency is then that of
    /// transactions. `interrupt` cuts short the wait for a node that does not answer.
    pub fn on_nodes(mut self, command: NodeCommand, interrupt: Arc<AtomicBool>) -> Self {
        self.program = Some(Program { command, interrupt });
        self
    }

    pub fn cells(&self) -> usize {
        self.cells
    }

    /// The runs of each cell.
    pub fn seeds(&self) -> u64 {
        self.seeds
    }

    /// The first few doubts about the cells' scenarios.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// The scenario of the cell in this place of the report's rows, under one seed.
    pub fn scenario(&self, cell: usize, seed: u64) -> Result<Script, SweepError> {
        let mut scenario = self.first_scenario(cell)?;
        scenario.seed = seed;
        Ok(scenario)
    }

    /// A cell's keys and values. The last axis turns fastest.
    fn values(&self, cell: usize) -> impl Iterator<Item = (&String, &String)> {
        self.axes.iter().scan(self.cells, move |stride, axis| {
            *stride /= axis.values.len();
            Some((&axis.key, &axis.values[cell / *stride % axis.values.len()]))
        })
    }

    fn first_scenario(&self, cell: usize) -> Result<Script, SweepError> {
        let varied: Vec<_> = self.values(cell).map(|(key, it)| format!("{key}={it}")).collect();
        let mut scenario = (self.load)(&axis::combine(&self.base, varied.clone()))
            .map_err(|error| SweepError::in_cell(&varied, &error))?;
        // Recorded transactions belong to the one run that they were sent to.
        scenario.load.iter_mut().for_each(|load| load.replay = None);
        Ok(scenario)
    }

    /// Plays the runs on all cores. The result does not depend on how many there are.
    ///
    /// Every cell gets its first seed before any gets its second. So once `stop` is set, the runs
    /// before the first unfinished one still give a whole table, with wider intervals.
    pub fn run(&self, stop: &AtomicBool, progress: impl FnMut(Progress)) -> SweepReport {
        self.tally(progress, |runs, take| {
            parallel::in_order(runs, |place| self.sample(place, stop), take);
        })
    }

    /// The same, with the runs played by `workers`.
    pub fn run_on(
        &self,
        workers: &mut dyn Workers<Sample>,
        progress: impl FnMut(Progress),
    ) -> SweepReport {
        self.tally(progress, |runs, take| {
            workers.in_order(0..runs, &mut |sample| {
                take(sample);
                ControlFlow::Continue(())
            });
        })
    }

    /// Plays the run in this place. `None` if there is none, or once `stop` is set.
    pub fn sample(&self, place: u64, stop: &AtomicBool) -> Option<Sample> {
        let cells = self.cells as u64;
        let mut scenario = self.first_scenario((place % cells) as usize).ok()?;
        scenario.seed += Some(place / cells).filter(|number| *number < self.seeds)?;
        match &self.program {
            Some(program) => sample::play_nodes(program, scenario, stop),
            None => sample::play(scenario, stop),
        }
    }

    fn tally(
        &self,
        mut progress: impl FnMut(Progress),
        play: impl FnOnce(u64, &mut dyn FnMut(Sample)),
    ) -> SweepReport {
        let cells = self.cells as u64;
        let mut tallies: Vec<_> = (0..self.cells).map(|_| Tally::default()).collect();
        let mut so_far = Progress::default();
        play(cells * self.seeds, &mut |sample| {
            so_far.failed += u64::from(sample.verdict == Verdict::Fail);
            tallies[(so_far.runs % cells) as usize].add(sample);
            so_far.runs += 1;
            progress(so_far);
        });

        let keys = self.axes.iter().map(|axis| axis.key.clone()).collect();
        let first = self.first_scenario(0).map(|scenario| scenario.to_toml());
        let mut report = SweepReport::new(keys, self.seeds, first.unwrap_or_default());
        report.node = self.program.as_ref().map(|program| program.command.to_string());
        report.complete = so_far.runs == cells * self.seeds;
        for (cell, tally) in tallies.into_iter().enumerate() {
            let mut row = tally.into_row();
            row.set = self.values(cell).map(|(key, it)| (key.clone(), it.clone())).collect();
            report.rows.push(row);
        }
        report
    }
}

/// A cell's runs so far.
#[derive(Default)]
struct Tally {
    row: Row,
    commits: Ratio,
    latency: Ratio,
    messages: Ratio,
    bytes: Ratio,
}

impl Tally {
    fn add(&mut self, sample: Sample) {
        let (row, epochs) = (&mut self.row, sample.epochs as f64);
        row.runs += 1;
        row.failed += u64::from(sample.verdict == Verdict::Fail);
        row.inconclusive += u64::from(sample.verdict == Verdict::Inconclusive);
        row.final_stall = row.final_stall.max(sample.final_stall);
        row.violations += u64::from(sample.has_violation);
        if sample.verdict > row.example.as_ref().map_or(Verdict::Pass, |worst| worst.verdict) {
            row.example = Some(Example::new(sample.seed, sample.verdict, sample.reason));
        }
        self.commits.add(sample.blocks as f64, epochs);
        self.latency.add(sample.rounds_waited as f64, sample.commits as f64);
        self.messages.add(sample.messages, epochs);
        self.bytes.add(sample.bytes, epochs);
    }

    fn into_row(self) -> Row {
        let mut row = self.row;
        row.commits_per_epoch = self.commits.estimate();
        row.latency_rounds = self.latency.estimate();
        row.messages_per_epoch = self.messages.estimate();
        row.bytes_per_epoch = self.bytes.estimate();
        row
    }
}
