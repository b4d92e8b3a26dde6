//! Searches for fault schedules that break QScale, and measures its odds.
//!
//! A [`Hunt`] plays one scenario under many seeds in the simulator. For each, an [`Adversary`] adds
//! faults. What it did is always a plain scenario, so a [`Counterexample`] replays on real processes.
//!
//! A [`sweep`] adds no faults: it compares settings.

mod compat;
mod error;
mod findings;
mod generator;
mod hunt;
pub mod measure;
mod parallel;
mod patient;
mod shard;
mod shrink;
pub mod sweep;
mod trial;
mod write;

#[allow(deprecated)]
pub use compat::{Failure, shrink};
pub use error::Error;
pub use findings::{FailedSeed, Findings, Search};
pub use hunt::{Adversary, Hunt};
pub use shard::Shard;
pub use trial::Counterexample;
