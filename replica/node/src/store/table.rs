//! A file that never changes, in which a key is found with one short read.
//!
//! After its head come numbered rows, a directory, and the entries in the order of their keys. The
//! directory has a record for each equal share of the key space, with a Bloom filter that spares
//! nearly every search for a key that is absent. Each part has a CRC, checked whenever it is read.

use super::sealed::{CRC_BYTES, Signature, damaged, open_regular, seal, unseal};
use crate::Error;
use borsh::{BorshDeserialize, BorshSerialize};
use qscale_protocol::{Hash, Link};
use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

/// The [`Hash::half`] of an id.
pub type Key = [u64; 2];
pub type Pair = (Key, u64);
/// Pairs in the order of their keys.
pub type Pairs<'a> = Box<dyn Iterator<Item = Result<Pair, Error>> + 'a>;
/// A block, and the digest of all the links up to it.
pub type Row = (Link, Hash);

const SIGNATURE: Signature = (*b"QSCTAB", 1);
const HEAD_BYTES: u64 = 8 + 4 * 8 + 32 + 2 * 4 + CRC_BYTES as u64;
const ROW_BYTES: u64 = 77 + 32 + CRC_BYTES as u64;
const BUCKET_BYTES: u64 = 64;
const PAIR_BYTES: u64 = 24;
/// With 16 bits of filter for each, one search in 500 reads entries in vain.
const KEYS_PER_BUCKET: u64 = 24;
/// Records that are read at once, and the most that are read to save one system call.
const WINDOW: u64 = 512;
const GAP: u64 = 48;
/// Tables are not merged past this many entries, which bounds how long a merge holds up a round.
const MAX_MERGED: u64 = 1 << 21;

#[derive(Clone, Copy, BorshSerialize, BorshDeserialize)]
pub struct Head {
    signature: Signature,
    /// The time of modification that the file was given, in seconds.
    stamp: u64,
    /// The number of its first row, and the digest of the row before that.
    pub first: u64,
    pub rows: u64,
    buckets: u64,
    pub parent: Hash,
    pub entries: u32,
    /// The CRC of all its entries.
    pub checksum: u32,
}

#[derive(BorshSerialize, BorshDeserialize)]
struct Bucket {
    start: u32,
    count: u32,
    /// The CRC of its entries.
    checksum: u32,
    filter: [u8; 48],
}

pub struct Table {
    pub path: PathBuf,
    pub head: Head,
    file: File,
}

/// The bits of a filter that stand for a key.
fn bits(key: &Key) -> impl Iterator<Item = (usize, u8)> {
    let word = key[1];
    let bit = move |i: u64| (((word >> (10 * i)) & 1023) * 384) >> 10;
    (0..6).map(bit).map(|bit| (bit as usize / 8, 1 << (bit % 8)))
}

impl Head {
    fn bucket_of(&self, key: &Key) -> u64 {
        ((u128::from(key[0]) * u128::from(self.buckets)) >> 64) as u64
    }

    fn bucket_offset(&self, bucket: u64) -> u64 {
        let rows = self.rows.saturating_mul(ROW_BYTES).saturating_add(HEAD_BYTES);
        rows.saturating_add(bucket.saturating_mul(BUCKET_BYTES))
    }

    fn entry_offset(&self, entry: u32) -> u64 {
        self.bucket_offset(self.buckets).saturating_add(u64::from(entry) * PAIR_BYTES)
    }

    fn modified(&self) -> Option<SystemTime> {
        SystemTime::UNIX_EPOCH.checked_add(Duration::from_secs(self.stamp))
    }
}

impl Table {
    pub fn open(path: PathBuf) -> Result<Self, Error> {
        let read = open_regular(&path).and_then(|file| {
            let size = file.metadata()?.len();
            let mut bytes = vec![0; HEAD_BYTES.min(size) as usize];
            file.read_exact_at(&mut bytes, 0)?;
            let head: Head = unseal(&bytes)?;
            let is_whole = head.signature == SIGNATURE
                && head.first.checked_add(head.rows).is_some()
                && head.buckets > 0
                && size == head.entry_offset(head.entries);
            if is_whole { Ok((head, file)) } else { Err(damaged()) }
        });
        let (head, file) = read.map_err(Error::file("read", &path))?;
        Ok(Self { path, head, file })
    }

