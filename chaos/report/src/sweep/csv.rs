//! `sweep.csv`.

use super::{COUNTS, FIGURES, Row, SweepReport};
use crate::text::printable;
use csv::{QuoteStyle, WriterBuilder};

impl SweepReport {
    /// A line of names and one for each row. A figure that is missing is an empty field.
    pub fn csv(&self) -> String {
        let mut names: Vec<_> = self.keys.iter().map(|key| inert(key)).collect();
        names.extend(COUNTS.map(String::from));
        for figure in &FIGURES {
            names.extend(["mean", "low", "high"].map(|end| format!("{}_{end}", figure.field)));
        }
        names.push("replay".into());

        let mut out = WriterBuilder::new().quote_style(QuoteStyle::NonNumeric).from_writer(vec![]);
        for record in std::iter::once(names).chain(self.rows.iter().map(|row| self.record(row))) {
            out.write_record(record).expect("the records are of one length, and go to memory");
        }
        String::from_utf8_lossy(&out.into_inner().unwrap_or_default()).into_owned()
    }

    fn record(&self, row: &Row) -> Vec<String> {
        let mut fields: Vec<_> = self.keys.iter().map(|key| inert(row.value(key))).collect();
        fields.extend(row.counts().map(|count| count.to_string()));
        for estimate in FIGURES.iter().map(|figure| (figure.of)(row)) {
            let ends = [estimate.mean, estimate.low, estimate.high];
            fields.extend(ends.map(|end| end.map(|end| end.to_string()).unwrap_or_default()));
        }
        fields.push(row.example.as_ref().map(|run| inert(&run.replay)).unwrap_or_default());
        fields
    }
}

/// Puts an apostrophe before text that a spreadsheet would run as a formula or turn into a date,
/// and before an apostrophe, so that a reader can always take the first one off.
fn inert(text: &str) -> String {
    let text = printable(text);
    let is_formula = text.trim_start().starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠']);
    if is_formula || text.starts_with('\'') || looks_like_a_date(&text) {
        format!("'{text}")
    } else {
        text
    }
}

/// As the replicas `1-9` do, and the groups `3/4`.
fn looks_like_a_date(text: &str) -> bool {
    let parts: Option<Vec<u32>> = text.split(['-', '/']).map(|part| part.parse().ok()).collect();
    parts.is_some_and(|parts| {
        (2..=3).contains(&parts.len()) && parts[0] > 0 && parts.iter().any(|part| *part <= 12)
    })
}
