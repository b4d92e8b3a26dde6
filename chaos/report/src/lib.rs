//! What a QScale testnet run showed, as `report.json`, a web page, JUnit XML and a terminal summary.

pub mod chart;
mod html;
mod junit;
mod model;
mod summary;
mod text;
mod vocabulary;
mod words;

pub use html::html;
pub use junit::junit;
pub use model::*;
pub use summary::summary;
pub use text::is_layout_control;
pub use vocabulary::{Engine, StallCause, Verdict};
