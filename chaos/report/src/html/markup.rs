//! The page's building blocks. Text enters through [`Cell`] or a function here, which escapes it.

use crate::Verdict;
use crate::text::escape;
use crate::words::count;

/// Rows or items in one card; a generated scenario can have thousands of faults.
const MAX_ROWS: usize = 40;

pub(crate) enum Cell {
    Text(String),
    Number(String),
    Code(String),
    /// Text in the colour of an outcome.
    Toned(Verdict, String),
    /// A figure, and a bar for its share of a whole.
    Share(String, f64),
}

impl Cell {
    fn class(&self) -> String {
        match self {
            Cell::Text(_) | Cell::Code(_) => String::new(),
            Cell::Number(_) | Cell::Share(..) => " class=\"number\"".to_owned(),
            Cell::Toned(tone, _) => format!(" class=\"toned {tone}\""),
        }
    }

    pub(crate) fn html(&self) -> String {
        let content = match self {
            Cell::Text(text) => prose(text),
            Cell::Number(text) | Cell::Toned(_, text) => escape(text),
            Cell::Code(text) => format!("<code>{}</code>", escape(text)),
            Cell::Share(text, share) => {
                let percent = if share.is_finite() { 100.0 * share.clamp(0.0, 1.0) } else { 0.0 };
                let bar = format!("<rect width=\"{percent:.1}%\" height=\"100%\"/>");
                format!("{}<svg class=\"share\" aria-hidden=\"true\">{bar}</svg>", escape(text))
            }
        };
        format!("<td{}>{content}</td>", self.class())
    }
}

/// Sentences are written for a terminal, where backticks mark what one would type.
fn prose(text: &str) -> String {
    let (mut out, mut rest) = (String::new(), text);
    while let Some((before, after)) = rest.split_once('`')
        && let Some((code, after)) = after.split_once('`')
    {
        out += &format!("{}<code>{}</code>", escape(before), escape(code));
        rest = after;
    }
    out + &escape(rest)
}

/// Nothing if there are no rows. Each heading is aligned as the first row's cell.
pub(super) fn table<const N: usize>(
    headings: [&str; N],
    mut rows: impl Iterator<Item = [Cell; N]>,
) -> String {
    let shown: Vec<_> = rows.by_ref().take(MAX_ROWS).collect();
    let Some(first) = shown.first() else { return String::new() };
    let mut out = "<table>".to_owned();
    if headings.iter().any(|heading| !heading.is_empty()) {
        out += "<tr>";
        for (heading, cell) in headings.iter().zip(first) {
            let class = if let Cell::Toned(..) = cell { String::new() } else { cell.class() };
            out += &format!("<th{class}>{}</th>", escape(heading));
        }
        out += "</tr>\n";
    }
    for row in &shown {
        out += &format!("<tr>{}</tr>\n", row.iter().map(Cell::html).collect::<String>());
    }
    out + "</table>" + &more(rows.count())
}

/// Names and their figures.
pub(super) fn facts<'a>(rows: impl IntoIterator<Item = (&'a str, String)>) -> String {
    let rows = rows.into_iter().map(|(name, value)| [Cell::Text(name.into()), Cell::Number(value)]);
    table(["", ""], rows)
}

pub(super) fn list(items: &[String]) -> String {
    let shown = items.iter().take(MAX_ROWS).map(|item| format!("<li>{}</li>", prose(item)));
    match items {
        [] => String::new(),
        [only] => paragraph(only),
        _ => {
            format!("<ul>{}</ul>", shown.collect::<String>())
                + &more(items.len().saturating_sub(MAX_ROWS))
        }
    }
}

fn more(left_out: usize) -> String {
    match left_out {
        0 => String::new(),
        _ => aside(&format!("And {} more in report.json.", count(left_out as u64))),
    }
}

pub(crate) fn paragraph(text: &str) -> String {
    format!("<p>{}</p>", prose(text))
}

pub(crate) fn aside(text: &str) -> String {
    format!("<p class=\"soft\">{}</p>", prose(text))
}

/// A titled box around markup; nothing if that is empty.
pub(crate) fn card(title: &str, tone: Option<Verdict>, markup: &str) -> String {
    if markup.is_empty() {
        return String::new();
    }
    let class = tone.map_or("", Verdict::name);
    format!("<section class=\"{class}\"><h2>{}</h2>\n{markup}</section>\n", escape(title))
}

pub(super) fn tile(label: &str, value: &str, note: &str, tone: Option<Verdict>) -> String {
    let [label, value, note] = [label, value, note].map(escape);
    let class = tone.map_or("", Verdict::name);
    format!(
        "<div class=\"tile {class}\">{label}<b>{value}</b><span class=\"soft\">{note}</span></div>\n"
    )
}
