//! How much a node may write, and how much of it is kept.

/// One line of a node's output.
pub const LINE_BYTES: usize = 16 << 20;
/// A `state` line, of which the last is kept for each node.
pub const STATE_BYTES: usize = 64 << 10;
/// One node's output in one round.
pub const ROUND_BYTES: usize = 64 << 20;
pub const ROUND_LINES: usize = 200_000;
/// The output of all nodes together in one round.
pub const ALL_ROUND_BYTES: usize = 256 << 20;
/// Messages that faults hold back, for all nodes together. Further ones are lost.
pub const HELD_BYTES: usize = 256 << 20;
/// The output that is kept for comparing a replay with.
pub const TRANSCRIPT_BYTES: u64 = 64 << 20;
/// The highest commit. The checker keeps 32 bytes for each height.
pub const HEIGHT: u64 = 10_000_000;
/// The types of message that a report tells apart, and the bytes of each name. The rest are `other`.
pub const KINDS: usize = 100;
pub const KIND_BYTES: usize = 64;
