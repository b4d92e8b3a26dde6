//! Colours, boxes, and the one way by which text reaches the screen.

use std::borrow::Cow;

use qscale_report::is_layout_control;
use ratatui::buffer::Buffer;
use ratatui::layout::{Margin, Rect};
use ratatui::style::{Color, Style, Stylize};
use ratatui::text::{Line, Span};
use ratatui::widgets::{Block, BorderType, Clear, Widget};

// Mid tones of the 256-colour palette, which read on dark and light backgrounds.
pub const GOOD: Color = Color::Indexed(71);
pub const WARN: Color = Color::Indexed(178);
pub const BAD: Color = Color::Indexed(203);
pub const ACCENT: Color = Color::Indexed(38);
pub const BYZANTINE: Color = Color::Indexed(170);
pub const FAINT: Color = Color::Indexed(245);
const RULE: Color = Color::Indexed(240);
const BRANCHES: [Color; 2] = [Color::Indexed(203), Color::Indexed(69)];

/// Room for any set of 10,000 replicas, written as ranges; the rest is not worth wrapping.
const MAX_CHARS: usize = 64 * 1024;
/// A popup is no wider than a comfortable line of text.
const POPUP_WIDTH: u16 = 96;

pub fn branch_colour(branch: u32) -> Color {
    BRANCHES[branch as usize % BRANCHES.len()]
}

pub fn faint<'a>(text: impl Into<Cow<'a, str>>) -> Span<'a> {
    Span::styled(text, FAINT)
}

/// Reverse video rather than a background, so that it stands out without colour too.
pub fn badge(text: &str, colour: Color) -> Span<'static> {
    format!(" {text} ").fg(colour).bold().reversed()
}

fn clean(text: &str) -> String {
    let harmless = |c: char| match c {
        '\t' | '\n' | '\r' => ' ',
        _ if is_layout_control(c) => char::REPLACEMENT_CHARACTER,
        _ => c,
    };
    let mut chars = text.chars();
    let mut kept: String = chars.by_ref().take(MAX_CHARS).map(harmless).collect();
    kept.extend(chars.next().map(|_| '…'));
    kept
}

/// Breaks text into lines of at most `width` columns; there is always one.
pub fn wrap(text: &str, width: usize) -> Vec<String> {
    textwrap::wrap(&clean(text), width.max(1)).into_iter().map(Cow::into_owned).collect()
}

/// Wrapped text after a label, with the later lines indented to match.
pub fn hanging(
    label: Vec<Span<'static>>,
    text: &str,
    style: Style,
    width: usize,
) -> Vec<Line<'static>> {
    let indent: usize = label.iter().map(Span::width).sum();
    let mut label = Some(label);
    let line = |text| {
        let mut spans = label.take().unwrap_or_else(|| vec![" ".repeat(indent).into()]);
        spans.push(Span::styled(text, style));
        Line::from(spans)
    };
    wrap(text, width.saturating_sub(indent)).into_iter().map(line).collect()
}

/// As many of the items as fit in `width`, from the first, with `gap` spaces between them.
pub fn fitting<'a>(
    items: impl IntoIterator<Item = Vec<Span<'a>>>,
    gap: usize,
    width: usize,
) -> Line<'a> {
    let mut line = Line::default();
    for item in items {
        if !line.spans.is_empty() {
            if line.width() + gap + item.iter().map(Span::width).sum::<usize>() > width {
                break;
            }
            line.push_span(" ".repeat(gap));
        }
        line.spans.extend(item);
    }
    line
}

/// Writes one row of `area`, cleaned, and cut with an ellipsis if it is too long.
pub fn put(buf: &mut Buffer, area: Rect, row: usize, mut line: Line) {
    if row >= area.height.into() || area.width == 0 {
        return;
    }
    for span in line.spans.iter_mut().filter(|span| span.content.contains(is_layout_control)) {
        span.content = clean(&span.content).into();
    }
    let y = area.y + row as u16;
    buf.set_style(Rect { y, height: 1, ..area }, line.style);
    if line.width() > area.width.into() {
        let (x, _) = buf.set_line(area.x, y, &line, area.width - 1);
        buf[(x, y)].set_char('…');
    } else {
        buf.set_line(area.x, y, &line, area.width);
    }
}

pub fn put_all<'a>(buf: &mut Buffer, area: Rect, lines: impl IntoIterator<Item = Line<'a>>) {
    for (row, line) in lines.into_iter().take(area.height.into()).enumerate() {
        put(buf, area, row, line);
    }
}

pub fn split_top(area: Rect, height: u16) -> (Rect, Rect) {
    let height = height.min(area.height);
    (Rect { height, ..area }, Rect { y: area.y + height, height: area.height - height, ..area })
}

pub fn split_left(area: Rect, width: u16) -> (Rect, Rect) {
    let width = width.min(area.width);
    (Rect { width, ..area }, Rect { x: area.x + width, width: area.width - width, ..area })
}

/// Draws a box and returns the room inside it.
pub fn border(buf: &mut Buffer, area: Rect, focused: bool) -> Rect {
    let colour = if focused { ACCENT } else { RULE };
    Block::bordered().border_type(BorderType::Rounded).border_style(colour).render(area, buf);
    area.inner(Margin::new(2, 1))
}

/// Writes a title on a box's top edge, and a note on its bottom edge.
pub fn titles(buf: &mut Buffer, area: Rect, title: &str, focused: bool, mut note: Line) {
    let edges = area.inner(Margin::new(1, 0));
    let title =
        if focused { badge(title, ACCENT) } else { format!(" {title} ").fg(Color::Reset).bold() };
    put(buf, edges, 0, title.into());
    if note.width() > 0 && area.height > 1 {
        note.spans.insert(0, " ".into());
        note.push_span(" ");
        put(buf, edges, usize::from(area.height) - 1, note);
    }
}

pub fn popup_text_width(area: Rect) -> usize {
    area.width.min(POPUP_WIDTH).saturating_sub(4).into()
}

/// Shows the lines in a box in the middle of `area`, and keeps `scroll` within them.
pub fn popup(buf: &mut Buffer, area: Rect, title: &str, lines: Vec<Line>, scroll: &mut usize) {
    buf.set_style(area, Style::new().fg(RULE).bg(Color::Reset).not_bold().not_reversed());
    let width = area.width.min(POPUP_WIDTH);
    let height = (lines.len() + 2).min(area.height.into()) as u16;
    let (x, y) = (area.x + (area.width - width) / 2, area.y + (area.height - height) / 2);
    let area = Rect { x, y, width, height };
    Clear.render(area, buf);
    let inner = border(buf, area, true);
    let hidden = lines.len().saturating_sub(inner.height.into());
    *scroll = hidden.min(*scroll);
    put_all(buf, inner, lines.into_iter().skip(*scroll));
    let note = if hidden > 0 { "↑↓ scroll  Esc close" } else { "Esc close" };
    titles(buf, area, title, true, faint(note).into());
}
