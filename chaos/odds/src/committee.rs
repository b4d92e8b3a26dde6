//! The paper's baseline: one committee, drawn once, whose members all vote.

use std::f64::consts::LN_2;
use std::fmt;

use serde::Serialize;

use crate::error::{Error, within};
use crate::limits::MAX_N;
use crate::tails::{ln_hypergeometric_tail, log2};
use qscale_report::words::power_of_two;

/// The paper lets a committee stall with probability under 2⁻³⁰.
const STALL_BITS: f64 = 30.0;

/// The safest threshold that leaves a committee live, under synchrony.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Committee {
    pub n: u32,
    pub f: u32,
    pub size: u32,
    /// The most votes that a certificate can ask for with the chance of a stall under 2⁻³⁰.
    pub threshold: u32,
    /// The chance that fewer members than that are correct; `None` if impossible.
    pub stall_log2: Option<f64>,
    /// The chance that so many members are faulty; `None` if impossible.
    pub violation_log2: Option<f64>,
}

/// Finds the threshold for `size` replicas drawn from `n`, of which `f` are faulty.
pub fn committee(n: u32, f: u32, size: u32) -> Result<Committee, Error> {
    within("n", n, 1..=MAX_N)?;
    within("f", f, 0..=n)?;
    within("size", size, 1..=n)?;
    let ln_stall = |threshold| ln_hypergeometric_tail(n, f, size, size - threshold + 1);
    let threshold = (1..=size)
        .take_while(|&threshold| ln_stall(threshold) < -STALL_BITS * LN_2)
        .last()
        .ok_or(Error::CommitteeStalls { size })?;
    Ok(Committee {
        n,
        f,
        size,
        threshold,
        stall_log2: log2(ln_stall(threshold)),
        violation_log2: log2(ln_hypergeometric_tail(n, f, size, threshold)),
    })
}

impl fmt::Display for Committee {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Committee { n, f, size, threshold, .. } = self;
        writeln!(
            out,
            "A static committee of {size} from {n} replicas, {f} faulty, in synchrony\n"
        )?;
        writeln!(out, "  threshold  {threshold} votes, the most that keep a stall under 2^-30")?;
        writeln!(out, "  stall      {}", power_of_two(self.stall_log2))?;
        write!(out, "  violation  {}", power_of_two(self.violation_log2))
    }
}
