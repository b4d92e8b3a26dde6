//! The engine, the checker and the simulator of the QScale testnet.
//!
//! A scenario compiles to a [`Schedule`]. A [`Director`] plays it on a [`Cluster`], which is real
//! processes or the [`Simulator`], and feeds what the nodes report to one [`Observer`]. The verdict
//! and every view of the run come from that.
//!
//! ```
//! use qscale_chaos::{Director, RunEnd, Simulator};
//! use qscale_report::Verdict;
//! use qscale_scenario::{Defaults, Overrides, Script};
//!
//! let text = b"n = 4\nepochs = 12\nhost.crypto = 'ideal'";
//! let script = Script::parse("demo", text, &Overrides::default(), Defaults::default())?;
//! let mut director = Director::new(script);
//! let mut simulator = Simulator::new(&director);
//! while !director.is_finished() {
//!     director.step(&mut simulator)?;
//!     println!("{}", director.observer().health_sentence(director.script()));
//! }
//! let report = director.conclude(&mut simulator, RunEnd::default());
//! assert_eq!(report.verdict, Verdict::Pass);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod advice;
mod byzantine;
mod cluster;
mod compat;
mod connectivity;
mod director;
pub mod external;
mod judge;
pub mod listener;
mod load;
mod network;
mod node_set;
pub mod observer;
pub mod recorded;
mod rotation;
pub mod schedule;
mod simulator;

pub use advice::{Advice, odds_in_report, odds_of_run, setting_at, weakest_setting};
pub use byzantine::strategy;
pub use cluster::{Cluster, Halt, Submissions, Transition};
#[allow(deprecated)]
pub use compat::plan::{self, Plan, SharedPlan};
#[allow(deprecated)]
pub use compat::{Ending, Router, conduct, odds, setting, simulate};
pub use director::{ChangeError, Director, Receipt, SubmitError};
pub use judge::RunEnd;
pub use network::Network;
pub use node_set::{NodeSet, ranges};
pub use observer::Observer;
pub use rotation::Rotation;
pub use schedule::{Schedule, SharedSchedule};
pub use simulator::Simulator;
