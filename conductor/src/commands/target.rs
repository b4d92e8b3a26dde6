//! What the commands on a running testnet have in common.

use crate::control::{self, Client, ClientError, Request};
use crate::engine::Status;
use crate::folder::{AWAY, Away, Folder};
use crate::terminal::PROGRAM;
use anyhow::Result;
use nix::unistd::Pid;
use std::path::PathBuf;
use std::time::{Duration, Instant};

const PING_PATIENCE: Duration = Duration::from_secs(3);
/// How long a testnet gets to answer a simple question. A large one may still be starting.
pub const STATUS_PATIENCE: Duration = Duration::from_secs(60);
/// How long a conductor that has hung up gets to write its reports, for the sake of a message.
pub const REPORT_PATIENCE: Duration = Duration::from_secs(5);
/// How long one gets to end if it must first fetch its replicas' files from other hosts.
pub const FETCH_PATIENCE: Duration = Duration::from_secs(600);

#[derive(clap::Args)]
pub struct Target {
    /// The run's folder [default: the latest testnet]
    #[arg(long)]
    pub dir: Option<PathBuf>,
}

impl Target {
    pub fn folder(&self) -> Result<Folder> {
        Folder::live(self.dir.as_deref())
    }

    /// Warns if the conductor does not answer, since the command will then wait in silence.
    pub fn connect(&self) -> Result<(Client, Folder)> {
        let folder = self.folder()?;
        let mut client = Client::new(folder.clone());
        if let Err(ClientError::TimedOut) =
            client.request::<()>(&Request::Ping, Some(PING_PATIENCE))
        {
            let who = conductor_pid(&folder).map_or("its process id".into(), |pid| pid.to_string());
            complain!(
                "warning: the conductor does not answer; if it is suspended, as by Ctrl-Z, \
                 `fg` or `kill -CONT {who}` wakes it"
            );
        }
        Ok((client, folder))
    }
}

/// If a running testnet's replicas are on other hosts, has it bring their files into its folder.
pub fn fetch(folder: &Folder, request: &Request) -> Result<()> {
    if !folder.file(AWAY).exists() || !folder.is_up() {
        return Ok(());
    }
    match Client::new(folder.clone()).request::<()>(request, None) {
        // It fetches everything as it ends.
        Err(ClientError::Ended | ClientError::NotRunning(_)) => {
            has_ended_within(folder, FETCH_PATIENCE);
            Ok(())
        }
        outcome => Ok(outcome?),
    }
}

/// Says which files a testnet that has ended has left on other hosts.
pub fn note_away(folder: &Folder) -> Result<()> {
    let away = folder.away()?.filter(|_| !folder.is_up());
    for host in away.iter().flat_map(Away::unfetched) {
        complain!(
            "note: {}; `{PROGRAM} up --resume` with that host fetches them",
            host.whereabouts()
        );
    }
    Ok(())
}

/// It is the conductor's for as long as the folder is locked.
pub fn conductor_pid(folder: &Folder) -> Option<Pid> {
    let text = std::fs::read_to_string(folder.scratch().join(control::PID)).ok()?;
    text.parse().ok().filter(|pid| *pid > 1).map(Pid::from_raw)
}

pub fn status_of(client: &mut Client) -> Result<Status, ClientError> {
    client.request(&Request::Status, Some(STATUS_PATIENCE))
}

/// A duration with its unit, or a plain number of seconds.
pub fn duration(text: &str) -> Result<Duration, humantime::DurationError> {
    text.parse().map(Duration::from_secs).or_else(|_| humantime::parse_duration(text))
}

/// Why a testnet that has just hung up ended, and its verdict. Its report may still be on its way.
pub fn last_words(folder: &Folder) -> String {
    has_ended_within(folder, REPORT_PATIENCE);
    folder.ending()
}

pub fn has_ended_within(folder: &Folder, limit: Duration) -> bool {
    let deadline = Instant::now() + limit;
    while folder.is_running() && Instant::now() < deadline {
        std::thread::sleep(Duration::from_millis(20));
    }
    !folder.is_running()
}
