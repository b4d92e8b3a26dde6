//! The `conductor` program, as a value that a user's own `main` can run.

use crate::audit::Audit;
use crate::folder::Folder;
use crate::version::describe;
use crate::{Error, REFUSED, agent, cli, fleet, harness, hosts, input, stop, terminal, tips};
use qscale_protocol::StateMachine;
use qscale_scenario::Catalog;
use qscale_scenario::behaviour::Behaviour;
use qscale_scenario::fault::Fault;
use std::collections::BTreeSet;
use std::path::Path;
use std::process::ExitCode;
use std::sync::Mutex;

/// What a library starts a program with, to learn whether that can run its replicas.
pub const DESCRIBE_ARGUMENTS: [&str; 2] = ["replica", "--describe"];

/// The whole command line of the testnet, with your own application, behaviours and faults in it.
#[derive(Clone, Default)]
#[must_use]
pub struct Conductor {
    pub(crate) name: Option<&'static str>,
    pub(crate) catalog: Catalog,
}

impl Conductor {
    pub fn new() -> Self {
        Self::default()
    }

    /// Has every replica run this application, from this state at genesis.
    pub fn application(self, genesis: impl StateMachine + Clone) -> Self {
        Self { catalog: self.catalog.application(genesis), ..self }
    }

    /// Adds a Byzantine behaviour, which scenarios name with `does` and hunts play.
    pub fn behaviour<B: Behaviour + 'static>(
        self,
        name: &'static str,
        make: impl Fn() -> B + Send + Sync + 'static,
    ) -> Self {
        Self { catalog: self.catalog.behaviour(name, make), ..self }
    }

    /// Adds a kind of fault, which hunts play if it implements [`Fault::draw`].
    pub fn fault<F: Fault>(self) -> Self {
        Self { catalog: self.catalog.fault::<F>(), ..self }
    }

    /// All that this program's scenarios may name, for use with the other crates.
    pub fn catalog(&self) -> &Catalog {
        &self.catalog
    }

    /// Verifies and compares the chains in the folder of a run or of `init`, as `audit` does.
    pub fn audit(&self, dir: impl AsRef<Path>) -> Result<Audit, Error> {
        let audit = |folder| Audit::of(&folder, &self.catalog);
        Folder::testnet(Some(dir.as_ref())).and_then(audit).map_err(Error::invalid)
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
        input::set_catalog(self.catalog);
        // Hundreds of replicas start at once, and need none of the command line's machinery.
        if std::env::args_os().skip(1).eq(fleet::REPLICA_ARGUMENTS) {
            return harness::run_replica();
        }
        if std::env::args_os().skip(1).eq(DESCRIBE_ARGUMENTS) {
            say!("{}", describe(input::catalog()));
            return ExitCode::SUCCESS;
        }
        let typed = std::env::args_os().next().map(|path| terminal::quoted(path.as_ref()));
        if let Some(command) = self.name.map(String::from).or(typed) {
            terminal::PROGRAM.set(command);
        }
        print_each_panic_once();
        if std::env::args_os().skip(1).eq(hosts::AGENT_ARGUMENTS) {
            return agent::run_agent();
        }
        let outcome = match cli::Cli::read() {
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

/// A hunt may meet one panic in a user's code under thousands of seeds.
fn print_each_panic_once() {
    let (print, places) = (std::panic::take_hook(), Mutex::new(BTreeSet::new()));
    std::panic::set_hook(Box::new(move |panic| {
        let place = panic.location().map(ToString::to_string);
        if places.lock().is_ok_and(|mut places| places.insert(place)) {
            print(panic);
        }
    }));
}
