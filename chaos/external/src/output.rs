//! What one node has written since it last played, cut into lines and checked as it arrives.

use crate::limits;
use crate::line::{self, Line};
use bytesize::ByteSize;
use qscale_chaos::external::{Commit, NodeState, excerpt};
use qscale_protocol::ReplicaId;
use std::ops::Range;

/// The characters of a line that a reason quotes.
const QUOTED: usize = 300;
/// The memory that a node keeps between rounds.
pub const IDLE_BYTES: usize = 128 << 10;

/// The reply that ends a node's turn: its `type`, and what it must be in reply to.
pub type Awaited = (&'static str, u64);

#[derive(Default)]
pub struct Output {
    /// Whole lines up to `taken`. What follows belongs to a later round, or has no end yet.
    bytes: Vec<u8>,
    taken: usize,
    /// No line ends between `taken` and this.
    searched: usize,
    lines: usize,
    /// Each message's receiver, its place in `bytes`, and that of its type in `kinds`.
    messages: Vec<(ReplicaId, Range<usize>, Range<usize>)>,
    kinds: String,
    pub commits: Vec<Commit>,
    pub state: Option<NodeState>,
}

pub fn quote(line: &[u8]) -> String {
    let start = String::from_utf8_lossy(&line[..line.len().min(4 * QUOTED + 4)]);
    format!("`{}`", excerpt(start.trim_end_matches(['\r', '\n']), QUOTED))
}

impl Output {
    pub fn extend(&mut self, bytes: &[u8]) {
        self.bytes.extend_from_slice(bytes);
    }

    pub fn size(&self) -> usize {
        self.bytes.len()
    }

    /// The lines taken so far.
    pub fn text(&self) -> &[u8] {
        &self.bytes[..self.taken]
    }

    /// What has been read of the line after those.
    pub fn rest(&self) -> &[u8] {
        &self.bytes[self.taken..]
    }

    /// Each message's receiver, its type, and its line with the newline.
    pub fn messages(&self) -> impl Iterator<Item = (ReplicaId, &str, &[u8])> {
        let each = self.messages.iter().cloned();
        each.map(|(to, line, kind)| (to, &self.kinds[kind], &self.bytes[line]))
    }

    /// Takes whole lines up to the awaited reply, and says whether that came. An error is what the
    /// node did wrong, as the predicate of a sentence.
    pub fn take_lines(
        &mut self,
        id: ReplicaId,
        n: u32,
        awaited: Option<Awaited>,
    ) -> Result<bool, String> {
        loop {
            let newline = memchr::memchr(b'\n', &self.bytes[self.searched..]);
            let end = newline.map_or(self.bytes.len(), |place| self.searched + place + 1);
            let (place, text) = (self.taken..end, &self.bytes[self.taken..end]);
            self.searched = end;
            self.lines += usize::from(newline.is_some());
            let excess = match () {
                _ if text.len() > limits::LINE_BYTES => {
                    Some(format!("{} in one line", ByteSize(limits::LINE_BYTES as u64)))
                }
                _ if end > limits::ROUND_BYTES => {
                    Some(format!("{} in one round", ByteSize(limits::ROUND_BYTES as u64)))
                }
                _ if self.lines > limits::ROUND_LINES => {
                    Some(format!("{} lines in one round", limits::ROUND_LINES))
                }
                _ => None,
            };
            if let Some(limit) = excess {
                return Err(format!(
                    "wrote more than the limit of {limit}. The line: {}",
                    quote(text)
                ));
            } else if newline.is_none() {
                return Ok(false);
            }
            let bad = |why| format!("wrote a bad line ({why}): {}", quote(text));
            self.taken = end;
            match line::parse(&text[..text.len() - 1], id, n).map_err(bad)? {
                Line::Message(to, kind) => {
                    let start = self.kinds.len();
                    self.kinds.push_str(&kind);
                    self.messages.push((to, place, start..self.kinds.len()));
                }
                Line::Reply(kind, msg_id) => match awaited {
                    Some(awaited) if awaited == (&*kind, msg_id) => return Ok(true),
                    Some((kind, msg_id)) => {
                        return Err(bad(format!("it owes `{kind}` with `in_reply_to` {msg_id}")));
                    }
                    None => {}
                },
                Line::Commit(commit) => self.commits.push(commit),
                Line::State(state) => self.state = Some(state),
                Line::SubmitOk => {}
            }
        }
    }

    /// Forgets the lines taken, and keeps what came after them.
    pub fn next_round(&mut self) {
        self.bytes.drain(..self.taken);
        self.bytes.shrink_to(IDLE_BYTES);
        self.messages.clear();
        self.messages.shrink_to(IDLE_BYTES / 16);
        self.kinds.clear();
        self.kinds.shrink_to(IDLE_BYTES);
        (self.taken, self.searched, self.lines) = (0, 0, 0);
    }
}
