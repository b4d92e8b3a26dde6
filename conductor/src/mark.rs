//! An epoch or a height on the command line, where a leading plus counts from now.

use std::num::ParseIntError;
use std::str::FromStr;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mark {
    At(u64),
    After(u64),
}

impl Mark {
    pub fn counted_from(self, now: u64) -> u64 {
        match self {
            Self::At(mark) => mark,
            Self::After(more) => now.saturating_add(more),
        }
    }
}

impl FromStr for Mark {
    type Err = ParseIntError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        text.parse().map(if text.starts_with('+') { Self::After } else { Self::At })
    }
}
