//! The pane with a cell for every replica.

use std::collections::BTreeMap;

use ratatui::buffer::Buffer;
use ratatui::layout::Rect;
use ratatui::style::{Color, Style, Stylize};
use ratatui::text::{Line, Span};

use super::labels;
use super::paint::{branch_colour, faint, put_all, split_top};
use crate::app::{App, Pane};
use crate::grid::{Camp, Density, Grid, Mark, RUN};
use crate::{ProcessState, Snapshot};
use qscale_report::words::{counted, ranges};

/// Lines that the legend may take.
const LEGEND_LINES: usize = 2;
/// Kept free for headings, so that a partition does not move the panes.
const HEADING_LINES: usize = 3;
/// Rows of cells that come before any line of the legend.
const LEAST_ROWS: u16 = 6;

/// The height that the pane would like, with its border, given `most`.
pub fn height(snapshot: &Snapshot, width: u16, most: u16) -> u16 {
    let width = usize::from(width).saturating_sub(4 + label_width(snapshot) + 1);
    let extra = 2 + LEGEND_LINES;
    let grid = Grid::fit(snapshot, width, usize::from(most).saturating_sub(extra));
    let rows = grid.height().max(snapshot.processes.len().div_ceil(grid.per_row()) + HEADING_LINES);
    (rows + extra).min(most.into()) as u16
}

fn label_width(snapshot: &Snapshot) -> usize {
    snapshot.n.saturating_sub(1).to_string().len()
}

/// Returns the note for the pane's edge.
pub fn draw(buf: &mut Buffer, area: Rect, app: &mut App) -> Line<'static> {
    let snapshot = &app.snapshot;
    let width = usize::from(area.width);
    let legend_lines = area.height.saturating_sub(LEAST_ROWS).min(LEGEND_LINES as u16);
    let (cells, below) = split_top(area, area.height - legend_lines);
    let digits = label_width(snapshot);
    let grid = Grid::fit(snapshot, width.saturating_sub(digits + 1), cells.height.into());
    let selected = (app.focus == Pane::Replicas).then_some(app.node);

    let mut lines = Vec::new();
    for section in &grid.sections {
        lines.extend(section.camp.map(|camp| heading(snapshot, camp, &section.nodes, width)));
        for nodes in section.nodes.chunks(grid.per_row()) {
            let mut line =
                Line::from(faint(format!("{:>digits$}", snapshot.processes[nodes[0]].id)));
            for (column, nodes) in nodes.chunks(grid.per_cell).enumerate() {
                if grid.density != Density::Cells || column % RUN == 0 {
                    line.push_span(" ");
                }
                let is_selected = selected.is_some_and(|node| nodes.contains(&node));
                line.push_span(cell(snapshot, nodes, grid.density, is_selected));
            }
            if grid.density == Density::List {
                line.push_span(faint(format!(" {}", describe(snapshot, nodes[0]))));
            }
            lines.push(line);
        }
    }
    put_all(buf, cells, lines);
    put_all(buf, below, legend(snapshot, grid.per_cell, below));
    let per_cell = grid.per_cell;
    app.grid = grid;
    if below.is_empty() && per_cell > 1 {
        return grouping(per_cell).into();
    }
    let Some(node) = selected else { return Line::default() };
    let name = format!("replica {}: ", snapshot.processes[node].id).fg(Color::Reset).bold();
    Line::from(vec![name, faint(describe(snapshot, node))])
}

fn cell(snapshot: &Snapshot, nodes: &[usize], density: Density, selected: bool) -> Span<'static> {
    let mark = Mark::of_cell(nodes, snapshot);
    let first = &snapshot.processes[nodes[0]];
    let style = match (mark, first.branch, first.group) {
        _ if selected => Style::new().bold().reversed(),
        (Mark::Conflict, Some(branch), _) => {
            style(mark).fg(Color::Indexed(16)).bg(branch_colour(branch))
        }
        // Every other side of a partition is blue where it would be green.
        (Mark::AtTip, _, Some(group)) if group % 2 == 1 => {
            Style::new().fg(Color::Indexed(117)).bg(Color::Indexed(24))
        }
        _ => style(mark),
    };
    let pad = if density == Density::Cells { "" } else { " " };
    Span::styled(format!("{pad}{}{pad}", mark.symbol()), style)
}

