//! `conductor status`.

use super::target::{Target, status_of};
use crate::engine::ReplicaState;
use anyhow::Result;
use qscale_chaos::ranges;
use std::collections::{BTreeMap, BTreeSet};
use std::process::ExitCode;

#[derive(clap::Args)]
#[command(after_help = "Examples:\n  conductor status\n  conductor status --json | jq .api")]
pub struct Args {
    #[command(flatten)]
    target: Target,
    /// Print JSON, with every replica
    #[arg(long)]
    json: bool,
}

pub fn status(args: Args) -> Result<ExitCode> {
    let status = status_of(&mut args.target.connect()?.0)?;
    if args.json {
        say!("{}", serde_json::to_string_pretty(&status)?);
        return Ok(ExitCode::SUCCESS);
    }
    say!("{}\npid: {}\napi: {}", status.line(), status.pid, status.api);
    let mut hosts = BTreeMap::<_, Vec<_>>::new();
    status.replicas.iter().for_each(|it| hosts.entry(&it.host).or_default().push(it.id));
    if hosts.len() > 1 {
        let mut hosts = Vec::from_iter(hosts);
        hosts.sort_by_key(|(_, ids)| ids[0]);
        for (host, ids) in hosts {
            say!("host {host}: {}", ranges(BTreeSet::from_iter(ids)));
        }
    }
    status.faults.iter().for_each(|fault| say!("fault: {fault}"));
    let mut not_running = BTreeMap::<_, Vec<_>>::new();
    for replica in status.replicas.iter().filter(|replica| replica.state != ReplicaState::RUNNING) {
        not_running.entry(replica.state).or_default().push(replica.id);
    }
    not_running.into_iter().for_each(|(state, ids)| say!("{}: {}", state.name(), ranges(ids)));
    Ok(ExitCode::SUCCESS)
}
