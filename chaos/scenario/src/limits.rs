//! Every bound on a scenario, each with its reason.

use std::ops::RangeInclusive;
use std::time::Duration;

/// Holds the entries and every other setting; a larger file is not a scenario.
pub const MAX_FILE_BYTES: usize = 4 << 20;
/// Faults and Byzantine entries as a run stores them: the most faults at 200 bytes each.
pub const MAX_ENTRY_BYTES: usize = 4_000_000;
/// A latency matrix inside an inline fault list is five deep, and nothing needs more.
pub const MAX_NESTING: usize = 8;
/// The largest size for which the paper calculates. One host runs fewer as processes.
pub const MAX_N: u32 = 100_000;
/// TOML integers are signed, and a seed must survive being written to a file.
pub const MAX_SEED: u64 = i64::MAX as u64;
/// Nine years at the default pace, while round numbers still fit in 32 bits.
pub const MAX_EPOCH: u64 = 1_000_000_000;
/// Enough for a generated adversary that moves a partition in each of many thousand epochs.
pub const MAX_FAULTS: usize = 20_000;
/// Each entry names any number of replicas, so few are needed.
pub const MAX_BYZANTINE: usize = 256;
/// A fault's name is shown in tables and on one line of the terminal UI.
pub const MAX_NAME_CHARS: usize = 64;
/// Kinds of message under `only`, or of fault under `kinds`: several times as many as there are.
pub const MAX_LISTED_KINDS: usize = 64;
/// A fault's `for` or `every` as a time. In epochs it may be longer.
pub const LENGTH: RangeInclusive<Duration> =
    Duration::from_nanos(1)..=Duration::from_hours(24 * 30);
/// Every replica holds the whole schedule of parameters.
pub const MAX_CHANGES: usize = 256;
/// A latency matrix grows with the square of this.
pub const MAX_GROUPS: usize = 64;
/// Enough to list every replica by itself.
pub const MAX_TERMS: usize = MAX_N as usize;
/// Ten times the default; a few flooders at this rate already fill a core.
pub const MAX_FLOOD_RATE: u32 = 200;
/// Twenty times what a default block holds of default transactions.
pub const MAX_LOAD_PER_EPOCH: u32 = 100_000;
/// The load of one epoch is generated in memory; this is eight of the largest blocks.
pub const MAX_LOAD_BYTES: u64 = 64 << 20;
/// Room for what makes each generated transaction unique.
pub const MIN_TX_BYTES: u32 = 16;
/// A block spends this much on the length of each transaction.
pub const TX_OVERHEAD: u32 = 4;
/// The commit rule needs two blocks, and replicas keep evidence of forks for 32.
pub const KAPPA: RangeInclusive<u8> = 2..=32;
/// Every replica holds several blocks in memory.
pub const BLOCK_BYTES: RangeInclusive<u32> = 1 << 10..=8 << 20;
/// From a page to what `setsockopt` can still double in a C `int`.
pub const SOCKET_BUFFER_BYTES: RangeInclusive<u32> = 4 << 10..=512 << 20;
/// Less would not hold the reports; more is no disk.
pub const DISK_BYTES: RangeInclusive<u64> = 1 << 20..=1 << 50;
/// Bytes per second. Zero is a partition, and more than the top limits nothing.
pub const BANDWIDTH: RangeInclusive<u64> = 1..=1 << 40;
/// No timer is finer than a millisecond, and a longer round is a slip of the unit.
pub const ROUND: RangeInclusive<Duration> = Duration::from_millis(1)..=Duration::from_hours(1);
/// Delays, latencies and skews. For "never", use a partition.
pub const DELAY: RangeInclusive<Duration> = Duration::ZERO..=Duration::from_hours(24);
/// The top leaves a day to hold a replica in a debugger.
pub const STALL_TIMEOUT: RangeInclusive<Duration> =
    Duration::from_millis(100)..=Duration::from_hours(24);
