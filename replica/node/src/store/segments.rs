//! The old part of a trunk on disk: its links by height, and the height of each transaction.
//!
//! A *segment* is a table for a range of heights. Its rows have digests of the whole trunk below
//! them, so whoever knows one digest can tell which segments are of its own trunk. Replicas that
//! share a folder therefore share segments: the first to need one writes it, and the rest find it.

use super::table::{self, Key, Pair, Pairs, Row, Table, Writer};
use crate::Error;
use borsh::{BorshDeserialize, BorshSerialize};
use qscale_protocol::{Hash, Height};
use std::fs::{self, File, TryLockError};
use std::path::{Path, PathBuf};
use std::rc::Rc;

/// Names a trunk up to a height. That of genesis has the chain id as its digest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct Prefix {
    pub height: Height,
    pub digest: Hash,
}

/// The segments that hold one trunk from height 1. Each counts only up to where the next begins.
#[derive(Clone)]
pub struct Cover {
    pub end: Prefix,
    tables: Vec<Rc<Table>>,
}

fn parent(table: &Table) -> Prefix {
    Prefix { height: Height(table.head.first).previous(), digest: table.head.parent }
}

fn last(table: &Table) -> Height {
    parent(table).height.plus(table.head.rows)
}

fn holds(table: &Table, prefix: &Prefix) -> bool {
    matches!(table.row(prefix.height.0), Ok(Some((_, digest))) if digest == prefix.digest)
}

impl Cover {
    pub fn empty(chain_id: Hash) -> Self {
        Self { end: Prefix { height: Height(0), digest: chain_id }, tables: Vec::new() }
    }

    /// Each segment, with the last height for which it counts.
    fn parts(&self) -> impl DoubleEndedIterator<Item = (&Table, Height)> + ExactSizeIterator {
        self.tables.iter().enumerate().map(|(place, table)| {
            let next = self.tables.get(place + 1);
            (&**table, next.map_or(self.end, |next| parent(next)).height)
        })
    }

    pub fn row(&self, height: Height) -> Result<Option<Row>, Error> {
        let part = self.parts().find(|(_, last)| height <= *last);
        part.map_or(Ok(None), |(table, _)| table.row(height.0))
    }

    /// Calls `found` with the height of each of these sorted keys that it holds.
    pub fn find(&self, keys: &[Key], mut found: impl FnMut(Height)) -> Result<(), Error> {
        self.parts().try_for_each(|(table, last)| {
            table.find(keys, |(_, height)| {
                if height <= last.0 {
                    found(Height(height));
                }
            })
        })
    }

    /// Forgets all above this height.
    pub fn truncate(&mut self, height: Height) -> Result<(), Error> {
        if let Some(first) = self.tables.first().filter(|_| height < self.end.height) {
            let digest = self.row(height)?.map_or(first.head.parent, |(_, digest)| digest);
            self.end = Prefix { height, digest };
            self.tables.retain(|table| table.head.first <= height.0);
        }
        Ok(())
    }

    /// The rows of its segments from this one on.
    pub fn rows(&self, from: usize) -> impl Iterator<Item = Result<Row, Error>> {
        self.parts()
            .skip(from)
            .flat_map(|(table, last)| table.rows(last.since(parent(table).height)))
    }

    /// The entries of its segments from this one on, together with `newer` ones.
    pub fn pairs<'a>(&'a self, from: usize, newer: Pairs<'a>) -> Pairs<'a> {
        self.parts().skip(from).rev().fold(newer, |newer, (table, last)| {
            let counts = move |pair: &Result<Pair, _>| !matches!(pair, Ok((_, at)) if *at > last.0);
            table::merge(newer, Box::new(table.pairs().filter(counts)))
        })
    }
}

/// The segments that a folder held at one moment. They stay readable if another replica deletes them.
pub struct Segments {
    dir: PathBuf,
    chain_id: Hash,
    tables: Vec<Rc<Table>>,
}

