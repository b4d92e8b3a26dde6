//! The terminal view of a QScale testnet.
//!
//! It draws a [`Snapshot`] and turns keys into a [`Control`]. It knows nothing of processes:
//! implement [`Testnet`] and call [`run`].

mod app;
mod grid;
mod keys;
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

pub use run::run;
pub use snapshot::*;
pub use testnet::{Control, Exit, Gone, Mode, Testnet};
