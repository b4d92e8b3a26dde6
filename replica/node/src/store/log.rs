//! The log: a header, then one frame per round that had something to remember.
//!
//! A frame is a length, the length's CRC-32, the payload and the payload's CRC-32. With a checked
//! length, a frame that runs past the end of the file is a torn write and not a damaged one.

use crate::Error;
use borsh::{BorshDeserialize, BorshSerialize};
use qscale_protocol::{Entry, Hash, ReplicaId};
use std::fs::{File, TryLockError};
use std::io::{self, BufReader, Read, Write};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

pub const LOG_FORMAT: u16 = 1;
const MAGIC: &[u8; 6] = b"QSCLOG";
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

#[derive(Debug, thiserror::Error)]
pub enum LogError {
    #[error("this is not a replica's log")]
    NotALog,
    #[error("the log has format {0}, and this version reads format {LOG_FORMAT}")]
    Format(u16),
    #[error("the log belongs to another replica or another chain")]
    Foreign,
    #[error("another process is using this log")]
    InUse,
    #[error("the log is damaged at byte {offset}: {what}")]
    Damaged { offset: u64, what: &'static str },
    #[error("{0}")]
    Io(#[from] io::Error),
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
            (false, _) if reader.only_zeros_follow(&start)? => return Ok(reader),
            (false, _) => return Err(LogError::NotALog),
            (true, None) => return Ok(reader),
            (true, Some(LOG_FORMAT)) => reader.intact = 8,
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
        let Some(head) = self.read(8)? else { return Ok(None) };
        let Some(length) = checked(&head) else {
            // After a power cut, a file may have grown without its data.
            return match self.only_zeros_follow(&head)? {
                true => Ok(None),
                false => Err(damaged("a length does not match its checksum")),
            };
        };
        let length = u32::from_le_bytes([length[0], length[1], length[2], length[3]]);
        if length > MAX_PAYLOAD {
            return Err(damaged("a record is longer than any that a replica writes"));
        }
        let Some(body) = self.read(u64::from(length) + 4)? else { return Ok(None) };
        let payload = checked(&body).ok_or(damaged("a record does not match its checksum"))?;
        let value =
            borsh::from_slice(payload).map_err(|_| damaged("a record cannot be decoded"))?;
        self.intact += u64::from(length) + 12;
        Ok(Some(value))
    }

    /// Exactly `count` bytes, or `None` if the source ends first.
    fn read(&mut self, count: u64) -> io::Result<Option<Vec<u8>>> {
        let mut bytes = Vec::new();
        self.source.by_ref().take(count).read_to_end(&mut bytes)?;
        Ok((bytes.len() as u64 == count).then_some(bytes))
    }

    fn only_zeros_follow(&mut self, start: &[u8]) -> io::Result<bool> {
        let mut rest = BufReader::new(start.chain(&mut self.source)).bytes();
        rest.find(|byte| !matches!(byte, Ok(0))).transpose().map(|other| other.is_none())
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

/// The bytes before a trailing CRC-32, if it matches.
fn checked(bytes: &[u8]) -> Option<&[u8]> {
    let (payload, sum) = bytes.split_last_chunk()?;
    (crc32fast::hash(payload) == u32::from_le_bytes(*sum)).then_some(payload)
}

fn frame(value: &impl BorshSerialize) -> io::Result<Vec<u8>> {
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

pub struct LogWriter {
    path: PathBuf,
    file: File,
    fsync: bool,
}

impl LogWriter {
    /// Gives every stored entry to `replay`, cuts off a torn tail, and gets ready to append.
    pub fn open(
        path: &Path,
        owner: Owner,
        fsync: bool,
        mut replay: impl FnMut(&Entry) -> Result<(), Error>,
    ) -> Result<Self, Error> {
        let in_log = |cause| Error::Log { path: path.to_owned(), cause };
        let file = File::options().read(true).append(true).create(true).open(path);
        let file = file.map_err(Error::file("open", path))?;
        lock(&file).map_err(in_log)?;
        let mut reader = LogReader::new(BufReader::new(&file), owner).map_err(in_log)?;
        for entry in &mut reader {
            replay(&entry.map_err(in_log)?)?;
        }
        let intact = reader.intact_bytes();
        let mut writer = Self { path: path.to_owned(), file, fsync };
        writer.cut_to(intact, owner).map_err(Error::file("write", path))?;
        Ok(writer)
    }

    fn cut_to(&mut self, intact: u64, owner: Owner) -> io::Result<()> {
        if self.file.metadata()?.len() != intact {
            self.file.set_len(intact)?;
        }
        if intact == 0 {
            self.write(&[&MAGIC[..], &LOG_FORMAT.to_le_bytes(), &frame(&owner)?].concat())?;
            // The new file's name, and its folder's, must survive a power cut too.
            for dir in self.path.ancestors().skip(1).take(if self.fsync { 2 } else { 0 }) {
                File::open(dir)?.sync_all()?;
            }
        }
        Ok(())
    }

    /// Returns the bytes written. A failed write leaves at worst a torn tail.
    pub fn append(&mut self, entry: &Entry) -> Result<u64, Error> {
        let written = frame(entry).and_then(|bytes| self.write(&bytes));
        written.map_err(Error::file("write", &self.path))
    }

    fn write(&mut self, bytes: &[u8]) -> io::Result<u64> {
        self.file.write_all(bytes)?;
        if self.fsync {
            self.file.sync_data()?;
        }
        Ok(bytes.len() as u64)
    }
}
