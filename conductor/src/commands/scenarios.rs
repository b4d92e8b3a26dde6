//! `conductor scenarios`.

use crate::input::{built_in, built_in_names, find_built_in};
use anyhow::{Context, Result};
use std::process::ExitCode;

#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  conductor scenarios\n  conductor scenarios split-brain > mine.toml"
)]
pub struct Args {
    /// The scenario to print
    name: Option<String>,
    /// List them, as it does when given no name
    #[arg(long, short, conflicts_with = "name")]
    list: bool,
}

pub fn scenarios(args: Args) -> Result<ExitCode> {
    let all = built_in();
    if let Some(name) = args.name.filter(|name| !["list", "ls"].contains(&name.as_str())) {
        let names = built_in_names();
        say!(
            "{}",
            find_built_in(&name)
                .with_context(|| format!("there is no scenario {name:?}; there are {names}"))?
        );
        return Ok(ExitCode::SUCCESS);
    }
    let width = all.iter().map(|(name, _)| name.len()).max().unwrap_or(0);
    for (name, text) in all {
        say!(
            "{name:width$}  {}",
            text.lines().next().unwrap_or_default().trim_start_matches(['#', ' '])
        );
    }
    Ok(ExitCode::SUCCESS)
}
