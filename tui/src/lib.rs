//! The terminal view of a QScale testnet.
//!
//! It draws a [`Snapshot`] and turns keys into a [`Control`]. It knows nothing of processes:
//! implement [`Testnet`] and call [`run`], which returns when the user quits or the testnet ends.
//!
//! ```no_run
//! use qscale_tui::{BlockDetail, Control, Gone, Mode, Process, ReplicaDetail, Snapshot, Testnet};
//! use std::sync::atomic::AtomicBool;
//!
//! /// Four replicas that play an epoch each time they are looked at, and end after the twentieth.
//! #[derive(Clone)]
//! struct Demo(u64);
//!
//! impl Testnet for Demo {
//!     fn snapshot(&mut self, _kappa: Option<u8>) -> Result<Snapshot, Gone> {
//!         self.0 += 1;
//!         let processes = (0..4).map(|id| Process { id, ..Process::default() }).collect();
//!         let snapshot = Snapshot { n: 4, q: 3, epoch: self.0, processes, ..Snapshot::default() };
//!         if self.0 <= 20 { Ok(snapshot) } else { Err(Gone) }
//!     }
//!     fn inspect_replica(&mut self, _node: u32) -> Result<ReplicaDetail, String> {
//!         Ok(ReplicaDetail::default())
//!     }
//!     fn inspect_block(&mut self, hash: &str) -> Result<BlockDetail, String> {
//!         Err(format!("there is no block {hash}"))
//!     }
//!     fn send(&mut self, _control: Control) -> Result<String, String> {
//!         Err("this demo takes no commands".into())
//!     }
//! }
//!
//! qscale_tui::run(Demo(0), Mode::Up, &AtomicBool::new(false))?;
//! # Ok::<(), std::io::Error>(())
//! ```

mod app;
mod grid;
mod prompt;
mod run;
mod snapshot;
mod terminal;
mod testnet;
#[cfg(test)]
mod tests;
mod tree;
mod view;
mod workers;

pub use run::{replay, run};
pub use snapshot::*;
pub use testnet::{Control, Exit, Gone, Mode, Recording, Seek, Testnet};
