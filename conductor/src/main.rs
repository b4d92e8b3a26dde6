//! The one binary of the QScale testnet: the command line, the supervisor, and each replica.

#[macro_use]
mod terminal;

mod audit;
mod calibration;
mod cli;
mod commands;
mod config;
mod control;
mod engine;
mod fleet;
mod folder;
mod genesis;
mod harness;
mod http;
mod input;
mod ledger;
mod resume;
mod service;
mod stop;
mod testnet;
mod text_file;
mod tips;

use clap::Parser;
use std::process::ExitCode;

/// Bad input, or a host that cannot start this run.
const REFUSED: u8 = 2;

fn main() -> ExitCode {
    stop::survive_file_size_limit();
    // Hundreds of replicas start at once, and need none of the command line's machinery.
    if std::env::args_os().skip(1).eq(fleet::REPLICA_ARGUMENTS) {
        return harness::run_replica();
    }
    let outcome = match cli::Cli::try_parse() {
        Ok(cli) => cli.command.run(),
        Err(error) => Ok(tips::explain(error)),
    };
    let code = outcome.unwrap_or_else(|error| {
        complain!("error: {error:#}");
        ExitCode::from(REFUSED)
    });
    let Some(why) = terminal::lost_output() else { return code };
    complain!("error: cannot write to standard output: {why}");
    // Any other code is no success already, and says more.
    if code == ExitCode::SUCCESS { ExitCode::from(REFUSED) } else { code }
}
