//! The tip that the commit rule has reached for each κ.

use crate::{BlockRef, Event, Header, Height};
use borsh::{BorshDeserialize, BorshSerialize};
use std::collections::{BTreeMap, btree_map::Entry};
use std::{io, ops::RangeInclusive};

/// The depths that a reader may ask for.
pub const KAPPAS: RangeInclusive<u8> = 2..=32;
const COUNT: usize = (*KAPPAS.end() - *KAPPAS.start() + 1) as usize;

#[derive(Clone)]
pub struct Ledgers {
    /// The tips are at `first` and after it. The spare room lets them slide without being copied.
    room: [BlockRef; 2 * COUNT],
    first: usize,
    /// Whether each tip is known to be the parent of the one before it.
    are_in_a_row: bool,
    /// The first for each κ that has had one.
    violations: BTreeMap<u8, Event>,
}

impl Ledgers {
    pub fn new(genesis: BlockRef) -> Self {
        Self {
            room: [genesis; 2 * COUNT],
            first: 0,
            are_in_a_row: false,
            violations: BTreeMap::new(),
        }
    }

    /// The tips from the smallest κ up.
    pub fn tips(&self) -> &[BlockRef] {
        &self.room[self.first..][..COUNT]
    }

    /// Adds the height of each tip to `heights`.
    pub fn heights(&self, heights: &mut Vec<Height>) {
        let tips = self.tips();
        match self.are_in_a_row {
            true => heights.extend((0..COUNT as u64).map(|i| Height(tips[0].height.0 - i))),
            false => heights.extend(tips.iter().map(|tip| tip.height)),
        }
    }

    pub fn violations(&self) -> impl Iterator<Item = &Event> {
        self.violations.values()
    }

    /// A κ outside [`KAPPAS`] counts as the nearest inside.
    pub fn tip(&self, kappa: u8) -> BlockRef {
        self.tips()[place(kappa)]
    }

    pub fn advance(&mut self, kappa: u8, tip: BlockRef) {
        self.room[self.first + place(kappa)] = tip;
        self.are_in_a_row = false;
    }

    /// One run has just made this many ledgers grow.
    pub fn note_grown(&mut self, ledgers: usize) {
        self.are_in_a_row |= ledgers == COUNT;
    }

    /// Makes `block` the highest tip and gives each other ledger the tip of the one above, if the
    /// tips are in a row and `block` is a child of the highest.
    pub fn slide(&mut self, block: &Header) -> bool {
        if !self.are_in_a_row || block.parent != self.room[self.first].hash {
            return false;
        }
        if self.first == 0 {
            self.room.copy_within(..COUNT, COUNT);
            self.first = COUNT;
        }
        self.first -= 1;
        self.room[self.first] = block.block;
        true
    }

    /// Notes that the rule picked a block off this κ's ledger. Only the first time is reported.
    pub fn first_violation(&mut self, kappa: u8, picked: BlockRef) -> Option<Event> {
        let kept = self.tip(kappa);
        let Entry::Vacant(first) = self.violations.entry(kappa) else { return None };
        Some(first.insert(Event::Violation { kappa, kept, picked }).clone())
    }
}

// Only the tips are stored, so that equal ledgers have equal bytes wherever they have slid to.
impl BorshSerialize for Ledgers {
    fn serialize<W: io::Write>(&self, writer: &mut W) -> io::Result<()> {
        self.tips().iter().try_for_each(|tip| tip.serialize(writer))?;
        self.violations.serialize(writer)
    }
}

impl BorshDeserialize for Ledgers {
    fn deserialize_reader<R: io::Read>(reader: &mut R) -> io::Result<Self> {
        let (tips, violations): ([BlockRef; COUNT], _) = <_>::deserialize_reader(reader)?;
        let mut ledgers = Self { violations, ..Self::new(tips[0]) };
        ledgers.room[..COUNT].copy_from_slice(&tips);
        Ok(ledgers)
    }
}

fn place(kappa: u8) -> usize {
    usize::from(kappa.saturating_sub(*KAPPAS.start())).min(COUNT - 1)
}
