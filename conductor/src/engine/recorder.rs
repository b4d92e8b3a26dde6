//! Appends the transactions that come from outside to the run's `submitted.jsonl`.

use crate::folder::{Folder, SUBMITTED};
use anyhow::{Context, Result};
use qscale_chaos::recorded::{MAX_FILE_BYTES, Recorded, header_line};
use qscale_scenario::Script;
use std::fs::{self, File};
use std::io::{self, Write};
use std::path::PathBuf;

pub struct Recorder {
    path: PathBuf,
    /// Opened by the first transaction, so that a run without any has no such file.
    file: Option<File>,
    fsync: bool,
    /// The bytes of whole lines, now and at the start.
    length: u64,
    initial_length: u64,
}

impl Recorder {
    /// Takes over the transactions that the scenario replays, which `recorded` was read from.
    pub fn new(folder: &Folder, scenario: &Script, recorded: &Recorded) -> Result<Self> {
        let path = folder.file(SUBMITTED);
        let source = scenario.load.as_ref().and_then(|load| load.replay.as_ref());
        if let Some(source) = source.filter(|_| !path.exists()) {
            let copied = File::open(source)
                .and_then(|mut from| io::copy(&mut from, &mut File::create(&path)?));
            copied
                .inspect_err(|_| _ = fs::remove_file(&path))
                .with_context(|| format!("cannot copy {}", source.display()))?;
        }
        let length = recorded.intact_bytes;
        Ok(Self { path, file: None, fsync: scenario.host.fsync, length, initial_length: length })
    }

    pub fn is_empty(&self) -> bool {
        self.length == 0
    }

    pub fn growth(&self) -> u64 {
        self.length - self.initial_length
    }

    /// After a failure the file is cut back to its whole lines, before the next is added.
    pub fn append(&mut self, line: &str) -> io::Result<()> {
        let text = if self.is_empty() { header_line() + line } else { line.into() };
        // A larger file could be neither resumed nor replayed.
        if self.length + text.len() as u64 > MAX_FILE_BYTES {
            let gib = MAX_FILE_BYTES >> 30;
            return Err(io::Error::other(format!("{SUBMITTED} is at its limit of {gib} GiB")));
        }
        let mut file = match self.file.take() {
            Some(file) => file,
            None => {
                let file = File::options().create(true).append(true).open(&self.path)?;
                file.set_len(self.length).map(|()| file)?
            }
        };
        file.write_all(text.as_bytes())?;
        if self.fsync {
            file.sync_data()?;
        }
        (self.file, self.length) = (Some(file), self.length + text.len() as u64);
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_record_never_outgrows_its_reader() {
        let file = tempfile::NamedTempFile::new().unwrap();
        let mut recorder = Recorder {
            path: file.path().into(),
            file: file.reopen().ok(),
            fsync: false,
            length: MAX_FILE_BYTES - 5,
            initial_length: 0,
        };
        let refusal = recorder.append("longer\n").unwrap_err();
        assert_eq!(refusal.to_string(), "submitted.jsonl is at its limit of 4 GiB");
        recorder.append("fits\n").unwrap();
        assert!(recorder.append("\n").is_err());
        assert_eq!(fs::read_to_string(file.path()).unwrap(), "fits\n");
    }
}
