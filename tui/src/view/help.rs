//! The page that `?` shows.

use ratatui::style::{Style, Stylize};
use ratatui::text::{Line, Span};

use super::paint::{ACCENT, BYZANTINE, WARN, badge, branch_colour, hanging};
use super::{chain, replicas};
use crate::app::App;
use crate::grid::Mark;
use crate::{BlockStatus, Mode};

/// Columns for a key or a symbol.
const KEY_WIDTH: usize = 7;
/// Columns that each of two lists side by side needs.
const COLUMN: usize = 38;

type Entries = Vec<(Span<'static>, &'static str)>;

/// The keys and symbols that mean nothing for another team's nodes.
const QSCALE_ONLY: [&str; 6] = ["[ ]", "L", "○", "◐", "FORK", "2×"];

pub fn lines(app: &App, width: usize) -> Vec<Line<'static>> {
    let is_external = app.snapshot.is_external();
    let shown = |mut entries: Entries| {
        entries.retain(|(key, _)| !(is_external && QSCALE_ONLY.contains(&&*key.content)));
        entries
    };
    let keys = |app| shown(keys(app));
    let symbols = |width| {
        let [cells, blocks] = symbols(is_external).map(shown);
        [list("Replicas", cells, width), list("Blocks", blocks, width)].concat()
    };
    if width < 2 * COLUMN {
        return [list("Keys", keys(app), width), vec![Line::default()], symbols(width)].concat();
    }
    let half = width / 2;
    let (mut left, right) = (list("Keys", keys(app), half - 1), symbols(half));
    left.resize(left.len().max(right.len()), Line::default());
    for (line, beside) in left.iter_mut().zip(right) {
        line.push_span(" ".repeat(half.saturating_sub(line.width())));
        line.spans.extend(beside.spans);
    }
    left
}

fn list(title: &'static str, entries: Entries, width: usize) -> Vec<Line<'static>> {
    let entries = entries.into_iter().flat_map(|(key, text)| {
        let gap = " ".repeat(KEY_WIDTH.saturating_sub(key.width()));
        hanging(vec![key, gap.into()], text, Style::new(), width)
    });
    [title.bold().into()].into_iter().chain(entries).collect()
}

fn keys(app: &App) -> Entries {
    let quit = match app.mode {
        _ if app.is_replay => "quit",
        Mode::Up => "stop the testnet and quit",
        Mode::Attach => "quit; the testnet runs on",
    };
    let replaying = [
        ("b n", "one round back, or on"),
        ("B N", "one epoch back, or on"),
        (":", "go to an epoch"),
        ("f", "go to the failure"),
        ("space", "play or pause"),
    ];
    let live = [
        ("s", "split the network in half"),
        ("x", "crash the selected replica"),
        ("H", "heal network, process faults"),
        (":", "type a fault, heal or restart"),
        ("space", "pause or resume"),
        ("n", "step one round"),
    ];
    let common = [
        ("+ -", "faster, slower"),
        ("[ ]", "lower, raise this view's κ"),
        ("Tab", "next pane"),
        ("e", "expand the pane"),
        ("←↓↑→", "move; also h j k l"),
        ("g G", "top, bottom"),
        ("/", "find a replica or a block"),
        ("Enter", "inspect the selection"),
        ("Esc", "go back"),
    ];
    let own = if app.is_replay { &replaying[..] } else { &live };
    let keys = [("q", quit)].into_iter().chain(own.iter().copied()).chain(common);
    keys.map(|(key, what)| (key.fg(ACCENT).bold(), what)).collect()
}

fn symbols(is_external: bool) -> [Entries; 2] {
    let cells = [
        (Mark::AtTip, if is_external { "at the highest commit" } else { "at the certified tip" }),
        (
            Mark::Behind(1),
            if is_external { "heights behind that" } else { "blocks behind the certified tip" },
        ),
        (Mark::Leader, "leads this epoch"),
        (Mark::NextLeader, "leads the next"),
        (Mark::Byzantine, "Byzantine"),
        (Mark::Quiet, "no recent news"),
        (Mark::Paused, "paused"),
        (Mark::Crashed, "crashed on purpose"),
        (Mark::Died, "died unasked"),
        (Mark::Conflict, "committed a conflict"),
    ];
    let status = |status| {
        let (symbol, colour) = chain::look(status);
        symbol.fg(colour)
    };
    let blocks = vec![
        (status(BlockStatus::Proposed), "proposed by a leader"),
        (status(BlockStatus::Certified), "certified by q votes"),
        (
            status(BlockStatus::Committed),
            if is_external { "committed" } else { "committed: final, κ deep" },
        ),
        ("FORK".fg(WARN).bold(), "two certified at one height"),
        ("2×".fg(BYZANTINE).bold(), "its leader signed two blocks"),
        (badge("A", branch_colour(0)), "a side of a safety violation"),
    ];
    let cells = cells.map(|(mark, what)| (replicas::sample(mark), what)).into();
    [cells, blocks]
}