fn style(mark: Mark) -> Style {
    let (text, ground) = match mark {
        Mark::AtTip => (114, 22),
        Mark::NextLeader => (16, 74),
        Mark::Leader => (16, 51),
        Mark::Behind(..=2) => (229, 58),
        Mark::Behind(3..=5) => (229, 94),
        Mark::Behind(_) => (230, 130),
        Mark::Byzantine => (225, 90),
        Mark::Quiet => (255, 242),
        Mark::Paused => (153, 60),
        Mark::Crashed => (210, 235),
        Mark::Died => (231, 124),
        Mark::Conflict => (231, 196),
    };
    let style = Style::new().fg(Color::Indexed(text)).bg(Color::Indexed(ground));
    if matches!(mark, Mark::AtTip | Mark::Behind(_)) { style } else { style.bold() }
}

fn heading(snapshot: &Snapshot, camp: Camp, nodes: &[usize], width: usize) -> Line<'static> {
    let mut names = Vec::new();
    names.extend(camp.group.map(|group| format!("side {}", u64::from(group) + 1)));
    match camp.branch {
        Some(branch) => names.push(format!("committed {}", labels::branch(branch))),
        None if camp.second_copies => names.push("second twins".into()),
        None if snapshot.violation.is_some() => names.push("others".into()),
        None if names.is_empty() => names.push("network".into()),
        None => {}
    }
    let mut ids: Vec<u32> = nodes.iter().map(|&node| snapshot.processes[node].id).collect();
    // Both copies of a twin may be under one heading.
    ids.sort_unstable();
    ids.dedup();
    let mut line = Line::from(vec![
        names.join(" · ").fg(camp.branch.map_or(Color::Reset, branch_colour)).bold(),
        faint(format!(
            " · {}: {} ",
            counted(ids.len() as u64, "replica"),
            ranges(ids.iter().copied())
        )),
    ]);
    line.push_span(faint("─".repeat(width.saturating_sub(line.width()))));
    line
}

fn describe(snapshot: &Snapshot, node: usize) -> String {
    let process = &snapshot.processes[node];
    let mut facts = Vec::new();
    facts.extend(process.conflict.then(|| "in conflict".to_owned()));
    facts.extend((node >= snapshot.n as usize).then(|| "second twin".to_owned()));
    facts.extend(process.byzantine.then(|| "Byzantine".to_owned()));
    facts.push(match (process.state, process.lag) {
        (ProcessState::Running, 0) => "at the tip".into(),
        (ProcessState::Running, lag) => format!("{} behind the tip", counted(lag, "block")),
        (state, _) => labels::state(state).into(),
    });
    // Nobody follows the ledger of a Byzantine replica.
    facts.extend((!process.byzantine).then(|| format!("committed {}", process.committed)));
    facts.join(" · ")
}

fn meaning(mark: Mark) -> &'static str {
    match mark {
        Mark::AtTip => "at tip",
        Mark::NextLeader => "next",
        Mark::Leader => "leader",
        Mark::Behind(_) => "behind tip",
        Mark::Byzantine => "Byzantine",
        Mark::Quiet => "no news",
        Mark::Paused => "paused",
        Mark::Crashed => "crashed",
        Mark::Died => "died",
        Mark::Conflict => "conflict",
    }
}

pub fn sample(mark: Mark) -> Span<'static> {
    let text = if let Mark::Behind(_) = mark { "1-9".into() } else { mark.symbol().to_string() };
    Span::styled(text, style(mark))
}

fn grouping(per_cell: usize) -> Span<'static> {
    format!("cell = worst of {per_cell}").fg(Color::Reset).bold()
}

/// Explains and counts the marks that are in use, the worst first.
fn legend(snapshot: &Snapshot, per_cell: usize, area: Rect) -> Vec<Line<'static>> {
    let mut counts = BTreeMap::<Mark, usize>::new();
    for process in &snapshot.processes {
        let mark = match Mark::state(process) {
            Mark::Behind(_) => Mark::Behind(1),
            other => other,
        };
        *counts.entry(mark).or_default() += 1;
    }
    let grouping = (per_cell > 1).then(|| vec![grouping(per_cell)]);
    let states = counts.into_iter().rev().map(|(mark, count)| {
        vec![sample(mark), faint(format!(" {} ", meaning(mark))), count.to_string().into()]
    });
    let roles = [Mark::Leader, Mark::NextLeader]
        .map(|mark| vec![sample(mark), faint(format!(" {}", meaning(mark)))]);

    let mut lines: Vec<Line> = Vec::new();
    let shown = if snapshot.is_external() { usize::from(snapshot.leader < snapshot.n) } else { 2 };
    for item in
        grouping.into_iter().chain(states).chain(roles.into_iter().take(shown)).map(Line::from)
    {
        match lines.last_mut() {
            Some(line) if line.width() + 2 + item.width() <= area.width.into() => {
                line.push_span("  ");
                line.spans.extend(item.spans);
            }
            _ => lines.push(item),
        }
    }
    if lines.len() < area.height.into() {
        lines.insert(0, Line::default());
    }
    lines
}