    /// Also reads all of it, if anything has written to the file since it was made. To do that
    /// always would make a restart as slow as the chain is long. A damaged one is deleted.
    pub fn open_checked(path: PathBuf) -> Result<Self, Error> {
        let table = Self::open(path).map_err(discard_if_damaged)?;
        if table.file.metadata().and_then(|it| it.modified()).ok() != table.head.modified() {
            table.verify().map_err(discard_if_damaged)?;
            // A copy of the folder need be read only once.
            table.head.modified().map(|time| table.file.set_modified(time));
        }
        Ok(table)
    }

    pub fn verify(&self) -> Result<(), Error> {
        self.rows(self.head.rows).try_for_each(|row| row.map(drop))?;
        self.pairs().try_for_each(|pair| pair.map(drop))
    }

    pub fn size(&self) -> u64 {
        self.head.entry_offset(self.head.entries)
    }

    /// What merging it costs, in entries.
    pub fn weight(&self) -> u64 {
        u64::from(self.head.entries) + 4 * self.head.rows
    }

    fn fail<T>(&self, result: io::Result<T>) -> Result<T, Error> {
        result.map_err(Error::file("read", &self.path))
    }

    fn read(&self, offsets: std::ops::Range<u64>) -> Result<Vec<u8>, Error> {
        if offsets.start > offsets.end || offsets.end > self.size() {
            return self.fail(Err(damaged()));
        }
        let mut bytes = vec![0; (offsets.end - offsets.start) as usize];
        self.fail(self.file.read_exact_at(&mut bytes, offsets.start)).map(|()| bytes)
    }

    /// `count` rows from this place among its own.
    fn read_rows(&self, place: u64, count: u64) -> Result<Vec<Row>, Error> {
        let start = HEAD_BYTES + place * ROW_BYTES;
        let bytes = self.read(start..start + count * ROW_BYTES)?;
        self.fail(bytes.chunks(ROW_BYTES as usize).map(unseal).collect())
    }

    /// The row with this number, if it is one of this table's.
    pub fn row(&self, number: u64) -> Result<Option<Row>, Error> {
        let place = number.checked_sub(self.head.first).filter(|place| *place < self.head.rows);
        place.map_or(Ok(None), |place| Ok(self.read_rows(place, 1)?.pop()))
    }

    /// Its first `count` rows.
    pub fn rows(&self, count: u64) -> impl Iterator<Item = Result<Row, Error>> {
        let windows = (0..count).step_by(WINDOW as usize);
        windows.flat_map(move |place| spread(self.read_rows(place, WINDOW.min(count - place))))
    }

    fn read_buckets(&self, first: u64, count: u64) -> Result<Vec<u8>, Error> {
        self.read(self.head.bucket_offset(first)..self.head.bucket_offset(first + count))
    }

    /// The entries of neighbouring buckets.
    fn read_pairs(&self, buckets: &[Bucket]) -> Result<Vec<Pair>, Error> {
        let Some((first, last)) = buckets.first().zip(buckets.last()) else { return Ok(vec![]) };
        let end = last.start.saturating_add(last.count);
        let bytes = self.read(self.head.entry_offset(first.start)..self.head.entry_offset(end))?;
        let mut rest = &bytes[..];
        for bucket in buckets {
            let own = rest.split_off(..bucket.count as usize * PAIR_BYTES as usize);
            if own.map(crc32fast::hash) != Some(bucket.checksum) {
                return self.fail(Err(damaged()));
            }
        }
        let pairs = bytes.as_chunks::<8>().0.as_chunks::<3>().0.iter();
        Ok(pairs.map(|words| words.map(u64::from_le_bytes)).map(|[a, b, c]| ([a, b], c)).collect())
    }

