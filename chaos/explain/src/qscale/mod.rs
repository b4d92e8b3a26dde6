//! The stories that need QScale's insides: its blocks, votes, locks and commit rule.

mod branches;
mod chronicle;
mod epoch;
mod facts;
mod fork;
mod lack;
mod recorder;
mod replica;
mod rules;
mod stall;

pub use chronicle::BUDGET_BYTES;
pub use recorder::Recorder;
pub use stall::LEAD_IN;

/// Tells stories from a chronicle. Each file here adds one.
pub struct Teller<'a> {
    pub seen: &'a chronicle::Chronicle,
    pub setting: &'a crate::setting::Setting,
}
