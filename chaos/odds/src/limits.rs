//! Every bound on an input, each with its reason.

use std::ops::RangeInclusive;

/// The most that a scenario may have. The gossip chain grows as n^1.5 a round, and takes seconds at
/// a tenth of this.
pub(crate) const MAX_N: u32 = 100_000;
/// The commit depths that a reader of the ledger may choose.
pub(crate) const KAPPAS: RangeInclusive<u32> = 2..=32;
/// The protocol gossips nothing for longer than 96 rounds, and each round is a step of the chain.
pub(crate) const MAX_ROUNDS: u32 = 100;
/// The commit chain takes a step per epoch; this many stay well under a second.
pub(crate) const MAX_EPOCHS: u32 = 1_000_000;
/// Beyond this the hashes and signatures are weaker than the target.
pub(crate) const MAX_BITS: u32 = 256;
