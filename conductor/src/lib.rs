//! The QScale testnet as a library.
//!
//! A [`Testnet`] runs from your own tests, in the simulator or on processes:
//!
//! ```
//! use qscale_conductor::Testnet;
//!
//! let mut net = Testnet::builder().n(20).seed(7).simulated()?;
//! net.fault("partition groups=0-9/rest")?;
//! net.run_epochs(10)?;
//! net.heal()?;
//! net.wait_commits(1)?;
//! net.finish()?.assert_pass();
//! # Ok::<(), qscale_conductor::Error>(())
//! ```
//!
//! A [`Conductor`] is the whole command line, with your own application, Byzantine [`behaviour`]s
//! and [`fault`]s in it:
//!
//! ```no_run
//! use qscale_conductor::Conductor;
//! use qscale_conductor::protocol::{Application, Block, Hash, StateMachine};
//!
//! /// Counts the bytes that it has been sent.
//! #[derive(Clone, Default)]
//! struct Meter(usize);
//!
//! impl Application for Meter {
//!     fn valid(&self, transaction: &[u8]) -> bool {
//!         transaction.len() <= 1000
//!     }
//! }
//!
//! impl StateMachine for Meter {
//!     fn apply(&mut self, block: &Block) {
//!         self.0 += block.transactions.iter().map(|it| it.bytes().len()).sum::<usize>();
//!     }
//!
//!     fn state_hash(&self) -> Hash {
//!         Hash::of(&self.0.to_le_bytes())
//!     }
//! }
//!
//! fn main() -> std::process::ExitCode {
//!     Conductor::new().application(Meter::default()).main()
//! }
//! ```
//!
//! The crates that this one builds on are re-exported, so it is the only dependency that you need.

#[macro_use]
mod terminal;

mod agent;
mod audit;
mod calibration;
mod cli;
mod commands;
mod config;
mod control;
mod embedded;
mod engine;
mod error;
mod fleet;
mod folder;
mod genesis;
mod harness;
mod help;
mod hosts;
mod http;
mod input;
mod ledger;
mod mark;
mod processes;
mod program;
mod progress;
mod resume;
mod service;
mod standalone;
mod stop;
mod testnet;
mod text_file;
mod tips;
mod version;
mod view;

pub use audit::{Audit, Lines};
pub use embedded::{Builder, Outcome, Status, Testnet};
pub use error::Error;
pub use genesis::read_genesis;
pub use program::Conductor;
pub use qscale_scenario::{behaviour, fault};
pub use {
    qscale_chaos as chaos, qscale_explain as explain, qscale_hunt as hunt,
    qscale_protocol as protocol, qscale_report as report, qscale_scenario as scenario,
};

/// Bad input, or a host that cannot start this run.
const REFUSED: u8 = 2;
