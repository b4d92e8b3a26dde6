//! Keeps a scenario small enough that the file which its run stores can be read again.

use crate::limits::{MAX_BYZANTINE, MAX_ENTRY_BYTES, MAX_EPOCH, MAX_FAULTS};
use crate::{ByzantineEntry, FaultEntry, Script, write};

/// What a scenario can still take. A stored entry has every default filled in, so it can be
/// several times as long as the one that the user wrote.
#[derive(Debug)]
pub struct Capacity {
    faults: usize,
    byzantine: usize,
    bytes: usize,
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum NoCapacity {
    #[error("the run already has {0} such entries, the most that a scenario holds")]
    TooMany(usize),
    #[error(
        "with every default filled in, the faults and Byzantine entries would take more than {} MB, \
         the most that a run stores; use fewer, or shorter selectors",
        MAX_ENTRY_BYTES / 1_000_000
    )]
    TooLong,
}

impl Capacity {
    pub const NONE: Self = Self { faults: 0, byzantine: 0, bytes: 0 };

    pub fn left_by(scenario: &Script) -> Result<Self, NoCapacity> {
        let mut left =
            Self { faults: MAX_FAULTS, byzantine: MAX_BYZANTINE, bytes: MAX_ENTRY_BYTES };
        scenario.byzantine.iter().try_for_each(|entry| left.take_byzantine(entry))?;
        scenario.faults.iter().try_for_each(|fault| left.take_fault(fault))?;
        Ok(left)
    }

    /// Counts the longest `until`, so that a heal never needs room.
    pub fn take_fault(&mut self, fault: &FaultEntry) -> Result<(), NoCapacity> {
        let left = self.faults.checked_sub(1).ok_or(NoCapacity::TooMany(MAX_FAULTS))?;
        self.take_bytes(&write::fault(&FaultEntry { until: Some(MAX_EPOCH), ..fault.clone() }))?;
        self.faults = left;
        Ok(())
    }

    pub fn take_byzantine(&mut self, entry: &ByzantineEntry) -> Result<(), NoCapacity> {
        let left = self.byzantine.checked_sub(1).ok_or(NoCapacity::TooMany(MAX_BYZANTINE))?;
        self.take_bytes(&write::byzantine(entry))?;
        self.byzantine = left;
        Ok(())
    }

    fn take_bytes(&mut self, text: &str) -> Result<(), NoCapacity> {
        self.bytes = self.bytes.checked_sub(text.len()).ok_or(NoCapacity::TooLong)?;
        Ok(())
    }
}
