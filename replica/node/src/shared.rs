//! The two files that the processes of one run map: checked keys, and the results of checks.
#![allow(unsafe_code, reason = "mapping a file cannot be done without")]

use crate::Error;
use memmap2::{Mmap, MmapRaw};
use qscale_protocol::crypto::{LocalMemo, Memo, Point};
use qscale_protocol::{Hash, Hasher};
use std::cell::OnceCell;
use std::fs::{self, File};
use std::path::Path;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

/// An epoch has two results, so this remembers some thousands of epochs.
const SLOTS: usize = 16_384;
/// How long to sleep, each time, for a check that another process has claimed. After the last the
/// claimant is taken for dead or paused.
const WAITS_MS: [u64; 12] = [1, 1, 2, 2, 4, 8, 16, 16, 32, 32, 64, 64];

/// Maps a file that the conductor wrote before it started this process.
pub fn map_read_only(path: &Path) -> Result<Mmap, Error> {
    let file = File::open(path).map_err(Error::file("open", path))?;
    // SAFETY: the file is written once, and replaced only when no process of the run is alive.
    unsafe { Mmap::map(&file) }.map_err(Error::file("map", path))
}

/// A claim, then 184 more bits of the key with the result in the last word's low byte.
///
/// There is no lock. Every word holds part of the key, so a slot that a killed process left half
/// written matches no key at all.
type Slot = [AtomicU64; 4];

/// A point, then the hash of its name and its bytes. One that is half written fails that hash.
type PointSlot = [AtomicU64; 16];
/// An epoch needs two points: its coin's and its vote's.
const POINT_SLOTS: usize = 32;

#[repr(C)]
struct Table {
    results: [Slot; SLOTS],
    points: [PointSlot; POINT_SLOTS],
}

/// The results of checks, shared by all the processes of a run.
pub struct SharedTable {
    map: MmapRaw,
    /// Once set, results go here instead.
    private: OnceCell<LocalMemo>,
}

impl SharedTable {
    const BYTES: usize = size_of::<Table>();

    /// Writes an empty table. It is not sparse, so a disk that fills later cannot fault a write.
    pub fn create(path: &Path) -> Result<(), Error> {
        fs::write(path, vec![0; Self::BYTES]).map_err(Error::file("write", path))
    }

    pub fn open(path: &Path) -> Result<Self, Error> {
        let file = File::options().read(true).write(true).open(path);
        let map =
            file.and_then(|file| MmapRaw::map_raw(&file)).map_err(Error::file("map", path))?;
        match map.len() == Self::BYTES {
            true => Ok(Self { map, private: OnceCell::new() }),
            false => Err(Error::file("map", path)(std::io::ErrorKind::InvalidData.into())),
        }
    }

    /// For a process that has turned Byzantine: others must not depend on what it says.
    pub fn stop_writing(&self) {
        self.private.get_or_init(LocalMemo::default);
    }

    fn table(&self) -> &Table {
        // SAFETY: the mapping is page-aligned, has the size of a table and lives as long as `self`.
        // Every process touches it through these atomics alone.
        unsafe { &*self.map.as_ptr().cast() }
    }

    fn slot(&self, key: &Hash) -> (&Slot, [u64; 3]) {
        let [place, a, b, c] = key.words();
        (&self.table().results[place as usize % SLOTS], [a | 1, b, c & !0xff])
    }
}

/// The bytes of a slot that holds this point.
fn sealed(name: &Hash, point: &Point) -> Vec<u8> {
    [&point.0[..], &Hasher::new("qscale/point").with(&(name, point.0)).finish().0].concat()
}

impl Memo for SharedTable {
    fn recall(&self, key: &Hash) -> Option<u8> {
        let ([_, a, b, c], words) = self.slot(key);
        let last = c.load(Relaxed);
        let found = [a.load(Relaxed), b.load(Relaxed), last & !0xff] == words;
        found.then_some(last as u8).or_else(|| self.private.get()?.recall(key))
    }

