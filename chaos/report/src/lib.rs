//! What a QScale testnet run showed, as `report.json`, a web page, JUnit XML and a terminal summary.

pub mod chart;
mod compat;
mod html;
mod junit;
mod model;
mod summary;
pub mod sweep;
mod text;
mod vocabulary;
mod words;

#[allow(deprecated)]
pub use compat::{Chain, Fault, Host, Report, html, junit, summary};
pub use model::*;
pub use text::{columns, is_layout_control};
pub use vocabulary::{Engine, StallCause, StoppedBecause, Verdict};