impl Segments {
    /// Leaves out the files that `open` refuses.
    pub fn list(dir: &Path, chain_id: Hash, open: fn(PathBuf) -> Result<Table, Error>) -> Self {
        let files = fs::read_dir(dir).into_iter().flatten().flatten();
        let tables = files.filter_map(|file| open(file.path()).ok()).filter(|it| it.head.first > 0);
        Self { dir: dir.into(), chain_id, tables: tables.map(Rc::new).collect() }
    }

    /// Keeps other writers out of the folder, unless one is in it. A file system without locks is
    /// let through, since two writers only repeat each other's work.
    pub fn lock(dir: &Path) -> Result<Option<File>, Error> {
        let folder = fs::create_dir_all(dir).and_then(|()| File::open(dir));
        let folder = folder.map_err(Error::file("create", dir))?;
        Ok((!matches!(folder.try_lock(), Err(TryLockError::WouldBlock))).then_some(folder))
    }

    pub fn cover(&self, end: Prefix) -> Option<Cover> {
        let (mut tables, mut missing) = (Vec::new(), end);
        while missing.height > Height(0) {
            let holders = self.tables.iter().filter(|table| holds(table, &missing));
            let longest = holders.min_by_key(|table| table.head.first)?;
            missing = parent(longest);
            tables.insert(0, longest.clone());
        }
        (missing.digest == self.chain_id).then_some(Cover { end, tables })
    }

    /// The longest cover of a trunk that goes on from `known` with these rows.
    pub fn best(&self, known: Prefix, rows: &[Row]) -> Option<Cover> {
        let ends = self.tables.iter().filter_map(|table| {
            let height = last(table).min(known.height.plus(rows.len() as u64));
            let (_, digest) = *rows.get(height.since(known.height).checked_sub(1)? as usize)?;
            Some(Prefix { height, digest }).filter(|end| holds(table, end))
        });
        let mut ends: Vec<_> = ends.chain([known]).collect();
        ends.sort_by_key(|end| end.height);
        ends.into_iter().rev().find_map(|end| self.cover(end))
    }

    /// Writes one segment with these rows and their transactions, and with the last segments of
    /// `base` if they are small, or all of them if they are no longer in the folder. It deletes what
    /// that replaces. Returns the longer cover, and by how much the folder grew.
    pub fn extend(
        &self,
        base: &Cover,
        rows: &[Row],
        pairs: Vec<Pair>,
        writer: &Writer,
    ) -> Result<(Cover, u64), Error> {
        let weights = base.tables.iter().map(|table| table.weight());
        let kept = match self.cover(base.end) {
            Some(_) => table::unmerged(weights, (pairs.len() + 4 * rows.len()) as u64),
            None => 0,
        };
        let start = base.tables.get(kept).map_or(base.end, |table| parent(table));
        let digest = rows.last().map_or(base.end.digest, |(_, digest)| *digest);
        let end = Prefix { height: base.end.height.plus(rows.len() as u64), digest };
        let merged = base.tables[kept..].iter().map(|table| u64::from(table.head.entries));
        let count = merged.sum::<u64>() + pairs.len() as u64;
        let first = start.height.next();
        let new = writer.write(
            &self.dir.join(format!("{first}-{}-{:.16}", end.height, digest.to_string())),
            (first.0, start.digest),
            base.rows(kept).chain(rows.iter().copied().map(Ok)),
            (base.pairs(kept, table::sorted(pairs.into_iter())), count),
        )?;
        let mut growth = new.size();
        for old in self.tables.iter().filter(|it| it.head.first >= first.0 && it.path != new.path) {
            let height = last(old);
            let is_within = matches!(old.row(height.0), Ok(Some((_, digest))) if holds(&new, &Prefix { height, digest }));
            if is_within && fs::remove_file(&old.path).is_ok() {
                growth = growth.saturating_sub(old.size());
            }
        }
        let tables = base.tables[..kept].iter().cloned().chain([Rc::new(new)]).collect();
        Ok((Cover { end, tables }, growth))
    }
}
