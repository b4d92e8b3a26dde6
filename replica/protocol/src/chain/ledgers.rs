//! The commit rule, and the tip that it has latched for each κ.

use super::Chain;
use crate::{BlockRef, CommitRule, Event, Height};
use std::collections::{BTreeMap, btree_map::Entry};
use std::ops::RangeInclusive;

/// The depths that a reader may ask for.
pub const KAPPAS: RangeInclusive<u8> = 2..=32;
const COUNT: usize = (*KAPPAS.end() - *KAPPAS.start() + 1) as usize;

pub struct Ledgers {
    rule: CommitRule,
    tips: [BlockRef; COUNT],
    /// The first for each κ that has had one.
    violations: BTreeMap<u8, Event>,
}

impl Ledgers {
    pub fn new(rule: CommitRule, genesis: BlockRef) -> Self {
        Self { rule, tips: [genesis; COUNT], violations: BTreeMap::new() }
    }

    /// The tips from the smallest κ up.
    pub fn tips(&self) -> &[BlockRef] {
        &self.tips
    }

    pub fn violations(&self) -> impl Iterator<Item = &Event> {
        self.violations.values()
    }

    /// A κ outside [`KAPPAS`] counts as the nearest inside.
    pub fn tip(&self, kappa: u8) -> BlockRef {
        self.tips[usize::from(kappa.saturating_sub(*KAPPAS.start())).min(COUNT - 1)]
    }

    /// The paper's `get_ledger`, for every run B₁…B_κ that ends in the newly certified `last`.
    ///
    /// Older runs need no second look: all that can change for them is that a rival turns up.
    /// Says whether a tip moved.
    pub fn apply(
        &mut self,
        chain: &Chain,
        last: &BlockRef,
        is_contested: impl Fn(Height) -> bool,
        events: &mut Vec<Event>,
    ) -> bool {
        let Some(branch) = chain.branch(last.height, last.hash) else { return false };
        let Some(link) = branch.link(last.height) else { return false };
        let mut moved = false;
        // Rule 1: consecutive epochs. Rule 2: the anchor makes the run one block longer.
        let longest = link.run - u8::from(self.rule == CommitRule::Anchored);
        for (place, kappa) in KAPPAS.take_while(|kappa| *kappa <= longest).enumerate() {
            let height = last.height.minus(u64::from(kappa) - 1);
            let kept = &mut self.tips[place];
            // Rule 3: no other certified block at B₁'s height.
            if height <= kept.height || is_contested(height) {
                continue;
            }
            let Some(picked) = branch.link(height).map(|link| link.at(height)) else { break };
            if branch.contains(kept) {
                (*kept, moved) = (picked, true);
            } else if let Entry::Vacant(first) = self.violations.entry(kappa) {
                events.push(first.insert(Event::Violation { kappa, kept: *kept, picked }).clone());
            }
        }
        moved
    }
}
