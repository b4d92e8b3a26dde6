//! `sweep.html`: one file, with no script and nothing to fetch.

use super::{COUNTS, FIGURES, Figure, Row, SweepReport};
use crate::Verdict;
use crate::chart::{Axis, Chart, Colour, Point, Series, Style};
use crate::html::markup::{Cell, aside, card, paragraph};
use crate::html::page;
use crate::text::escape;
use crate::words::count;
use std::collections::HashMap;

/// One plot has as many series as there are colours.
const COLOURS: [Colour; 6] =
    [Colour::Blue, Colour::Orange, Colour::Green, Colour::Purple, Colour::Red, Colour::Grey];
/// Sets of four plots. Nobody reads more, and the table has every row.
const MAX_PLOT_SETS: usize = 12;
/// Series stand side by side within this share of a value's place, so that no interval hides another.
const SPREAD: f64 = 0.3;
/// Of a series' name, which is about a line of the legend.
const MAX_NAME_CHARS: usize = 64;
/// A generated scenario can have thousands of faults.
const MAX_SCENARIO_LINES: usize = 200;

/// The rows that differ only in the key on the x axis.
struct Curve<'a> {
    name: String,
    rows: Vec<&'a Row>,
}

impl SweepReport {
    pub fn html(&self) -> String {
        let (verdict, title) = (self.verdict(), format!("Sweep of {}", self.keys.join(", ")));
        let header = format!(
            "<header class=\"{verdict}\"><h1><span class=\"badge\">{verdict}</span>{}</h1>\n{}{}\
             </header>\n",
            escape(&title),
            paragraph(&self.tally()),
            aside("Each figure is a mean over a cell's runs, with its 95% interval."),
        );
        let footer = format!("<footer>Played by version {}.</footer>\n", escape(&self.version));
        let body = [header, self.plots(), self.rows_card(), self.examples(), self.base(), footer];
        page(&format!("{verdict}: {title}"), &body.concat())
    }

    /// A key's values, in the order in which they were typed.
    fn values(&self, key: &str) -> Vec<&str> {
        let mut seen = std::collections::HashSet::new();
        self.rows.iter().map(|row| row.value(key)).filter(|value| seen.insert(*value)).collect()
    }

    fn curves(&self, x: &str) -> Vec<Curve<'_>> {
        let others: Vec<_> = self.keys.iter().filter(|key| *key != x).cloned().collect();
        let (mut curves, mut places) = (Vec::new(), HashMap::new());
        for row in &self.rows {
            let place = *places.entry(row.label(&others)).or_insert_with_key(|name| {
                curves.push(Curve { name: shortened(name), rows: Vec::new() });
                curves.len() - 1
            });
            curves[place].rows.push(row);
        }
        curves
    }

    /// The key with the most values lies along the x axis, and the first of them if several have.
    fn plots(&self) -> String {
        let Some(x) = self.keys.iter().rev().max_by_key(|key| self.values(key).len()) else {
            return String::new();
        };
        let (values, curves) = (self.values(x), self.curves(x));
        let set = |curves: &[Curve]| {
            let plots = FIGURES.iter().map(|figure| plot(figure, x, &values, curves));
            format!("<div class=\"pairs\">\n{}</div>\n", plots.collect::<String>())
        };
        let mut out: String = curves.chunks(COLOURS.len()).take(MAX_PLOT_SETS).map(set).collect();
        if let left_out @ 1.. = curves.len().saturating_sub(MAX_PLOT_SETS * COLOURS.len()) {
            out += &aside(&format!("And {} more series in the table.", count(left_out as u64)));
        }
        out
    }

    fn rows_card(&self) -> String {
        let keys = self.keys.iter().map(|key| format!("<th>{}</th>", escape(key)));
        let numbers = COUNTS.into_iter().chain(FIGURES.iter().map(|figure| figure.heading));
        let headings = keys.chain(numbers.map(|name| format!("<th class=\"number\">{name}</th>")));
        let mut table = format!("<table><tr>{}</tr>\n", headings.collect::<String>());
        let tones = [None, Some(Verdict::Fail), Some(Verdict::Inconclusive), Some(Verdict::Fail)];
        for row in &self.rows {
            table += "<tr>";
            table.extend(self.keys.iter().map(|key| Cell::Code(row.value(key).into()).html()));
            for (runs, tone) in row.counts().into_iter().zip(tones) {
                let tone = tone.filter(|_| runs > 0).map(|tone| format!(" toned {tone}"));
                let tone = tone.unwrap_or_default();
                table += &format!("<td class=\"number{tone}\">{}</td>", count(runs));
            }
            table.extend(FIGURES.iter().map(|it| Cell::Number(it.with_margin(row)).html()));
            table += "</tr>\n";
        }
        card("Cells", None, &(table + "</table>"))
    }

    fn examples(&self) -> String {
        let example = |row: &Row| {
            let run = row.example.as_ref()?;
            let label = escape(&row.label(&self.keys));
            let (seed, verdict, reason) = (run.seed, run.verdict, escape(&run.reason));
            let mut out = format!(
                "<p><span class=\"toned {verdict}\">{verdict}</span> <code>{label}</code>, \
                 seed {seed}: {reason}</p>"
            );
            if !run.replay.is_empty() {
                out += &format!("<pre>{}</pre>\n", escape(&run.replay));
            }
            Some(out)
        };
        let examples: String = self.rows.iter().filter_map(example).collect();
        card("One run from each cell that did not always pass", None, &examples)
    }

    fn base(&self) -> String {
        let mut lines = self.scenario.lines();
        let mut shown: Vec<_> = lines.by_ref().take(MAX_SCENARIO_LINES).map(escape).collect();
        shown.extend(lines.next().map(|_| "# The rest is in sweep.json.".into()));
        format!(
            "<section><details><summary>The scenario of the first cell</summary>\
             <pre>{}</pre></details></section>\n",
            shown.join("\n")
        )
    }
}

fn plot(figure: &Figure, x: &str, values: &[&str], curves: &[Curve]) -> String {
    let names = values.iter().map(|value| (*value).to_owned()).collect();
    let mut chart = Chart::new(figure.title, Axis::named(x, names), Axis::linear(figure.unit));
    (chart.width, chart.plot_height) = (520, 220);
    // A line would suggest values between two words.
    let is_scale = values.iter().all(|value| value.starts_with(|c: char| c.is_ascii_digit()));
    for ((curve, colour), order) in curves.iter().zip(COLOURS).zip(0..) {
        let shift = SPREAD * ((f64::from(order) + 0.5) / curves.len() as f64 - 0.5);
        let points = curve.rows.iter().zip(0..).map(|(row, place)| {
            let estimate = (figure.of)(row);
            let (x, y) = (f64::from(place) + shift, estimate.mean.unwrap_or(f64::NAN));
            Point { x, y, error: estimate.low.zip(estimate.high) }
        });
        if is_scale {
            let line = points.clone().map(|point| (point.x, point.y));
            chart.series.push(Series::new("", Style::Line, line).coloured(colour));
        }
        chart.series.push(Series::new(&curve.name, Style::Points, points).coloured(colour));
    }
    format!("<figure>{}</figure>\n", chart.svg())
}

fn shortened(name: &str) -> String {
    // The end is kept, because neighbouring series differ in their last key.
    match name.char_indices().nth_back(MAX_NAME_CHARS) {
        Some((at, _)) => format!("…{}", &name[at..]),
        None => name.to_owned(),
    }
}
