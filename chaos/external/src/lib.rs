//! Runs any program that speaks JSON lines as a node of the QScale testnet.
//!
//! [`Nodes`] is one more [`Cluster`](qscale_chaos::Cluster), beside the simulator and QScale's own
//! processes, so the same director plays the same scenarios on it. The manual's page on nodes has
//! the conversation. A node is a stranger's program: whatever it does ends in one clear reason,
//! with bounded memory and nothing left running.

mod board;
mod cluster;
mod command;
mod disk;
mod family;
#[cfg(target_os = "linux")]
mod keeper;
mod last_words;
mod limits;
mod line;
mod output;
mod playback;
mod post;
mod process;
mod supervisor;
mod transcript;

pub use cluster::Nodes;
pub use command::{CommandError, NodeCommand};
pub use playback::Playback;
pub use transcript::Transcript;
