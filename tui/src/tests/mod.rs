mod fixtures;
mod keys;
mod screens;
mod workers;

use crossterm::event::KeyCode;
use ratatui::Terminal;
use ratatui::backend::TestBackend;
use ratatui::buffer::Buffer;

use crate::app::{App, Request, Update};
use crate::{Mode, Snapshot, view};

fn showing(snapshot: Snapshot) -> App {
    let mut app = App::new(Mode::Up);
    app.update(Update::Snapshot(Box::new(snapshot)));
    buffer(&mut app, 120, 36, true);
    app
}

fn buffer(app: &mut App, width: u16, height: u16, colour: bool) -> Buffer {
    let mut terminal = Terminal::new(TestBackend::new(width, height)).unwrap();
    terminal.draw(|frame| view::draw(frame, app, colour)).unwrap().buffer.clone()
}

fn screen(app: &mut App, width: u16, height: u16) -> String {
    let buffer = buffer(app, width, height, false);
    let rows = buffer.content.chunks(width.into());
    let rows = rows.map(|row| row.iter().map(|cell| cell.symbol()).collect::<String>());
    rows.map(|row| format!("{}\n", row.trim_end())).collect()
}

fn press(app: &mut App, code: KeyCode) -> Option<Request> {
    app.update(Update::Key(code.into()))
}

fn type_keys(app: &mut App, keys: &str) -> Vec<Request> {
    let code = |key| match key {
        '\n' => KeyCode::Enter,
        '\t' => KeyCode::Tab,
        '\x1b' => KeyCode::Esc,
        _ => KeyCode::Char(key),
    };
    keys.chars().filter_map(|key| press(app, code(key))).collect()
}
