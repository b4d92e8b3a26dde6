//! The page's charts of the timeline and of latency.

use std::collections::BTreeMap;

use crate::chart::{Axis, Chart, Colour, Lane, Marker, Series, Style};
use crate::text::escape;
use crate::words::{count, counted};
use crate::{FaultReport, RunReport, TimelineEntry};

pub(super) const FULL_WIDTH: u32 = 1018;
const HALF_WIDTH: u32 = 502;
/// Points in a line: about one for every two pixels.
const MAX_POINTS: usize = 500;
/// Bars in the histogram, so that each stays a few pixels wide.
const MAX_BARS: u64 = 80;
/// With more faults than this, those of a kind share a lane.
const MAX_FAULT_LANES: usize = 8;
/// More kinds than a scenario can name.
const MAX_KIND_LANES: usize = 24;

/// Epoch e spans e to e+1 on this axis, so what holds at its end is drawn at e+1.
pub(super) fn epoch_axis(report: &RunReport) -> Axis {
    let (start, end) = epoch_range(report);
    Axis::whole("epoch").between(start, end)
}

pub(super) fn epoch_range(report: &RunReport) -> (f64, f64) {
    match (report.timeline.first(), report.timeline.last()) {
        (Some(first), Some(last)) => (first.epoch as f64, last.epoch as f64 + 1.0),
        _ => (1.0, report.epochs as f64 + 1.0),
    }
}

pub(super) fn markers(report: &RunReport) -> Vec<Marker> {
    let (start, end) = epoch_range(report);
    let conflict = report.safety.first.as_ref().map(|first| first.epoch);
    [(report.gst, "GST", Colour::Purple), (conflict, "first conflict", Colour::Red)]
        .into_iter()
        .filter_map(|(x, label, colour)| Some(Marker { x: x? as f64, label: label.into(), colour }))
        .filter(|marker| (start..=end).contains(&marker.x))
        .collect()
}

/// The timeline in at most [`MAX_POINTS`] stretches.
fn stretches(report: &RunReport) -> std::slice::Chunks<'_, TimelineEntry> {
    report.timeline.chunks(stretch_length(report))
}

fn stretch_length(report: &RunReport) -> usize {
    report.timeline.len().div_ceil(MAX_POINTS).max(1)
}

fn figure(chart: &Chart, caption: &str) -> String {
    format!("<figure>{}<figcaption>{}</figcaption></figure>\n", chart.svg(), escape(caption))
}

pub(super) fn heights(report: &RunReport) -> String {
    if report.timeline.is_empty() {
        return String::new();
    }
    let line = |name, style, colour, height: fn(&TimelineEntry) -> u64| {
        let entries =
            report.timeline.first().into_iter().chain(stretches(report).flat_map(<[_]>::last));
        Series::new(name, style, entries.map(|e| (e.epoch as f64 + 1.0, height(e) as f64)))
            .coloured(colour)
    };
    let (start, end) = epoch_range(report);
    // Shading a fault that spans the run would tint the whole chart and mark nothing.
    let spans = report.faults.iter().filter_map(|fault| fault_span(fault, end));
    let mut chart = Chart {
        series: vec![
            line("certified", Style::Dashed, Colour::Grey, |e| e.certified_height),
            line("committed by some", Style::Line, Colour::Blue, |e| e.committed_max),
            line("committed by all", Style::Line, Colour::Green, |e| e.committed_min),
        ],
        shaded: spans.filter(|&(from, until)| from > start || until < end).collect(),
        markers: markers(report),
        lanes: fault_lanes(report, end).into_iter().chain(stall_lanes(report)).collect(),
        width: FULL_WIDTH,
        ..Chart::new("Heights over time", epoch_axis(report), Axis::whole("height"))
    };
    let mut strips = " The strips show each fault, and why epochs had no certificate.";
    if report.node.is_some() {
        chart.series.remove(0);
        strips = " The strips show each fault.";
    }
    let strips = if chart.lanes.is_empty() { "" } else { strips };
    figure(&chart, &format!("Over the running correct replicas, at the end of each epoch.{strips}"))
}

fn fault_span(fault: &FaultReport, end: f64) -> Option<(f64, f64)> {
    let span = (fault.from as f64, fault.until.map_or(end, |until| end.min(until as f64)));
    (span.0 < span.1).then_some(span)
}

