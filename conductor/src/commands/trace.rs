//! `conductor trace`.

use super::past::{Bar, PastRun, RunArgs};
use crate::terminal;
use anyhow::{Result, bail};
use qscale_explain::{Error, Filter, Format};
use qscale_report::RunReport;
use std::io::{self, BufWriter};
use std::ops::RangeInclusive;
use std::process::ExitCode;

const EXAMPLES: &str = "\
Examples:
  conductor trace --epochs 5-8 --kind vote
  conductor trace --replica 2 | jq 'select(.fate != \"delivered\")'
  conductor trace --epochs 1-20 --format perfetto > trace.json    open it at ui.perfetto.dev";

#[derive(Clone, Copy, clap::ValueEnum)]
enum Choice {
    /// One JSON object for each message
    Jsonl,
    /// A track for each replica, and an arrow for each message
    Perfetto,
}

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    #[command(flatten)]
    run: RunArgs,
    /// Only the messages sent in these epochs: 5-8, 5, or 5- for all from there
    #[arg(long, alias = "epoch", value_name = "A-B", value_parser = epochs)]
    epochs: Option<RangeInclusive<u64>>,
    /// Only those from or to this replica
    #[arg(long, value_name = "ID")]
    replica: Option<u32>,
    /// Only those of these kinds, as a report's traffic names them
    #[arg(long, value_delimiter = ',')]
    kind: Vec<String>,
    #[arg(long, value_enum, default_value_t = Choice::Jsonl)]
    format: Choice,
}

fn epochs(text: &str) -> Result<RangeInclusive<u64>, String> {
    let (first, last) = text.split_once('-').unwrap_or((text, text));
    let last = if last.is_empty() { Ok(u64::MAX) } else { last.parse() };
    match (first.parse(), last) {
        (Ok(first), Ok(last)) if first <= last => Ok(first..=last),
        (Ok(first), Ok(last)) => Err(format!("it runs backwards; write {last}-{first}")),
        _ => Err("write one epoch, or the first and the last, as in 5-8".into()),
    }
}

pub fn trace(args: Args) -> Result<ExitCode> {
    let PastRun { run, note, .. } = args.run.open()?;
    let mut filter = Filter::default();
    (filter.epochs, filter.replica, filter.kinds) = (args.epochs, args.replica, args.kind);
    let format = match args.format {
        Choice::Jsonl => Format::JsonLines,
        Choice::Perfetto => Format::Perfetto,
    };
    note.iter().for_each(|note| complain!("note: {note}"));
    // Nodes name their own kinds, so one that is unknown may be a slip or just never sent.
    if let Some(sent) = run.report().filter(|it| it.node.is_some()).map(|it| &it.traffic.by_kind) {
        for kind in filter.kinds.iter().filter(|kind| !sent.contains_key(*kind)) {
            let known = Vec::from_iter(sent.keys().map(String::as_str)).join(", ");
            complain!("note: The report counts no message of kind `{kind}`, only: {known}.");
        }
    }
    if let Some(part) = run.replayable().ok().filter(|_| run.is_resumed()) {
        complain!(
            "note: The run was resumed, so no replay is possible after epoch {}.",
            part.epochs()
        );
    }
    // Whatever reads a pipe may be writing to the terminal, so only a file gets a bar.
    let is_file = std::fs::metadata("/dev/stdout").is_ok_and(|output| output.is_file());
    let (followed, _bar) = is_file.then(|| Bar::follow(run.clone())).unzip();
    let run = followed.unwrap_or(run);
    match run.trace(&filter, format, BufWriter::new(io::stdout().lock())) {
        Err(Error::Output(error)) => terminal::note_lost_output(&error),
        Err(error @ Error::NoReplay(_)) => {
            bail!("{error}{}", run.report().map(totals).unwrap_or_default())
        }
        traced => traced?,
    }
    Ok(ExitCode::SUCCESS)
}

/// All that a report knows of the messages.
fn totals(report: &RunReport) -> String {
    let epochs = report.timeline.len() as f64;
    let kinds = report.traffic.by_kind.iter();
    let kinds =
        kinds.map(|(kind, it)| format!("\n  {:>12.0} {kind}", it.messages_per_epoch * epochs));
    let faults = report.faults.iter();
    let faults = faults.map(|it| format!("\n  {:>12} affected by {}", it.affected, it.description));
    format!("\nThe report has only these totals:{}", kinds.chain(faults).collect::<String>())
}
