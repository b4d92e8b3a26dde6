//! The `conductor` program, as a value that a user's own `main` can run.

use crate::{REFUSED, cli, fleet, harness, stop, terminal, tips};
use clap::Parser;
use std::process::ExitCode;

/// The whole command line of the testnet.
#[derive(Clone, Default)]
#[must_use]
pub struct Conductor {
    pub(crate) name: Option<&'static str>,
}

impl Conductor {
    pub fn new() -> Self {
        Self::default()
    }

    /// What hints and replay commands call this program. By default that is the path that it was
    /// started by.
    pub fn name(mut self, name: &'static str) -> Self {
        self.name = Some(name);
        self
    }

    /// Runs the command that the process was given. Call it first in `main`: the program starts
    /// itself once for each replica, and those processes come through here too.
    pub fn main(self) -> ExitCode {
        stop::survive_file_size_limit();
        // Hundreds of replicas start at once, and need none of the command line's machinery.
        if std::env::args_os().skip(1).eq(fleet::REPLICA_ARGUMENTS) {
            return harness::run_replica();
        }
        let typed = std::env::args_os().next().map(|path| terminal::quoted(path.as_ref()));
        if let Some(command) = self.name.map(String::from).or(typed) {
            terminal::PROGRAM.set(command);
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
}
