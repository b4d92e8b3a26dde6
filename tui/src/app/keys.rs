//! What each key does.

use std::ops::RangeInclusive;
use std::time::Duration;

use crossterm::event::{KeyCode, KeyEvent, KeyModifiers};

use super::{App, Notice, Overlay, Pane, Request, Target};
use crate::grid::step;
use crate::prompt::{Prompt, Purpose};
use crate::{Block, Control, Exit, Seek, tree};

/// The paces that `+` and `-` go through, in milliseconds a round.
const PACES: [u64; 9] = [0, 10, 25, 50, 100, 250, 500, 1000, 2000];
/// The depths that the protocol can commit with.
const KAPPAS: RangeInclusive<u8> = 2..=32;
/// Lines that PageUp and PageDown move.
const PAGE: isize = 10;
const PANES: [Pane; 4] = [Pane::Replicas, Pane::Chain, Pane::Charts, Pane::Events];

impl App {
    pub(super) fn press(&mut self, mut key: KeyEvent) -> Option<Request> {
        self.notice.take_if(|notice| matches!(notice, Notice::Failed { .. }));
        if key.modifiers.contains(KeyModifiers::CONTROL) {
            match key.code {
                KeyCode::Char('c') => self.exit = Some(Exit::Quit),
                // A line feed, as at the end of pasted text.
                KeyCode::Char('j') => key = KeyCode::Enter.into(),
                _ => {}
            }
        }
        if let Some(prompt) = self.prompt.take() {
            return self.type_into(prompt, key);
        }
        if key.modifiers.intersects(KeyModifiers::CONTROL | KeyModifiers::ALT) {
            return None;
        }
        match key.code {
            KeyCode::Char('q') => self.exit = Some(Exit::Quit),
            KeyCode::Esc | KeyCode::Enter if self.overlay.is_some() => return self.open(None),
            KeyCode::Char('?') => {
                let shown = matches!(self.overlay, Some(Overlay::Help));
                return self.open((!shown).then_some(Overlay::Help));
            }
            // The other keys act on what a snapshot shows.
            _ if self.snapshot.processes.is_empty() => {}
            KeyCode::Esc => (self.expanded, self.block, self.events_skipped) = (false, None, 0),
            KeyCode::Enter => return self.inspect(self.selected()?),
            KeyCode::Char(key @ (':' | 'b' | 'n' | 'B' | 'N' | 'f' | 's' | 'x' | 'H'))
                if self.is_replay =>
            {
                return self.press_in_replay(key);
            }
            KeyCode::Char(':') => self.prompt = Some(Prompt::new(Purpose::Command)),
            KeyCode::Char('/') => self.prompt = Some(Prompt::new(Purpose::Find)),
            KeyCode::Char(' ') => {
                self.snapshot.paused ^= true;
                let control = if self.snapshot.paused { Control::Pause } else { Control::Resume };
                return Some(Request::Send(control));
            }
            KeyCode::Char('n') => return Some(Request::Send(Control::Step)),
            KeyCode::Char('+' | '=') => return self.change_pace(true),
            KeyCode::Char('-') => return self.change_pace(false),
            KeyCode::Char('[' | ']') if self.snapshot.is_external() => {}
            KeyCode::Char('[') => return self.change_kappa(-1),
            KeyCode::Char(']') => return self.change_kappa(1),
            KeyCode::Char('x') => return self.crash(),
            KeyCode::Char('s') => {
                let last = (self.snapshot.n / 2).saturating_sub(1);
                return self.command(format!("fault partition groups=0-{last}/rest"));
            }
            KeyCode::Char('H') => return self.command("heal".into()),
            KeyCode::Char('e') => self.expanded ^= true,
            KeyCode::Tab => self.turn(1),
            KeyCode::BackTab => self.turn(PANES.len() - 1),
            KeyCode::Left | KeyCode::Char('h') => return self.move_across(-1),
            KeyCode::Right | KeyCode::Char('l') => return self.move_across(1),
            KeyCode::Up | KeyCode::Char('k') => self.move_down(-1),
            KeyCode::Down | KeyCode::Char('j') => self.move_down(1),
            KeyCode::PageUp => self.move_down(-PAGE),
            KeyCode::PageDown => self.move_down(PAGE),
            KeyCode::Home | KeyCode::Char('g') => self.move_down(isize::MIN),
            KeyCode::End | KeyCode::Char('G') => self.move_down(isize::MAX),
            _ => {}
        }
        None
    }

    fn press_in_replay(&mut self, key: char) -> Option<Request> {
        let to = match key {
            'b' => Seek::Rounds(-1),
            'n' => Seek::Rounds(1),
            'B' => Seek::Rounds(-3),
            'N' => Seek::Rounds(3),
            'f' => Seek::Failure,
            ':' => {
                self.prompt = Some(Prompt::new(Purpose::Epoch));
                return None;
            }
            _ => return self.fail("a replay cannot be changed; `up` starts a testnet that can"),
        };
        Some(Request::Seek(to))
    }

