//! What the nodes wrote, kept so that a replay can be held to it line by line.
//!
//! The first line is `transcript 1`. Then, for each round and each node that played it, comes a line
//! `ROUND NODE BYTES` and that many bytes of the node's output. If a node ended the run, the last entry
//! is `ROUND NODE BYTES died` and the reason.

use crate::limits;
use crate::output::quote;
use qscale_chaos::Halt;
use qscale_protocol::{Epoch, NodeId, Round};
use std::fs::File;
use std::io::{self, BufRead, BufReader, BufWriter, Read, Write};
use std::path::Path;

const HEADER: &str = "transcript 1\n";
const DIED: &str = "died";
/// The characters shown before the first that differs, in a line too long to show whole.
const CONTEXT: usize = 200;

/// Whether a run's output is kept, or compared with an earlier run's.
#[derive(Default)]
pub struct Transcript(Mode);

#[derive(Default)]
enum Mode {
    #[default]
    Off,
    Record {
        file: BufWriter<File>,
        room: u64,
    },
    Compare {
        file: BufReader<File>,
        earlier: Vec<u8>,
    },
}

impl Transcript {
    /// The file's name in a run folder.
    pub const FILE: &str = "transcript.txt";

    pub fn record(path: &Path) -> io::Result<Self> {
        let mut file = BufWriter::with_capacity(64 << 10, File::create(path)?);
        file.write_all(HEADER.as_bytes())?;
        file.flush()?;
        Ok(Self(Mode::Record { file, room: limits::TRANSCRIPT_BYTES }))
    }

    /// The run then halts at the first line that differs.
    pub fn compare(path: &Path) -> io::Result<Self> {
        Ok(Self(Mode::Compare { file: open(path)?, earlier: Vec::new() }))
    }

    /// Where two runs of one scenario first differ: the process, and a clause that says how.
    pub fn first_difference(earlier: &Path, later: &Path) -> io::Result<Option<(NodeId, String)>> {
        let (mut earlier, mut later) = (Self::compare(earlier)?, open(later)?);
        let mut text = Vec::new();
        while let Some((round, node)) = read(&mut later, &mut text) {
            if let Err(how) = earlier.add(round, node, &text) {
                return Ok(Some((node, how)));
            }
        }
        Ok(None)
    }

    /// The last epoch that a transcript holds whole, or in which a node ended the run.
    pub fn last_epoch(path: &Path) -> io::Result<Epoch> {
        let (mut file, mut text, mut last) = (open(path)?, Vec::new(), Epoch(0));
        while let Some(entry) = read_entry(&mut file, &mut text) {
            last = match entry {
                // Other nodes' output of this round may be missing.
                Entry::Output(round, _) => round.epoch().previous(),
                Entry::Death(round, _) => round.epoch(),
            };
        }
        Ok(last)
    }

    /// Takes a node's output of one round. An error says how it differs from the earlier run's.
    pub(crate) fn add(&mut self, round: Round, node: NodeId, text: &[u8]) -> Result<(), String> {
        let goes_on = match &mut self.0 {
            Mode::Off => true,
            Mode::Record { file, room } => {
                *room = room.saturating_sub(text.len() as u64 + 16);
                let mut write = || {
                    writeln!(file, "{round} {node} {}", text.len())?;
                    file.write_all(text)
                };
                *room > 0 && write().is_ok()
            }
            Mode::Compare { file, earlier } => {
                let is_there = read(file, earlier) == Some((round, node));
                if is_there && earlier != text {
                    return Err(difference(round, earlier, text));
                }
                is_there
            }
        };
        if !goes_on {
            self.0 = Mode::Off;
        }
        Ok(())
    }

    /// Keeps how a node ended the run, which its output does not show.
    pub(crate) fn add_halt(&mut self, round: Round, halt: &Halt) {
        if let (Mode::Record { file, .. }, Halt::Died { node, reason }) = (&mut self.0, halt) {
            let _ = write!(file, "{round} {node} {} {DIED}\n{reason}", reason.len());
            self.flush();
        }
    }

    /// Lets a replay of a run that is still going see all its rounds.
    pub(crate) fn flush(&mut self) {
        if let Mode::Record { file, .. } = &mut self.0 {
            let _ = file.flush();
        }
    }

    pub(crate) fn bytes_written(&self) -> u64 {
        match self.0 {
            Mode::Record { room, .. } => limits::TRANSCRIPT_BYTES - room,
            _ => 0,
        }
    }
}

pub(crate) fn open(path: &Path) -> io::Result<BufReader<File>> {
    // Opening a pipe would wait for ever.
    let unreadable = || io::Error::other("it is no transcript that this version reads");
    let path = Some(path).filter(|path| path.is_file()).ok_or_else(unreadable)?;
    let (mut file, mut header) = (BufReader::new(File::open(path)?), [0; HEADER.len()]);
    file.read_exact(&mut header)?;
    (header == HEADER.as_bytes()).then_some(file).ok_or_else(unreadable)
}

pub(crate) enum Entry {
    Output(Round, NodeId),
    Death(Round, NodeId),
}

/// Reads the next entry into `text`, if it is a node's output.
fn read(file: &mut BufReader<File>, text: &mut Vec<u8>) -> Option<(Round, NodeId)> {
    let Entry::Output(round, node) = read_entry(file, text)? else { return None };
    Some((round, node))
}

/// Reads the next entry's output or reason into `text`, if it is whole.
pub(crate) fn read_entry(file: &mut BufReader<File>, text: &mut Vec<u8>) -> Option<Entry> {
    let mut head = String::new();
    file.take(64).read_line(&mut head).ok()?;
    let mut words = head.split_whitespace();
    let (round, node) = (words.next()?.parse().ok()?, words.next()?.parse().ok()?);
    text.resize(words.next()?.parse().ok().filter(|bytes| *bytes <= limits::ROUND_BYTES)?, 0);
    let entry = if words.next() == Some(DIED) { Entry::Death } else { Entry::Output };
    file.read_exact(text).ok().map(|()| entry(Round(round), NodeId(node)))
}

fn difference(round: Round, earlier: &[u8], now: &[u8]) -> String {
    let same = earlier.iter().zip(now).take_while(|(a, b)| a == b).count();
    let line = memchr::memchr_iter(b'\n', &now[..same]).count() + 1;
    let start = memchr::memrchr(b'\n', &now[..same]).map_or(0, |place| place + 1);
    let from = start.max(same.saturating_sub(CONTEXT));
    let [earlier, now] = [earlier, now].map(|text| {
        let rest = text
            .get(from..)
            .unwrap_or_default()
            .split(|byte| *byte == b'\n')
            .next()
            .unwrap_or_default();
        format!("{}{}", if from > start { "…" } else { "" }, quote(rest))
    });
    format!(
        "in round {round}, given the same input, line {line} of its output was {earlier} at first and {now} in the replay"
    )
}
