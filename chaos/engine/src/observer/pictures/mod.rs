//! What the report's page draws of a failure. It is kept as the run goes, from the round reports
//! alone, so that no replay is needed and a run on the wall clock has it too.

mod fork_tree;
mod space_time;

use super::{Blocks, Conflict, NodeView, Observer};
use crate::NodeSet;
use qscale_protocol::driver::RoundReport;
use qscale_protocol::{Ballot, BlockRef, Epoch, Event, Hash, Header, NodeId, Params};
use qscale_report::{Pictures, RunReport, Verdict};
use std::collections::{BTreeMap, HashMap, VecDeque};
use std::rc::Rc;

/// The epochs of a diagram.
const EPOCHS: usize = 10;
/// A stall is drawn once it is this long, with the last good epochs before it.
const STALL_EPOCHS: u64 = 7;
/// Of one epoch. Twins and an equivocating leader sign two.
const MAX_BLOCKS: usize = 4;

/// What one node did in an epoch. Blocks are places in [`Scene::blocks`].
#[derive(Clone, Copy, Default)]
struct Cell {
    /// The rounds in which it reported, as bits.
    played: u8,
    /// The first block that it held, and the round of the epoch in which it got it.
    held: Option<(u8, u8)>,
    voted: Option<u8>,
    has_refused: bool,
    /// The round of the epoch, and its new tip.
    committed: Option<(u8, u64)>,
}

/// One epoch.
#[derive(Clone, Default)]
struct Scene {
    epoch: Epoch,
    blocks: Vec<(NodeId, Header)>,
    /// The votes that a leader counted for a block of the epoch before.
    tallies: Vec<(NodeId, BlockRef, u32)>,
    cells: Vec<Cell>,
    /// By node, its side of a partition.
    sides: Option<Vec<Option<usize>>>,
}

type Scenes = VecDeque<Rc<Scene>>;

#[derive(Default)]
pub(crate) struct Camera {
    now: Scene,
    recent: Scenes,
    /// The start of the chain's latest long stall.
    stall: Scenes,
    /// By check: the wait that it judges, as its start and length, and the epochs up to its end.
    waits: BTreeMap<&'static str, ((Epoch, u64), Scenes)>,
    /// Nothing more is kept after a violation.
    violation: Option<Pictures>,
    /// The branch of each block that was recent then.
    branches: HashMap<Hash, usize>,
}

impl Camera {
    pub fn observe(&mut self, node: NodeId, report: &RoundReport, nodes: usize) {
        let (scene, phase) = (&mut self.now, report.round.phase() as u8);
        if self.violation.is_some() {
            return;
        }
        scene.cells.resize(nodes, Cell::default());
        let cell = &mut scene.cells[node.index()];
        cell.played |= 1 << phase;
        for event in &report.events {
            let place = |hash| {
                scene.blocks.iter().position(|(_, it)| it.block.hash == hash).map(|it| it as u8)
            };
            match event {
                Event::Proposed(header) if scene.blocks.len() < MAX_BLOCKS => {
                    scene.blocks.push((node, *header));
                }
                Event::Accepted(header) => {
                    cell.held = cell.held.or(place(header.block.hash).map(|block| (block, phase)));
                }
                Event::Ballot(Ballot::Voted(hash)) => cell.voted = place(*hash),
                Event::Ballot(Ballot::Locked | Ballot::TwoBlocks) => cell.has_refused = true,
                Event::Tally(block, votes) if scene.tallies.len() < MAX_BLOCKS => {
                    scene.tallies.push((node, *block, *votes));
                }
                Event::Committed(header) => cell.committed = Some((phase, header.block.height.0)),
                _ => {}
            }
        }
    }
}

