//! The bounds of a hunt, and the version of its file.

/// The version of `hunt.json`.
pub(crate) const FORMAT: u64 = 1;
/// Years of a thousand cores.
pub(crate) const MAX_SEEDS: u64 = 1_000_000_000_000;
/// Above the largest job array that Slurm or Kubernetes takes by default.
pub(crate) const MAX_SHARDS: u32 = 100_000;
