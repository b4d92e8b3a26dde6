//! Figures and names as the screen spells them.

use crate::{BlockStatus, ProcessState};

/// Digits of a hash that tell apart the blocks on one screen.
const HASH_DIGITS: usize = 4;

pub fn short(hash: &str) -> String {
    hash.chars().take(HASH_DIGITS).collect()
}

pub fn branch(index: u32) -> char {
    ('A'..='Z').nth(index as usize).unwrap_or('*')
}

pub fn count(number: impl Into<u64>, noun: &str) -> String {
    let number = number.into();
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

/// A number in at most six characters, such as `13.6k`.
pub fn compact(number: u64) -> String {
    let mut value = number as f64;
    let mut units = ["k", "M", "G", "T", "P", "E"].into_iter();
    let mut unit = None;
    while value >= 999.95 {
        (value, unit) = (value / 1000.0, units.next());
    }
    unit.map_or(number.to_string(), |unit| format!("{value:.1}{unit}"))
}

/// Ascending ids as `0-9,20`.
pub fn ranges(ids: &[u32]) -> String {
    let range = |run: &[u32]| match run {
        [first, .., last] => format!("{first}-{last}"),
        _ => run[0].to_string(),
    };
    ids.chunk_by(|a, b| a.checked_add(1) == Some(*b)).map(range).collect::<Vec<_>>().join(",")
}

pub fn state(state: ProcessState) -> &'static str {
    match state {
        ProcessState::Running => "running",
        ProcessState::Crashed => "crashed",
        ProcessState::Died => "died unasked",
        ProcessState::Paused => "paused",
        ProcessState::Quiet => "no recent news",
    }
}

pub fn status(status: BlockStatus) -> &'static str {
    match status {
        BlockStatus::Proposed => "proposed",
        BlockStatus::Certified => "certified",
        BlockStatus::Committed => "committed",
    }
}