    pub fn pairs(&self) -> Pairs<'_> {
        const STEP: u64 = 64;
        Box::new((0..self.head.buckets).step_by(STEP as usize).flat_map(|first| {
            spread(self.read_buckets(first, STEP.min(self.head.buckets - first)).and_then(
                |bytes| {
                    let buckets = bytes.chunks(BUCKET_BYTES as usize).map(unseal);
                    self.read_pairs(&self.fail(buckets.collect::<io::Result<Vec<_>>>())?)
                },
            ))
        }))
    }

    /// Calls `found` for each of these keys that it holds. They must be sorted.
    pub fn find(&self, mut keys: &[Key], mut found: impl FnMut(Pair)) -> Result<(), Error> {
        let head = &self.head;
        while let Some(first) = keys.first().filter(|_| head.entries > 0) {
            let low = head.bucket_of(first);
            let mut high = low;
            let near = keys.iter().map(|key| head.bucket_of(key)).take_while(|bucket| {
                let is_near = bucket - high <= GAP && bucket - low < WINDOW;
                high = if is_near { *bucket } else { high };
                is_near
            });
            let (run, rest) = keys.split_at(near.count());
            let records = self.read_buckets(low, high - low + 1)?;
            for alike in run.chunk_by(|a, b| head.bucket_of(a) == head.bucket_of(b)) {
                let start = ((head.bucket_of(&alike[0]) - low) * BUCKET_BYTES) as usize;
                let bucket: Bucket =
                    self.fail(unseal(&records[start..][..BUCKET_BYTES as usize]))?;
                let may_hold = |key| bits(key).all(|(byte, bit)| bucket.filter[byte] & bit != 0);
                if alike.iter().any(may_hold) {
                    let pairs = self.read_pairs(&[bucket])?.into_iter();
                    pairs.filter(|(key, _)| alike.binary_search(key).is_ok()).for_each(&mut found);
                }
            }
            keys = rest;
        }
        Ok(())
    }
}

/// Deletes a table that has turned out to be damaged, so that the next start does without it.
pub fn discard_if_damaged(error: Error) -> Error {
    match error {
        Error::File { action, path, cause }
            if cause.kind() == ErrorKind::InvalidData && fs::remove_file(&path).is_ok() =>
        {
            let remedy = format!("{cause}; it is deleted, and the next start makes it again");
            Error::File { action, path, cause: io::Error::other(remedy) }
        }
        other => other,
    }
}

fn spread<T>(batch: Result<Vec<T>, Error>) -> impl Iterator<Item = Result<T, Error>> {
    let (items, error) = batch.map_or_else(|error| (vec![], Some(error)), |items| (items, None));
    items.into_iter().map(Ok).chain(error.map(Err))
}

/// How many of these tables, from the oldest, stay as they are when a new one of this weight takes
/// in the rest. Each is then over twice the next, so they are few, and an entry is rarely copied.
pub fn unmerged(weights: impl DoubleEndedIterator<Item = u64>, mut new: u64) -> usize {
    let is_merged = |weight: &u64| {
        let is_alike = *weight <= 2 * new;
        new += weight;
        is_alike && new <= MAX_MERGED
    };
    weights.rev().skip_while(is_merged).count()
}

/// One sorted sequence from two. A key that is in both has its value from the newer.
pub fn merge<'a>(newer: Pairs<'a>, older: Pairs<'a>) -> Pairs<'a> {
    let (mut newer, mut older) = (newer.peekable(), older.peekable());
    Box::new(std::iter::from_fn(move || match (newer.peek(), older.peek()) {
        (Some(Ok(new)), Some(Ok(old))) if new.0 == old.0 => older.next().and(newer.next()),
        (Some(Ok(new)), Some(Ok(old))) if new.0 > old.0 => older.next(),
        (None, _) | (_, Some(Err(_))) => older.next(),
        _ => newer.next(),
    }))
}

