//! The log: a header, then one frame per round that had something to remember.
//!
//! A frame is a length, the length's CRC-32, the payload and the payload's CRC-32. With a checked
//! length, a frame that runs past the end of the file is a torn write and not a damaged one.

use super::medium::{FileMedium, Medium};
use crate::error::{Error, LOG_FORMAT, LogError};
use borsh::{BorshDeserialize, BorshSerialize};
use qscale_protocol::{Entry, Hash, ReplicaId};
use std::fs::{File, TryLockError};
use std::io::{self, BufReader, Read, Seek, SeekFrom};
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::time::{Duration, Instant};

const MAGIC: &[u8; 6] = b"QSCLOG";
/// A frame's length and the length's CRC.
pub const HEAD_BYTES: usize = 8;
/// The magic, the format and the owner's frame.
const HEADER_BYTES: usize = 8 + HEAD_BYTES + 36 + 4;
/// Twice the most that one round can acknowledge, which is a full pool.
const MAX_PAYLOAD: u32 = 64 << 20;
/// A process that has just been killed may hold the log a little longer.
const LOCK_PATIENCE: Duration = Duration::from_secs(2);

/// The first frame's payload: whose log this is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct Owner {
    pub chain_id: Hash,
    pub id: ReplicaId,
}

/// A place between two entries of one log, which can be told from that place in another.
#[derive(Clone, Copy, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct LogMark {
    pub end: u64,
    /// Of the bytes just before it.
    hash: Hash,
}

impl LogMark {
    /// Some ten epochs of entries, with the hashes of their blocks.
    const BYTES: u64 = 1024;

    pub fn at(log: &File, end: u64) -> io::Result<Self> {
        let mut bytes = vec![0; end.min(Self::BYTES) as usize];
        log.read_exact_at(&mut bytes, end.saturating_sub(Self::BYTES))?;
        Ok(Self { end, hash: Hash::of(&bytes) })
    }

    pub fn is_in(&self, log: &File) -> bool {
        self.end >= HEADER_BYTES as u64 && Self::at(log, self.end).is_ok_and(|found| found == *self)
    }
}

/// Reads a log's entries, and ends quietly at a torn tail.
pub struct LogReader<R> {
    source: R,
    /// The bytes up to the end of the last whole frame.
    intact: u64,
    ended: bool,
}

impl<R: Read> LogReader<R> {
    /// Checks the header. A log that was torn within it has no entries.
    pub fn new(source: R, owner: Owner) -> Result<Self, LogError> {
        let mut reader = Self { source, intact: 0, ended: true };
        let mut start = Vec::new();
        reader.source.by_ref().take(8).read_to_end(&mut start)?;
        let is_ours = start.iter().zip(MAGIC).all(|(found, expected)| found == expected);
        let format = start.get(MAGIC.len()..).and_then(<[u8]>::first_chunk);
        match (is_ours, format.copied().map(u16::from_le_bytes)) {
            (true, None) => return Ok(reader),
            (true, Some(LOG_FORMAT)) => reader.intact = 8,
            _ if reader.is_unfinished(&start, MAGIC)? => return Ok(reader),
            (false, _) => return Err(LogError::NotALog),
            (true, Some(other)) => return Err(LogError::Format(other)),
        }
        match reader.frame::<Owner>()? {
            Some(found) if found == owner => reader.ended = false,
            Some(_) => return Err(LogError::Foreign),
            None => reader.intact = 0,
        }
        Ok(reader)
    }

    pub fn intact_bytes(&self) -> u64 {
        self.intact
    }

    fn frame<T: BorshDeserialize>(&mut self) -> Result<Option<T>, LogError> {
        let offset = self.intact;
        let damaged = |what| LogError::Damaged { offset, what };
        let Some(length) = self.read_checked(4, "a length does not match its checksum")? else {
            return Ok(None);
        };
        let length = u32::from_le_bytes([length[0], length[1], length[2], length[3]]);
        if length > MAX_PAYLOAD {
            return Err(damaged("a record is longer than any that a replica writes"));
        }
        let mismatch = "a record does not match its checksum";
        let Some(payload) = self.read_checked(length as usize, mismatch)? else { return Ok(None) };
        let value =
            borsh::from_slice(&payload).map_err(|_| damaged("a record cannot be decoded"))?;
        self.intact += u64::from(length) + 12;
        Ok(Some(value))
    }

    /// The next `count` bytes, if the CRC-32 after them matches. `None` if they were torn.
    fn read_checked(
        &mut self,
        count: usize,
        what: &'static str,
    ) -> Result<Option<Vec<u8>>, LogError> {
        let mut bytes = Vec::new();
        if self.source.by_ref().take(count as u64 + 4).read_to_end(&mut bytes)? < count + 4 {
            return Ok(None);
        }
        let (found, expected) = (&bytes[count..], crc32fast::hash(&bytes[..count]).to_le_bytes());
        if found == expected {
            bytes.truncate(count);
            Ok(Some(bytes))
        } else if self.is_unfinished(found, &expected)? {
            Ok(None)
        } else {
            Err(LogError::Damaged { offset: self.intact, what })
        }
    }

