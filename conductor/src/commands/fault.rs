//! `conductor fault`, `conductor heal` and `conductor restart`.

use super::target::{Target, last_words};
use crate::control::{ClientError, Request};
use anyhow::{Result, bail};
use std::process::ExitCode;

#[derive(clap::Args)]
#[command(after_help = "\
Kinds: partition, delay, drop, duplicate, corrupt, bandwidth, zones, crash, power-cut, pause, skew, byzantine.

Examples:
  conductor fault partition groups=0-249/rest
  conductor fault delay who=10% by=50ms..900ms
  conductor fault drop rate=0.2 until=+10
  conductor fault drop rate=1 only=vote for=20
  conductor fault partition shape=bridge for=3 every=10 name=flap
  conductor fault crash who=leader wipe=true
  conductor fault byzantine who=0-49 does=equivocate")]
pub struct Args {
    /// The kind of fault
    kind: String,
    /// The keys of a scenario's [[fault]], with / between groups
    #[arg(value_name = "KEY=VALUE")]
    keys: Vec<String>,
    #[command(flatten)]
    target: Target,
}

#[derive(clap::Args)]
#[command(after_help = "Examples:\n  conductor heal\n  conductor heal flap 2")]
pub struct HealArgs {
    /// The faults to end, as `conductor faults` lists them [default: all that have begun]
    #[arg(value_name = "NAME_OR_NUMBER")]
    which: Vec<String>,
    #[command(flatten)]
    target: Target,
}

#[derive(clap::Args)]
#[command(after_help = "\
It is recorded as a crash of one epoch, so that the run replays.

Examples:
  conductor restart 7
  conductor restart 10% --wipe")]
pub struct RestartArgs {
    /// The replicas, such as 7, 0-9,12, 10%, leader or all
    who: String,
    /// Delete what they have stored, which makes them count as faulty
    #[arg(long)]
    wipe: bool,
    #[command(flatten)]
    target: Target,
}

pub fn fault(args: Args) -> Result<ExitCode> {
    change(&args.target, ["fault".into(), args.kind].into_iter().chain(args.keys).collect())
}

pub fn heal(args: HealArgs) -> Result<ExitCode> {
    change(&args.target, std::iter::once("heal".into()).chain(args.which).collect())
}

pub fn restart(args: RestartArgs) -> Result<ExitCode> {
    let wipe = args.wipe.then(|| "--wipe".into());
    change(&args.target, ["restart".into(), args.who].into_iter().chain(wipe).collect())
}

fn change(target: &Target, words: Vec<String>) -> Result<ExitCode> {
    let (mut client, folder) = target.connect()?;
    match client.request::<String>(&Request::Command(words), None) {
        Err(ended @ ClientError::Ended) => bail!("{ended}{}", last_words(&folder)),
        done => say!("{}", done?),
    }
    Ok(ExitCode::SUCCESS)
}