impl Observer {
    pub(super) fn end_scene(&mut self) {
        if self.camera.violation.is_some() {
            return;
        }
        let mut scene = std::mem::take(&mut self.camera.now);
        scene.cells.resize(self.nodes.len(), Cell::default());
        (scene.epoch, scene.sides) = (self.round.epoch(), self.partition_sides());
        if self.camera.recent.len() == EPOCHS {
            self.camera.recent.pop_front();
        }
        self.camera.recent.push_back(Rc::new(scene));
        if self.epochs_stalled() == STALL_EPOCHS {
            self.camera.stall.clone_from(&self.camera.recent);
        }
        for (check, wait) in self.judged_waits() {
            if self.camera.waits.get(check).is_none_or(|(known, _)| *known != wait) {
                self.camera.waits.insert(check, (wait, self.camera.recent.clone()));
            }
        }
        if self.history.first_conflict().is_some() {
            self.camera.branches = self.branches();
            self.camera.violation = Some(self.draw(&self.camera.recent));
        }
    }

    /// Each stays the same once its wait is over, until a longer one comes.
    fn judged_waits(&self) -> [(&'static str, (Epoch, u64)); 4] {
        let (progress, change) = (&self.progress, self.progress.since_change);
        let unlikely = self.liveness.least_likely.map(|it| (it.after, it.until.since(it.after)));
        let recovery = change.epochs.unwrap_or(self.round.epoch().since(change.since));
        [
            ("liveness", unlikely.unwrap_or_default()),
            ("commit_within", (change.since, recovery)),
            ("max_stall", (change.since, progress.longest_wait.0)),
            ("min_height", (Epoch(0), progress.longest_stall)),
        ]
    }

    /// The violation if there was one. Else, for a run that went wrong, the start of the stall that
    /// it ends in, the end of the one that failed a check, or its last epochs.
    pub(crate) fn pictures(&self, report: &RunReport) -> Pictures {
        let failed = report.checks.iter().find(|check| check.outcome == Verdict::Fail);
        let wait = failed.and_then(|check| self.camera.waits.get(check.name.as_str()));
        match &self.camera.violation {
            Some(pictures) => pictures.clone(),
            None if !report.went_wrong() => Pictures::default(),
            None if self.epochs_stalled() >= STALL_EPOCHS => self.draw(&self.camera.stall),
            None => self.draw(wait.map_or(&self.camera.recent, |(_, scenes)| scenes)),
        }
    }

    /// The sides of the first conflict, in the order of their letters in the pictures and stories.
    pub fn lettered_sides(&self) -> Vec<&(Hash, NodeSet)> {
        let sides = self.history.first_conflict().into_iter().flat_map(|it| &it.sides);
        let (mut sides, branches) = (sides.collect::<Vec<_>>(), self.branches());
        sides.sort_by_key(|(hash, _)| branches.get(hash).copied().unwrap_or(usize::MAX));
        sides
    }

    fn branches(&self) -> HashMap<Hash, usize> {
        let (params, conflict) = (&self.schedule.borrow().params, self.history.first_conflict());
        let run = Seen { params, nodes: &self.nodes, blocks: &self.blocks, conflict };
        match self.camera.violation {
            Some(_) => self.camera.branches.clone(),
            None => conflict.and_then(|it| fork_tree::draw(it, &run)).unwrap_or_default().1,
        }
    }

    fn epochs_stalled(&self) -> u64 {
        self.camera.recent.back().map_or(0, |last| last.epoch.since(self.progress.last_growth))
    }

    fn draw(&self, scenes: &Scenes) -> Pictures {
        let (params, conflict) = (&self.schedule.borrow().params, self.history.first_conflict());
        let run = Seen { params, nodes: &self.nodes, blocks: &self.blocks, conflict };
        let (tree, branches) = conflict.and_then(|it| fork_tree::draw(it, &run)).unzip();
        let mut pictures = Pictures::default();
        pictures.fork = tree;
        pictures.space_time = space_time::draw(scenes, &branches.unwrap_or_default(), &run);
        pictures
    }
}

/// What the pictures need of the rest of the observer.
struct Seen<'a> {
    params: &'a Params,
    nodes: &'a [NodeView],
    blocks: &'a Blocks,
    conflict: Option<&'a Conflict>,
}
