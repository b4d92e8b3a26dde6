//! One machine's part of the seeds.

use crate::Error;
use crate::limits::MAX_SHARDS;
use std::str::FromStr;

/// Every `count`th seed, from the one at `index`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Shard {
    pub(crate) index: u32,
    pub(crate) count: u32,
}

impl Shard {
    pub const WHOLE: Self = Self { index: 0, count: 1 };

    /// How many of so many seeds are its own.
    pub fn share_of(self, seeds: u64) -> u64 {
        seeds.saturating_sub(self.index.into()).div_ceil(self.count.into())
    }

    /// Where its `place`th seed stands among all.
    pub(crate) fn offset(self, place: u64) -> u64 {
        u64::from(self.index) + place * u64::from(self.count)
    }
}

/// N/N is 0/N, so that job arrays may count from 0 or from 1.
impl FromStr for Shard {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let (index, count) = text.split_once('/').ok_or(Error::Shard)?;
        match (index.parse::<u32>(), count.parse()) {
            (Ok(index), Ok(count @ 1..=MAX_SHARDS)) if index <= count => {
                Ok(Self { index: index % count, count })
            }
            _ => Err(Error::Shard),
        }
    }
}

impl std::fmt::Display for Shard {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}/{}", self.index, self.count)
    }
}
