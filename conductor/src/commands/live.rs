//! The commands that act on a running testnet through its control socket.

use crate::control::{self, Client, ClientError, Goal, Request};
use crate::engine::{ReplicaState, Status};
use crate::folder::Folder;
use crate::stop::Stop;
use anyhow::{Context, Result, bail, ensure};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use qscale_chaos::ranges;
use qscale_tui::{Exit, Mode};
use std::collections::BTreeMap;
use std::io::{self, IsTerminal};
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::{Duration, Instant};

/// How long a testnet gets to answer a simple question. A large one may still be starting.
const STATUS_PATIENCE: Duration = Duration::from_secs(60);
/// How long a conductor gets to acknowledge `down`, and then to write its reports.
const ACKNOWLEDGE_PATIENCE: Duration = Duration::from_secs(5);
const EXIT_PATIENCE: Duration = Duration::from_secs(30);

#[derive(clap::Args)]
pub struct Target {
    /// The run's folder [default: the latest]
    #[arg(long)]
    pub dir: Option<PathBuf>,
}

impl Target {
    pub fn folder(&self) -> Result<Folder> {
        Folder::live(self.dir.as_deref())
    }

    pub fn status(&self) -> Result<Status> {
        Ok(Client::new(self.folder()?).request(&Request::Status, Some(STATUS_PATIENCE))?)
    }
}

#[derive(clap::Args)]
#[command(after_help = "Examples:\n  conductor status\n  conductor status --json | jq .api")]
pub struct StatusArgs {
    #[command(flatten)]
    target: Target,
    /// Print JSON, with every replica
    #[arg(long)]
    json: bool,
}

pub fn status(args: StatusArgs) -> Result<ExitCode> {
    let status = args.target.status()?;
    if args.json {
        say!("{}", serde_json::to_string_pretty(&status)?);
        return Ok(ExitCode::SUCCESS);
    }
    say!("{}\npid: {}\napi: {}", status.line(), status.pid, status.api);
    status.faults.iter().for_each(|fault| say!("fault: {fault}"));
    let mut not_running = BTreeMap::<_, Vec<_>>::new();
    for replica in status.replicas.iter().filter(|replica| replica.state != ReplicaState::Running) {
        not_running.entry(replica.state).or_default().push(replica.id);
    }
    not_running.into_iter().for_each(|(state, ids)| say!("{}: {}", state.name(), ranges(ids)));
    Ok(ExitCode::SUCCESS)
}

pub fn attach(target: Target) -> Result<ExitCode> {
    let folder = target.folder()?;
    let mut client = Client::new(folder.clone());
    client.request::<Status>(&Request::Status, Some(STATUS_PATIENCE))?;
    ensure!(
        io::stdin().is_terminal() && io::stdout().is_terminal(),
        "`attach` needs a terminal; `conductor status` does not"
    );
    if qscale_tui::run(client, Mode::Attach, Stop::on_signals()?.flag())? == Exit::TestnetEnded {
        say!("the testnet has ended{}", last_words(&folder));
    }
    Ok(ExitCode::SUCCESS)
}

#[derive(clap::Args)]
#[command(after_help = "\
Kinds: partition, delay, drop, duplicate, corrupt, bandwidth, zones, crash, pause, skew, byzantine.

Examples:
  conductor fault partition groups=0-249/rest
  conductor fault delay who=10% by=50ms..900ms
  conductor fault drop rate=0.2 until=80
  conductor fault crash who=leader wipe=true
  conductor fault byzantine who=0-49 does=equivocate")]
pub struct FaultArgs {
    /// The kind of fault
    kind: String,
    /// The keys of a scenario's [[fault]], with / between groups
    #[arg(value_name = "KEY=VALUE")]
    keys: Vec<String>,
    #[command(flatten)]
    target: Target,
}

pub fn fault(args: FaultArgs) -> Result<ExitCode> {
    change(&args.target, ["fault".into(), args.kind].into_iter().chain(args.keys).collect())
}

pub fn heal(target: Target) -> Result<ExitCode> {
    change(&target, vec!["heal".into()])
}

fn change(target: &Target, words: Vec<String>) -> Result<ExitCode> {
    let folder = target.folder()?;
    match Client::new(folder.clone()).request::<String>(&Request::Command(words), None) {
        Err(ended @ ClientError::Ended) => bail!("{ended}{}", last_words(&folder)),
        done => say!("{}", done?),
    }
    Ok(ExitCode::SUCCESS)
}

