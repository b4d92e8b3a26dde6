//! Lays the blocks out as a graph with the newest on top, in the manner of `git log --graph`.

use std::cmp::Reverse;
use std::collections::{HashMap, HashSet};

use crate::{Block, BlockStatus, Snapshot};

/// Branches drawn side by side. A block beyond them is drawn without its line.
const MAX_LANES: usize = 6;
/// Proposals in a row that came to nothing and still get a line each. A stall adds one every
/// epoch, and they must not push the last commit off the screen.
const MAX_DEAD_ENDS: usize = 4;

/// The side of the violation that each block descends from.
#[derive(Default)]
pub struct Branches(HashMap<String, u32>);

impl Branches {
    /// Builds on what it knew, as the conflicting blocks soon drop out of the snapshots.
    pub fn follow(&mut self, snapshot: &Snapshot) {
        let mut known = std::mem::take(&mut self.0);
        let Some(violation) = &snapshot.violation else { return };
        known.extend(violation.sides.iter().map(|side| side.hash.clone()).zip(0..));
        for block in newest_first(&snapshot.blocks).into_iter().rev() {
            if let Some(&branch) = known.get(&block.hash).or(known.get(&block.parent)) {
                known.insert(block.hash.clone(), branch);
                self.0.insert(block.hash.clone(), branch);
            }
        }
    }

    pub fn of(&self, block: &Block) -> Option<u32> {
        self.0.get(&block.hash).copied()
    }
}

#[derive(Clone, Copy)]
pub enum Entry<'a> {
    Block(&'a Block),
    /// This many proposals that were never certified.
    Folded(usize),
}

pub struct Row<'a> {
    pub entry: Entry<'a>,
    /// Two columns to a lane.
    pub lines: Vec<char>,
    /// The column of `lines` where the entry's own symbol goes.
    pub column: usize,
}

fn newest_first(blocks: &[Block]) -> Vec<&Block> {
    let mut sorted: Vec<_> = blocks.iter().collect();
    sorted.sort_by_key(|block| (Reverse((block.epoch, block.height)), &block.hash));
    sorted
}

fn entries(blocks: &[Block]) -> Vec<Entry<'_>> {
    let parents: HashSet<&str> = blocks.iter().map(|block| block.parent.as_str()).collect();
    let dead_end = |block: &Block| {
        block.status == BlockStatus::Proposed
            && !block.equivocation
            && !parents.contains(block.hash.as_str())
    };
    let mut entries = Vec::new();
    for run in newest_first(blocks).chunk_by(|a, b| dead_end(a) && dead_end(b)) {
        let shown = if run.len() > MAX_DEAD_ENDS + 1 { MAX_DEAD_ENDS } else { run.len() };
        entries.extend(run[..shown].iter().copied().map(Entry::Block));
        if shown < run.len() {
            entries.push(Entry::Folded(run.len() - shown));
        }
    }
    entries
}

/// The blocks that have a row, from the top.
pub fn listed(blocks: &[Block]) -> Vec<&Block> {
    let block = |entry| if let Entry::Block(block) = entry { Some(block) } else { None };
    entries(blocks).into_iter().filter_map(block).collect()
}

pub fn rows<'a>(blocks: &'a [Block], branches: &Branches) -> Vec<Row<'a>> {
    // The first lane goes to side A, or else to the longest chain, so that lanes do not swap.
    let trunk = listed(blocks).into_iter().max_by_key(|block| {
        (branches.of(block) == Some(0), block.height, block.epoch, Reverse(&block.hash))
    });
    let mut lanes = Lanes::default();
    let row = |entry| match entry {
        Entry::Block(block) => lanes.place(block, trunk.is_some_and(|tip| tip.hash == block.hash)),
        Entry::Folded(_) => Row { entry, lines: lanes.lines(), column: 0 },
    };
    entries(blocks).into_iter().map(row).collect()
}

/// For each lane, the parent that its line runs down to. The spare last one never has a line.
#[derive(Default)]
struct Lanes<'a>([Option<&'a str>; MAX_LANES + 1]);

impl<'a> Lanes<'a> {
    fn lines(&self) -> Vec<char> {
        self.0.iter().flat_map(|lane| [if lane.is_some() { '│' } else { ' ' }, ' ']).collect()
    }

    fn leading_to(&self, hash: &str) -> Vec<usize> {
        (0..MAX_LANES).filter(|&lane| self.0[lane] == Some(hash)).collect()
    }

    fn free_after(&self, lane: usize) -> usize {
        (lane + 1..MAX_LANES).find(|&lane| self.0[lane].is_none()).unwrap_or(MAX_LANES)
    }

    fn place(&mut self, block: &'a Block, is_trunk: bool) -> Row<'a> {
        let mut lines = self.lines();
        let children = self.leading_to(&block.hash);
        let lane = match (children.first(), self.leading_to(&block.parent).first()) {
            (Some(&first), _) => first,
            (None, _) if is_trunk => 0,
            // A childless block hangs off its sibling's line, and needs no lane of its own.
            (None, Some(&sibling)) => {
                let lane = self.free_after(sibling);
                join(&mut lines, sibling, lane);
                lines[2 * sibling] = '├';
                return Row { entry: Entry::Block(block), lines, column: 2 * lane };
            }
            (None, None) => self.free_after(0),
        };
        for &other in children.iter().skip(1) {
            join(&mut lines, lane, other);
            lines[2 * other] = '╯';
            self.0[other] = None;
        }
        if lane < MAX_LANES {
            self.0[lane] = (block.height > 0).then_some(&block.parent);
        }
        Row { entry: Entry::Block(block), lines, column: 2 * lane }
    }
}

/// Draws a level line between two lanes, passing behind those that it crosses.
fn join(lines: &mut [char], left: usize, right: usize) {
    for line in &mut lines[2 * left + 1..2 * right] {
        *line = match *line {
            ' ' => '─',
            '╯' => '┴',
            other => other,
        };
    }
}
