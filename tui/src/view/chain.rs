//! The pane with the tree of blocks.

use ratatui::buffer::Buffer;
use ratatui::layout::Rect;
use ratatui::style::{Color, Style, Stylize};
use ratatui::text::{Line, Span};

use super::labels;
use super::paint::{
    ACCENT, BYZANTINE, FAINT, GOOD, WARN, badge, branch_colour, faint, fitting, put, put_all,
};
use crate::app::{App, Pane};
use crate::tree::{self, Entry, Row};
use crate::{Block, BlockStatus, Snapshot};

/// Columns of the bar that is full at q votes.
const BAR: usize = 6;
/// Columns beside the graph that a row needs to show its bar.
const ROOM_FOR_BAR: usize = 46;

/// What the rows in sight share, so that their columns line up.
struct Columns {
    graph: usize,
    height: usize,
    epoch: usize,
    votes: usize,
    /// The widest marks of a row.
    marks: usize,
    room: usize,
}

/// Returns the note for the pane's edge.
pub fn draw(buf: &mut Buffer, area: Rect, app: &App) -> Line<'static> {
    let note_width = area.width.into();
    // A row may run into the right margin: on 80 columns its last word needs that.
    let area = Rect { width: area.width + u16::from(area.width > 0), ..area };
    let rows = tree::rows(&app.snapshot.blocks, &app.branches);
    if rows.is_empty() {
        put(buf, area, 0, faint("No block yet.").into());
    }
    let chosen =
        |row: &Row| matches!(row.entry, Entry::Block(b) if Some(&b.hash) == app.block.as_ref());
    let selected = rows.iter().position(chosen).unwrap_or(0);
    let height = usize::from(area.height);
    let first = selected.saturating_sub(height / 2).min(rows.len().saturating_sub(height));
    let rows = &rows[first..rows.len().min(first + height)];

    let digits = |of: fn(&Block) -> u64| {
        app.snapshot.blocks.iter().map(of).max().unwrap_or(0).to_string().len()
    };
    let last_used =
        |row: &Row| row.lines.iter().rposition(|c| *c != ' ').unwrap_or(0).max(row.column);
    let graph = rows.iter().map(last_used).max().unwrap_or(0) + 1;
    let columns = Columns {
        graph,
        height: digits(|block| block.height),
        epoch: digits(|block| block.epoch),
        votes: digits(|block| block.votes.into()),
        marks: rows
            .iter()
            .filter_map(|row| block_of(row).map(|it| width(&marks(app, it))))
            .max()
            .unwrap_or(0),
        room: usize::from(area.width).saturating_sub(graph),
    };
    let lines = rows.iter().zip(first..).map(|(row, index)| {
        line(app, row, &columns, app.focus == Pane::Chain && index == selected)
    });
    put_all(buf, area, lines);

    let key =
        [BlockStatus::Committed, BlockStatus::Certified, BlockStatus::Proposed].map(|status| {
            let (symbol, colour) = look(status);
            vec![symbol.fg(colour), faint(format!(" {}", labels::status(status)))]
        });
    let shown = if app.snapshot.is_external() { 1 } else { key.len() };
    fitting(key.into_iter().take(shown), 2, note_width)
}

pub fn look(status: BlockStatus) -> (&'static str, Color) {
    match status {
        BlockStatus::Proposed => ("○", FAINT),
        BlockStatus::Certified => ("◐", ACCENT),
        BlockStatus::Committed => ("●", GOOD),
    }
}

