//! Draws the state of the view.

mod chain;
mod charts;
mod events;
mod footer;
mod header;
mod help;
mod inspector;
mod labels;
mod paint;
mod replicas;

use ratatui::Frame;
use ratatui::buffer::Buffer;
use ratatui::layout::Rect;
use ratatui::style::Color;
use ratatui::text::Line;

use crate::app::{App, Overlay, Pane};
use paint::{faint, put, put_all, split_left, split_top};

/// The least room for four panes. With less, the focused one has it all.
const FOUR_PANES: (u16, u16) = (70, 14);
/// The columns that each side wants on a narrow screen: for 40 cells a row, and for a block's row.
const LEFT_WIDTH: u16 = 51;
const RIGHT_WIDTH: u16 = 29;

pub fn draw(frame: &mut Frame, app: &mut App, colour: bool) {
    let area = frame.area();
    let buf = frame.buffer_mut();
    let (above, last_line) = split_top(area, area.height.saturating_sub(1).max(1));
    if app.snapshot.processes.is_empty() {
        put(buf, above, 0, Line::from(faint(" Waiting for the testnet…")));
        overlay(buf, above, app);
    } else {
        let header = header::lines(&app.snapshot, area.width, area.height);
        let (top, body) = split_top(above, header.len() as u16);
        put_all(buf, top, header);
        panes(buf, body, app);
        overlay(buf, body, app);
    }
    let cursor = footer::draw(buf, above, last_line, app);
    if !colour {
        // Under NO_COLOR crossterm writes a change of colour as a reset of every attribute, which
        // would end reverse video too. With one colour throughout it writes none.
        for cell in &mut buf.content {
            cell.set_fg(Color::Reset).set_bg(Color::Reset);
        }
    }
    if let Some(position) = cursor {
        frame.set_cursor_position(position);
    }
}

fn overlay(buf: &mut Buffer, area: Rect, app: &mut App) {
    let width = paint::popup_text_width(area);
    let (title, lines) = match &app.overlay {
        None => return,
        Some(Overlay::Help) => ("Help".into(), help::lines(app, width)),
        Some(Overlay::Inspector { target, detail }) => {
            inspector::page(&app.snapshot, target, detail.as_deref(), width)
        }
    };
    paint::popup(buf, area, &title, lines, &mut app.overlay_scroll);
}

fn panes(buf: &mut Buffer, body: Rect, app: &mut App) {
    if app.expanded || body.width < FOUR_PANES.0 || body.height < FOUR_PANES.1 {
        return pane(buf, body, app, app.focus);
    }
    let (left, right) =
        split_left(body, (body.width / 2 + 2).max(LEFT_WIDTH).min(body.width - RIGHT_WIDTH));
    let two_thirds = body.height - (body.height / 3).max(6);
    let (replicas, charts) =
        split_top(left, replicas::height(&app.snapshot, left.width, two_thirds));
    let (chain, events) = split_top(right, two_thirds);
    pane(buf, replicas, app, Pane::Replicas);
    pane(buf, chain, app, Pane::Chain);
    pane(buf, charts, app, Pane::Charts);
    pane(buf, events, app, Pane::Events);
}

fn pane(buf: &mut Buffer, area: Rect, app: &mut App, pane: Pane) {
    let inner = paint::border(buf, area, app.focus == pane);
    let (title, note) = match pane {
        Pane::Replicas => ("Replicas", replicas::draw(buf, inner, app)),
        Pane::Chain => ("Chain", chain::draw(buf, inner, app)),
        Pane::Charts => ("Per epoch", charts::draw(buf, inner, &app.snapshot)),
        Pane::Events => ("Events", events::draw(buf, inner, app)),
    };
    paint::titles(buf, area, title, app.focus == pane, note);
}
