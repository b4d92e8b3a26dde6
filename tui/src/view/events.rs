//! The pane with the event log, newest first.

use ratatui::buffer::Buffer;
use ratatui::layout::Rect;
use ratatui::style::{Style, Styled};
use ratatui::text::Line;

use super::paint::{BAD, GOOD, WARN, faint, hanging, put, put_all};
use crate::Severity;
use crate::app::App;

/// Returns the note for the pane's edge.
pub fn draw(buf: &mut Buffer, area: Rect, app: &App) -> Line<'static> {
    let events = &app.snapshot.events;
    let Some(newest) = events.last() else {
        let hint = if app.is_replay { "" } else { " Press s to split the network." };
        put(buf, area, 0, faint(format!("Nothing yet.{hint}")).into());
        return Line::default();
    };
    let digits = newest.epoch.to_string().len();
    let lines = events.iter().rev().skip(app.events_skipped).flat_map(|event| {
        let (sign, style) = match event.severity {
            Severity::Info => ("· ", Style::new()),
            Severity::Good => ("+ ", Style::new().fg(GOOD)),
            Severity::Warning => ("* ", Style::new().fg(WARN)),
            Severity::Error => ("! ", Style::new().fg(BAD).bold()),
        };
        let label = vec![faint(format!("e{:<digits$} ", event.epoch)), sign.set_style(style)];
        hanging(label, &event.text, style, area.width.into())
    });
    put_all(buf, area, lines);
    match app.events_skipped {
        0 => Line::default(),
        skipped => faint(format!("↑ {skipped} newer")).into(),
    }
}
