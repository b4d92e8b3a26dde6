//! `conductor ls` and `conductor clean`.

use crate::folder::{self, Folder, HOME, Kind};
use crate::terminal::quoted;
use anyhow::{Result, ensure};
use bytesize::ByteSize;
use qscale_report::{Verdict, columns};
use serde::Serialize;
use std::path::Path;
use std::process::ExitCode;

#[derive(clap::Args)]
pub struct LsArgs {
    /// Print JSON
    #[arg(long)]
    json: bool,
}

#[derive(clap::Args)]
#[command(after_help = "\
A run that is still going is kept, and so is every folder that is not a run's.

Examples:
  conductor clean
  conductor clean --keep 3")]
pub struct CleanArgs {
    /// Keep the latest N finished runs
    #[arg(long, value_name = "N", default_value_t = 0)]
    keep: usize,
}

#[derive(Serialize)]
struct Run {
    #[serde(skip)]
    folder: Folder,
    dir: String,
    kind: Kind,
    running: bool,
    /// `None` while it runs, and if it was killed.
    verdict: Option<Verdict>,
}

/// The earliest first.
fn runs() -> Vec<Run> {
    let run = |folder: Folder| {
        // In this order, so that a run which ends meanwhile does not look killed.
        let running = folder.is_running();
        let (kind, verdict) = folder.identify()?;
        let dir = folder.shown().to_string_lossy().into_owned();
        Some(Run { folder, dir, kind, running, verdict: verdict.filter(|_| !running) })
    };
    Folder::all().into_iter().filter_map(run).collect()
}

pub fn ls(args: LsArgs) -> Result<ExitCode> {
    let runs = runs();
    let line = |run: &Run| {
        let ending = run.verdict.map_or("no report", Verdict::name);
        let state = if run.running { "running" } else { ending };
        vec![quoted(run.folder.shown()), run.kind.name().into(), state.into()]
    };
    if args.json {
        say!("{}", serde_json::to_string_pretty(&runs)?);
    } else if runs.is_empty() {
        say!("No runs under {HOME} in this directory.");
    } else {
        let headings = ["dir", "kind", "verdict"].map(String::from).to_vec();
        let lines: Vec<_> = std::iter::once(headings).chain(runs.iter().map(line)).collect();
        say!("{}", columns(&lines, |_| false));
    }
    Ok(ExitCode::SUCCESS)
}

pub fn clean(args: CleanArgs) -> Result<ExitCode> {
    ensure!(
        !Path::new(HOME).is_symlink(),
        "{HOME} is a link, and `clean` deletes nothing through a link"
    );
    let mut finished = runs();
    let total = finished.len();
    finished.retain(|run| !run.running);
    // An old run that was resumed is the latest again.
    finished.sort_by_key(|run| run.folder.is_latest());
    finished.truncate(finished.len().saturating_sub(args.keep));

    let (mut deleted, mut freed, mut code) = (0, 0, ExitCode::SUCCESS);
    for Run { folder, .. } in finished {
        let (size, away) = (folder.size(), folder.away().ok().flatten());
        match folder.delete() {
            Ok(()) => {
                (deleted, freed) = (deleted + 1, freed + size);
                for host in away.iter().flat_map(folder::Away::unfetched) {
                    complain!("note: {}, and were not deleted", host.whereabouts());
                }
            }
            Err(error) => {
                complain!("error: {error:#}");
                code = crate::REFUSED.into();
            }
        }
    }
    folder::mend_latest(|| runs().pop().map(|run| run.folder));
    say!(
        "Runs deleted: {deleted}, which frees {}. Runs kept: {}.",
        ByteSize(freed),
        total - deleted
    );
    Ok(code)
}
