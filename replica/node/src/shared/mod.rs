//! The two files that the processes of one run map: checked keys, and the results of checks.
#![allow(unsafe_code, reason = "mapping a file cannot be done without")]

mod multiples;

use crate::Error;
use memmap2::{Mmap, MmapRaw};
use multiples::Tables;
use qscale_protocol::Hash;
use qscale_protocol::crypto::{LocalCache, Multiple, VerificationCache};
use std::cell::OnceCell;
use std::fs::{self, File};
use std::ops::RangeInclusive;
use std::path::Path;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

/// The least table holds the shares of a few epochs' forwarded votes. The largest takes 8 MiB.
const SLOTS: RangeInclusive<u64> = 1 << 14..=1 << 18;
/// An epoch has two results, and a table that is half empty forgets few.
const SLOTS_PER_EPOCH: u64 = 4;
/// A result goes in the first free one of this many slots, and else takes the first one's place.
const PROBES: usize = 8;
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

/// The file begins with the tables of multiples, and the rest of it is slots.
const TABLES_BYTES: usize = (multiples::WORDS * size_of::<AtomicU64>()).next_multiple_of(64);

/// The results of checks, shared by all the processes of a run.
pub struct SharedTable {
    map: MmapRaw,
    /// Once set, results go here instead.
    private: OnceCell<LocalCache>,
}

impl SharedTable {
    /// Writes an empty table that remembers about this many epochs, so that a restarting replica
    /// need not verify its chain again. It is not sparse, so a disk that fills later cannot fault a
    /// write.
    pub fn create(path: &Path, epochs: u64) -> Result<(), Error> {
        let slots = epochs.saturating_mul(SLOTS_PER_EPOCH).clamp(*SLOTS.start(), *SLOTS.end());
        let bytes = TABLES_BYTES + slots as usize * size_of::<Slot>();
        fs::write(path, vec![0; bytes]).map_err(Error::file("write", path))
    }

    pub fn open(path: &Path) -> Result<Self, Error> {
        let file = File::options().read(true).write(true).open(path);
        let map =
            file.and_then(|file| MmapRaw::map_raw(&file)).map_err(Error::file("map", path))?;
        match map.len() >= TABLES_BYTES + PROBES * size_of::<Slot>() {
            true => Ok(Self { map, private: OnceCell::new() }),
            false => Err(Error::file("map", path)(std::io::ErrorKind::InvalidData.into())),
        }
    }

    /// For a process that has turned Byzantine: others must not depend on what it says.
    pub fn stop_writing(&self) {
        self.private.get_or_init(LocalCache::default);
    }

    fn tables_and_slots(&self) -> (Tables<'_>, &[Slot]) {
        let count = self.map.len() / size_of::<AtomicU64>();
        // SAFETY: the mapping is page-aligned, holds this many words and lives as long as `self`.
        // Every process touches it through these atomics alone.
        let words: &[AtomicU64] =
            unsafe { std::slice::from_raw_parts(self.map.as_ptr().cast(), count) };
        let (tables, slots) = words.split_at(TABLES_BYTES / size_of::<AtomicU64>());
        (Tables::new(tables), slots.as_chunks().0)
    }

    /// The slots that may hold this key, and the words that say so. Its claim is in the first.
    fn probe(&self, key: &Hash) -> (&[Slot], [u64; 3]) {
        let ([place, a, b, c], (_, slots)) = (key.words(), self.tables_and_slots());
        let first = place as usize % (slots.len() - PROBES + 1);
        (&slots[first..first + PROBES], [a | 1, b, c & !0xff])
    }
}

impl VerificationCache for SharedTable {
    fn recall(&self, key: &Hash) -> Option<u8> {
        let (slots, words) = self.probe(key);
        let held = slots.iter().map(|[_, a, b, c]| [a, b, c].map(|word| word.load(Relaxed)));
        let found =
            held.take_while(|[a, ..]| *a != 0).find(|[a, b, c]| [*a, *b, c & !0xff] == words);
        found.map(|[.., c]| c as u8).or_else(|| self.private.get()?.recall(key))
    }

    fn record(&self, key: &Hash, result: u8) {
        if let Some(private) = self.private.get() {
            return private.record(key, result);
        }
        let (slots, words) = self.probe(key);
        let is_free_or_its_own = |[_, a, ..]: &&Slot| [0, words[0]].contains(&a.load(Relaxed));
        let [_, a, b, c] = slots.iter().find(is_free_or_its_own).unwrap_or(&slots[0]);
        let [claim, ..] = &slots[0];
        a.store(words[0], Relaxed);
        b.store(words[1], Relaxed);
        c.store(words[2] | u64::from(result), Relaxed);
        let _ = claim.compare_exchange(words[0], 0, Relaxed, Relaxed);
    }

    fn multiples(
        &self,
        name: &Hash,
        places: &[usize],
        compute: &dyn Fn() -> Vec<Multiple>,
    ) -> Option<Vec<Multiple>> {
        let (tables, _) = self.tables_and_slots();
        tables.read(name, places).or_else(|| {
            // A table costs more than a plain signature, so only one who may share it makes it.
            let table = self.private.get().is_none().then(compute)?;
            tables.write(name, &table);
            places.iter().map(|place| table.get(*place).copied()).collect()
        })
    }

    fn recall_or_claim(&self, key: &Hash) -> Option<u8> {
        let (slots, [mark, ..]) = self.probe(key);
        let [claim, ..] = &slots[0];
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
        SharedTable::create(&path, 0).unwrap();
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
    fn a_table_remembers_nearly_all_of_its_epochs_and_a_full_one_the_latest() {
        let (writer, reader) = two_views();
        let key = |number: u64| Hash::of(&number.to_le_bytes());
        let results = 2 * SLOTS.start() / SLOTS_PER_EPOCH;
        (0..results).for_each(|number| writer.record(&key(number), number as u8));
        let is_known = |number: &u64| reader.recall(&key(*number)) == Some(*number as u8);
        assert!((0..results).filter(is_known).count() as u64 > results * 99 / 100);
        for number in results..8 * results {
            writer.record(&key(number), number as u8);
            assert!(is_known(&number));
        }
    }

    #[test]
    fn a_claim_that_is_never_finished_blocks_and_misleads_nobody() {
        let (dead, survivor) = two_views();
        let key = Hash::of(b"check");
        assert_eq!(dead.recall_or_claim(&key), None);
        let (slots, words) = dead.probe(&key);
        slots[0][1].store(words[0], Relaxed);
        assert_eq!(survivor.recall_or_claim(&key), None);
        survivor.record(&key, 0);
        assert_eq!(dead.recall(&key), Some(0));
    }

    #[test]
    fn shared_multiples_give_the_same_signature() {
        use qscale_protocol::crypto::{Domain, Scheme, SecretKey};
        let (first, second) = two_views();
        for (table, entropy) in [(&first, 1), (&second, 2), (&first, 3)] {
            let key = SecretKey::generate(Scheme::Bls, &[entropy; 32]);
            assert_eq!(
                key.sign_common(Domain::Coin, b"epoch", table),
                key.sign(Domain::Coin, b"epoch")
            );
        }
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
