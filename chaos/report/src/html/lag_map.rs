//! The map of each replica's state over time.

use super::charts::{FULL_WIDTH, epoch_axis, epoch_range, markers};
use crate::chart::{Axis, Chart, Frame};
use crate::words::counted;
use crate::{LagMap, RunReport};

/// The cells drawn alike, their colour in the style sheet, and their name. Graver states come
/// later, so that they win where rows share a pixel.
const STATES: [(&[u8], &str, &str); 9] = [
    (b".", "tip", "at the tip"),
    (b"12", "near", "1–2 blocks behind it"),
    (b"345678", "behind", "3–8 behind"),
    (b"9", "far", "9 or more behind"),
    (b"b", "byzantine", "Byzantine"),
    (b"z", "paused", "paused"),
    (b"x", "crashed", "crashed on purpose"),
    (b"X", "died", "died"),
    (b"!", "fail", "committed a conflict"),
];

pub(super) fn figure(report: &RunReport) -> String {
    let map = &report.lag_map;
    if map.rows.iter().all(String::is_empty) {
        return String::new();
    }
    let rows = map.rows.len().min(LagMap::MAX_ROWS) as u32;
    // Half a row beyond each end, so that an id labels the middle of its row.
    let replicas = Axis::whole("replica").between(f64::from(report.n) - 0.5, -0.5);
    let chart = Chart {
        markers: markers(report),
        width: FULL_WIDTH,
        plot_height: (rows * 16).clamp(100, LagMap::MAX_ROWS as u32),
        ..Chart::new("Lag of each replica", epoch_axis(report), replicas)
    };
    let mut caption = String::new();
    let svg = chart.svg_over(|frame| {
        let mut paths = String::new();
        for (cells, colour, name) in STATES {
            let shape = runs(map, cells);
            if !shape.is_empty() {
                let style = format!("style=\"--cell:var(--{colour})\"");
                paths += &format!("<path {style} d=\"{shape}\"/>\n");
                caption += &format!("<span class=\"key\"><i {style}></i>{name}</span>");
            }
        }
        placed(report, frame, &paths)
    });
    if map.replicas_per_row > 1 || map.epochs_per_column > 1 {
        let replicas = counted(map.replicas_per_row.into(), "replica");
        let epochs = counted(map.epochs_per_column, "epoch");
        caption += &format!(
            "<span class=\"key\">A cell shows the worst of {replicas} over {epochs}.</span>"
        );
    }
    format!("<figure>{svg}<figcaption>{caption}</figcaption></figure>\n")
}

/// A stroke along each run of `cells`, in units of one cell.
fn runs(map: &LagMap, cells: &[u8]) -> String {
    let mut shape = String::new();
    for (y, row) in map.rows.iter().take(LagMap::MAX_ROWS).enumerate() {
        let row = &row.as_bytes()[..row.len().min(LagMap::MAX_COLUMNS)];
        let mut x = 0;
        for run in row.chunk_by(|a, b| cells.contains(a) == cells.contains(b)) {
            if cells.contains(&run[0]) {
                shape += &format!("M{x} {y}h{}", run.len());
            }
            x += run.len();
        }
    }
    shape
}

/// Stretches the cells over the plot. Its edges cut a last row or column that is not full.
fn placed(report: &RunReport, frame: &Frame, paths: &str) -> String {
    let (start, end) = epoch_range(report);
    let columns = (end - start) / report.lag_map.epochs_per_column.max(1) as f64;
    let rows = f64::from(report.n) / f64::from(report.lag_map.replicas_per_row.max(1));
    let (x, y) = (frame.x.at(start), frame.y.at(-0.5));
    let (width, height) = (frame.x.at(end) - x, frame.y.at(report.n.into()) - y);
    format!(
        "<svg class=\"cells\" x=\"{x}\" y=\"{y}\" width=\"{width}\" height=\"{height}\" \
         viewBox=\"0 -0.5 {columns} {rows}\" preserveAspectRatio=\"none\">\n{paths}</svg>"
    )
}
