//! How often runs fail, given how often some did.

use std::fmt;

use serde::Serialize;
use statrs::distribution::{ContinuousCDF, Normal};

use crate::error::{Error, within};
use qscale_report::words::{chance, counted};

const CONFIDENCE: f64 = 0.95;

/// Failures per run with Wilson's 95% interval, which stays meaningful when none failed.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct FailureRate {
    pub failures: u64,
    pub runs: u64,
    pub rate: f64,
    pub low: f64,
    pub high: f64,
}

/// The rate behind `failures` in `runs` independent runs.
pub fn failure_rate(failures: u64, runs: u64) -> Result<FailureRate, Error> {
    within("runs", runs, 1..=u64::MAX)?;
    within("failures", failures, 0..=runs)?;
    let z = Normal::standard().inverse_cdf((1.0 + CONFIDENCE) / 2.0);
    let n = runs as f64;
    let rate = failures as f64 / n;
    let centre = failures as f64 + z * z / 2.0;
    let margin = z * (n * rate * (1.0 - rate) + z * z / 4.0).sqrt();
    let low = if failures == 0 { 0.0 } else { (centre - margin) / (n + z * z) };
    let high = if failures == runs { 1.0 } else { (centre + margin) / (n + z * z) };
    Ok(FailureRate { failures, runs, rate, low, high })
}

impl fmt::Display for FailureRate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{} in {}: {} per run ({}% interval {} to {})",
            counted(self.failures, "failure"),
            counted(self.runs, "run"),
            chance(self.rate),
            CONFIDENCE * 100.0,
            chance(self.low),
            chance(self.high),
        )
    }
}
