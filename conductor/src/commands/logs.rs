//! `conductor logs`. It reads the files, so it works after the run too.

use super::target::{Target, fetch, note_away};
use crate::control::Request;
use crate::folder::Folder;
use crate::terminal;
use anyhow::{Result, ensure};
use qscale_protocol::NodeId;
use std::process::ExitCode;
use std::time::Duration;

/// Lines per replica when all are shown.
const OVERVIEW_LINES: usize = 5;
const FOLLOW_INTERVAL: Duration = Duration::from_millis(250);

#[derive(clap::Args)]
#[command(after_help = "Examples:\n  conductor logs 7 --follow\n  conductor logs --tail 1")]
pub struct Args {
    /// The replica [default: all, each line after its id]
    id: Option<u32>,
    /// Only the last LINES of each [default: all of one replica's, 5 of everyone's]
    #[arg(long, value_name = "LINES")]
    tail: Option<usize>,
    /// Keep printing until the testnet ends
    #[arg(long, short, requires = "id")]
    follow: bool,
    #[command(flatten)]
    target: Target,
}

pub fn logs(args: Args) -> Result<ExitCode> {
    let dir = args.target.dir.as_deref();
    let folder = Folder::up(dir).map_or_else(|| Folder::testnet(dir), Ok)?;
    note_away(&folder)?;
    fetch(&folder, &Request::FetchJournals(args.id))?;
    let layout = folder.layout(false);
    let count = (0..).take_while(|node| layout.journal(NodeId(*node)).exists()).count() as u32;
    ensure!(count > 0, "{} holds no replica's log", folder.shown().display());
    let Some(id) = args.id else {
        for node in 0..count {
            let text = folder.journal(NodeId(node));
            last_lines(&text, args.tail.unwrap_or(OVERVIEW_LINES))
                .for_each(|line| say!("{node:>4} | {line}"));
        }
        return Ok(ExitCode::SUCCESS);
    };
    ensure!(id < count, "there is no replica {id}; ids run from 0 to {}", count - 1);
    let mut seen = folder.journal(NodeId(id));
    last_lines(&seen, args.tail.unwrap_or(usize::MAX)).for_each(|line| say!("{line}"));
    while args.follow && folder.is_running() {
        std::thread::sleep(FOLLOW_INTERVAL);
        fetch(&folder, &Request::FetchJournals(args.id))?;
        let text = folder.journal(NodeId(id));
        // The file drops its older half now and then, so the place is found by the last line.
        let last = seen.lines().last().map(|line| format!("{line}\n")).unwrap_or_default();
        let event =
            text.strip_prefix(&seen).or_else(|| Some(text.rsplit_once(&last)?.1)).unwrap_or(&text);
        if !event.is_empty() && !terminal::say(event) {
            break;
        }
        seen = if text.is_empty() { seen } else { text };
    }
    Ok(ExitCode::SUCCESS)
}

fn last_lines(text: &str, count: usize) -> impl Iterator<Item = &str> {
    text.lines().skip(text.lines().count().saturating_sub(count))
}
