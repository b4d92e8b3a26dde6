//! The state of every replica over time, in a grid of bounded size.

use super::{NodeView, State};
use qscale_protocol::Height;
use qscale_report::LagMap as Map;

/// From least to most alarming. A cell shows the worst that it covers.
const MARKS: &[u8; 15] = b".123456789bzxX!";

pub struct LagMap {
    n: usize,
    replicas_per_row: usize,
    epochs_per_column: u64,
    epochs: u64,
    /// Each cell is a place in `MARKS`.
    columns: Vec<Vec<u8>>,
}

impl LagMap {
    pub fn new(n: u32) -> Self {
        let (n, replicas_per_row) = (n as usize, (n as usize).div_ceil(Map::MAX_ROWS));
        Self { n, replicas_per_row, epochs_per_column: 1, epochs: 0, columns: Vec::new() }
    }

    /// Adds an epoch, given each node's `severity`.
    pub fn add(&mut self, nodes: &[u8]) {
        if self.epochs == self.epochs_per_column * Map::MAX_COLUMNS as u64 {
            let worse =
                |pair: &[Vec<u8>]| pair[0].iter().zip(&pair[1]).map(|(a, b)| *a.max(b)).collect();
            self.columns = self.columns.chunks_exact(2).map(worse).collect();
            self.epochs_per_column *= 2;
        }
        let column = (self.epochs / self.epochs_per_column) as usize;
        self.columns.resize_with(column + 1, || vec![0; self.n.div_ceil(self.replicas_per_row)]);
        self.epochs += 1;
        for (cell, row) in
            self.columns[column].iter_mut().zip(nodes[..self.n].chunks(self.replicas_per_row))
        {
            *cell = row.iter().copied().fold(*cell, u8::max);
        }
    }

    pub fn render(&self) -> Map {
        let rows = 0..self.columns.first().map_or(0, Vec::len);
        let row = |row: usize| {
            self.columns
                .iter()
                .map(|column: &Vec<u8>| char::from(MARKS[usize::from(column[row])]))
                .collect()
        };
        Map {
            epochs_per_column: self.epochs_per_column,
            replicas_per_row: self.replicas_per_row as u32,
            rows: rows.map(row).collect(),
        }
    }
}

/// A node's place in `MARKS`.
pub fn severity(view: &NodeView, is_in_conflict: bool, tip: Height) -> u8 {
    let mark = match view.state {
        _ if is_in_conflict => b'!',
        State::Died => b'X',
        State::Crashed => b'x',
        State::Paused => b'z',
        State::Running if view.role.is_some() => b'b',
        State::Running => return tip.since(view.certified).min(9) as u8,
    };
    MARKS.iter().take_while(|milder| **milder != mark).count() as u8
}
