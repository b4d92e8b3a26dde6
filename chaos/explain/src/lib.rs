//! Plays a run again with a listener, to tell why it forked or stalled, which faults that needed,
//! and what became of each message.
//!
//! A run on the stepped clock depends on its scenario alone, so nothing has to be recorded for this.
//!
//! ```
//! use qscale_explain::{Question, Run, Subject};
//! use qscale_scenario::{Defaults, Overrides, Script};
//!
//! let text = r#"
//!     n = 4
//!     epochs = 30
//!     host.crypto = "ideal"
//!     fault = [{ kind = "partition", groups = ["0-1", "rest"], from = 10 }]
//! "#;
//! let script = Script::parse("split", text.as_bytes(), &Overrides::default(), Defaults::default())?;
//! let story = Run::new(script).explain(Question::Failure)?;
//! assert_eq!(story.subject, Subject::Stall);
//! assert!(story.summary.contains("partition 0-1 | rest"));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! The `qscale` module has the stories that need this protocol's insides. All else works on any
//! [`Cluster`](qscale_chaos::Cluster) that [`Run::on`] is given.

mod blame;
mod error;
mod explain;
mod external;
mod from_report;
mod mail;
mod onset;
mod qscale;
mod replay;
mod run;
mod sentences;
mod setting;
mod signatures;
mod stall;
mod story;
mod trace;

pub use error::{Error, NoReplay};
pub use replay::Replay;
pub use run::{Progress, Run};
pub use story::{Blame, Explanation, Question, Step, Subject};
pub use trace::{Fate, Filter, Format, TracedMessage};
