//! The kinds of process fault in a schedule.

use super::{Generator, SHORT_EPOCHS};
use qscale_scenario::Selector;
use qscale_scenario::fault::{Action, Crash, Pause};

impl Generator {
    pub(super) fn stop_some(&mut self) {
        for epoch in self.some_epochs(&[5, 15, 30]) {
            let ids = self.some_replicas();
            self.stop(ids, epoch);
        }
    }

    pub(super) fn stop_leaders(&mut self) {
        for epoch in self.some_epochs(&[10, 30]) {
            let ahead = self.draws.below(2);
            self.stop(vec![self.leader(epoch + ahead)], epoch);
        }
    }

    /// Afterwards, only the disks know the locks.
    pub(super) fn stop_all(&mut self) {
        for epoch in self.some_epochs(&[3, 10]) {
            self.stop((0..self.script.n).collect(), epoch);
        }
    }

    /// A wiped replica has lost its lock, so only spare ones are.
    pub(super) fn wipes(&mut self) {
        for epoch in self.some_epochs(&[5, 20]) {
            let count = self.within(1..=self.spare.len().max(1) as u64) as usize;
            if let Some(who) = Selector::from_ids(self.spare.iter().copied().take(count)) {
                let epochs = self.within(1..=2);
                self.add(Crash { who, wipe: true }, epoch, epochs);
            }
        }
    }

    fn stop(&mut self, mut ids: Vec<u32>, from: u64) {
        // A stopped replica misses messages, which under synchrony only a faulty one may.
        if self.is_synchronous() {
            ids.retain(|id| self.spare.contains(id));
        }
        let Some(who) = Selector::from_ids(ids) else { return };
        let kind: Action = match self.one_in(4) {
            true => Pause { who }.into(),
            false => Crash { who, wipe: false }.into(),
        };
        let epochs = if self.one_in(2) { 1 } else { self.within(SHORT_EPOCHS) };
        self.add(kind, from, epochs);
    }
}
