//! Other machines: naming them, and starting and talking to the agent on each.

mod agents;
pub mod files;
mod job;
mod launcher;
pub mod link;
mod workers;

pub use agents::{Agents, News, PATIENCE};
pub use job::Job;
pub use launcher::{AGENT_ARGUMENTS, HostArgs, Hosts};
pub use workers::HostWorkers;
