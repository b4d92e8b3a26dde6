//! The tables of multiples from which the processes of a run sign, in the memory that they share.
//!
//! There is no lock. Each entry carries a checksum of its table's name, its place and its point, so
//! one that is half written, or that another table has replaced, is not used.

use qscale_protocol::Hash;
use qscale_protocol::crypto::Multiple;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// An epoch needs a table for its coin and one for each block that gets votes.
const TABLES: usize = 4;
const ENTRY_WORDS: usize = 13;
/// The count of tables written, a word of each table's name, and then the entries.
pub const WORDS: usize = 1 + TABLES + TABLES * Multiple::PER_TABLE * ENTRY_WORDS;

type Table = [[AtomicU64; ENTRY_WORDS]; Multiple::PER_TABLE];

pub struct Tables<'a> {
    written: &'a AtomicU64,
    names: &'a [AtomicU64],
    tables: &'a [Table],
}

impl<'a> Tables<'a> {
    /// `words` must be at least [`WORDS`] long.
    pub fn new(words: &'a [AtomicU64]) -> Self {
        let (names, entries) = words[1..WORDS].split_at(TABLES);
        Self { written: &words[0], names, tables: entries.as_chunks().0.as_chunks().0 }
    }

    pub fn read(&self, name: &Hash, places: &[usize]) -> Option<Vec<Multiple>> {
        let [mark, salt, ..] = name.words();
        let table =
            &self.tables[self.names.iter().position(|known| known.load(Relaxed) == mark)?];
        let entry = |&place: &usize| {
            let [limbs @ .., stored] = table.get(place)?;
            let entry = Multiple(limbs.each_ref().map(|limb| limb.load(Relaxed)));
            (checksum(salt, place, &entry) == stored.load(Relaxed)).then_some(entry)
        };
        places.iter().map(entry).collect()
    }

    /// Mends the table of this name, or else replaces the oldest.
    pub fn write(&self, name: &Hash, entries: &[Multiple]) {
        let [mark, salt, ..] = name.words();
        let own = self.names.iter().position(|known| known.load(Relaxed) == mark);
        let slot = own.unwrap_or_else(|| self.written.fetch_add(1, Relaxed) as usize % TABLES);
        for (place, (words, entry)) in self.tables[slot].iter().zip(entries).enumerate() {
            let values = entry.0.into_iter().chain([checksum(salt, place, entry)]);
            words.iter().zip(values).for_each(|(word, value)| word.store(value, Relaxed));
        }
        self.names[slot].store(mark, Relaxed);
    }
}

/// It need only notice an accident: whoever can write here could write any result of a check too.
fn checksum(salt: u64, place: usize, entry: &Multiple) -> u64 {
    let mix =
        |sum: u64, word: u64| (sum ^ word).wrapping_mul(0x9e37_79b9_7f4a_7c15).rotate_left(29);
    entry.0.into_iter().fold(mix(salt, place as u64), mix)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_torn_or_replaced_entry_is_not_used() {
        let words: Vec<_> = (0..WORDS).map(|_| AtomicU64::new(0)).collect();
        let (tables, name) = (Tables::new(&words), Hash::of(b"coin"));
        let entries = [Multiple([1; 12]), Multiple([2; 12])];
        assert_eq!(tables.read(&name, &[1]), None);
        tables.write(&name, &entries);
        assert_eq!(tables.read(&name, &[1, 0]), Some(vec![entries[1], entries[0]]));
        for word in &tables.tables[0][1] {
            word.fetch_xor(1, Relaxed);
            assert_eq!(tables.read(&name, &[0, 1]), None);
            tables.write(&name, &entries);
        }
        // Another table has gone into its place, and has not yet put its name there.
        (0..TABLES as u8).for_each(|other| tables.write(&Hash::of(&[other]), &entries));
        tables.names[0].store(name.words()[0], Relaxed);
        assert_eq!(tables.read(&name, &[0]), None);
    }
}
