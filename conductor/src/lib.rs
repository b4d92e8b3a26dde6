//! The QScale testnet as a library: the command line, the supervisor, and each replica.

#[macro_use]
mod terminal;

mod audit;
mod calibration;
mod cli;
mod commands;
mod config;
mod control;
mod embedded;
mod engine;
mod fleet;
mod folder;
mod genesis;
mod harness;
mod help;
mod http;
mod input;
mod ledger;
mod mark;
mod program;
mod progress;
mod resume;
mod service;
mod stop;
mod testnet;
mod text_file;
mod tips;
mod view;

pub use embedded::{Builder, Error, Outcome, Status, Testnet};
pub use program::Conductor;

/// Bad input, or a host that cannot start this run.
const REFUSED: u8 = 2;
