//! From the last epochs to lanes and their marks.

use super::{Cell, Scene, Scenes, Seen};
use qscale_protocol::{Hash, NodeId};
use qscale_report::{Ids, Mark, MarkKind, SpaceTime, SpaceTimeLane};
use std::collections::{BTreeMap, HashMap};

/// With more nodes, only the leaders have a lane of their own.
const MAX_SINGLE_LANES: usize = 16;
/// Sides of a partition beyond these share a lane.
const MAX_SIDES: usize = 3;

struct Diagram<'a> {
    run: &'a Seen<'a>,
    branches: &'a HashMap<Hash, usize>,
    /// The nodes of each lane, and the lane of each node.
    lanes: Vec<Vec<usize>>,
    lane_of: Vec<usize>,
    marks: Vec<Mark>,
}

pub(super) fn draw(
    scenes: &Scenes,
    branches: &HashMap<Hash, usize>,
    run: &Seen,
) -> Option<SpaceTime> {
    let mut picture = SpaceTime::default();
    (picture.first_epoch, picture.last_epoch) = (scenes.front()?.epoch.0, scenes.back()?.epoch.0);
    let lanes = lanes(scenes, run);
    let mut lane_of = vec![0; run.nodes.len()];
    for (lane, nodes) in lanes.iter().enumerate() {
        nodes.iter().for_each(|node| lane_of[*node] = lane);
        let mut shown = SpaceTimeLane::default();
        shown.replicas = Ids::new(nodes.iter().map(|node| run.nodes[*node].id.0));
        shown.twin = nodes[0] >= run.params.n as usize;
        shown.byzantine = run.nodes[nodes[0]].role.is_some();
        picture.lanes.push(shown);
    }
    let mut diagram = Diagram { run, branches, lanes, lane_of, marks: Vec::new() };
    for (place, scene) in scenes.iter().enumerate() {
        diagram.leaders(scene);
        for lane in 0..diagram.lanes.len() {
            diagram.lane(lane, scene, scenes.get(place + 1).map(|next| &**next));
        }
    }
    picture.marks = diagram.marks;
    Some(picture)
}

/// Nodes on one side of a partition are side by side, so that few arrows cross it.
fn lanes(scenes: &Scenes, run: &Seen) -> Vec<Vec<usize>> {
    let is_grouped = run.nodes.len() > MAX_SINGLE_LANES;
    let leaders: Vec<_> = scenes.iter().map(|scene| run.params.leader(scene.epoch)).collect();
    let sides = scenes.iter().rev().find_map(|scene| scene.sides.as_ref());
    let mut lanes = BTreeMap::<_, Vec<usize>>::new();
    for (node, view) in run.nodes.iter().enumerate() {
        let side = sides.and_then(|sides| sides[node]).map(|side| side.min(MAX_SIDES));
        let is_alone = !is_grouped || leaders.contains(&view.id);
        let was_down = scenes.iter().any(|scene| scene.cells[node].played == 0);
        let is_twin = node >= run.params.n as usize;
        let part = (!is_alone).then(|| (is_twin, view.role.is_some(), was_down));
        lanes.entry((side, part, is_alone.then_some(node))).or_default().push(node);
    }
    lanes.into_values().collect()
}

impl Diagram<'_> {
    fn add(&mut self, mut mark: Mark, block: Option<Hash>, peer: Option<NodeId>) {
        mark.branch = block.and_then(|hash| self.branches.get(&hash).copied());
        mark.peer = peer.map(|node| self.lane_of[node.index()]);
        self.marks.push(mark);
    }

    fn leaders(&mut self, scene: &Scene) {
        let round = scene.epoch.first_round().0;
        for (node, block, votes) in &scene.tallies {
            let is_enough = *votes >= self.run.params.rules_at(block.epoch).q;
            let kind = if is_enough { MarkKind::Certified } else { MarkKind::Tallied };
            let mark = Mark::new(kind, round, self.lane_of[node.index()], (*votes).into());
            self.add(mark, Some(block.hash), None);
        }
        for (node, header) in &scene.blocks {
            let (lane, block) = (self.lane_of[node.index()], header.block);
            self.add(
                Mark::new(MarkKind::Proposed, round, lane, block.height.0),
                Some(block.hash),
                None,
            );
        }
    }

    fn lane(&mut self, lane: usize, scene: &Scene, next: Option<&Scene>) {
        let cells: Vec<_> = self.lanes[lane].iter().map(|node| scene.cells[*node]).collect();
        let count =
            |has: &dyn Fn(&Cell) -> bool| cells.iter().filter(|cell| has(cell)).count() as u64;
        let most = |count: u64| Some(count).filter(|count| 2 * count > cells.len() as u64);
        let mark = |kind, phase: u8, number| {
            Mark::new(kind, scene.epoch.first_round().0 + u64::from(phase), lane, number)
        };
        for phase in 0..3 {
            if let Some(down) = most(count(&|cell| cell.played & 1 << phase == 0)) {
                self.add(mark(MarkKind::Down, phase, down), None, None);
            }
        }
        let missed = most(count(&|cell| cell.held.is_none() && cell.played & 0b100 != 0));
        if let Some((missed, (proposer, header))) = missed.zip(scene.blocks.first()) {
            self.add(mark(MarkKind::Missed, 2, missed), Some(header.block.hash), Some(*proposer));
        }
        if let Some(refused) = most(count(&|cell| cell.has_refused && cell.voted.is_none())) {
            self.add(mark(MarkKind::Refused, 2, refused), None, None);
        }
        for (place, (proposer, header)) in (0..).zip(&scene.blocks) {
            let (hash, holders) = (header.block.hash, |by| {
                count(&|cell| cell.held.is_some_and(|(block, phase)| block == place && phase <= by))
            });
            let arrival =
                (0..3).find(|phase| 2 * holders(*phase) > holders(2)).filter(|_| missed.is_none());
            if let Some(phase) = arrival {
                self.add(mark(MarkKind::Received, phase, holders(2)), Some(hash), Some(*proposer));
            }
            let votes = count(&|cell| cell.voted == Some(place));
            let tallies = next.into_iter().flat_map(|next| &next.tallies);
            let (kind, leader) = match tallies.filter(|it| it.1.hash == hash).max_by_key(|it| it.2)
            {
                Some((leader, ..)) => (MarkKind::Voted, Some(*leader)),
                None if next.is_none() => (MarkKind::Voted, None),
                None => {
                    (MarkKind::VotedInVain, Some(self.run.params.leader(scene.epoch.next()).node()))
                }
            };
            if votes > 0 {
                self.add(mark(kind, 2, votes), Some(hash), leader);
            }
        }
        // The first to commit stands for its lane.
        let commits = self.lanes[lane]
            .iter()
            .zip(&cells)
            .filter_map(|(node, it)| Some((it.committed?, *node)));
        if let Some(((phase, height), node)) = commits.min_by_key(|((phase, _), _)| *phase) {
            let sides = self
                .run
                .conflict
                .filter(|it| it.height.0 <= height)
                .into_iter()
                .flat_map(|it| &it.sides);
            let side = sides
                .rev()
                .find(|(_, who)| who.contains(NodeId(node as u32)))
                .map(|(hash, _)| *hash);
            self.add(mark(MarkKind::Committed, phase, height), side, None);
        }
    }
}
