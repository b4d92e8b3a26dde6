//! The nemesis: one fault after another, drawn from the seed, with calm between them.

use super::Director;
use crate::Cluster;
use crate::observer::State;
use qscale_protocol::{Draws, Hasher};
use qscale_scenario::fault::Action;
use qscale_scenario::{FaultEntry, Nemesis};
use std::ops::RangeInclusive;

/// Long enough to stall the chain in sight of whoever watches.
const FAULT_EPOCHS: RangeInclusive<u64> = 4..=12;
/// The calm is twice what a commit takes, so that a dead chain shows, and up to so much more.
const EXTRA_CALM_EPOCHS: u64 = 8;

impl Director {
    /// Adds the next fault to the scenario, if it is due with the coming epoch.
    pub(super) fn play_nemesis(&mut self, cluster: &mut dyn Cluster) {
        let epoch = self.next_round().epoch().0;
        let Some(nemesis) = self.script.nemesis.as_ref().filter(|it| it.from <= epoch) else {
            return;
        };
        let end = nemesis.until.into_iter().chain(self.script.gst).min().unwrap_or(u64::MAX);
        if end <= epoch {
            return;
        }
        let mut nemesis = nemesis.clone();
        let mut draws = self.nemesis_draws("time", epoch);
        let spread = FAULT_EPOCHS.end() - FAULT_EPOCHS.start() + 1;
        let until = end.min(epoch + FAULT_EPOCHS.start() + draws.below(spread));
        let drawn = self.script.nemesis_faults();
        if let Some(action) = self.draw_action(&nemesis, drawn as u64) {
            let mut fault = FaultEntry::new(action, epoch, Some(until));
            fault.name = Some(format!("{}{}", Nemesis::PREFIX, drawn + 1));
            if self.add_fault(fault).is_err() {
                // The scenario is full.
                self.script.nemesis = None;
                return;
            }
            self.reschedule(cluster);
        }
        nemesis.from =
            until + 2 * self.script.blocks_to_commit() + draws.below(EXTRA_CALM_EPOCHS + 1);
        if nemesis.from < end {
            self.script.nemesis = Some(nemesis);
        } else if self.script.nemesis_faults() > 0 {
            // One that has drawn nothing stays, for the judge to see.
            self.script.nemesis = None;
        }
    }

    /// It goes through all kinds in a drawn order before any comes again.
    fn draw_action(&self, nemesis: &Nemesis, drawn: u64) -> Option<Action> {
        let (script, round) = (&self.script, self.next_round());
        let faulty = self.schedule.borrow().faulty(round);
        let everyone = self.nemesis_draws("victims", drawn).shuffled(script.n).into_iter();
        let is_up = |id: u32| self.observer.nodes()[id as usize].state == State::Running;
        let mut spare: Vec<_> = everyone
            .filter(|id| !faulty.contains(id.node()) && is_up(id.0))
            .map(|id| id.0)
            .collect();
        spare.truncate(spare.len().saturating_sub((script.n - script.tolerated()) as usize));
        let is_wanted =
            |kind: &&str| nemesis.kinds.is_empty() || nemesis.kinds.iter().any(|it| it == kind);
        let draw = |kind| {
            let mut dice = script.dice(&spare, self.nemesis_draws(kind, drawn));
            script.catalog.draw_fault(kind, &mut dice).filter(|action| script.may_draw(action))
        };
        let kinds = script.catalog.fault_kinds().into_iter().filter(is_wanted);
        let actions: Vec<_> = kinds.filter_map(draw).collect();
        let count = actions.len() as u64;
        let order = self.nemesis_draws("order", drawn.checked_div(count)?).shuffled(count as u32);
        Some(actions[order[(drawn % count) as usize].index()].clone())
    }

    fn nemesis_draws(&self, purpose: &str, number: u64) -> Draws {
        let key = Hasher::new("qscale/nemesis").with(&(self.script.seed, purpose, number));
        Draws::new(key.finish())
    }
}
