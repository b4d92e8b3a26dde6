//! What the fixed lists of a schedule leave out. Each part has draws of its own, so a new fault or
//! behaviour changes only the seeds that play it.

use super::{BEHAVIOURS, Generator, SHORT_EPOCHS};
use qscale_scenario::fault::{Action, Effect, Loss, Partition, PowerCut, ProcessFault, Shape};
use qscale_scenario::{FaultEntry, Keyword, Length};

/// The kinds of fault that the schedules in `network` and `process` aim themselves.
const AIMED_KINDS: [&str; 8] =
    ["partition", "delay", "drop", "duplicate", "corrupt", "crash", "power-cut", "pause"];
/// A stepped run gains nothing from these that delays do not give it.
const SLOW_KINDS: [&str; 2] = ["bandwidth", "zones"];

impl Generator {
    /// Now and then, a behaviour that the catalog has beyond the fixed list.
    pub(super) fn other_behaviour(&self) -> Option<&'static str> {
        let names = self.script.catalog.behaviour_names().into_iter();
        let mut others = names.filter(|name| !BEHAVIOURS.contains(name));
        others.find(|name| self.stream(name).below(3) == 0)
    }

    /// Now and then, faults of each other kind that can draw one.
    pub(super) fn other_kinds(&mut self) {
        let is_other = |kind: &&str| !AIMED_KINDS.contains(kind) && !SLOW_KINDS.contains(kind);
        for kind in self.script.catalog.fault_kinds().into_iter().filter(is_other) {
            self.use_stream(kind);
            if !self.one_in(3) {
                continue;
            }
            for epoch in self.some_epochs(&[5, 15, 30]) {
                let draws = self.stream(&format!("{kind} {epoch}"));
                let mut dice = self.script.dice(&self.spare, draws);
                // Another team's nodes are stopped only by their own generator, which counts them.
                let is_fair = |it: &Action| {
                    self.script.node.is_none() || (self.script.may_draw(it) && !it.is_process())
                };
                if let Some(action) =
                    self.script.catalog.draw_fault(kind, &mut dice).filter(is_fair)
                {
                    let epochs = if self.one_in(2) { 1 } else { self.within(SHORT_EPOCHS) };
                    self.add(action, epoch, epochs);
                }
            }
        }
    }

    /// For half of the seeds, power cuts in the place of the crashes that a sound replica cannot
    /// tell from them: plain ones with `host.fsync`, and wipes without.
    pub(super) fn power_cuts(&mut self, given: usize) {
        if self.stream("power-cut").below(2) == 0 {
            return;
        }
        let fsync = self.script.host.fsync;
        for fault in &mut self.script.faults[given..] {
            if let Effect::Processes { who, fault: ProcessFault::Crash(disk) } =
                fault.action.effect()
                && disk.is_lost(fsync) != fsync
            {
                fault.action = PowerCut { who: who.clone() }.into();
            }
        }
    }

    /// Now and then, one fault that comes and goes: a shape, or the loss of one kind of message.
    pub(super) fn flapping(&mut self) {
        self.use_stream("flapping");
        if self.is_synchronous() || !self.one_in(5) {
            return;
        }
        let (shape, n, from) = (self.pick(Shape::ALL), self.script.n, self.epoch());
        let mut fault = if n >= shape.fewest_replicas() && self.one_in(2) {
            FaultEntry::new(Partition::shaped(shape, n), from, Some(self.calm))
        } else {
            let ((who, to), rate) = (self.links(), self.pick(&[0.5, 1.0, 1.0]));
            let mut fault = FaultEntry::new(Loss { who, to, rate }, from, Some(self.calm));
            fault
                .only
                .push(self.pick(&["proposal", "vote", "certificate", "fetch", "blocks"]).into());
            fault
        };
        let lasts = self.within(SHORT_EPOCHS);
        fault.lasts = Some(Length::Epochs(lasts));
        fault.every = Some(Length::Epochs(lasts + self.within(0..=8)));
        self.add_entry(fault);
    }
}
