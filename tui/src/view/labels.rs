//! What the screen calls a block, a branch or a state.

use crate::{BlockStatus, ProcessState};

/// Digits of a hash that tell apart the blocks on one screen.
const HASH_DIGITS: usize = 4;

pub fn short(hash: &str) -> String {
    hash.chars().take(HASH_DIGITS).collect()
}

pub fn branch(index: u32) -> char {
    ('A'..='Z').nth(index as usize).unwrap_or('*')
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
