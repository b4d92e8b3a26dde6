//! `conductor explain`.

use super::hunt::FAILURE;
use super::past::{Bar, PastRun, RunArgs};
use crate::folder::SCENARIO;
use anyhow::Result;
use qscale_explain::Question;
use std::process::ExitCode;

/// Longer lines are hard to read, however wide the terminal.
const MAX_COLUMNS: u16 = 120;

const EXAMPLES: &str = "\
Examples:
  conductor sim paper-rule && conductor explain
  conductor explain --blame
  conductor explain --epoch 6 --replica 2
  conductor explain --dir my-hunt --json";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    #[command(flatten)]
    run: RunArgs,
    /// Tell what happened in this epoch instead
    #[arg(long)]
    epoch: Option<u64>,
    /// Tell what this replica held in that epoch, and why it voted, did not vote or committed
    #[arg(long, requires = "epoch", value_name = "ID")]
    replica: Option<u32>,
    /// Also replay without each fault in turn, and say which the failure needs
    #[arg(long)]
    blame: bool,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub fn explain(args: Args) -> Result<ExitCode> {
    let PastRun { run, folder, note } = args.run.open()?;
    let question = match (args.epoch, args.replica) {
        (Some(epoch), Some(replica)) => Question::Replica { epoch, replica },
        (Some(epoch), None) => Question::Epoch(epoch),
        (None, _) => Question::Failure,
    };
    let (run, bar) = Bar::follow(run);
    let mut story =
        if args.blame { run.explain_and_blame(question) } else { run.explain(question) }?;
    drop(bar);
    story.notes.extend(note);
    if question == Question::Failure && story.check.is_none() && !folder.file(SCENARIO).exists() {
        let version = env!("CARGO_PKG_VERSION");
        story.notes.push(match run.script().node {
            None => format!("The hunt's {FAILURE} does not fail in this version ({version})."),
            Some(_) => format!(
                "The hunt's {FAILURE} did not fail this time, so the node has changed or is not deterministic. That file's first lines say what the hunt saw."
            ),
        });
    }
    if args.json {
        say!("{}", serde_json::to_string_pretty(&story)?);
    } else {
        // In a pipe each step stays on one line.
        let columns = console::Term::stdout().size_checked().map(|(_, it)| it.min(MAX_COLUMNS));
        say!("{}", story.text(columns.map_or(usize::MAX, usize::from)));
    }
    Ok(ExitCode::SUCCESS)
}
