//! Which replica goes in which cell, and what the cell says.

use std::collections::BTreeMap;

use crate::{Process, ProcessState, Snapshot};

/// Cells between two gaps, so that ids can be counted off.
pub const RUN: usize = 10;
/// Columns that a tile and its gap take.
const TILE_WIDTH: usize = 4;
/// A longer list is harder to take in than tiles.
const MAX_LISTED: usize = 20;
/// How many replicas a cell may stand for: round numbers keep the row labels round.
const GROUPINGS: [usize; 12] = [1, 2, 3, 4, 5, 10, 20, 50, 100, 200, 500, 1000];

/// What a cell shows, from best to worst.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Mark {
    AtTip,
    NextLeader,
    Leader,
    /// By 1 to 9 blocks; 9 stands for any more as well.
    Behind(u8),
    Byzantine,
    Quiet,
    Paused,
    Crashed,
    Died,
    Conflict,
}

impl Mark {
    pub fn of(process: &Process, snapshot: &Snapshot) -> Self {
        match Self::state(process) {
            down if down > Self::Byzantine => down,
            _ if process.id == snapshot.leader => Self::Leader,
            _ if process.id == snapshot.next_leader => Self::NextLeader,
            state => state,
        }
    }

    /// One replica shows its role; among several, no role may hide a worse state.
    pub fn of_cell(nodes: &[usize], snapshot: &Snapshot) -> Self {
        let marks = nodes.iter().map(|&node| {
            let process = &snapshot.processes[node];
            let mark = Self::of(process, snapshot);
            if nodes.len() == 1 { mark } else { mark.max(Self::state(process)) }
        });
        marks.max().unwrap_or(Self::AtTip)
    }

    /// The mark without regard to who leads.
    pub fn state(process: &Process) -> Self {
        match process.state {
            _ if process.conflict => Self::Conflict,
            ProcessState::Died => Self::Died,
            ProcessState::Crashed => Self::Crashed,
            ProcessState::Paused => Self::Paused,
            ProcessState::Quiet => Self::Quiet,
            ProcessState::Running if process.byzantine => Self::Byzantine,
            ProcessState::Running if process.lag > 0 => Self::Behind(process.lag.min(9) as u8),
            ProcessState::Running => Self::AtTip,
        }
    }

    pub fn symbol(self) -> char {
        match self {
            Self::AtTip => '.',
            Self::NextLeader => 'L',
            Self::Leader => 'P',
            Self::Behind(blocks) => char::from(b'0' + blocks),
            Self::Byzantine => 'b',
            Self::Quiet => '?',
            Self::Paused => 'z',
            Self::Crashed => 'x',
            Self::Died => 'X',
            Self::Conflict => '!',
        }
    }
}

/// What the replicas under one heading share. Headings show sides without the help of colour.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Camp {
    pub group: Option<u32>,
    pub second_copies: bool,
    pub branch: Option<u32>,
}

/// How much room each cell gets.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Density {
    /// A line each, with a description.
    List,
    /// Three columns each.
    Tiles,
    /// One column each.
    #[default]
    Cells,
}

pub struct Section {
    /// None if this is the only section, or if there is no room for headings.
    pub camp: Option<Camp>,
    pub nodes: Vec<usize>,
}

#[derive(Default)]
pub struct Grid {
    pub density: Density,
    pub per_cell: usize,
    pub cells_per_row: usize,
    pub sections: Vec<Section>,
}

impl Grid {
    /// The most detailed grid that fits, given the columns that are left beside the row labels.
    pub fn fit(snapshot: &Snapshot, width: usize, height: usize) -> Self {
        let mut grid = Self::default();
        // Short of room, it gives up the finer headings first, and then all of them.
        let simplifications: [fn(Camp) -> Camp; 4] = [
            |camp| camp,
            |camp| Camp { second_copies: false, ..camp },
            |camp| Camp { branch: camp.branch, ..Camp::default() },
            |_| Camp::default(),
        ];
        for simplify in simplifications {
            grid.sections = camps(snapshot, simplify);
            for shape in shapes(snapshot, width) {
                (grid.density, grid.per_cell, grid.cells_per_row) = shape;
                if grid.height() <= height {
                    return grid;
                }
            }
        }
        grid
    }

    pub fn height(&self) -> usize {
        let height =
            |s: &Section| usize::from(s.camp.is_some()) + s.nodes.len().div_ceil(self.per_row());
        self.sections.iter().map(height).sum()
    }

    pub fn per_row(&self) -> usize {
        self.per_cell * self.cells_per_row
    }

    fn rows(&self) -> Vec<&[usize]> {
        self.sections.iter().flat_map(|section| section.nodes.chunks(self.per_row())).collect()
    }

    /// The node `by` places after `node`, in reading order.
    pub fn across(&self, node: usize, by: isize) -> usize {
        let order = self.rows().concat();
        order.iter().position(|n| *n == node).map_or(node, |at| order[step(at, by, order.len())])
    }

    /// The node `by` rows below `node`.
    pub fn down(&self, node: usize, by: isize) -> usize {
        let rows = self.rows();
        let place = |(y, row): (usize, &&[usize])| Some((y, row.iter().position(|n| *n == node)?));
        let Some((y, x)) = rows.iter().enumerate().find_map(place) else { return node };
        let row = rows[step(y, by, rows.len())];
        row[x.min(row.len() - 1)]
    }
}

/// Moves an index within a list of `len`, stopping at either end.
pub fn step(from: usize, by: isize, len: usize) -> usize {
    from.saturating_add_signed(by).min(len.saturating_sub(1))
}

/// Each choice of density, replicas in a cell and cells in a row, the most detailed first.
fn shapes(snapshot: &Snapshot, width: usize) -> Vec<(Density, usize, usize)> {
    let runs = (width + 1) / (RUN + 1);
    let cells = if runs == 0 { width.max(1) } else { runs.min(10) * RUN };
    let mut shapes = Vec::new();
    shapes.extend((snapshot.processes.len() <= MAX_LISTED).then_some((Density::List, 1, 1)));
    shapes.extend((width >= RUN * TILE_WIDTH).then_some((Density::Tiles, 1, RUN)));
    shapes.extend(GROUPINGS.map(|per_cell| (Density::Cells, per_cell, cells)));
    shapes
}

fn camps(snapshot: &Snapshot, simplify: fn(Camp) -> Camp) -> Vec<Section> {
    let mut camps = BTreeMap::<Camp, Vec<usize>>::new();
    for (node, process) in snapshot.processes.iter().enumerate() {
        let second_copies = node >= snapshot.n as usize;
        let camp = Camp { group: process.group, second_copies, branch: process.branch };
        camps.entry(simplify(camp)).or_default().push(node);
    }
    let several = camps.len() > 1;
    camps
        .into_iter()
        .map(|(camp, nodes)| Section { camp: several.then_some(camp), nodes })
        .collect()
}
