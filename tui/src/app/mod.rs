//! What the view remembers between frames. It does no I/O: updates go in and requests come out.

mod keys;

use crossterm::event::KeyEvent;

use crate::grid::Grid;
use crate::prompt::{History, Prompt};
use crate::tree::Branches;
use crate::{BlockDetail, Control, Exit, Mode, ReplicaDetail, Seek, Snapshot};

/// Snapshots for which word of a success stays: five seconds.
const DONE_SNAPSHOTS: u32 = 20;

pub enum Update {
    Key(KeyEvent),
    Resized,
    InputClosed,
    Snapshot(Box<Snapshot>),
    Ended,
    Detail(Target, Box<Result<Detail, String>>),
    Answer(Control, Result<String, String>),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Request {
    Send(Control),
    Kappa(u8),
    Seek(Seek),
    /// Keep fetching this, or with `None` stop.
    Inspect(Option<Target>),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Target {
    Replica(u32),
    Block(String),
}

pub enum Detail {
    Replica(ReplicaDetail),
    Block(BlockDetail),
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Pane {
    #[default]
    Replicas,
    Chain,
    Charts,
    Events,
}

pub enum Overlay {
    Help,
    Inspector { target: Target, detail: Option<Box<Result<Detail, String>>> },
}

pub enum Notice {
    Done {
        text: String,
        snapshots_left: u32,
    },
    /// Stays until the next key.
    Failed {
        /// The command that failed, which is then the newest in the history.
        command: Option<String>,
        why: String,
    },
}

pub struct App {
    pub mode: Mode,
    /// Whether it shows a past run.
    pub is_replay: bool,
    pub exit: Option<Exit>,
    /// Has no processes until the first one arrives.
    pub snapshot: Snapshot,
    pub branches: Branches,
    /// The cells as last drawn, which is what the arrow keys move over.
    pub grid: Grid,
    /// The κ that the user chose.
    pub kappa: Option<u8>,
    pub focus: Pane,
    pub expanded: bool,
    /// The selected process.
    pub node: usize,
    /// The selected block's hash; with none, the selection follows the newest.
    pub block: Option<String>,
    /// The newest events that are scrolled out of sight.
    pub events_skipped: usize,
    pub overlay: Option<Overlay>,
    pub overlay_scroll: usize,
    pub prompt: Option<Prompt>,
    pub history: History,
    /// Commands that are sent and not yet in force, oldest first.
    pub waiting: Vec<String>,
    pub notice: Option<Notice>,
}

impl App {
    pub fn new(mode: Mode) -> Self {
        Self {
            mode,
            is_replay: false,
            exit: None,
            snapshot: Snapshot::default(),
            branches: Branches::default(),
            grid: Grid::default(),
            kappa: None,
            focus: Pane::default(),
            expanded: false,
            node: 0,
            block: None,
            events_skipped: 0,
            overlay: None,
            overlay_scroll: 0,
            prompt: None,
            history: History::default(),
            waiting: Vec::new(),
            notice: None,
        }
    }

    pub fn update(&mut self, update: Update) -> Option<Request> {
        match update {
            Update::Key(key) => return self.press(key),
            Update::Resized => {}
            Update::InputClosed => self.exit = Some(Exit::TerminalGone),
            Update::Ended => self.exit = Some(Exit::TestnetEnded),
            Update::Snapshot(snapshot) => self.see(*snapshot),
            Update::Detail(of, fetched) => {
                if let Some(Overlay::Inspector { target, detail }) = &mut self.overlay
                    && *target == of
                {
                    *detail = Some(fetched);
                }
            }
            Update::Answer(control, answer) => self.answered(control, answer),
        }
        None
    }

    /// The workers had no room for this request.
    pub fn refused(&mut self, request: Request) {
        if let Request::Send(control) = request {
            self.answered(control, Err("not sent: earlier commands are still waiting".into()));
        }
    }

    fn see(&mut self, snapshot: Snapshot) {
        self.branches.follow(&snapshot);
        self.node = self.node.min(snapshot.processes.len().saturating_sub(1));
        self.block.take_if(|hash| snapshot.blocks.iter().all(|block| block.hash != *hash));
        self.hold_events_still(&snapshot);
        // A run that has stopped at its violation is there to show the fork.
        if snapshot.paused && snapshot.violation.is_some() && self.snapshot.violation.is_none() {
            self.focus = Pane::Chain;
        }
        self.snapshot = snapshot;
        match &mut self.notice {
            Some(Notice::Done { snapshots_left: 0, .. }) => self.notice = None,
            Some(Notice::Done { snapshots_left, .. }) => *snapshots_left -= 1,
            _ => {}
        }
    }

    /// Keeps the event that the user scrolled to on top as newer ones arrive.
    fn hold_events_still(&mut self, next: &Snapshot) {
        if self.events_skipped == 0 {
            return;
        }
        let top = self.snapshot.events.iter().rev().nth(self.events_skipped);
        let mut older = next.events.iter().rev().skip(self.events_skipped);
        let oldest = next.events.len().saturating_sub(1);
        let moved = older.position(|event| Some(event) == top);
        self.events_skipped = moved.map_or(oldest, |by| self.events_skipped + by);
    }

    fn answered(&mut self, control: Control, answer: Result<String, String>) {
        let command = if let Control::Command(words) = control { Some(words) } else { None };
        if let Some(index) = self.waiting.iter().position(|words| Some(words) == command.as_ref()) {
            self.waiting.remove(index);
        }
        match answer {
            Err(why) => {
                // It may have come from a single key, or others may have been typed since.
                if let Some(words) = &command {
                    self.history.remember(words);
                }
                self.notice = Some(Notice::Failed { command, why });
            }
            // A later success must not hide an error that nobody has read.
            Ok(text) if text.is_empty() || matches!(self.notice, Some(Notice::Failed { .. })) => {}
            Ok(text) => self.notice = Some(Notice::Done { text, snapshots_left: DONE_SNAPSHOTS }),
        }
    }
}
