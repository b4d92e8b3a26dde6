//! What a log is written to: a file, or the simulator's stand-in. Each knows how much of itself has
//! been flushed, and so what a power cut would leave.

use std::fs::File;
use std::io::{self, Write};
use std::os::unix::fs::FileExt;

pub trait Medium {
    fn size(&self) -> io::Result<u64>;

    fn read(&self, offset: u64, count: usize) -> io::Result<Vec<u8>>;

    fn append(&mut self, bytes: &[u8]) -> io::Result<()>;

    fn truncate(&mut self, size: u64) -> io::Result<()>;

    /// Returns once all that it holds would survive a power cut.
    fn flush(&mut self) -> io::Result<()>;
}

pub struct FileMedium {
    /// Open for reading and appending.
    pub file: File,
    /// Where the size is noted after each flush, so that another process can act out a power cut.
    pub flush_mark: Option<File>,
}

impl Medium for FileMedium {
    fn size(&self) -> io::Result<u64> {
        Ok(self.file.metadata()?.len())
    }

    fn read(&self, offset: u64, count: usize) -> io::Result<Vec<u8>> {
        let mut bytes = vec![0; count];
        self.file.read_exact_at(&mut bytes, offset).map(|()| bytes)
    }

    fn append(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.file.write_all(bytes)
    }

    fn truncate(&mut self, size: u64) -> io::Result<()> {
        self.file.set_len(size)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.file.sync_data()?;
        let Some(mark) = &self.flush_mark else { return Ok(()) };
        mark.write_all_at(&self.size()?.to_le_bytes(), 0)
    }
}

#[derive(Default)]
pub struct MemoryMedium {
    pub bytes: Vec<u8>,
    pub flushed: u64,
}

impl Medium for MemoryMedium {
    fn size(&self) -> io::Result<u64> {
        Ok(self.bytes.len() as u64)
    }

    fn read(&self, offset: u64, count: usize) -> io::Result<Vec<u8>> {
        let bytes = self.bytes.get(offset as usize..).and_then(|rest| rest.get(..count));
        bytes.map(<[u8]>::to_vec).ok_or(io::ErrorKind::UnexpectedEof.into())
    }

    fn append(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.bytes.write_all(bytes)
    }

    fn truncate(&mut self, size: u64) -> io::Result<()> {
        self.bytes.truncate(size as usize);
        Ok(())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.flushed = self.size()?;
        Ok(())
    }
}
