//! A map from ids to numbers that has one writer and takes no memory.

use super::table::{self, Key, Pair, Pairs, Table, Writer};
use crate::Error;
use borsh::{BorshDeserialize, BorshSerialize};
use qscale_protocol::Hash;
use std::path::{Path, PathBuf};
use std::{fs, iter, sync::Arc};

/// A few tables in one folder. Its keys are the [`Hash::half`] of ids, and are added in batches.
/// A clone goes on reading what the map held when it was made.
#[derive(Clone)]
pub struct DiskMap {
    dir: PathBuf,
    /// Oldest first, each with the number that names it.
    tables: Vec<(u64, Arc<Table>)>,
}

/// What opens a [`DiskMap`] as it once was: the number and checksum of each table.
#[derive(Clone, Debug, Default, BorshSerialize, BorshDeserialize)]
pub struct Manifest(Vec<(u64, u32)>);

impl DiskMap {
    pub fn empty(dir: PathBuf) -> Self {
        Self { dir, tables: Vec::new() }
    }

    pub fn open(dir: PathBuf, manifest: &Manifest) -> Result<Self, Error> {
        Self::open_with(dir, manifest, Table::open_checked)
    }

    pub(super) fn open_with(
        dir: PathBuf,
        manifest: &Manifest,
        open: fn(PathBuf) -> Result<Table, Error>,
    ) -> Result<Self, Error> {
        let tables = manifest.0.iter().map(|(number, checksum)| {
            let table = open(dir.join(number.to_string()))?;
            match table.head.checksum == *checksum {
                true => Ok((*number, Arc::new(table))),
                false => Err(Error::file("read", &table.path)(super::sealed::damaged())),
            }
        });
        Ok(Self { tables: tables.collect::<Result<_, _>>()?, dir })
    }

    pub fn manifest(&self) -> Manifest {
        Manifest(self.tables.iter().map(|(number, it)| (*number, it.head.checksum)).collect())
    }

    /// The bytes of its files.
    pub fn size(&self) -> u64 {
        self.tables.iter().map(|(_, table)| table.size()).sum()
    }

    pub fn get(&self, key: &Key) -> Result<Option<u64>, Error> {
        let mut newest = None;
        self.find(&[*key], |(_, value)| newest = Some(value)).map(|()| newest)
    }

    /// Calls `found` for each of these sorted keys that it holds, with its newest value last.
    pub fn find(&self, keys: &[Key], mut found: impl FnMut(Pair)) -> Result<(), Error> {
        self.tables.iter().try_for_each(|(_, table)| table.find(keys, &mut found))
    }

    pub(super) fn pairs(&self) -> Pairs<'_> {
        let none: Pairs = Box::new(iter::empty());
        self.tables.iter().rev().fold(none, |newer, (_, older)| table::merge(newer, older.pairs()))
    }

    /// Adds pairs with distinct keys. Files are written at `draft` and then moved. Those that this
    /// makes useless stay until `sweep`, since a stored manifest may still name them.
    pub fn add(
        &mut self,
        pairs: impl ExactSizeIterator<Item = Pair>,
        draft: &Path,
        fsync: bool,
    ) -> Result<(), Error> {
        let mut count = pairs.len() as u64;
        if count == 0 {
            return Ok(());
        }
        let kept = table::unmerged(self.tables.iter().map(|(_, table)| table.weight()), count);
        let mut pairs = table::sorted(pairs);
        for (_, older) in self.tables[kept..].iter().rev() {
            count += older.weight();
            pairs = table::merge(pairs, older.pairs());
        }
        let number = self.tables.last().map_or(0, |(last, _)| last.wrapping_add(1));
        let (path, writer) =
            (self.dir.join(number.to_string()), Writer { draft: draft.into(), fsync });
        let table = writer.write(&path, (0, Hash::default()), iter::empty(), (pairs, count))?;
        self.tables.truncate(kept);
        self.tables.push((number, Arc::new(table)));
        Ok(())
    }

    /// Deletes the files in its folder that it does not use.
    pub fn sweep(&self) {
        for file in fs::read_dir(&self.dir).into_iter().flatten().flatten().map(|it| it.path()) {
            if self.tables.iter().all(|(_, table)| table.path != file) {
                let _ = fs::remove_file(file);
            }
        }
    }
}
