//! Messages and bytes per epoch against n, for QScale and for the static committee.

use super::{Section, compare, scenario};
use crate::{Error, parallel};
use qscale_chaos::{Simulator, odds_of_run};
use qscale_report::Traffic;
use qscale_report::chart::{Axis, Chart, Colour, Series, Style};

const SIZES: [u32; 5] = [100, 200, 500, 1000, 2000];
const EPOCHS: u32 = 40;
/// The paper compares with 325 of 500.
const COMMITTEE_PERCENT: u32 = 65;
const PARTS: [(&str, Colour); 3] =
    [("all", Colour::Blue), ("leader", Colour::Orange), ("busiest", Colour::Green)];

/// In the order of [`PARTS`].
type Parts = fn(&Traffic) -> [f64; 3];

fn messages(of: &Traffic) -> [f64; 3] {
    [of.messages_per_epoch, of.leader_messages_per_epoch, of.busiest_messages_per_epoch]
}

fn kilobytes(of: &Traffic) -> [f64; 3] {
    [of.bytes_per_epoch, of.leader_bytes_per_epoch, of.busiest_bytes_per_epoch].map(|b| b / 1e3)
}

struct Run {
    n: f64,
    /// Messages from all, from the leader and from an average replica.
    predicted: [f64; 3],
    traffic: Traffic,
}

fn run(n: u32, has_committee: bool) -> Result<Run, Error> {
    let committee = format!("protocol.committee={}", n * COMMITTEE_PERCENT / 100);
    let variant = if has_committee { &committee } else { "" };
    let scenario = scenario(&format!("n={n} epochs={EPOCHS} {variant}"))?;
    let (n, protocol) = (f64::from(n), &scenario.protocol);
    let all = odds_of_run(&scenario)?.messages_per_epoch;
    let first_layer = protocol.committee.map_or(n * protocol.p_sample, f64::from);
    // The leader is in its own sample as often as anyone, and then sends a second layer too.
    let second_layer = if has_committee { 0.0 } else { first_layer * protocol.p_sample };
    let leader = first_layer + second_layer + 3.0 * n * protocol.p_prop;
    Ok(Run { n, predicted: [all, leader, all / n], traffic: Simulator::run(&scenario).traffic })
}

pub fn measure() -> Result<Section, Error> {
    let runs = |has_committee| parallel::try_map(&SIZES, |n| run(*n, has_committee));
    let variants = [("QScale", runs(false)?), ("committee", runs(true)?)];
    let chart = |title: &str, unit: &str| Chart::new(title, Axis::log("n"), Axis::log(unit));
    let mut plots = Vec::new();
    let files = ["messages.svg", "messages-committee.svg"];
    for (file, (variant, runs)) in files.into_iter().zip(&variants) {
        let mut chart = chart(&format!("Messages per epoch, {variant}"), "messages sent");
        for (part, (name, colour)) in PARTS.into_iter().enumerate() {
            let pair =
                |run: &Run| (run.predicted[part], (run.n, messages(&run.traffic)[part]).into());
            compare(&mut chart, name, colour, &runs.iter().map(pair).collect::<Vec<_>>());
        }
        plots.push((file, chart));
    }
    let mut bytes = chart("Bytes per epoch, measured", "kB sent");
    for ((variant, runs), style) in variants.iter().zip([Style::Line, Style::Dashed]) {
        for (part, (name, colour)) in PARTS.into_iter().enumerate() {
            let points = runs.iter().map(|run| (run.n, kilobytes(&run.traffic)[part]));
            let series = Series::new(format!("{variant}, {name}"), style, points);
            bytes.series.push(series.coloured(colour));
        }
    }
    plots.push(("bytes.svg", bytes));

    let row = |variant: &str, run: &Run| {
        let measured = ([messages, kilobytes] as [Parts; 2]).map(|parts| parts(&run.traffic));
        let counts = measured[0].into_iter().zip(run.predicted);
        let counts = counts.map(|(measured, predicted)| format!("{measured:.0} ({predicted:.0})"));
        let sizes = measured[1].map(|size| format!("{size:.1}"));
        [variant.to_owned(), run.n.to_string()].into_iter().chain(counts).chain(sizes).collect()
    };
    let rows = variants.iter().flat_map(|(name, runs)| runs.iter().map(|run| row(name, run)));
    Ok(Section {
        title: "Traffic",
        method: format!(
            "Per epoch, over {EPOCHS} epochs with empty blocks and no faults. The committee is \
             {COMMITTEE_PERCENT}% of n. Predictions are in brackets; the one beside the busiest \
             replica is for an average replica."
        ),
        plots,
        columns: &[
            "variant",
            "n",
            "messages",
            "leader",
            "busiest",
            "kB",
            "leader kB",
            "busiest kB",
        ],
        rows: rows.collect(),
    })
}
