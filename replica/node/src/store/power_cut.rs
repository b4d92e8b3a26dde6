//! What a power cut does to a log, on a real file and in the simulator alike.

use super::log::{self, LogReader, LogWriter, Owner};
use super::medium::{FileMedium, Medium, MemoryMedium};
use crate::error::LogError;
use crate::{Error, Layout};
use qscale_protocol::{Draws, Entry, Epoch, NodeId, Record, Round};
use std::fs::{self, File};
use std::io::{self, ErrorKind};

/// Drops all but the first `flushed` bytes, and leaves a part of the write that came next.
fn cut(medium: &mut impl Medium, flushed: u64, draws: &mut Draws) -> io::Result<()> {
    let size = medium.size()?;
    let flushed = flushed.min(size);
    let unflushed = (size - flushed) as usize;
    let mut write = match unflushed {
        0 if size == 0 => return Ok(()),
        // Everything was flushed, so the power fails as the replica begins one more write.
        0 => log::frame(&Entry { round: Round(0), records: vec![Record::Voted(Epoch(0))] })?,
        _ => {
            let start = medium.read(flushed, unflushed.min(log::HEAD_BYTES))?;
            medium.read(flushed, unflushed.min(log::write_size(flushed, &start)))?
        }
    };
    let written = draws.below(write.len() as u64) as usize;
    match draws.below(2) {
        0 => write.truncate(written),
        // The file grew, but the rest of the data never reached the disk.
        _ => write[written..].fill(0),
    }
    medium.truncate(flushed)?;
    medium.append(&write)
}

/// Does to a killed node's log what a power cut would have done. `fsync` is as the node ran.
pub fn cut_power(
    layout: &Layout,
    node: NodeId,
    fsync: bool,
    draws: &mut Draws,
) -> Result<(), Error> {
    let (path, mark) = (layout.log(node), layout.flush_mark(node));
    let flushed = if fsync { fs::read(mark) } else { Ok(vec![0; 8]) };
    let outcome = flushed.and_then(|flushed| {
        let flushed = u64::from_le_bytes(flushed.try_into().or(Err(ErrorKind::InvalidData))?);
        let file = File::options().read(true).append(true).open(&path)?;
        cut(&mut FileMedium { file, flush_mark: None }, flushed, draws)
    });
    match outcome {
        // It has been wiped, or has not run since a resume. Either way it was writing nothing.
        Err(cause) if cause.kind() == ErrorKind::NotFound => Ok(()),
        outcome => outcome.map_err(Error::file("cut the power of", &path)),
    }
}

/// A replica's log in memory, for a simulator. It is written and read by the code that writes and
/// reads real ones, flushes included.
pub struct MemoryLog {
    writer: LogWriter<MemoryMedium>,
}

impl MemoryLog {
    pub fn new(owner: Owner, fsync: bool) -> Self {
        let mut writer = LogWriter { medium: MemoryMedium::default(), owner, fsync };
        writer.resume(0).expect("memory takes a header");
        Self { writer }
    }

    /// Fails if the entry is too long for a log.
    pub fn append(&mut self, entry: &Entry) -> io::Result<()> {
        self.writer.append(entry).map(drop)
    }

    /// Reads the entries and cuts off a torn tail, as a replica does when it starts.
    pub fn reopen(&mut self) -> Result<Vec<Entry>, LogError> {
        let mut reader = LogReader::new(self.bytes(), self.writer.owner)?;
        let entries = reader.by_ref().collect::<Result<_, _>>()?;
        self.writer.resume(reader.intact_bytes())?;
        Ok(entries)
    }

    pub fn bytes(&self) -> &[u8] {
        &self.writer.medium.bytes
    }

    /// The same as [`cut_power`].
    pub fn cut_power(&mut self, draws: &mut Draws) {
        let medium = &mut self.writer.medium;
        cut(medium, medium.flushed, draws).expect("memory holds the bytes that it has counted");
    }
}