fn line(app: &App, row: &Row, columns: &Columns, selected: bool) -> Line<'static> {
    let graph = |from, to| faint(row.lines[from..to].iter().collect::<String>());
    let (left, right) = (graph(0, row.column), graph(row.column + 1, columns.graph));
    let block = match row.entry {
        Entry::Block(block) => block,
        Entry::Folded(count) => {
            let text = faint(format!(" {count} more, uncertified"));
            return Line::from(vec![left, faint("┊"), right, text]);
        }
    };
    let branch = app.branches.of(block);
    let (symbol, colour) = look(block.status);
    let colour = branch.map_or(colour, branch_colour);
    let name = format!("h{:<1$} {2}", block.height, columns.height, labels::short(&block.hash));
    let style = if selected { Style::new().bold().reversed() } else { Style::new() };
    let mut spans = vec![left, symbol.fg(colour), right, " ".into(), Span::styled(name, style)];
    let marks = marks(app, block);
    let room_after = |spans: &[Span]| (columns.graph + columns.room).saturating_sub(width(spans));
    // Commits turn on consecutive epochs, so only a mark matters more than the epoch.
    let epoch = [faint(format!(" e{:<1$}", block.epoch, columns.epoch))];
    if width(&epoch) + columns.marks <= room_after(&spans) {
        spans.extend(epoch);
    }
    // Where long heights leave no room for both, a mark matters more than the votes.
    let votes = if app.snapshot.is_external() { Vec::new() } else { votes(block, columns, colour) };
    if marks.is_empty() || width(&votes) + width(&marks) <= room_after(&spans) {
        spans.extend(votes);
    }
    spans.extend(marks);
    // The longest way to say it that fits; the symbol says it too.
    let room = room_after(&spans);
    let fate = fates(&app.snapshot, block).into_iter().find(|words| words.len() < room);
    spans.extend(fate.map(|words| format!(" {words}").fg(colour)));
    spans.into()
}

fn block_of<'a>(row: &Row<'a>) -> Option<&'a Block> {
    let Entry::Block(block) = row.entry else { return None };
    Some(block)
}

fn width(spans: &[Span]) -> usize {
    spans.iter().map(Span::width).sum()
}

fn marks(app: &App, block: &Block) -> Vec<Span<'static>> {
    let mut marks = Vec::new();
    if let Some(branch) = app.branches.of(block) {
        let letter = labels::branch(branch).to_string();
        marks.extend([" ".into(), badge(&letter, branch_colour(branch))]);
    } else if has_rival(&app.snapshot, block) {
        marks.push(" FORK".fg(WARN).bold());
    }
    marks.extend(block.equivocation.then(|| " 2×".fg(BYZANTINE).bold()));
    marks
}

fn votes(block: &Block, columns: &Columns, colour: Color) -> Vec<Span<'static>> {
    let colour = if block.votes >= block.q { colour } else { WARN };
    let mut spans = Vec::new();
    if columns.room >= ROOM_FOR_BAR {
        let full = (u64::from(block.votes) * BAR as u64 / u64::from(block.q.max(1))).min(BAR as u64)
            as usize;
        spans.extend([" ".into(), "━".repeat(full).fg(colour), faint("╌".repeat(BAR - full))]);
    }
    spans.push(format!(" {:>1$}", block.votes, columns.votes).fg(colour));
    spans.push(faint(format!("/{}", block.q)));
    spans
}

/// Whether this and another block are both certified at one height.
fn has_rival(snapshot: &Snapshot, block: &Block) -> bool {
    let certified = |b: &&Block| b.height == block.height && b.status >= BlockStatus::Certified;
    certified(&block) && snapshot.blocks.iter().filter(certified).count() > 1
}

fn fates(snapshot: &Snapshot, block: &Block) -> Vec<String> {
    let status = labels::status(block.status).to_owned();
    let mut fates = match block.status {
        BlockStatus::Committed => {
            let by = block.committed_by;
            vec![format!("committed by {by}"), status, format!("by {by}")]
        }
        BlockStatus::Proposed if block.votes < block.q && block.epoch < snapshot.epoch => {
            vec!["too few votes".into(), "too few".into()]
        }
        // A certificate is formed in the epoch after the votes.
        BlockStatus::Proposed if block.epoch < snapshot.epoch.saturating_sub(1) => {
            vec!["votes not collected".into(), "uncollected".into()]
        }
        _ => vec![status],
    };
    if block.equivocation {
        fates.insert(0, "equivocation".into());
    }
    fates
}
