//! A sweep's rows for the terminal.

use super::{COUNTS, FIGURES, Row, SweepReport};
use crate::text::columns;
use crate::words::count;

impl SweepReport {
    /// A line of headings and one for each row. Each figure has the margin of its 95% interval.
    pub fn table(&self) -> String {
        let headings = self.keys.iter().map(String::as_str).chain(COUNTS);
        let headings = headings.chain(FIGURES.iter().map(|figure| figure.heading));
        let cells = |row: &Row| {
            let values = self.keys.iter().map(|key| row.value(key).to_owned());
            let figures = FIGURES.iter().map(|figure| figure.with_margin(row));
            values.chain(row.counts().map(count)).chain(figures).collect()
        };
        let mut lines = vec![headings.map(String::from).collect()];
        lines.extend(self.rows.iter().map(cells));
        columns(&lines, |column| column >= self.keys.len())
    }
}