    fn type_into(&mut self, mut prompt: Prompt, key: KeyEvent) -> Option<Request> {
        let text = prompt.text();
        match (key.code, prompt.purpose) {
            (KeyCode::Esc, _) => None,
            (KeyCode::Enter, _) if text.is_empty() => None,
            (KeyCode::Enter, Purpose::Find) => self.find(&text),
            (KeyCode::Enter, Purpose::Epoch) => match text.parse() {
                Ok(epoch) => Some(Request::Seek(Seek::Epoch(epoch))),
                Err(_) => self.fail(format!("{text} is not the number of an epoch")),
            },
            (KeyCode::Enter, Purpose::Command) => {
                self.history.remember(&text);
                self.command(text)
            }
            (KeyCode::Tab, Purpose::Command) => {
                prompt.complete(&self.snapshot);
                self.prompt = Some(prompt);
                None
            }
            _ => {
                prompt.edit(key, &self.history);
                self.prompt = Some(prompt);
                None
            }
        }
    }

    fn command(&mut self, words: String) -> Option<Request> {
        self.waiting.push(words.clone());
        Some(Request::Send(Control::Command(words)))
    }

    fn fail(&mut self, why: impl Into<String>) -> Option<Request> {
        self.notice = Some(Notice::Failed { command: None, why: why.into() });
        None
    }

    fn find(&mut self, text: &str) -> Option<Request> {
        let id = text.parse::<u32>().ok();
        if let Some(node) = self.snapshot.processes.iter().position(|p| Some(p.id) == id) {
            (self.focus, self.node) = (Pane::Replicas, node);
            return self.open(None);
        }
        let prefix = text.to_ascii_lowercase();
        let Some(block) = self.snapshot.blocks.iter().find(|b| b.hash.starts_with(&prefix)) else {
            let last = self.snapshot.n.saturating_sub(1);
            return self.fail(format!(
                "{text} is no replica (0-{last}) and begins no recent block's hash"
            ));
        };
        let hash = block.hash.clone();
        (self.focus, self.block) = (Pane::Chain, Some(hash.clone()));
        self.inspect(Target::Block(hash))
    }

    fn crash(&mut self) -> Option<Request> {
        let target = match &self.overlay {
            Some(Overlay::Inspector { target, .. }) => Some(target.clone()),
            Some(Overlay::Help) => None,
            None => self.selected(),
        };
        match target {
            Some(Target::Replica(node)) if node < self.snapshot.n => {
                self.command(format!("fault crash who={node}"))
            }
            Some(Target::Replica(_)) => {
                self.fail("an id names a twin's first copy; try :fault crash who=twins")
            }
            _ => self.fail("x crashes the selected replica: select one in the Replicas pane"),
        }
    }

    fn change_pace(&mut self, faster: bool) -> Option<Request> {
        let now = self.snapshot.pace;
        let mut paces = PACES.into_iter().map(Duration::from_millis);
        let pace = if faster { paces.rfind(|p| *p < now) } else { paces.find(|p| *p > now) }?;
        self.snapshot.pace = pace;
        Some(Request::Send(Control::Pace(pace)))
    }

    fn change_kappa(&mut self, by: i8) -> Option<Request> {
        let kappa = self.kappa.unwrap_or(self.snapshot.view_kappa).saturating_add_signed(by);
        KAPPAS.contains(&kappa).then(|| Request::Kappa(*self.kappa.insert(kappa)))
    }

    fn selected(&self) -> Option<Target> {
        match self.focus {
            Pane::Replicas => Some(Target::Replica(self.node as u32)),
            Pane::Chain => {
                let blocks = tree::listed(&self.snapshot.blocks);
                blocks.get(self.place_among(&blocks)).map(|b| Target::Block(b.hash.clone()))
            }
            Pane::Charts | Pane::Events => None,
        }
    }

    /// The selection falls back to the top if its block has been folded away.
    fn place_among(&self, listed: &[&Block]) -> usize {
        listed.iter().position(|block| Some(&block.hash) == self.block.as_ref()).unwrap_or(0)
    }

    fn inspect(&mut self, target: Target) -> Option<Request> {
        self.open(Some(Overlay::Inspector { target, detail: None }))
    }

    fn open(&mut self, overlay: Option<Overlay>) -> Option<Request> {
        let target = |overlay: &Option<Overlay>| match overlay {
            Some(Overlay::Inspector { target, .. }) => Some(target.clone()),
            _ => None,
        };
        let (old, new) = (target(&self.overlay), target(&overlay));
        (self.overlay, self.overlay_scroll) = (overlay, 0);
        (old.is_some() || new.is_some()).then_some(Request::Inspect(new))
    }

    fn turn(&mut self, by: usize) {
        self.focus = PANES[(self.focus as usize + by) % PANES.len()];
    }

    fn move_across(&mut self, by: isize) -> Option<Request> {
        match self.overlay {
            None if self.focus == Pane::Replicas => self.node = self.grid.across(self.node, by),
            Some(Overlay::Inspector { target: Target::Replica(_), .. }) => {
                self.node = self.grid.across(self.node, by);
                return self.inspect(Target::Replica(self.node as u32));
            }
            _ => {}
        }
        None
    }

    fn move_down(&mut self, by: isize) {
        if self.overlay.is_some() {
            // Drawing, which knows the length, sets the upper limit.
            self.overlay_scroll = self.overlay_scroll.saturating_add_signed(by);
            return;
        }
        match self.focus {
            Pane::Replicas => self.node = self.grid.down(self.node, by),
            Pane::Chain => {
                let blocks = tree::listed(&self.snapshot.blocks);
                let to = step(self.place_among(&blocks), by, blocks.len());
                self.block = (to > 0).then(|| blocks[to].hash.clone());
            }
            Pane::Events => {
                self.events_skipped = step(self.events_skipped, by, self.snapshot.events.len());
            }
            Pane::Charts => {}
        }
    }
}