/// Why a testnet that has just hung up failed, if it did. Its report may still be on its way.
fn last_words(folder: &Folder) -> String {
    match has_ended_within(folder, ACKNOWLEDGE_PATIENCE) {
        true => folder.failure_note(),
        false => String::new(),
    }
}

#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  conductor wait --height 10\n  conductor wait --commits 1 --timeout 60s"
)]
#[command(group = clap::ArgGroup::new("goal").required(true).multiple(true))]
pub struct WaitArgs {
    /// Until this epoch has begun
    #[arg(long, group = "goal")]
    epoch: Option<u64>,
    /// Until all have committed this height
    #[arg(long, group = "goal")]
    height: Option<u64>,
    /// Until all have committed this many blocks past the highest commit so far
    #[arg(long, group = "goal")]
    commits: Option<u64>,
    /// Exit 1 after this long, such as 60s [default: never]
    #[arg(long, value_parser = duration)]
    timeout: Option<Duration>,
    #[command(flatten)]
    target: Target,
}

/// A duration with its unit, or a plain number of seconds.
pub fn duration(text: &str) -> Result<Duration, humantime::DurationError> {
    text.parse().map(Duration::from_secs).or_else(|_| humantime::parse_duration(text))
}

pub fn wait(args: WaitArgs) -> Result<ExitCode> {
    let goal = Goal { epoch: args.epoch, height: args.height, commits: args.commits };
    let folder = args.target.folder()?;
    let mut client = Client::new(folder.clone());
    match client.request::<Status>(&Request::Wait(goal), args.timeout) {
        Ok(status) => say!("{}", status.line()),
        Err(ClientError::TimedOut) => {
            let status = client.request::<Status>(&Request::Status, Some(Duration::from_secs(1)));
            complain!(
                "timed out: {}",
                status.map_or_else(|error| error.to_string(), |status| status.line())
            );
            return Ok(ExitCode::FAILURE);
        }
        Err(ClientError::Ended) => {
            complain!("the testnet ended before it got there{}", last_words(&folder));
            return Ok(ExitCode::FAILURE);
        }
        Err(error) => return Err(error.into()),
    }
    Ok(ExitCode::SUCCESS)
}

/// Stopping what is not running is no error, so that a script's clean-up can always call it.
pub fn down(target: Target) -> Result<ExitCode> {
    let folder = target.folder()?;
    if !folder.is_running() {
        say!("no testnet is running in {}{}", folder.shown().display(), folder.failure_note());
        return Ok(ExitCode::SUCCESS);
    }
    let pid = std::fs::read_to_string(folder.scratch().join(control::PID))
        .ok()
        .and_then(|pid| pid.parse().ok());
    let patience = match Client::new(folder.clone())
        .request::<()>(&Request::Down, Some(ACKNOWLEDGE_PATIENCE))
    {
        Err(ClientError::TimedOut) => Duration::ZERO,
        Err(error @ (ClientError::Io(_) | ClientError::Refused(_))) => return Err(error.into()),
        Ok(()) | Err(ClientError::Ended | ClientError::NotRunning(_)) => EXIT_PATIENCE,
    };
    if !has_ended_within(&folder, patience) {
        // The folder is still claimed, so the id is still the conductor's. Its replicas die with it.
        let pid = pid
            .filter(|pid| *pid > 1)
            .context("the conductor does not answer, and its process id is unknown")?;
        kill(Pid::from_raw(pid), Signal::SIGKILL)
            .with_context(|| format!("cannot kill the conductor, process {pid}"))?;
        ensure!(
            has_ended_within(&folder, ACKNOWLEDGE_PATIENCE),
            "the conductor, process {pid}, survived SIGKILL"
        );
        complain!("warning: the conductor did not answer and was killed, so it wrote no report");
        return Ok(ExitCode::SUCCESS);
    }
    match folder.report() {
        Some(report) => crate::testnet::summarise(&folder, &report, Ok(())),
        None => say!("the testnet has stopped, and left no report"),
    }
    Ok(ExitCode::SUCCESS)
}

fn has_ended_within(folder: &Folder, limit: Duration) -> bool {
    let deadline = Instant::now() + limit;
    while folder.is_running() && Instant::now() < deadline {
        std::thread::sleep(Duration::from_millis(20));
    }
    !folder.is_running()
}
