//! The pane with a bar for every epoch.

use ratatui::buffer::Buffer;
use ratatui::layout::Rect;
use ratatui::style::{Color, Stylize};
use ratatui::text::Line;

use super::paint::{
    ACCENT, FAINT, GOOD, WARN, faint, fitting, put, put_all, split_left, split_top,
};
use crate::{EpochStats, Load, Snapshot};
use qscale_report::words::compact;

/// Columns for a chart's name and latest value.
const LABEL_WIDTH: u16 = 19;
const EIGHTHS: [char; 9] = [' ', '▁', '▂', '▃', '▄', '▅', '▆', '▇', '█'];

struct Chart {
    name: &'static str,
    latest: String,
    /// A second line under the name, if there is room.
    remark: String,
    colour: Color,
    value: fn(&EpochStats) -> u64,
    /// Drawn as a line, with the bars that fall short of it in another colour.
    needed: Option<fn(&EpochStats) -> u64>,
}

/// Returns the note for the pane's edge.
pub fn draw(buf: &mut Buffer, area: Rect, snapshot: &Snapshot) -> Line<'static> {
    let columns = area.width.saturating_sub(LABEL_WIDTH).max(1);
    let epochs = &snapshot.epochs[snapshot.epochs.len().saturating_sub(columns.into())..];
    let (Some(first), Some(last)) = (epochs.first(), epochs.last()) else {
        put(buf, area, 0, faint("No epoch has ended yet.").into());
        return Line::default();
    };
    let mut area = area;
    let charts = charts(snapshot, epochs, last);
    if let Some(load) = snapshot.load.filter(|_| usize::from(area.height) > charts.len()) {
        let (above, below) = split_top(area, area.height - 1);
        put(buf, below, 0, load_line(load, area.width.into()));
        area = above;
    }
    for (index, chart) in charts.iter().enumerate() {
        let (rows, rest) = split_top(area, area.height.div_ceil((charts.len() - index) as u16));
        area = rest;
        let (label, bars) = split_left(rows, LABEL_WIDTH);
        let name = Line::from(vec![
            format!("{:<8}", chart.name).fg(chart.colour),
            chart.latest.clone().bold(),
        ]);
        // Level with the foot of the bars, so that it is plain which chart is meant.
        let (_, label) = split_top(label, label.height.saturating_sub(2));
        put_all(buf, label, [name, faint(chart.remark.as_str()).into()]);
        draw_bars(buf, bars, chart, epochs);
    }
    faint(format!("epochs {}-{}", first.epoch, last.epoch)).into()
}

fn charts(snapshot: &Snapshot, epochs: &[EpochStats], last: &EpochStats) -> Vec<Chart> {
    let chart = |name, colour, value: fn(&EpochStats) -> u64, latest| {
        let peak = epochs.iter().map(value).max().unwrap_or(0);
        Chart {
            name,
            latest,
            remark: format!("peak {}", compact(peak)),
            colour,
            value,
            needed: None,
        }
    };
    let latency = last.latency_rounds.map_or("-".into(), |rounds| format!("{rounds} rounds"));
    let mut charts = vec![
        Chart {
            remark: format!("╌ {} needed", last.q),
            needed: Some(|e| e.q.into()),
            ..chart("votes", ACCENT, |e| e.votes.into(), format!("{}/{}", last.votes, last.q))
        },
        chart("commits", GOOD, |e| e.commits.into(), last.commits.to_string()),
        chart("latency", Color::Indexed(140), |e| e.latency_rounds.unwrap_or(0).into(), latency),
        Chart {
            remark: format!("{}B", compact(last.bytes)),
            ..chart(
                "traffic",
                Color::Indexed(67),
                |e| e.messages,
                format!("{} msgs", compact(last.messages)),
            )
        },
    ];
    charts.retain(|chart| !(snapshot.is_external() && ["votes", "latency"].contains(&chart.name)));
    charts.extend(
        snapshot.load.map(|_| chart("txs", Color::Indexed(73), |e| e.txs, compact(last.txs))),
    );
    charts
}

fn draw_bars(buf: &mut Buffer, area: Rect, chart: &Chart, epochs: &[EpochStats]) {
    let needed = |epoch| chart.needed.map(|needed| needed(epoch));
    let peak = epochs
        .iter()
        .map(chart.value)
        .chain(epochs.iter().filter_map(needed))
        .max()
        .unwrap_or(0)
        .max(2);
    // The tallest bar stops short of the chart above.
    let top = u128::from(area.height) * 8 * 4 / 5;
    let eighths = |value: u64| (u128::from(value) * top).div_ceil(peak.into());
    for (x, column) in (area.left()..area.right()).zip(0..) {
        let value = epochs.get(column).map_or(0, chart.value);
        let needed = epochs.get(column).or(epochs.last()).and_then(needed);
        let colour = if needed.is_some_and(|needed| value < needed) { WARN } else { chart.colour };
        for (y, row) in (area.top()..area.bottom()).rev().zip(0u128..) {
            let filled = eighths(value).saturating_sub(row * 8).min(8) as usize;
            let is_line = needed.is_some_and(|needed| eighths(needed).saturating_sub(1) / 8 == row);
            if filled > 0 {
                buf[(x, y)].set_char(EIGHTHS[filled]).set_fg(colour);
            } else if is_line {
                buf[(x, y)].set_char('╌').set_fg(FAINT);
            } else if row == 0 && column < epochs.len() {
                buf[(x, y)].set_char('.').set_fg(FAINT);
            }
        }
    }
}

fn load_line(load: Load, width: usize) -> Line<'static> {
    let figure = |value: String, name| vec![value.bold(), faint(name)];
    let mut items = vec![
        figure(format!("{}/{}", compact(load.committed), compact(load.submitted)), " txs"),
        figure(compact(load.pending), " pending"),
        figure(format!("{:.0}", load.per_epoch), "/epoch"),
    ];
    items.extend(load.p50_rounds.map(|rounds| figure(format!("p50 {rounds}"), " rounds")));
    fitting(items, 2, width)
}
