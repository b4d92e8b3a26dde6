//! A node's log for people: a bounded text file.

use qscale_protocol::driver::RoundReport;
use qscale_protocol::{AppState, Event, Round};
use std::fmt::Write as _;
use std::fs::{self, File};
use std::io::{self, Write};
use std::path::PathBuf;

/// At this size the older half is dropped. That leaves some 2,000 epochs of commits.
const MAX_BYTES: u64 = 128 << 10;

/// Appends a line for each thing in a round that is worth telling.
pub fn describe(report: &RoundReport, text: &mut String) {
    let epoch = report.round.epoch();
    let mut line = |what: std::fmt::Arguments| _ = writeln!(text, "e{epoch} {what}");
    for event in &report.events {
        match event {
            Event::Proposed(header) => line(format_args!(
                "proposed h{} {} with {} transactions",
                header.block.height,
                header.block.hash.short(),
                header.transactions
            )),
            Event::Committed(header) => {
                line(format_args!(
                    "committed h{} {}",
                    header.block.height,
                    header.block.hash.short()
                ));
            }
            Event::Tally(block, votes) => {
                line(format_args!(
                    "counted {votes} votes for h{} {}",
                    block.height,
                    block.hash.short()
                ));
            }
            Event::Equivocation(of) => line(format_args!("saw two blocks signed for epoch {of}")),
            Event::Conflict(height) => {
                line(format_args!("knows two certified blocks at h{height}"))
            }
            Event::Violation { kappa, kept, picked } => line(format_args!(
                "SAFETY VIOLATION at kappa {kappa}: keeps h{} {}, but the rule picks h{} {}",
                kept.height,
                kept.hash.short(),
                picked.height,
                picked.hash.short()
            )),
            Event::Fetching(peer, height) => {
                line(format_args!("fetches up to h{height} from {peer}"))
            }
            Event::Accepted(_) | Event::Certified(_) | Event::Ballot(_) => {}
        }
    }
    for (reason, count) in &report.rejected {
        line(format_args!("rejected {count}: {}", reason.name()));
    }
}

/// Appends a line for each state that the application reached in a round.
pub fn describe_states(round: Round, states: &[AppState], text: &mut String) {
    for AppState { block, hash, .. } in states {
        let (epoch, height) = (round.epoch(), block.height);
        let _ = writeln!(text, "e{epoch} applied h{height}, state {}", hash.short());
    }
}

pub struct Journal {
    path: PathBuf,
    file: File,
    size: u64,
    /// The most that the file has ever held, which is what it costs the disk.
    peak: u64,
}

impl Journal {
    pub fn open(path: PathBuf) -> io::Result<Self> {
        let file = File::options().create(true).append(true).open(&path)?;
        let size = file.metadata()?.len();
        Ok(Self { path, file, size, peak: size })
    }

    /// Returns how much more disk the file takes. A lost line harms nothing, so errors are ignored.
    pub fn write(&mut self, text: &str) -> u64 {
        if text.is_empty() {
            return 0;
        }
        if self.size + text.len() as u64 > MAX_BYTES {
            let _ = self.drop_older_half();
        }
        let _ = self.file.write_all(text.as_bytes());
        self.size += text.len() as u64;
        let growth = self.size.saturating_sub(self.peak);
        self.peak += growth;
        growth
    }

    /// In place, because the process's standard error is this file too.
    fn drop_older_half(&mut self) -> io::Result<()> {
        let text = fs::read(&self.path)?;
        let newer = &text[text.len().saturating_sub(MAX_BYTES as usize / 2)..];
        let newer = newer.splitn(2, |byte| *byte == b'\n').nth(1).unwrap_or_default();
        self.file.set_len(0)?;
        self.size = newer.len() as u64;
        self.file.write_all(newer)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_file_stays_bounded_and_keeps_whole_recent_lines() {
        let dir = tempfile::tempdir().unwrap();
        let path = dir.path().join("0.log");
        let mut journal = Journal::open(path.clone()).unwrap();
        let growth: u64 = (0..50_000).map(|i| journal.write(&format!("line {i}\n"))).sum();
        let text = fs::read_to_string(path).unwrap();
        assert!(growth <= MAX_BYTES && text.len() as u64 <= growth);
        assert!(text.starts_with("line ") && text.ends_with("line 49999\n"));
    }
}
