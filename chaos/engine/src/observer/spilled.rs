//! What the observer gathers for as long as a run lasts, and may move to disk.
//!
//! Each part is all in memory until it is given a place. A read cannot fail, so one that meets an
//! error answers as if there were nothing, and the next `spill` reports it.

use foldhash::HashSet;
use qscale_node::store::DiskMap;
use qscale_protocol::{Hash, Hasher, Height};
use qscale_report::TimelineEntry;
use std::collections::VecDeque;
use std::fs::File;
use std::io::{self, BufReader, Seek, Write};
use std::path::Path;
use std::sync::OnceLock;

/// Heights that stay in memory, since nearly all commits are compared with one of them.
const RECENT_HEIGHTS: usize = 256;

pub(crate) struct Stored {
    pub map: DiskMap,
    failure: OnceLock<String>,
}

impl Stored {
    pub fn new(map: DiskMap) -> Self {
        Self { map, failure: OnceLock::new() }
    }

    fn latch<T>(&self, result: Result<T, qscale_node::Error>) -> Option<T> {
        result.map_err(|error| _ = self.failure.set(error.to_string())).ok()
    }

    pub fn check(&self) -> io::Result<()> {
        self.failure.get().map_or(Ok(()), |cause| Err(io::Error::other(cause.clone())))
    }

    fn add(&mut self, pairs: Vec<([u64; 2], u64)>, draft: &Path, fsync: bool) -> io::Result<()> {
        self.map.add(pairs.into_iter(), draft, fsync).map_err(io::Error::other)
    }
}

/// The ids of committed transactions.
#[derive(Default)]
pub(crate) struct IdSet {
    recent: HashSet<[u64; 2]>,
    pub stored: Option<Stored>,
}

impl IdSet {
    pub fn in_memory(&self) -> usize {
        self.recent.len()
    }

    pub fn contains(&self, id: &Hash) -> bool {
        !self.among([id].into_iter()).is_empty()
    }

    /// The [`Hash::half`] of those that it holds. Many at once take far fewer reads.
    pub fn among<'a>(&self, ids: impl Iterator<Item = &'a Hash>) -> HashSet<[u64; 2]> {
        let mut keys: Vec<_> = ids.map(Hash::half).collect();
        let mut held: HashSet<_> =
            keys.iter().filter(|key| self.recent.contains(*key)).copied().collect();
        if let Some(stored) = &self.stored {
            keys.sort_unstable();
            stored.latch(stored.map.find(&keys, |(key, _)| _ = held.insert(key)));
        }
        held
    }

    pub fn insert(&mut self, id: &Hash) {
        self.recent.insert(id.half());
    }

    pub fn spill(&mut self, draft: &Path, fsync: bool) -> io::Result<()> {
        let Some(stored) = &mut self.stored else { return Ok(()) };
        stored.add(self.recent.iter().map(|key| (*key, 0)).collect(), draft, fsync)?;
        self.recent.clear();
        Ok(())
    }
}

/// The hash of the block at each height from 1.
#[derive(Default)]
pub(crate) struct Hashes {
    height: Height,
    /// The highest. They include all above `spilled`.
    recent: VecDeque<Hash>,
    spilled: Height,
    pub stored: Option<Stored>,
}

/// A map holds words, so a hash takes four of its keys.
fn key(height: Height, word: usize) -> [u64; 2] {
    Hasher::new("qscale/history").with(&(height, word as u8)).finish().half()
}

impl Hashes {
    pub fn on_disk(map: DiskMap, height: Height) -> Self {
        Self { height, recent: VecDeque::new(), spilled: height, stored: Some(Stored::new(map)) }
    }

    pub fn height(&self) -> Height {
        self.height
    }

    pub fn get(&self, height: Height) -> Option<Hash> {
        let depth = self.height.0.checked_sub(height.0).filter(|_| height.0 > 0)?;
        if let Some(hash) = self.recent.iter().nth_back(depth as usize) {
            return Some(*hash);
        }
        let (stored, mut hash) = (self.stored.as_ref()?, Hash::default());
        for (word, bytes) in hash.0.as_chunks_mut().0.iter_mut().enumerate() {
            *bytes = stored.latch(stored.map.get(&key(height, word)))??.to_le_bytes();
        }
        Some(hash)
    }

    pub fn push(&mut self, hash: Hash) {
        self.height = self.height.next();
        self.recent.push_back(hash);
    }

    pub fn spill(&mut self, draft: &Path, fsync: bool) -> io::Result<()> {
        let Some(stored) = &mut self.stored else { return Ok(()) };
        let new = (self.spilled.0 + 1..=self.height.0).rev().zip(self.recent.iter().rev());
        let pairs = new.flat_map(|(height, hash)| {
            (0..4).map(move |word| key(Height(height), word)).zip(hash.words())
        });
        stored.add(pairs.collect(), draft, fsync)?;
        self.spilled = self.height;
        self.recent.drain(..self.recent.len().saturating_sub(RECENT_HEIGHTS));
        Ok(())
    }
}

/// The earlier entries of the timeline, in a file with no name. Only the report needs them.
pub(crate) struct EarlierEpochs {
    file: File,
    count: usize,
    pub bytes: u64,
}

impl EarlierEpochs {
    pub fn new(scratch: &Path) -> io::Result<Self> {
        Ok(Self { file: tempfile::tempfile_in(scratch)?, count: 0, bytes: 0 })
    }

    /// Takes all but the last entry, whose cause of a stall is not final yet.
    pub fn take_from(&mut self, timeline: &mut Vec<TimelineEntry>) -> io::Result<()> {
        let (done, mut bytes) = (timeline.len().saturating_sub(1), Vec::new());
        timeline[..done].iter().try_for_each(|entry| serde_json::to_writer(&mut bytes, entry))?;
        self.file.seek(io::SeekFrom::Start(self.bytes))?;
        self.file.write_all(&bytes)?;
        (self.count, self.bytes) = (self.count + done, self.bytes + bytes.len() as u64);
        timeline.drain(..done);
        Ok(())
    }

    /// Puts them back. After an error, those that could not be read have only their numbers.
    pub fn return_to(mut self, timeline: &mut Vec<TimelineEntry>) -> io::Result<()> {
        let mut all = Vec::with_capacity(self.count + timeline.len());
        let read = self.file.rewind().and_then(|()| {
            let entries = serde_json::Deserializer::from_reader(BufReader::new(&self.file));
            let mut entries = entries.into_iter().take(self.count);
            Ok(entries.try_for_each(|entry| entry.map(|entry| all.push(entry)))?)
        });
        let next = timeline.first().map_or(0, |entry| entry.epoch);
        let lost = next.saturating_sub((self.count - all.len()) as u64)..next;
        all.extend(lost.map(|epoch| TimelineEntry { epoch, ..TimelineEntry::default() }));
        all.append(timeline);
        *timeline = all;
        read
    }
}