    /// After a power cut, a file may have grown without all its data. Says whether `found` is a
    /// start of `expected`, with only zeros from there to the end of the log.
    fn is_unfinished(&mut self, found: &[u8], expected: &[u8]) -> io::Result<bool> {
        let written = found.iter().zip(expected).take_while(|(a, b)| a == b).count();
        let mut rest = BufReader::new(found[written..].chain(&mut self.source)).bytes();
        rest.find(|byte| !matches!(byte, Ok(0))).transpose().map(|other| other.is_none())
    }
}

impl<R: Read + Seek> LogReader<R> {
    /// Goes on from a mark that is in this log.
    pub(super) fn skip_to(&mut self, mark: &LogMark) -> io::Result<()> {
        self.intact = self.source.seek(SeekFrom::Start(mark.end))?;
        Ok(())
    }
}

impl<R: Read> Iterator for LogReader<R> {
    type Item = Result<Entry, LogError>;

    fn next(&mut self) -> Option<Self::Item> {
        let entry = if self.ended { None } else { self.frame().transpose() };
        self.ended = !matches!(entry, Some(Ok(_)));
        entry
    }
}

/// The size of the write that begins at this offset with these bytes.
pub fn write_size(offset: u64, start: &[u8]) -> usize {
    let length = start.first_chunk().map_or(0, |length| u32::from_le_bytes(*length));
    if offset == 0 { HEADER_BYTES } else { HEAD_BYTES + length.min(MAX_PAYLOAD) as usize + 4 }
}

pub fn frame(value: &impl BorshSerialize) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::with_capacity(128);
    bytes.extend([0; 8]);
    value.serialize(&mut bytes)?;
    if bytes.len() - 8 > MAX_PAYLOAD as usize {
        // Written, it would make the whole log unreadable.
        return Err(io::Error::other(format!("a round's records exceed {MAX_PAYLOAD} bytes")));
    }
    let length = (bytes.len() as u32 - 8).to_le_bytes();
    bytes[..4].copy_from_slice(&length);
    bytes[4..8].copy_from_slice(&crc32fast::hash(&length).to_le_bytes());
    bytes.extend(crc32fast::hash(&bytes[8..]).to_le_bytes());
    Ok(bytes)
}

/// Two processes on one log would be twins. A file system without locks is let through.
fn lock(file: &File) -> Result<(), LogError> {
    let deadline = Instant::now() + LOCK_PATIENCE;
    while let Err(TryLockError::WouldBlock) = file.try_lock() {
        if Instant::now() > deadline {
            return Err(LogError::InUse);
        }
        std::thread::sleep(Duration::from_millis(20));
    }
    Ok(())
}

pub struct LogWriter<M> {
    pub medium: M,
    pub owner: Owner,
    pub fsync: bool,
}

/// Opens or creates a log, which no other process may then open.
pub fn open_locked(path: &Path) -> Result<File, Error> {
    let file = File::options().read(true).append(true).create(true).open(path);
    let file = file.map_err(Error::file("open", path))?;
    lock(&file).map(|()| file).map_err(|cause| Error::Log { path: path.to_owned(), cause })
}

impl LogWriter<FileMedium> {
    /// Cuts off what follows the first `intact` bytes, which is a torn tail, and gets ready to append.
    pub fn open(
        (file, path): (File, &Path),
        intact: u64,
        owner: Owner,
        fsync: bool,
        flush_mark: Option<File>,
    ) -> Result<Self, Error> {
        let mut writer = Self { medium: FileMedium { file, flush_mark }, owner, fsync };
        writer.resume(intact).map_err(Error::file("write", path))?;
        // A new file's name, and its folder's, must survive a power cut too.
        for dir in path.ancestors().skip(1).take(if fsync && intact == 0 { 2 } else { 0 }) {
            File::open(dir).and_then(|dir| dir.sync_all()).map_err(Error::file("write", path))?;
        }
        Ok(writer)
    }
}

impl<M: Medium> LogWriter<M> {
    /// Gets ready to append after the first `intact` bytes.
    pub fn resume(&mut self, intact: u64) -> io::Result<()> {
        if self.medium.size()? != intact {
            self.medium.truncate(intact)?;
        }
        if intact == 0 {
            let header = [&MAGIC[..], &LOG_FORMAT.to_le_bytes(), &frame(&self.owner)?].concat();
            self.medium.append(&header)?;
        }
        // A replica that was killed before a flush is about to act on what it has just read.
        self.flush()
    }

    /// Returns the bytes written. A failed write leaves at worst a torn tail.
    pub fn append(&mut self, entry: &Entry) -> io::Result<u64> {
        let bytes = frame(entry)?;
        self.medium.append(&bytes)?;
        self.flush()?;
        Ok(bytes.len() as u64)
    }

    fn flush(&mut self) -> io::Result<()> {
        if self.fsync { self.medium.flush() } else { Ok(()) }
    }
}
