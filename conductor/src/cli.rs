//! The command line. Each command's arguments are beside its code, in `commands`.

use crate::commands::target::Target;
use crate::commands::{
    attach, audit, calc, check, down, explain, fault, faults, hunt, init, ledger, logs, measure,
    replay, replica, run, runs, scenarios, sim, status, submit, sweep, trace, up, wait,
};
use crate::help;
use crate::terminal::PROGRAM;
use anyhow::Result;
use clap::{CommandFactory, FromArgMatches, Parser, Subcommand};
use std::process::ExitCode;

const EXAMPLES: &str = "\
Examples:
  conductor up --n 500                         start 500 replicas and watch them
  conductor up --n 500 --nemesis               the same, under one random fault after another
  conductor run split-brain                    play a built-in scenario and judge it
  conductor up --n 500 --detach                start in the background, then:
  conductor fault partition groups=0-249/rest
  conductor heal && conductor wait --commits 1
  conductor down

Exit codes: 0 pass, 1 fail, 2 bad input or the host cannot run it, 3 inconclusive.";

/// Runs the QScale consensus protocol on real processes, breaks it, and judges what happens.
#[derive(Parser)]
#[command(name = "conductor", version, after_help = EXAMPLES, arg_required_else_help = true)]
#[command(help_template = help::template(&Command::augment_subcommands(clap::Command::default())))]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Subcommand)]
pub enum Command {
    /// Start a testnet and watch it, until q, Ctrl-C, `down` or --epochs
    Up(up::Args),
    /// Play a scenario on real processes as fast as the host allows, and judge it
    Run(run::Args),
    /// Play a scenario in one process, with the same code and the same report
    Sim(sim::Args),
    /// Try many generated fault schedules, and shrink the first that fails
    Hunt(hunt::Args),
    /// Play every combination of some settings under many seeds, and compare them
    Sweep(sweep::Args),
    /// Calculate the odds of a setting
    Calc(calc::Args),
    /// Plot the calculated odds beside what the simulator measures
    Measure(measure::Args),
    /// Validate a scenario and print what it resolves to, starting nothing
    Check(check::Args),
    /// List the built-in scenarios, or print one
    Scenarios(scenarios::Args),
    /// Show the state of a running testnet
    Status(status::Args),
    /// Open the terminal UI on a running testnet
    Attach(Target),
    /// Print the logs of one replica, or the end of every replica's
    Logs(logs::Args),
    /// Start a fault with the next epoch
    Fault(fault::Args),
    /// List a running testnet's faults, with what each has done
    Faults(faults::Args),
    /// End some faults, or all, with the next epoch
    Heal(fault::HealArgs),
    /// Kill replicas and start them again
    Restart(fault::RestartArgs),
    /// Block until every running correct replica has got somewhere
    Wait(wait::Args),
    /// Send a transaction to a running testnet
    Submit(submit::Args),
    /// Print a replica's ledger
    Ledger(ledger::Args),
    /// Stop a running testnet
    Down(down::Args),
    /// List the runs under .testnet
    Ls(runs::LsArgs),
    /// Tell why a run forked or stalled, by replaying it
    Explain(explain::Args),
    /// Print every message of a run, with its fate
    Trace(trace::Args),
    /// Step through a past run in the terminal UI, both ways
    Replay(replay::Args),
    /// Delete the finished runs under .testnet
    Clean(runs::CleanArgs),
    /// Verify and compare every replica's stored chain, from the folder alone
    Audit(audit::Args),
    /// Write keys, a genesis and configuration files for replicas that you start yourself
    Init(init::Args),
    /// Run one replica from the files of `init`, with no conductor
    Replica(replica::Args),
    /// Print a completion script for a shell
    #[command(after_help = "Example:\n  source <(conductor completions bash)")]
    Completions { shell: clap_complete::Shell },
}

impl Cli {
    /// The process's own command line.
    pub fn read() -> Result<Self, clap::Error> {
        let command = help::rename(Self::command(), &PROGRAM.to_string());
        Self::from_arg_matches(&command.try_get_matches()?)
    }
}

impl Command {
    pub fn run(self) -> Result<ExitCode> {
        match self {
            Self::Up(args) => up::up(args),
            Self::Run(args) => run::run(args),
            Self::Sim(args) => sim::sim(args),
            Self::Hunt(args) => hunt::hunt(args),
            Self::Sweep(args) => sweep::sweep(args),
            Self::Calc(args) => calc::calc(args),
            Self::Measure(args) => measure::measure(args),
            Self::Check(args) => check::check(args),
            Self::Scenarios(args) => scenarios::scenarios(args),
            Self::Status(args) => status::status(args),
            Self::Attach(target) => attach::attach(target),
            Self::Logs(args) => logs::logs(args),
            Self::Fault(args) => fault::fault(args),
            Self::Faults(args) => faults::faults(args),
            Self::Heal(args) => fault::heal(args),
            Self::Restart(args) => fault::restart(args),
            Self::Wait(args) => wait::wait(args),
            Self::Submit(args) => submit::submit(args),
            Self::Ledger(args) => ledger::ledger(args),
            Self::Down(args) => down::down(args),
            Self::Ls(args) => runs::ls(args),
            Self::Explain(args) => explain::explain(args),
            Self::Trace(args) => trace::trace(args),
            Self::Replay(args) => replay::replay(args),
            Self::Clean(args) => runs::clean(args),
            Self::Audit(args) => audit::audit(args),
            Self::Init(args) => init::init(args),
            Self::Replica(args) => replica::replica(args),
            Self::Completions { shell } => {
                // Through a buffer, because the generator panics when its reader has gone.
                let mut script = Vec::new();
                let program = PROGRAM.to_string();
                let name = program.rsplit('/').next().unwrap_or_default().trim_matches(['\'', '"']);
                clap_complete::generate(shell, &mut Cli::command(), name, &mut script);
                say!("{}", String::from_utf8_lossy(&script));
                Ok(ExitCode::SUCCESS)
            }
        }
    }
}