fn fault_lanes(report: &RunReport, end: f64) -> Vec<Lane> {
    let one_each = report.faults.len() <= MAX_FAULT_LANES;
    let mut lanes: Vec<Lane> = Vec::new();
    for fault in &report.faults {
        let name = if one_each { fault.title() } else { &fault.kind };
        let span = fault_span(fault, end);
        if let Some(lane) = lanes.iter_mut().find(|lane| lane.name == name) {
            lane.spans.extend(span);
        } else if lanes.len() < MAX_KIND_LANES {
            lanes.push(Lane {
                name: name.into(),
                colour: Colour::Orange,
                spans: Vec::from_iter(span),
            });
        }
    }
    lanes
}

fn stall_lanes(report: &RunReport) -> impl Iterator<Item = Lane> {
    let mut by_cause = BTreeMap::<_, Vec<_>>::new();
    for entry in &report.timeline {
        if let Some(cause) = entry.stall {
            by_cause.entry(cause).or_default().push((entry.epoch as f64, entry.epoch as f64 + 1.0));
        }
    }
    by_cause.into_iter().map(|(cause, spans)| Lane {
        name: format!(
            "no certificate: {} ({})",
            cause.phrase(),
            counted(spans.len() as u64, "epoch")
        ),
        colour: Colour::Grey,
        spans,
    })
}

/// A count per epoch, averaged over each stretch.
fn means(report: &RunReport, name: &str, style: Style, value: fn(&TimelineEntry) -> f64) -> Series {
    let points = stretches(report).map(|stretch| {
        let length = stretch.len() as f64;
        (stretch[0].epoch as f64 + length / 2.0, stretch.iter().map(value).sum::<f64>() / length)
    });
    Series::new(name, style, points)
}

fn per_epoch(
    report: &RunReport,
    title: &str,
    unit: &str,
    series: Vec<Series>,
    caption: &str,
) -> String {
    if report.timeline.is_empty() {
        return String::new();
    }
    let chart = Chart {
        series,
        width: HALF_WIDTH,
        plot_height: 180,
        ..Chart::new(title, epoch_axis(report), Axis::whole(unit))
    };
    match stretch_length(report) {
        1 => figure(&chart, caption),
        length => figure(&chart, &format!("{caption} Means of {} epochs.", count(length as u64))),
    }
}

pub(super) fn votes(report: &RunReport) -> String {
    if report.node.is_some() {
        return String::new();
    }
    let series = vec![
        means(report, "votes", Style::Line, |entry| entry.votes.into()),
        means(report, "q", Style::Dashed, |entry| entry.q.into()).coloured(Colour::Red),
    ];
    per_epoch(
        report,
        "Votes per epoch",
        "votes",
        series,
        "A block needs q votes for a certificate.",
    )
}

pub(super) fn messages(report: &RunReport) -> String {
    let series = vec![means(report, "", Style::Line, |entry| entry.messages as f64)];
    per_epoch(report, "Messages per epoch", "messages", series, "From one replica to another.")
}

pub(super) fn latency(report: &RunReport) -> String {
    let latency = &report.latency_rounds;
    let rounds = || latency.histogram.iter().map(|bucket| bucket.rounds);
    let (Some(least), Some(most)) = (rounds().min(), rounds().max()) else { return String::new() };
    let width = (most - least) / MAX_BARS + 1;
    // Empty bars too, so that each is as wide as what it counts.
    let mut bars = vec![0.0; ((most - least) / width) as usize + 1];
    for bucket in &latency.histogram {
        bars[((bucket.rounds - least) / width) as usize] += bucket.count as f64;
    }
    let centre = |bar: usize| least as f64 + (bar as f64 + 0.5) * width as f64 - 0.5;
    let points = bars.iter().enumerate().map(|(bar, &commits)| (centre(bar), commits));
    let marker = |name, rounds: Option<u64>| {
        let rounds = rounds?;
        Some(Marker {
            x: rounds as f64,
            label: format!("{name} {}", count(rounds)),
            colour: Colour::Purple,
        })
    };
    let axis =
        Axis::whole("rounds (three to an epoch)").between(0.0, 1.1 * (most as f64 + width as f64));
    let chart = Chart {
        series: vec![Series::new("commits", Style::Bars, points)],
        markers: [marker("p50", latency.p50), marker("p99", latency.p99)]
            .into_iter()
            .flatten()
            .collect(),
        width: HALF_WIDTH,
        plot_height: 180,
        ..Chart::new("Commit latency", axis, Axis::whole("commits"))
    };
    figure(&chart, "From a block's proposal to each replica's commit.")
}
