//! `conductor down`.

use super::target::{Target, conductor_pid, has_ended_within};
use crate::control::{Client, ClientError, Request};
use anyhow::{Context, Result, bail, ensure};
use nix::sys::signal::{Signal, kill};
use std::process::ExitCode;
use std::time::Duration;

/// How long a conductor gets to acknowledge `down`, and then to write its reports.
const ACKNOWLEDGE_PATIENCE: Duration = Duration::from_secs(5);
const EXIT_PATIENCE: Duration = Duration::from_secs(30);

/// Stopping what is not running is no error, so that a script's clean-up can always call it.
pub fn down(target: Target) -> Result<ExitCode> {
    let folder = target.folder()?;
    if !folder.is_running() {
        say!("no testnet is running in {}{}", folder.shown().display(), folder.failure_note());
        return Ok(ExitCode::SUCCESS);
    }
    let pid = conductor_pid(&folder);
    if let Some(pid) = pid {
        // One that is suspended, as by Ctrl-Z, should still get to write its reports.
        let _ = kill(pid, Signal::SIGCONT);
    }
    let patience = match Client::new(folder.clone())
        .request::<()>(&Request::Down, Some(ACKNOWLEDGE_PATIENCE))
    {
        Err(ClientError::TimedOut) => Duration::ZERO,
        Err(error @ (ClientError::Io(_) | ClientError::Refused(_))) => return Err(error.into()),
        Ok(()) | Err(ClientError::Ended | ClientError::NotRunning(_)) => EXIT_PATIENCE,
    };
    if !has_ended_within(&folder, patience) {
        // The folder is still claimed, so the id is still the conductor's. Its replicas die with it.
        let pid = pid.context("the conductor does not answer, and its process id is unknown")?;
        kill(pid, Signal::SIGKILL)
            .with_context(|| format!("cannot kill the conductor, process {pid}"))?;
        ensure!(
            has_ended_within(&folder, ACKNOWLEDGE_PATIENCE),
            "the conductor, process {pid}, survived SIGKILL"
        );
        complain!("warning: the conductor did not answer and was killed, so it wrote no report");
        return Ok(ExitCode::SUCCESS);
    }
    match folder.report() {
        Some(report) => crate::testnet::conclude(&folder, &report, Ok(()))?,
        None => {
            let log = std::fs::read_to_string(folder.conductor_log()).unwrap_or_default();
            if let Some(cause) = log.lines().last().and_then(|line| line.strip_prefix("error: ")) {
                bail!("the testnet has stopped, and left no report: {cause}");
            }
            say!("the testnet has stopped, and left no report");
        }
    }
    Ok(ExitCode::SUCCESS)
}
