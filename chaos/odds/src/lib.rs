//! QScale's probabilities of safety and liveness, from exact tails and Markov chains.
//!
//! The paper's closed forms for liveness and for synchronous safety are vacuous at a few hundred
//! replicas, so nothing here uses them. Every result serialises to JSON without NaN or infinity,
//! and its `Display` is meant for a terminal, with no final newline.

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
mod tails;
mod words;

pub use cheapest::{Cheapest, Choice, cheapest};
pub use committee::{Committee, committee};
pub use error::Error;
pub use gossip::{Spread, spread};
pub use interval::{FailureRate, failure_rate};
pub use odds::{CommitChance, Odds};
pub use paper::{CommitteeRow, Compared, GossipRow, KappaRow, Paper, SynchronyRow, paper};
pub use patient::Patient;
pub use setting::Setting;