    fn record(&self, key: &Hash, result: u8) {
        if let Some(private) = self.private.get() {
            return private.record(key, result);
        }
        let ([claim, a, b, c], words) = self.slot(key);
        a.store(words[0], Relaxed);
        b.store(words[1], Relaxed);
        c.store(words[2] | u64::from(result), Relaxed);
        let _ = claim.compare_exchange(words[0], 0, Relaxed, Relaxed);
    }

    fn point(&self, name: &Hash, compute: &dyn Fn() -> Point) -> Option<Point> {
        let slot = &self.table().points[name.words()[0] as usize % POINT_SLOTS];
        let words = slot.each_ref().map(|word| word.load(Relaxed).to_le_bytes());
        let stored = Point(*words.as_flattened().first_chunk()?);
        if sealed(name, &stored) == words.as_flattened() {
            return Some(stored);
        }
        // Computing it costs more than a plain signature, so only one who may share it does.
        let point = self.private.get().is_none().then(compute)?;
        for (word, bytes) in slot.iter().zip(sealed(name, &point).as_chunks().0) {
            word.store(u64::from_le_bytes(*bytes), Relaxed);
        }
        Some(point)
    }

    fn recall_or_claim(&self, key: &Hash) -> Option<u8> {
        let ([claim, ..], [mark, ..]) = self.slot(key);
        for wait in WAITS_MS {
            if let Some(result) = self.recall(key) {
                return Some(result);
            }
            let holder = match self.private.get() {
                Some(_) => claim.load(Relaxed),
                None => claim.swap(mark, Relaxed),
            };
            if holder != mark {
                break;
            }
            std::thread::sleep(Duration::from_millis(wait));
        }
        self.recall(key)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn two_views() -> (SharedTable, SharedTable) {
        let dir = tempfile::tempdir().unwrap();
        let path = dir.path().join("table");
        SharedTable::create(&path).unwrap();
        (SharedTable::open(&path).unwrap(), SharedTable::open(&path).unwrap())
    }

    #[test]
    fn a_result_reaches_the_other_view_under_its_own_key_only() {
        let (writer, reader) = two_views();
        let key = Hash::of(b"check");
        writer.record(&key, 7);
        assert_eq!(reader.recall(&key), Some(7));
        for byte in [9, 17, 31] {
            let mut neighbour = key;
            neighbour.0[byte] ^= 1;
            assert_eq!(reader.recall(&neighbour), None);
        }
    }

    #[test]
    fn a_claim_that_is_never_finished_blocks_and_misleads_nobody() {
        let (dead, survivor) = two_views();
        let key = Hash::of(b"check");
        assert_eq!(dead.recall_or_claim(&key), None);
        let (slot, words) = dead.slot(&key);
        slot[1].store(words[0], Relaxed);
        assert_eq!(survivor.recall_or_claim(&key), None);
        survivor.record(&key, 0);
        assert_eq!(dead.recall(&key), Some(0));
    }

    #[test]
    fn a_shared_point_gives_the_same_signature_and_a_torn_one_is_not_used() {
        use qscale_protocol::crypto::{Domain, Scheme, SecretKey};
        let (first, second) = two_views();
        for (table, entropy) in [(&first, 1), (&second, 2), (&first, 3)] {
            let key = SecretKey::generate(Scheme::Bls, &[entropy; 32]);
            assert_eq!(
                key.sign_common(Domain::Coin, b"epoch", table),
                key.sign(Domain::Coin, b"epoch")
            );
        }
        let (name, old, new) = (Hash::of(b"name"), Point([1; 96]), Point([2; 96]));
        first.point(&name, &|| old);
        assert_eq!(second.point(&name, &|| new), Some(old));
        first.table().points.iter().for_each(|slot| slot[5].store(0, Relaxed));
        assert_eq!(second.point(&name, &|| new), Some(new));
    }

    #[test]
    fn a_byzantine_process_keeps_its_results_to_itself() {
        let (byzantine, correct) = two_views();
        let key = Hash::of(b"check");
        byzantine.stop_writing();
        byzantine.record(&key, 0);
        assert_eq!((byzantine.recall(&key), correct.recall(&key)), (Some(0), None));
    }
}
