//! QScale's probabilities of safety and liveness, from exact tails and Markov chains.
//!
//! The paper's closed forms for liveness and for synchronous safety are vacuous at a few hundred
//! replicas, so nothing here uses them. Every result serialises to JSON without NaN or infinity,
//! and its `Display` is meant for a terminal, with no final newline.
//!
//! ```
//! use qscale_odds::{Odds, Setting};
//!
//! let (p_sample, p_vote, p_prop) = (0.134, 0.142, 0.012);
//! let (synchrony, committee) = (false, None);
//! let paper = Setting { n: 500, f: 50, q: 49, kappa: 5, synchrony, p_sample, p_vote, p_prop, committee };
//! // A small quorum leaves a chance of conflicting commits, which a deeper κ makes smaller.
//! let odds = [5, 8].map(|kappa| Odds::new(Setting { kappa, ..paper }).unwrap().violation_log2);
//! assert!(odds[1].is_some() && odds[1] < odds[0]);
//! // Any two classical quorums share a correct replica.
//! assert!(Odds::new(Setting { q: 334, p_vote: 1.0, ..paper })?.deterministic);
//! # Ok::<(), qscale_odds::Error>(())
//! ```

mod cheapest;
mod committee;
mod error;
mod gossip;
mod interval;
mod limits;
mod liveness;
mod odds;
mod paper;
mod patient;
mod safety;
mod setting;
mod stall;
mod tails;

pub use cheapest::{Cheapest, Choice, cheapest};
pub use committee::{Committee, committee};
pub use error::Error;
pub use gossip::{Spread, spread};
pub use interval::{FailureRate, failure_rate};
pub use odds::{CommitChance, Odds};
pub use paper::{CommitteeRow, Compared, GossipRow, KappaRow, Paper, SynchronyRow, paper};
pub use patient::Patient;
pub use setting::Setting;
pub use stall::{EpochOdds, StallOdds};
