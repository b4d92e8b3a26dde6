//! What a QScale testnet run showed, as `report.json`, a web page, JUnit XML and a terminal summary.

mod model;
mod vocabulary;

pub use model::*;
pub use vocabulary::{Engine, Outcome, StallCause, Verdict};
