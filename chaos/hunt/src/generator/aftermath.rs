//! The faults that stay for good once all others are over. The healthy rest must go on, and a flaw
//! that the next heal would have covered up shows as a stall.

use super::Generator;
use qscale_chaos::Rotation;
use qscale_scenario::fault::{Action, Crash, Partition, Pause};
use qscale_scenario::{ByzantineEntry, FaultEntry, Script, Selector, Term};

/// A Byzantine leader can spoil the epochs around its own, so a rotation needs so many more.
const ROTATION_SLACK: u64 = 4;

impl Generator {
    /// Takes some spare replicas out for good, and says whether it did.
    pub(super) fn leave_faults(&mut self) -> bool {
        self.use_stream("aftermath");
        let most = self.spare.len() as u64;
        let count = if self.one_in(2) { most } else { self.within(1..=most.max(1)) };
        let victims = Selector::from_ids(self.spare.iter().copied().take(count as usize));
        let Some(who) = victims.filter(|_| self.one_in(2)) else { return false };
        // GST would end a network fault that began before it.
        let gst = self.script.gst.filter(|gst| Some(*gst) < self.script.epochs);
        let from = self.calm.max(gst.unwrap_or(1)) + self.pick(&[0, 0, 1, 2]);
        let apart = Partition::new(vec![who.clone(), Term::Rest.into()]);
        let action: Option<Action> = match self.draws.below(6) {
            0 | 1 => Some(Crash { who: who.clone(), wipe: false }.into()),
            2 => Some(Pause { who: who.clone() }.into()),
            3 => Some(apart.one_way(self.one_in(3)).into()),
            _ => None,
        };
        let mut lasting = self.script.clone();
        let fits = match action {
            Some(action) => {
                let fault = lasting.faults.push_mut(FaultEntry::new(action, from, None));
                self.capacity.take_fault(fault).is_ok()
            }
            None => {
                let does = self.pick(&["silent", "silent-leader", "withhold-certificate"]);
                let entry = lasting.byzantine.push_mut(ByzantineEntry::new(who, does, from));
                self.capacity.take_byzantine(entry).is_ok()
            }
        };
        let is_kept = fits && Some(from) < self.script.epochs && can_rotate(&lasting);
        if is_kept {
            self.script = lasting;
        }
        is_kept
    }
}

/// False for leaders that take turns and may stall by design.
pub(super) fn can_rotate(script: &Script) -> bool {
    let needed = script.blocks_to_commit() + ROTATION_SLACK;
    Rotation::of(script).is_none_or(|rotation| rotation.correct_run >= needed)
}
