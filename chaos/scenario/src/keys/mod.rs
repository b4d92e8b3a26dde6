//! Reading keys as the types that they need, with errors that point at where they were written.

mod field;
pub(crate) mod replicas;
mod table;

pub(crate) use field::Field;
pub(crate) use table::Table;

use crate::error::Problem as KeyError;
use crate::limits::{DELAY, MAX_GROUPS};
use crate::{Keyword, Offset, Selector, Term};
use replicas::Members;
use std::cell::RefCell;
use std::ops::RangeInclusive;
use std::time::Duration;

/// The keys of one `[[fault]]`. A key is required unless its reader says otherwise, and an error
/// points at the place where the key was written.
pub struct Keys<'a> {
    table: &'a Table<'a>,
    members: Members<'a>,
    doubts: RefCell<Vec<String>>,
}

impl<'a> Keys<'a> {
    pub(crate) fn new(table: &'a Table<'a>, members: Members<'a>) -> Self {
        Self { table, members, doubts: RefCell::default() }
    }

    pub(crate) fn into_doubts(self) -> Vec<String> {
        self.doubts.into_inner()
    }

    /// The number of replicas.
    pub fn n(&self) -> u32 {
        self.members.n
    }

    pub fn has(&self, key: &'static str) -> bool {
        self.table.field(key).is_some()
    }

    /// An error of the kind's own about one of its keys.
    pub fn refuse(&self, key: &'static str, cause: impl Into<String>) -> KeyError {
        self.table.need(key, "…").map_or_else(|missing| missing, |field| field.problem(cause))
    }

    /// False if it is left out.
    pub fn flag(&self, key: &'static str) -> Result<bool, KeyError> {
        Ok(self.table.get(key, Field::flag)?.unwrap_or(false))
    }

    pub fn integer(&self, key: &'static str, range: RangeInclusive<u64>) -> Result<u64, KeyError> {
        self.table.need(key, &range.start().to_string())?.integer(range)
    }

    /// From 0 to 1.
    pub fn share(&self, key: &'static str) -> Result<f64, KeyError> {
        self.table.need(key, "10%")?.share()
    }

    pub fn text(&self, key: &'static str) -> Result<String, KeyError> {
        let field = self.table.need(key, "word")?;
        field.text().map(Into::into).ok_or_else(|| field.must_be("one value"))
    }

    pub fn keyword<T: Keyword>(&self, key: &'static str) -> Result<T, KeyError> {
        self.table.need(key, T::ALL.first().map_or("", |first| first.name()))?.keyword()
    }

    /// One duration, or a range of them.
    pub fn span(&self, key: &'static str) -> Result<RangeInclusive<Duration>, KeyError> {
        self.table.need(key, "50ms..900ms")?.span()
    }

    pub fn offset(&self, key: &'static str) -> Result<Offset, KeyError> {
        self.table.need(key, "-30ms")?.offset()
    }

    /// In bytes per second.
    pub fn bandwidth(&self, key: &'static str) -> Result<u64, KeyError> {
        let (bytes, doubt) = self.table.need(key, "100kB")?.bandwidth()?;
        self.doubts.borrow_mut().extend(doubt);
        Ok(bytes)
    }

    /// The key `who` of a process fault.
    pub fn who(&self) -> Result<Selector, KeyError> {
        replicas::side(self.table.need("who", "leader")?, self.members)
    }

    /// The keys `who` and `to` of a link fault, each `all` if it is left out.
    pub fn links(&self) -> Result<(Selector, Selector), KeyError> {
        let side = |key| -> Result<_, KeyError> {
            let side = self.table.get(key, |field| replicas::side(field, self.members))?;
            Ok(side.unwrap_or_else(|| Term::All.into()))
        };
        Ok((side("who")?, side("to")?))
    }

    /// The key `groups`.
    pub fn groups(&self) -> Result<Vec<Selector>, KeyError> {
        replicas::groups(self.table.need("groups", "50%/rest")?, self.members)
    }

    /// A duration from each of so many groups to each.
    pub fn matrix(&self, key: &'static str, size: usize) -> Result<Vec<Vec<Duration>>, KeyError> {
        const EXAMPLE: &str = "[[\"5ms\", \"80ms\"], [\"80ms\", \"5ms\"]]";
        let field = self.table.need(key, "5ms,80ms/80ms,5ms")?;
        let rows = field.list('/', MAX_GROUPS, EXAMPLE, |row| {
            row.list(',', MAX_GROUPS, EXAMPLE, |cell| cell.duration(DELAY))
        })?;
        if rows.len() != size || rows.iter().any(|row| row.len() != size) {
            let cause = format!("`{key}` must have {size} rows of {size} durations");
            return Err(field.problem(cause).remedy("give one row and one column for each group"));
        }
        Ok(rows)
    }
}
