//! Keeps a scenario small enough that the file which its run stores can be read again.

use crate::limits::{MAX_ENTRY_BYTES, MAX_EPOCH};
use crate::write::Writer;
use crate::{Byzantine, Fault, Scenario};

/// The bytes left for more entries. A stored entry has every default filled in, so it can be
/// several times as long as the one that the user wrote.
#[derive(Debug)]
pub struct Room(usize);

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error(
    "with every default filled in, the faults and Byzantine entries would take more than {} MB, \
     the most that a run stores; use fewer, or shorter selectors",
    MAX_ENTRY_BYTES / 1_000_000
)]
pub struct NoRoom;

impl Room {
    pub const NONE: Self = Self(0);

    pub fn left_by(scenario: &Scenario) -> Result<Self, NoRoom> {
        let mut room = Self(MAX_ENTRY_BYTES);
        scenario.byzantine.iter().try_for_each(|entry| room.take_byzantine(entry))?;
        scenario.faults.iter().try_for_each(|fault| room.take_fault(fault))?;
        Ok(room)
    }

    /// Counts the longest `until`, so that a heal never needs room.
    pub fn take_fault(&mut self, fault: &Fault) -> Result<(), NoRoom> {
        self.take(|out| out.fault(&Fault { until: Some(MAX_EPOCH), ..fault.clone() }))
    }

    pub fn take_byzantine(&mut self, entry: &Byzantine) -> Result<(), NoRoom> {
        self.take(|out| out.byzantine(entry))
    }

    fn take(&mut self, write: impl FnOnce(&mut Writer)) -> Result<(), NoRoom> {
        let mut out = Writer::default();
        write(&mut out);
        self.0 = self.0.checked_sub(out.text.len()).ok_or(NoRoom)?;
        Ok(())
    }
}
