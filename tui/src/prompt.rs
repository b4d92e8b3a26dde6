//! The line that `:` and `/` open.

use crossterm::event::{KeyCode, KeyEvent, KeyModifiers};

use crate::Snapshot;

/// Room for a selector that names a thousand replicas one by one.
const MAX_BYTES: usize = 8192;
/// Commands that Up can bring back.
const MAX_HISTORY: usize = 100;
const COMMANDS: [&str; 3] = ["fault", "heal", "restart"];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Purpose {
    Command,
    Find,
    /// Where to go in a replay.
    Epoch,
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

    /// Completes a command, or a fault's name after `heal`, as far as the matches agree.
    pub fn complete(&mut self, snapshot: &Snapshot) {
        let (earlier, word) = self.before.rsplit_once(' ').unwrap_or(("", &self.before));
        let matches =
            |name: &&str| name.starts_with(word) && !name.contains([' ', '"', '\'', '\\']);
        let found: Vec<_> = match earlier.split_whitespace().next() {
            None => COMMANDS.into_iter().filter(matches).collect(),
            Some("heal") => {
                let in_force = snapshot.faults.iter().filter_map(|fault| name_of(fault));
                // One that repeats is, between two of its times, only in the log.
                let ended = snapshot.events.iter().filter_map(|it| it.text.strip_prefix("ended: "));
                let found: Vec<_> = in_force.filter(matches).collect();
                if found.is_empty() {
                    ended.filter_map(name_of).filter(matches).collect()
                } else {
                    found
                }
            }
            Some(_) => Vec::new(),
        };
        let Some(first) = found.first() else { return };
        let is_shared = |end: &usize| found.iter().all(|name| name.starts_with(&first[..*end]));
        let ends = first.char_indices().map(|(at, c)| at + c.len_utf8());
        let shared = &first[..ends.take_while(is_shared).last().unwrap_or(0)];
        let space = if found.iter().all(|name| *name == shared) { " " } else { "" };
        self.before += &format!("{}{space}", &shared[word.len()..]);
    }

    fn recall(&mut self, back: usize, history: &History) {
        if self.purpose == Purpose::Command && back <= history.0.len() {
            self.recalled = back;
            self.before = back.checked_sub(1).map(|at| history.0[at].clone()).unwrap_or_default();
            self.after.clear();
        }
    }
}

/// A fault that has a name is described as "name: what it does".
fn name_of(fault: &str) -> Option<&str> {
    Some(fault.split_once(": ")?.0)
}
