//! `conductor fault` and `conductor heal`.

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
  conductor fault drop rate=0.2 until=80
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

pub fn fault(args: Args) -> Result<ExitCode> {
    change(&args.target, ["fault".into(), args.kind].into_iter().chain(args.keys).collect())
}

pub fn heal(target: Target) -> Result<ExitCode> {
    change(&target, vec!["heal".into()])
}

fn change(target: &Target, words: Vec<String>) -> Result<ExitCode> {
    let (mut client, folder) = target.connect()?;
    match client.request::<String>(&Request::Command(words), None) {
        Err(ended @ ClientError::Ended) => bail!("{ended}{}", last_words(&folder)),
        done => say!("{}", done?),
    }
    Ok(ExitCode::SUCCESS)
}
