//! A replica's trunk: the old part in segments, and the rest in memory until it is sealed too.

use super::disk_map::DiskMap;
use super::segments::{Cover, Prefix, Segments};
use super::table::{Key, Row, Table, Writer};
use crate::Error;
use foldhash::HashMap;
use qscale_protocol::{Duty, Hash, Hasher, Height, Link, Transaction};
use std::path::Path;

/// The top blocks are not sealed, since they are the ones that are ever abandoned.
const UNSETTLED_BLOCKS: usize = 2;
/// Another replica's segments will do if they leave out less than this.
const LOOSE_BLOCKS: usize = 64;
const LOOSE_TRANSACTIONS: u64 = 4096;
/// How an origin's duty is stored. A keeper's is the number of the start that it belongs to.
pub const ORIGIN: u64 = 0;

#[derive(Clone)]
pub struct Trunk {
    pub sealed: Cover,
    /// The blocks above that, and their transactions.
    pub rows: Vec<Row>,
    pub heights: HashMap<Key, Height>,
    /// The duties as of the last checkpoint, and those since.
    pub stored_duties: DiskMap,
    pub duties: HashMap<Key, Duty>,
    /// Counts the starts of its replica, since a keeper's duty ends with the process. A replica
    /// that never plays has none.
    pub start: Option<u64>,
}

fn transactions(rows: &[Row]) -> u64 {
    rows.iter().map(|(link, _)| u64::from(link.transactions)).sum()
}

impl Trunk {
    pub fn new(sealed: Cover, stored_duties: DiskMap) -> Self {
        let (rows, heights, duties, start) = Default::default();
        Self { sealed, rows, heights, stored_duties, duties, start }
    }

    pub fn top(&self) -> Prefix {
        let height = self.sealed.end.height.plus(self.rows.len() as u64);
        self.rows.last().map_or(self.sealed.end, |(_, digest)| Prefix { height, digest: *digest })
    }

    pub fn link(&self, height: Height) -> Result<Option<Link>, Error> {
        let row = match height.since(self.sealed.end.height).checked_sub(1) {
            Some(place) => self.rows.get(place as usize).copied(),
            None => self.sealed.row(height)?,
        };
        Ok(row.map(|(link, _)| link))
    }

    pub fn push(&mut self, link: &Link, transactions: &[Transaction]) {
        let Prefix { height, digest } = self.top();
        self.rows.push((*link, Hasher::new("qscale/trunk").with(&(digest, link)).finish()));
        self.heights.extend(transactions.iter().map(|tx| (tx.id().half(), height.next())));
    }

    /// Forgets the blocks above this height.
    pub fn truncate(&mut self, last: Height) -> Result<(), Error> {
        if last < self.top().height {
            self.rows.truncate(last.since(self.sealed.end.height) as usize);
            self.heights.retain(|_, height| *height <= last);
        }
        self.sealed.truncate(last)
    }

    pub fn height_of(&self, id: &Hash) -> Result<Option<Height>, Error> {
        let mut found = self.heights.get(&id.half()).copied();
        if found.is_none() {
            self.sealed.find(&[id.half()], |height| found = Some(height))?;
        }
        Ok(found)
    }

    /// One pass over each segment, where `height_of` would read for each transaction.
    pub fn has_any(&self, transactions: &[Transaction], last: Height) -> Result<bool, Error> {
        let mut keys: Vec<_> = transactions.iter().map(|tx| tx.id().half()).collect();
        let mut found = keys.iter().any(|key| self.heights.get(key).is_some_and(|at| *at <= last));
        keys.sort_unstable();
        self.sealed.find(&keys, |height| found |= height <= last).map(|()| found)
    }

    pub fn duty(&self, id: &Hash) -> Result<Option<Duty>, Error> {
        if let Some(duty) = self.duties.get(&id.half()) {
            return Ok(Some(*duty));
        }
        Ok(self.stored_duties.get(&id.half())?.and_then(|stored| match stored {
            ORIGIN => Some(Duty::Origin),
            start => (Some(start) == self.start).then_some(Duty::Keeper),
        }))
    }

    pub fn store_duties(&mut self, writer: &Writer) -> Result<(), Error> {
        let keeper = self.start.unwrap_or(u64::MAX);
        let stored = |(key, duty)| (key, if duty == Duty::Origin { ORIGIN } else { keeper });
        let duties = std::mem::take(&mut self.duties).into_iter().map(stored);
        self.stored_duties.add(duties, &writer.draft, writer.fsync)
    }

    /// The rows that may be sealed.
    fn settled(&self) -> &[Row] {
        &self.rows[..self.rows.len().saturating_sub(UNSETTLED_BLOCKS)]
    }

    /// How many transactions sealing would take out of memory.
    pub fn backlog(&self) -> u64 {
        (self.heights.len() as u64).saturating_sub(transactions(&self.rows[self.settled().len()..]))
    }

    /// Finds or writes segments for nearly all its blocks, and says by how much the folder grew.
    /// `None` if another replica is writing there, whose work may do for this one too.
    pub fn seal(
        &self,
        dir: &Path,
        chain_id: Hash,
        writer: &Writer,
        is_thorough: bool,
    ) -> Result<Option<(Cover, u64)>, Error> {
        let (known, rows) = (self.sealed.end, self.settled());
        let above = |cover: &Cover| &rows[cover.end.height.since(known.height) as usize..];
        let most_left = if is_thorough { 0 } else { LOOSE_BLOCKS };
        let will_do = |cover: &Cover| {
            above(cover).len() <= most_left && transactions(above(cover)) < LOOSE_TRANSACTIONS
        };
        let list = || Segments::list(dir, chain_id, Table::open_checked);
        if let Some(found) = list().best(known, rows).filter(will_do) {
            return Ok(Some((found, 0)));
        }
        let Some(_lock) = Segments::lock(dir)? else { return Ok(None) };
        let segments = list();
        let base = match segments.best(known, rows) {
            Some(found) if will_do(&found) => return Ok(Some((found, 0))),
            found => found.unwrap_or_else(|| self.sealed.clone()),
        };
        let new = base.end.height.next()..=known.height.plus(rows.len() as u64);
        let pairs = self.heights.iter().filter(|(_, height)| new.contains(height));
        let pairs = pairs.map(|(key, height)| (*key, height.0)).collect();
        segments.extend(&base, above(&base), pairs, writer).map(Some)
    }

    /// Lets go of what these segments of its trunk hold.
    pub fn adopt(&mut self, cover: Cover) {
        let last = cover.end.height;
        self.rows.drain(..last.since(self.sealed.end.height) as usize);
        // Refilled, since removing most of a table's entries leaves it slow to search.
        let kept: Vec<_> = self.heights.drain().filter(|(_, height)| *height > last).collect();
        self.heights.extend(kept);
        self.sealed = cover;
    }
}
