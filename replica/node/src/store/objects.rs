//! Proposals and certificates, each in a file named by the SHA-256 of its bytes.

use super::hashes::SharedHashes;
use crate::Error;
use qscale_protocol::{Hash, Params, Payload};
use std::cell::{Cell, RefCell};
use std::collections::VecDeque;
use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};

/// Payloads kept in memory: those whose certificates are about to come.
const RECENT: usize = 3;
/// Above the largest proposal of any chain.
const MAX_BYTES: u64 = 2 * Params::MAX_BLOCK as u64;
/// What a file system typically allocates at a time.
const DISK_BLOCK: u64 = 4096;

pub struct Objects {
    dir: PathBuf,
    scratch: PathBuf,
    fsync: bool,
    hashes: Option<SharedHashes>,
    /// Payloads known to be on disk, newest first.
    recent: RefCell<VecDeque<Payload>>,
    written: Cell<u64>,
    /// The first error that the protocol's archive met, which it has no way to return.
    failure: RefCell<Option<Error>>,
}

impl Objects {
    /// Files are written in `scratch` and then moved to `dir`, so none there is ever incomplete.
    pub fn new(dir: PathBuf, scratch: PathBuf, fsync: bool) -> Self {
        let (recent, written, failure) = Default::default();
        Self { dir, scratch, fsync, hashes: None, recent, written, failure }
    }

    /// For a folder that the replicas of a host share.
    pub(super) fn with_shared_hashes(self) -> Self {
        Self { hashes: Some(SharedHashes(self.scratch.clone())), ..self }
    }

    /// Reads a payload and checks it against its name.
    pub fn read(&self, id: &Hash) -> Result<Payload, Error> {
        if let Some(payload) = self.recent.borrow().iter().find(|payload| payload.id() == id) {
            return Ok(payload.clone());
        }
        let path = self.dir.join(id.to_string());
        let bytes = File::open(&path).and_then(|file| {
            let size = file.metadata()?.len().min(MAX_BYTES);
            let mut bytes = Vec::with_capacity(size as usize);
            file.take(size).read_to_end(&mut bytes).map(|_| bytes)
        });
        let bytes = bytes.map_err(Error::file("read", &path))?;
        let payload = match self.hashes.as_ref().and_then(|hashes| hashes.recall(id, &bytes)) {
            Some(transactions) => Payload::from_hashed_proposal(bytes, *id, &transactions),
            None => Payload::from_bytes(bytes),
        };
        if payload.id() != id {
            return Err(Error::Damaged(path));
        }
        self.remember(&payload);
        Ok(payload)
    }

    pub(super) fn write(&self, payload: &Payload) -> Result<(), Error> {
        // Read, not just looked for, so that a good copy replaces a damaged one.
        if self.read(payload.id()).is_ok() {
            return Ok(());
        }
        let path = self.dir.join(payload.id().to_string());
        self.create(&path, payload).map_err(Error::file("write", &path))?;
        self.count_written((payload.size() as u64).next_multiple_of(DISK_BLOCK));
        self.remember(payload);
        Ok(())
    }

    fn create(&self, path: &Path, payload: &Payload) -> io::Result<()> {
        // Replicas in containers may share a folder and have the same pid.
        let owner = crc32fast::hash(self.dir.as_os_str().as_encoded_bytes());
        let draft = self.scratch.join(format!("object-{}-{owner}", std::process::id()));
        let bytes = payload.encode();
        if let Some(hashes) = &self.hashes {
            hashes.record(payload, &bytes, &draft)?;
        }
        let mut file = File::create(&draft)?;
        file.write_all(&bytes)?;
        if self.fsync {
            file.sync_data()?;
        }
        fs::rename(draft, path)?;
        if self.fsync {
            File::open(&self.dir)?.sync_all()?;
        }
        Ok(())
    }

    fn remember(&self, payload: &Payload) {
        let mut recent = self.recent.borrow_mut();
        recent.truncate(RECENT - 1);
        recent.push_front(payload.clone());
    }

    pub(super) fn count_written(&self, bytes: u64) {
        self.written.set(self.written.get() + bytes);
    }

    pub(super) fn take_written(&self) -> u64 {
        self.written.take()
    }

    /// Turns an error into `None`, and keeps the first for `check`.
    pub(super) fn latch<T>(&self, result: Result<T, Error>) -> Option<T> {
        result.map_err(|error| _ = self.failure.borrow_mut().get_or_insert(error)).ok()
    }

    pub(crate) fn check(&self) -> Result<(), Error> {
        self.failure.take().map_or(Ok(()), Err)
    }
}
