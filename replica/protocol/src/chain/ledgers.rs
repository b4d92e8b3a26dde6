//! The tip that the commit rule has reached for each κ.

use crate::{BlockRef, Event};
use borsh::{BorshDeserialize, BorshSerialize};
use std::collections::{BTreeMap, btree_map::Entry};
use std::ops::RangeInclusive;

/// The depths that a reader may ask for.
pub const KAPPAS: RangeInclusive<u8> = 2..=32;
const COUNT: usize = (*KAPPAS.end() - *KAPPAS.start() + 1) as usize;

#[derive(Clone, BorshSerialize, BorshDeserialize)]
pub struct Ledgers {
    tips: [BlockRef; COUNT],
    /// The first for each κ that has had one.
    violations: BTreeMap<u8, Event>,
}

impl Ledgers {
    pub fn new(genesis: BlockRef) -> Self {
        Self { tips: [genesis; COUNT], violations: BTreeMap::new() }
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
        self.tips[place(kappa)]
    }

    pub fn advance(&mut self, kappa: u8, tip: BlockRef) {
        self.tips[place(kappa)] = tip;
    }

    /// Notes that the rule picked a block off this κ's ledger. Only the first time is reported.
    pub fn first_violation(&mut self, kappa: u8, picked: BlockRef) -> Option<Event> {
        let kept = self.tip(kappa);
        let Entry::Vacant(first) = self.violations.entry(kappa) else { return None };
        Some(first.insert(Event::Violation { kappa, kept, picked }).clone())
    }
}

fn place(kappa: u8) -> usize {
    usize::from(kappa.saturating_sub(*KAPPAS.start())).min(COUNT - 1)
}
