//! The calculated odds beside what the simulator measures. Every run is seeded, so the same
//! release draws the same plots on any machine.

mod certificates;
mod forks;
mod gossip;
mod latency;
mod traffic;

use crate::Error;
use qscale_odds::failure_rate;
use qscale_report::chart::{Chart, Colour, Point, Series, Style};
use qscale_scenario::{Crypto, Defaults, Overrides, Script};

/// One question, answered by some plots and a table.
pub struct Experiment {
    pub name: &'static str,
    pub run: fn() -> Result<Section, Error>,
}

pub const EXPERIMENTS: [Experiment; 7] = [
    Experiment { name: "traffic", run: traffic::measure },
    Experiment { name: "certificates", run: certificates::measure },
    Experiment { name: "gossip", run: gossip::measure },
    Experiment { name: "latency", run: latency::measure },
    Experiment { name: "schedules", run: forks::under_schedules },
    Experiment { name: "patient", run: forks::patient },
    Experiment { name: "patient-500", run: forks::patient_at_full_size },
];

pub struct Section {
    title: &'static str,
    /// What was run.
    method: String,
    /// Each with the name of its file.
    pub plots: Vec<(&'static str, Chart)>,
    columns: &'static [&'static str],
    rows: Vec<Vec<String>>,
}

impl Section {
    pub fn markdown(&self) -> String {
        let mut text = format!("## {}\n\n{}\n\n", self.title, self.method);
        text += &format!("| {} |\n", self.columns.join(" | "));
        text += &format!("|{}\n", "--:|".repeat(self.columns.len()));
        for row in &self.rows {
            text += &format!("| {} |\n", row.join(" | "));
        }
        text
    }
}

/// A scenario with ideal cryptography from settings as `--set` takes them, between spaces.
fn scenario(settings: &str) -> Result<Script, Error> {
    let set = settings.split_whitespace().map(String::from).collect();
    let defaults = Defaults { epochs: None, crypto: Crypto::Ideal };
    Ok(Script::parse("", b"", &Overrides { set, ..Overrides::default() }, defaults)?)
}

/// Settings that make the first `count` replicas silent.
fn silent(count: u32) -> String {
    let entry = |last| format!("byzantine.0.who=0-{last} byzantine.0.does=silent");
    count.checked_sub(1).map(entry).unwrap_or_default()
}

/// A share of trials, with its 95% interval.
fn share(x: f64, hits: usize, trials: usize) -> Result<Point, Error> {
    let rate = failure_rate(hits as u64, trials as u64)?;
    Ok(Point { x, y: rate.rate, error: Some((rate.low, rate.high)) })
}

/// The mean of two or more samples, with two standard errors either way.
fn mean(x: f64, samples: &[f64]) -> Point {
    let count = samples.len() as f64;
    let y = samples.iter().sum::<f64>() / count;
    let variance = samples.iter().map(|sample| (sample - y).powi(2)).sum::<f64>() / (count - 1.0);
    let margin = 2.0 * (variance / count).sqrt();
    Point { x, y, error: Some((y - margin, y + margin)) }
}

fn with_interval(point: Point, decimals: usize) -> String {
    let (low, high) = point.error.unwrap_or((point.y, point.y));
    format!("{:.decimals$} ({low:.decimals$} to {high:.decimals$})", point.y)
}

/// Draws a prediction as a line and its measurement as points of the same colour.
fn compare(chart: &mut Chart, name: &str, colour: Colour, pairs: &[(f64, Point)]) {
    let predicted = pairs.iter().map(|(predicted, point)| (point.x, *predicted));
    let measured = pairs.iter().map(|(_, point)| *point);
    chart.series.push(Series::new("", Style::Line, predicted).coloured(colour));
    chart.series.push(Series::new(name, Style::Points, measured).coloured(colour));
}
