//! Searches for fault schedules that break QScale, and measures its odds.
//!
//! A [`Hunt`] plays one scenario under many seeds in the simulator. For each, an [`Adversary`] adds
//! faults. What it did is always a plain scenario, so a [`Counterexample`] replays on real processes.
//!
//! A [`sweep`] adds no faults: it compares settings.
//!
//! ```
//! use qscale_hunt::{Adversary, Hunt, Shard};
//! use qscale_scenario::{Defaults, Overrides, Script};
//! use std::sync::atomic::AtomicBool;
//!
//! // Two quorums of two in four need not meet, so a partition can fork the chain.
//! let text = b"n = 4\nprotocol = { q = 2, kappa = 2 }\nhost.crypto = 'ideal'";
//! let base = Script::parse("demo", text, &Overrides::default(), Defaults::default())?;
//! let (hunt, stop) = (Hunt::of(base, Adversary::Schedules, None, 20)?, AtomicBool::new(false));
//! let (findings, first) = hunt.play(Shard::WHOLE, &stop, |so_far| println!("{}", so_far.runs));
//! assert!(findings.failures > 0);
//! println!("{}", first.unwrap().to_toml());
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod compat;
mod error;
mod external;
mod findings;
mod generator;
mod hunt;
mod limits;
pub mod measure;
mod outcome;
mod parallel;
mod patient;
mod shard;
mod shrink;
pub mod sweep;
mod trial;
mod workers;
mod write;

#[allow(deprecated)]
pub use compat::{Failure, shrink};
pub use error::Error;
pub use findings::{Adversary, FailedSeed, Findings, Search};
pub use hunt::Hunt;
pub use outcome::Outcome;
pub use shard::Shard;
pub use trial::Counterexample;
pub use workers::Workers;