pub fn sorted(pairs: impl Iterator<Item = Pair>) -> Pairs<'static> {
    let mut pairs: Vec<_> = pairs.collect();
    pairs.sort_unstable_by_key(|(key, _)| *key);
    Box::new(pairs.into_iter().map(Ok))
}

/// Writes one part of a file in order.
struct Section<'a> {
    file: &'a File,
    offset: u64,
    bytes: Vec<u8>,
}

impl Section<'_> {
    const BUFFER: usize = 32 << 10;

    fn write_beyond(&mut self, kept: usize) -> io::Result<()> {
        if self.bytes.len() > kept {
            self.file.write_all_at(&self.bytes, self.offset)?;
            self.offset += self.bytes.len() as u64;
            self.bytes.clear();
        }
        Ok(())
    }
}

/// Where and how tables are written.
#[derive(Clone)]
pub struct Writer {
    /// No other process writes here.
    pub draft: PathBuf,
    pub fsync: bool,
}

impl Writer {
    /// Writes rows that are numbered from `first`, and at most `count` pairs.
    pub fn write(
        &self,
        path: &Path,
        (first, parent): (u64, Hash),
        rows: impl Iterator<Item = Result<Row, Error>>,
        (pairs, count): (Pairs, u64),
    ) -> Result<Table, Error> {
        let failed = |cause| Error::file("write", path)(cause);
        let file = File::create(&self.draft).map_err(failed)?;
        // In the past, and even, so that any later write shows on any file system.
        let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs();
        let mut head = Head {
            signature: SIGNATURE,
            stamp: now.saturating_sub(2) & !1,
            first,
            rows: 0,
            buckets: count / KEYS_PER_BUCKET + 1,
            parent,
            entries: 0,
            checksum: 0,
        };
        let mut front = Section { file: &file, offset: HEAD_BYTES, bytes: Vec::new() };
        for row in rows {
            head.rows += 1;
            seal(&row?, &mut front.bytes).map_err(failed)?;
            front.write_beyond(Section::BUFFER).map_err(failed)?;
        }
        let mut back = Section { file: &file, offset: head.entry_offset(0), bytes: Vec::new() };
        let (mut pairs, mut checksum) = (pairs.peekable(), crc32fast::Hasher::new());
        for number in 0..head.buckets {
            let start = back.bytes.len();
            let mut bucket = Bucket { start: head.entries, count: 0, checksum: 0, filter: [0; 48] };
            let is_next = |pair: &Result<Pair, Error>| {
                !pair.as_ref().is_ok_and(|(key, _)| head.bucket_of(key) > number)
            };
            while let Some((key, value)) = pairs.next_if(is_next).transpose()? {
                bits(&key).for_each(|(byte, bit)| bucket.filter[byte] |= bit);
                back.bytes.extend([key[0], key[1], value].map(u64::to_le_bytes).as_flattened());
                bucket.count += 1;
            }
            head.entries += bucket.count;
            bucket.checksum = crc32fast::hash(&back.bytes[start..]);
            checksum.update(&back.bytes[start..]);
            seal(&bucket, &mut front.bytes).map_err(failed)?;
            front.write_beyond(Section::BUFFER).map_err(failed)?;
            back.write_beyond(Section::BUFFER).map_err(failed)?;
        }
        head.checksum = checksum.finalize();
        let written = front.write_beyond(0).and(back.write_beyond(0));
        written.and_then(|()| self.finish(&file, &head, path)).map_err(failed)?;
        Ok(Table { path: path.into(), head, file: File::open(path).map_err(failed)? })
    }

    fn finish(&self, file: &File, head: &Head, path: &Path) -> io::Result<()> {
        let mut bytes = Vec::new();
        seal(head, &mut bytes)?;
        file.write_all_at(&bytes, 0)?;
        // Where that cannot be done, the table is read in full when it is opened.
        head.modified().map(|time| file.set_modified(time));
        if self.fsync {
            file.sync_all()?;
        }
        path.parent().map_or(Ok(()), fs::create_dir_all)?;
        fs::rename(&self.draft, path)
    }
}
