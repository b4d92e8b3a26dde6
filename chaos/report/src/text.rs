//! Keeps users' text from acting as anything but text.

use unicode_width::UnicodeWidthStr;

/// Spells out what a terminal would obey or XML would refuse, and puts the text on one line.
pub(crate) fn printable(text: &str) -> String {
    let mut out = String::with_capacity(text.len());
    for c in text.chars() {
        if matches!(c, '\n' | '\r' | '\t' | '\u{2028}' | '\u{2029}') {
            out.push(' ');
        } else if is_layout_control(c) || matches!(c, '\u{fffe}' | '\u{ffff}') {
            out.extend(c.escape_unicode());
        } else {
            out.push(c);
        }
    }
    out
}

/// Whether a terminal may obey it: a control character, a line separator or a `Bidi_Control`.
pub fn is_layout_control(c: char) -> bool {
    c.is_control()
        || matches!(c, '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// Text for an element or a double-quoted attribute of HTML or SVG.
pub(crate) fn escape(text: &str) -> String {
    printable(text)
        .replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace('"', "&quot;")
}

/// Lines of cells in aligned columns, for a terminal. Columns of numbers are aligned on the right.
pub fn columns(lines: &[Vec<String>], is_number: impl Fn(usize) -> bool) -> String {
    let lines: Vec<Vec<_>> =
        lines.iter().map(|cells| cells.iter().map(|cell| printable(cell)).collect()).collect();
    let width = |column| {
        lines.iter().filter_map(|it| it.get(column)).map(String::as_str).map(str::width).max()
    };
    let widths: Vec<usize> = (0..).map_while(width).collect();
    let pad = |(column, cell): (usize, &String)| {
        let padding = " ".repeat(widths[column] - cell.width());
        if is_number(column) { padding + cell } else { format!("{cell}{padding}") }
    };
    let line = |cells: &Vec<String>| {
        let padded: Vec<_> = cells.iter().enumerate().map(pad).collect();
        padded.join("  ").trim_end().to_owned()
    };
    lines.iter().map(line).collect::<Vec<_>>().join("\n")
}
