//! The last line: keys, the prompt, and the testnet's answers.

use ratatui::buffer::Buffer;
use ratatui::layout::{Position, Rect};
use ratatui::style::Stylize;
use ratatui::text::{Line, Span};
use ratatui::widgets::{Clear, Widget};

use super::paint::{
    ACCENT, BAD, GOOD, WARN, border, faint, fitting, put, put_all, split_top, titles, wrap,
};
use crate::Mode;
use crate::app::{App, Notice};
use crate::prompt::{Prompt, Purpose};

/// Lines of an error: enough for one that quotes the input and points into it.
const MAX_ERROR_LINES: usize = 10;

const EXAMPLES: [&str; 5] = [
    "fault crash who=leader             fault pause who=0-9",
    "fault partition groups=10%/rest    fault drop rate=0.2",
    "fault delay by=50ms..900ms         restart 7 --wipe",
    "fault drop rate=1 only=vote for=3 every=9 name=flap      heal flap",
    "fault byzantine who=10% does=equivocate                  heal",
];

/// Draws on `line`, and over the foot of `above` if it must. Returns where the cursor goes.
pub fn draw(buf: &mut Buffer, above: Rect, line: Rect, app: &App) -> Option<Position> {
    if let Some(Notice::Failed { command, why }) = &app.notice {
        let width = above.width.saturating_sub(4).into();
        // Not wrapped, or a long command would leave no room for what is wrong with it.
        let echo = command.iter().map(|words| format!(":{words}"));
        let lines = echo.chain(why.lines().flat_map(|line| wrap(line, width)));
        let lines = lines.take(MAX_ERROR_LINES).map(|text| text.fg(BAD).into()).collect();
        let hint = if command.is_some() { "press : then ↑ to edit it" } else { "" };
        panel(buf, above, "Error", lines, hint);
    } else if app.prompt.as_ref().is_some_and(|prompt| prompt.purpose == Purpose::Command) {
        let does = if app.snapshot.is_external() { "silent" } else { "equivocate" };
        let lines =
            EXAMPLES.map(|example| faint(example.replace("equivocate", does)).into()).into();
        panel(buf, above, "For example", lines, "Enter run  Tab complete  ↑ earlier  Esc cancel");
    }
    if let Some(prompt) = &app.prompt {
        return draw_prompt(buf, line, prompt);
    }
    let mut items = Vec::new();
    if let Some(words) = app.waiting.first() {
        let until = if app.snapshot.paused { "you resume" } else { "the next epoch" };
        items.push(vec![format!(" {words}: waiting until {until}…").fg(WARN)]);
    } else if let Some(Notice::Done { text, .. }) = &app.notice {
        items.push(vec![format!(" ✓ {text}").fg(GOOD).bold()]);
    }
    let keys = [
        (" q", if app.mode == Mode::Up { "quit" } else { "detach" }),
        ("?", "help"),
        ("s", "split"),
        ("x", "crash"),
        ("H", "heal"),
        (":", "fault"),
        ("space", if app.snapshot.paused { "resume" } else { "pause" }),
        ("n", "step"),
        ("Enter", "inspect"),
        ("Tab", "pane"),
        ("/", "find"),
        ("+-", "pace"),
        ("[]", "κ"),
    ];
    let replay_keys = [
        (" q", "quit"),
        ("?", "help"),
        ("b", "back"),
        ("n", "on"),
        ("B N", "by epoch"),
        (":", "go to"),
        ("f", "failure"),
        ("space", if app.snapshot.paused { "play" } else { "pause" }),
        ("Enter", "inspect"),
        ("Tab", "pane"),
        ("[]", "κ"),
    ];
    let keys = if app.is_replay { &replay_keys[..] } else { &keys };
    let keys = keys.iter().filter(|(_, what)| *what != "κ" || !app.snapshot.is_external());
    items.extend(keys.map(|&(key, what)| vec![key.fg(ACCENT).bold(), faint(format!(" {what}"))]));
    put(buf, line, 0, fitting(items, 2, line.width.into()));
    None
}

fn panel(buf: &mut Buffer, above: Rect, title: &str, lines: Vec<Line>, hint: &'static str) {
    let (_, area) = split_top(above, above.height.saturating_sub(lines.len() as u16 + 2));
    Clear.render(area, buf);
    let inner = border(buf, area, true);
    put_all(buf, inner, lines);
    titles(buf, area, title, true, faint(hint).into());
}

fn draw_prompt(buf: &mut Buffer, area: Rect, prompt: &Prompt) -> Option<Position> {
    if area.is_empty() {
        return None;
    }
    // A long line loses its start, to keep the cursor in sight.
    let room = usize::from(area.width).saturating_sub(4);
    let mut used = 0;
    let fits = |(_, c): &(usize, char)| {
        used += Span::raw(c.to_string()).width();
        used <= room
    };
    let start = prompt.before.char_indices().rev().take_while(fits).last();
    let before = &prompt.before[start.map_or(prompt.before.len(), |(at, _)| at)..];

    let sign = match prompt.purpose {
        Purpose::Command => " :",
        Purpose::Find => " /",
        Purpose::Epoch => " go to epoch ",
    };
    let mut line = Line::from(vec![sign.fg(ACCENT).bold(), before.into()]);
    let x = line.width().min(usize::from(area.width) - 1) as u16;
    line.push_span(prompt.after.as_str());
    if prompt.purpose == Purpose::Find && prompt.text().is_empty() {
        line.push_span(faint("a replica's id, or the start of a block's hash"));
    }
    put(buf, area, 0, line);
    Some(Position::new(area.x + x, area.y))
}
