//! What a QScale testnet run showed, as `report.json`, a web page, JUnit XML and a terminal summary.
//!
//! A [`RunReport`] is the content of `report.json`, and the other forms are made from it.
//!
//! ```
//! use qscale_report::{RunReport, Verdict};
//!
//! let mut report = RunReport::default();
//! (report.n, report.epochs, report.verdict) = (4, 20, Verdict::Fail);
//! report.reasons.push("Replica 3 died unasked.".into());
//!
//! let stored: RunReport = serde_json::from_str(&serde_json::to_string(&report)?)?;
//! assert!(stored.summary().starts_with("FAIL  4 replicas"));
//! assert!(stored.html().contains("Replica 3 died unasked."));
//! assert_eq!(stored.verdict.exit_code(), 1);
//! # Ok::<(), serde_json::Error>(())
//! ```

pub mod chart;
mod compat;
mod html;
mod junit;
mod model;
mod node;
mod phrases;
mod pictures;
mod summary;
pub mod sweep;
mod text;
mod vocabulary;
pub mod words;

#[allow(deprecated)]
pub use compat::{Chain, Fault, Host, Report, html, junit, summary};
pub use model::*;
pub use node::NodeReport;
pub use pictures::{ForkTree, Ids, Mark, MarkKind, Pictures, SpaceTime, SpaceTimeLane, TreeBlock};
pub use text::{columns, is_layout_control};
pub use vocabulary::{Engine, StallCause, StoppedBecause, Verdict};
