//! A finished run: its report, and its folder for as long as that is wanted.

use qscale_report::{RunReport, Verdict};
use std::cell::RefCell;
use std::ops::Deref;
use std::path::{Path, PathBuf};
use tempfile::TempDir;

/// What [`Testnet::finish`](crate::Testnet::finish) found. It reads as a [`RunReport`], which is
/// what `report.json` holds.
#[derive(Debug)]
#[must_use = "nothing has been checked yet; call `assert_pass`"]
pub struct Outcome {
    report: RunReport,
    dir: PathBuf,
    scratch: RefCell<Option<TempDir>>,
}

impl Outcome {
    pub(super) fn new(report: RunReport, dir: PathBuf, scratch: Option<TempDir>) -> Self {
        Self { report, dir, scratch: scratch.into() }
    }

    /// Panics unless the verdict is `pass`. The message gives the reasons and the command that
    /// replays the run, whose folder is then kept.
    #[track_caller]
    pub fn assert_pass(&self) {
        if self.report.verdict != Verdict::Pass {
            self.scratch.take().map(TempDir::keep);
            let page = self.dir.join("report.html");
            panic!("the run did not pass\n{}  report    {}", self.report.summary(), page.display());
        }
    }

    /// The run's folder. A temporary one is deleted with this value.
    pub fn dir(&self) -> &Path {
        &self.dir
    }
}

impl Deref for Outcome {
    type Target = RunReport;

    fn deref(&self) -> &RunReport {
        &self.report
    }
}
