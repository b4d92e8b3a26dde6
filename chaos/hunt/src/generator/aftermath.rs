//! The faults that stay for good once all others are over. The healthy rest must go on, and a flaw
//! that the next heal would have covered up shows as a stall.

use super::Generator;
use qscale_chaos::Rotation;
use qscale_scenario::fault::{Action, Crash, Loss, Partition, Pause};
use qscale_scenario::{ByzantineEntry, FaultEntry, Script, Selector, Term};

/// A Byzantine leader can spoil the epochs around its own, so a rotation needs so many more.
const ROTATION_SLACK: u64 = 4;
/// Enough to miss a certified block, and then to hear of it.
const STRANDED_EPOCHS: u64 = 4;

impl Generator {
    /// Takes some spare replicas out for good, and says whether it did.
    pub(super) fn leave_faults(&mut self) -> bool {
        self.use_stream("aftermath");
        let most = self.spare.len() as u64;
        let count = if self.one_in(2) { most } else { self.within(1..=most.max(1)) };
        let victims: Vec<_> = self.spare.iter().copied().take(count as usize).collect();
        let who = Selector::from_ids(victims.iter().copied());
        let Some(who) = who.filter(|_| self.one_in(2)) else { return false };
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
        let from = self.strand(&mut lasting, &victims, from);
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

    /// Now and then a healthy replica first falls behind, and learns of that only from the victims,
    /// so it asks for blocks from those who are about to go. Returns the epoch in which they go.
    fn strand(&mut self, script: &mut Script, victims: &[u32], from: u64) -> u64 {
        let mut draws = self.stream("stranded");
        let mut healthy: Vec<_> = draws.shuffled(script.n).iter().map(|id| id.0).collect();
        healthy.retain(|id| !victims.contains(id));
        let (behind, others) = (healthy.pop(), Selector::from_ids(healthy));
        let (Some(behind), Some(others)) = (Selector::from_ids(behind), others) else {
            return from;
        };
        let end = from + STRANDED_EPOCHS;
        // Synchrony allows no lost messages, and neither does the time after GST.
        let is_timely = self.is_synchronous() || script.gst.is_some();
        if is_timely || Some(end) >= script.epochs || draws.below(4) > 0 {
            return from;
        }
        let all = || Selector::from(Term::All);
        let cuts =
            [(behind.clone(), all(), end), (all(), behind.clone(), end - 1), (others, behind, end)];
        for (who, to, until) in cuts {
            let fault = FaultEntry::new(Loss { who, to, rate: 1.0 }, from, Some(until));
            script.faults.extend(self.capacity.take_fault(&fault).is_ok().then_some(fault));
        }
        end
    }
}

/// False for leaders that take turns and may stall by design.
pub(super) fn can_rotate(script: &Script) -> bool {
    let needed = script.blocks_to_commit() + ROTATION_SLACK;
    Rotation::of(script).is_none_or(|rotation| rotation.correct_run >= needed)
}
