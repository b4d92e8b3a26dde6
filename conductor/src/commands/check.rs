//! `conductor check`.

use crate::input::{self, ScenarioArgs};
use anyhow::Result;
use qscale_chaos::{Schedule, ranges};
use qscale_scenario::Defaults;
use std::process::ExitCode;

#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  conductor check my.toml\n  conductor check --n 500 --set protocol.q=74 > resolved.toml"
)]
pub struct Args {
    #[command(flatten)]
    scenario: ScenarioArgs,
}

/// What it prints is itself a scenario: all else is in comments.
pub fn check(args: Args) -> Result<ExitCode> {
    let scenario = args.scenario.read(crate::input::catalog(), Defaults::default())?;
    input::recorded(&scenario)?;
    let advice = input::advise(&scenario)?;
    say!("{}", scenario.to_toml());
    say!("");
    for (entry, role) in scenario.byzantine.iter().zip(Schedule::new(&scenario).roles) {
        say!("# {entry}: replicas {}", ranges(role.who.iter().map(|node| node.0)));
    }
    if scenario.node.is_none() {
        say!("# {}", advice.odds.summary);
    }
    Ok(ExitCode::SUCCESS)
}
