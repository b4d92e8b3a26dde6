//! `up --detach`: starts this same command again, and returns when that says its replicas run.

use anyhow::{Context, Result};
use nix::unistd::{dup2_stderr, dup2_stdin, dup2_stdout, setsid};
use std::fs::File;
use std::io::{self, Read, Write};
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Command, ExitCode, Stdio};

/// The hidden flag that marks the second process.
pub const FLAG: &str = "detached";
/// What it prints last before it lets go of the terminal.
const READY: u8 = 0;

pub fn spawn() -> Result<ExitCode> {
    let mut child = Command::new(std::env::current_exe()?)
        .arg0(std::env::args_os().next().unwrap_or_default())
        .args(std::env::args_os().skip(1).take(1))
        .arg(format!("--{FLAG}"))
        .args(std::env::args_os().skip(2))
        .stdout(Stdio::piped())
        .spawn()
        .context("cannot start the conductor in the background")?;
    let mut said = Vec::new();
    child.stdout.take().map(|mut pipe| pipe.read_to_end(&mut said)).transpose()?;
    let is_ready = said.pop_if(|last| *last == READY).is_some();
    let mut stdout = io::stdout();
    if let Err(cause) = stdout.write_all(&said).and_then(|()| stdout.flush())
        && cause.kind() != io::ErrorKind::BrokenPipe
    {
        // No error, since that would say that nothing is running.
        complain!("warning: cannot write to standard output: {cause}");
    }
    if is_ready {
        return Ok(ExitCode::SUCCESS);
    }
    // It has said why on standard error, which it shares with this process.
    Ok(child.wait()?.code().map_or(crate::REFUSED, |code| code as u8).into())
}

/// Leaves the terminal's session. This must come before any replica starts: POSIX wakes a paused
/// replica at its conductor's death only if they share a session.
pub fn leave_session() -> Result<()> {
    setsid().map(drop).context("cannot leave the terminal's session")
}

/// Sends all later output to `log`. Fails if the first process is gone, as after Ctrl-C.
pub fn let_go(log: &Path) -> Result<()> {
    let log = File::options()
        .create(true)
        .append(true)
        .open(log)
        .with_context(|| format!("cannot open {}", log.display()))?;
    dup2_stdin(File::open("/dev/null")?)?;
    dup2_stderr(&log)?;
    let mut stdout = io::stdout().lock();
    stdout.write_all(&[READY]).and_then(|()| stdout.flush()).context("the start was cancelled")?;
    Ok(dup2_stdout(&log)?)
}
