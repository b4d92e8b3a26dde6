//! `conductor wait`.

use super::target::{Target, duration, last_words};
use crate::control::{Client, ClientError, Goal, Request};
use crate::engine::Status;
use crate::mark::Mark;
use anyhow::Result;
use std::process::ExitCode;
use std::time::{Duration, Instant};

#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  conductor wait --height 10\n  conductor wait --epoch +5\n  conductor wait --commits 1 --timeout 60s"
)]
#[command(group = clap::ArgGroup::new("goal").required(true).multiple(true))]
pub struct Args {
    /// Until this epoch has begun; +5 is five epochs from now
    #[arg(long, group = "goal")]
    epoch: Option<Mark>,
    /// Until all have committed this height; +5 is five past the highest commit so far
    #[arg(long, group = "goal")]
    height: Option<Mark>,
    /// Until all have committed this many blocks past the highest commit so far
    #[arg(long, group = "goal")]
    commits: Option<u64>,
    /// Exit 1 after this long, such as 60s [default: never]
    #[arg(long, value_parser = duration)]
    timeout: Option<Duration>,
    #[command(flatten)]
    target: Target,
}

pub fn wait(args: Args) -> Result<ExitCode> {
    let (mut client, folder) = args.target.connect()?;
    match reach(&args, &mut client) {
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

fn reach(args: &Args, client: &mut Client) -> Result<Status, ClientError> {
    let began = Instant::now();
    let now: Status = client.request(&Request::Status, args.timeout)?;
    let goal = Goal {
        epoch: args.epoch.map(|epoch| epoch.counted_from(now.epoch)),
        height: args.height.map(|height| height.counted_from(now.committed_max)),
        commits: args.commits,
    };
    let left = args.timeout.map(|timeout| timeout.saturating_sub(began.elapsed()));
    client.request(&Request::Wait(goal), left)
}
