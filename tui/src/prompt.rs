//! The line that `:` and `/` open.

use crossterm::event::{KeyCode, KeyEvent, KeyModifiers};

/// Room for a selector that names a thousand replicas one by one.
const MAX_BYTES: usize = 8192;
/// Commands that Up can bring back.
const MAX_HISTORY: usize = 100;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Purpose {
    Command,
    Find,
}

#[derive(Default)]
pub struct History(Vec<String>);

impl History {
    pub fn remember(&mut self, command: &str) {
        self.0.retain(|earlier| earlier != command);
        self.0.insert(0, command.to_owned());
        self.0.truncate(MAX_HISTORY);
    }
}

pub struct Prompt {
    pub purpose: Purpose,
    /// The text on either side of the cursor.
    pub before: String,
    pub after: String,
    /// How far back in the history the text came from; 0 is a new line.
    recalled: usize,
}

impl Prompt {
    pub fn new(purpose: Purpose) -> Self {
        Self { purpose, before: String::new(), after: String::new(), recalled: 0 }
    }

    pub fn text(&self) -> String {
        format!("{}{}", self.before, self.after).trim().to_owned()
    }

    pub fn edit(&mut self, key: KeyEvent, history: &History) {
        let control = key.modifiers.contains(KeyModifiers::CONTROL);
        match (key.code, control) {
            (KeyCode::Char('u'), true) => self.before.clear(),
            (KeyCode::Char('w'), true) => {
                self.before.truncate(self.before.trim_end().rfind(' ').map_or(0, |at| at + 1));
            }
            (KeyCode::Backspace, _) | (KeyCode::Char('h'), true) => drop(self.before.pop()),
            (KeyCode::Delete, _) if !self.after.is_empty() => drop(self.after.remove(0)),
            (KeyCode::Home, _) | (KeyCode::Char('a'), true) => {
                self.after.insert_str(0, &std::mem::take(&mut self.before));
            }
            (KeyCode::End, _) | (KeyCode::Char('e'), true) => {
                self.before.push_str(&std::mem::take(&mut self.after));
            }
            (KeyCode::Left, _) => {
                if let Some(last) = self.before.pop() {
                    self.after.insert(0, last);
                }
            }
            (KeyCode::Right, _) if !self.after.is_empty() => self.before.push(self.after.remove(0)),
            (KeyCode::Up, _) => self.recall(self.recalled + 1, history),
            (KeyCode::Down, _) if self.recalled > 0 => self.recall(self.recalled - 1, history),
            (KeyCode::Char(typed), false) if self.before.len() + self.after.len() < MAX_BYTES => {
                self.before.push(typed);
            }
            _ => {}
        }
    }

    fn recall(&mut self, back: usize, history: &History) {
        if self.purpose == Purpose::Command && back <= history.0.len() {
            self.recalled = back;
            self.before = back.checked_sub(1).map(|at| history.0[at].clone()).unwrap_or_default();
            self.after.clear();
        }
    }
}
