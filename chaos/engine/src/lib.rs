//! Faults, Byzantine behaviours, the checker and the simulator of the QScale testnet.
//!
//! A scenario compiles to a [`Schedule`]. A [`Director`] plays the plan on a [`Cluster`], which is real
//! processes or the [`Simulator`], and feeds what the nodes report to one [`Observer`]. The verdict
//! and every view of the run come from that.

mod behaviour;
mod cluster;
mod director;
mod judge;
mod load;
mod node_set;
pub mod observer;
mod odds;
pub mod plan;
pub mod recorded;
mod router;
mod simulator;
mod words;

pub use behaviour::strategy;
pub use cluster::{Cluster, Halt, Submissions, Transition};
pub use director::{ChangeError, Director, Receipt, SubmitError};
pub use judge::Ending;
pub use node_set::{NodeSet, ranges};
pub use observer::Observer;
pub use odds::{odds, odds_in_report, setting};
pub use plan::{Schedule, SharedSchedule};
pub use router::Router;
pub use simulator::{Simulator, simulate};
