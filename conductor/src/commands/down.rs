//! `conductor down`.

use super::target::{FETCH_PATIENCE, Target, conductor_pid, has_ended_within};
use crate::control::{Client, ClientError, Request};
use crate::folder::{AWAY, Folder};
use anyhow::{Context, Result, bail, ensure};
use nix::sys::signal::{Signal, kill};
use std::process::ExitCode;
use std::time::Duration;

/// How long a conductor gets to acknowledge `down`, and then to write its reports.
const ACKNOWLEDGE_PATIENCE: Duration = Duration::from_secs(5);
const EXIT_PATIENCE: Duration = Duration::from_secs(30);

#[derive(clap::Args)]
#[command(after_help = "Examples:\n  conductor down\n  conductor down --check && echo passed")]
pub struct Args {
    /// Exit with the verdict's code, also if the run has already ended
    #[arg(long)]
    check: bool,
    #[command(flatten)]
    target: Target,
}

/// Stopping what is not running is no error, so that a script's clean-up can always call it.
pub fn down(args: Args) -> Result<ExitCode> {
    let folder = args.target.folder()?;
    let (shown, was_up) = (folder.shown().display(), folder.is_up());
    let was_killed = was_up && stop(&folder)?;
    // A simulation's verdict is taken only from a folder that the user has named.
    let report = folder.report().filter(|_| folder.is_testnet() || args.target.dir.is_some());
    if !was_up {
        say!("no testnet is running in {shown}{}", folder.ending());
    }
    if let Some(report) = report {
        crate::testnet::conclude(&folder, &report, Ok(()), Default::default())?;
        return Ok(if args.check { report.verdict.exit_code() } else { 0 }.into());
    }
    if was_killed {
        complain!("warning: the conductor did not answer and was killed, so it wrote no report");
    } else if was_up {
        match folder.last_error() {
            Some(cause) => bail!("the testnet has stopped, and left no report: {cause}"),
            None => say!("the testnet has stopped, and left no report"),
        }
    }
    ensure!(!args.check, "there is no verdict to check, since {shown} has no testnet's report");
    Ok(ExitCode::SUCCESS)
}

/// Ends a testnet, and says whether its conductor had to be killed.
fn stop(folder: &Folder) -> Result<bool> {
    let pid = conductor_pid(folder);
    if let Some(pid) = pid {
        // One that is suspended, as by Ctrl-Z, should still get to write its reports.
        let _ = kill(pid, Signal::SIGCONT);
    }
    let patience = match Client::new(folder.clone())
        .request::<()>(&Request::Down, Some(ACKNOWLEDGE_PATIENCE))
    {
        Err(ClientError::TimedOut) => Duration::ZERO,
        Err(error @ (ClientError::Io(_) | ClientError::Refused(_))) => return Err(error.into()),
        Ok(()) | Err(ClientError::Ended | ClientError::NotRunning(_)) => {
            if folder.file(AWAY).exists() { FETCH_PATIENCE } else { EXIT_PATIENCE }
        }
    };
    if has_ended_within(folder, patience) {
        return Ok(false);
    }
    // The folder is still locked, so the id is still the conductor's. Its replicas die with it.
    let pid = pid.context("the conductor does not answer, and its process id is unknown")?;
    kill(pid, Signal::SIGKILL)
        .with_context(|| format!("cannot kill the conductor, process {pid}"))?;
    ensure!(
        has_ended_within(folder, ACKNOWLEDGE_PATIENCE),
        "the conductor, process {pid}, survived SIGKILL"
    );
    Ok(true)
}
