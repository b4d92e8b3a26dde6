//! The two branches of a conflict, from the recent blocks.

use super::Seen;
use crate::NodeSet;
use crate::observer::{BlockView, Conflict};
use qscale_protocol::{Hash, Height};
use qscale_report::{ForkTree, Ids, TreeBlock};
use std::collections::HashMap;

/// Of a longer branch, the first blocks and the last are shown.
const FIRST_SHOWN: usize = 2;
const LAST_SHOWN: usize = 3;

/// The tree, and the branch of each recent block that is on one.
pub(super) fn draw(conflict: &Conflict, run: &Seen) -> Option<(ForkTree, HashMap<Hash, usize>)> {
    let views: HashMap<_, _> = run.blocks.recent().map(|it| (it.header.block.hash, it)).collect();
    let lineage = |hash: &Hash| -> Vec<&BlockView> {
        let first = views.get(hash).copied();
        std::iter::successors(first, |view| views.get(&view.header.parent).copied()).collect()
    };
    let is_in =
        |line: &[&BlockView], hash: &Hash| line.iter().any(|it| it.header.block.hash == *hash);
    let highest_over = |(hash, _): &(Hash, NodeSet)| {
        let certified = run.blocks.recent().filter(|view| view.is_certified);
        let lines = certified.map(|view| lineage(&view.header.block.hash));
        lines.filter(|line| is_in(line, hash)).max_by_key(Vec::len)
    };
    let [a, b] = [highest_over(conflict.sides.first()?)?, highest_over(conflict.sides.get(1)?)?];
    let mut branches = [(&a, &b), (&b, &a)].map(|(own, other)| {
        let own = own.iter().rev().filter(|view| !is_in(other, &view.header.block.hash));
        own.copied().collect::<Vec<_>>()
    });
    let [first, second] = [branches[0].first()?.header, branches[1].first()?.header];
    if (second.block.epoch, second.block.hash) < (first.block.epoch, first.block.hash) {
        branches.swap(0, 1);
    }

    let mut tree = ForkTree::default();
    tree.base = match first.block.height {
        _ if first.parent != second.parent => None,
        Height(1) => {
            let mut genesis = TreeBlock::default();
            genesis.hash = first.parent.to_string();
            Some(genesis)
        }
        _ => views.get(&first.parent).map(|view| block(view, run)),
    };
    let voters = branches
        .each_ref()
        .map(|it| it.iter().flat_map(|it| it.voters.iter()).collect::<NodeSet>());
    tree.voted_on_both =
        Ids::new(voters[0].iter().filter(|it| voters[1].contains(*it)).map(|it| it.0));
    tree.branches = branches.each_ref().map(|views| {
        let last = views.len().saturating_sub(LAST_SHOWN).max(FIRST_SHOWN);
        let shown = views.iter().take(FIRST_SHOWN).chain(views.iter().skip(last));
        shown.map(|view| block(view, run)).collect()
    });
    let branch_of = |hash: &Hash| {
        let line = lineage(hash);
        Some((*hash, branches.iter().position(|it| is_in(&line, &it[0].header.block.hash))?))
    };
    Some((tree, views.keys().filter_map(branch_of).collect()))
}

fn block(view: &BlockView, run: &Seen) -> TreeBlock {
    let (at, mut block) = (view.header.block, TreeBlock::default());
    (block.hash, block.height, block.epoch) = (at.hash.to_string(), at.height.0, at.epoch.0);
    block.leader = run.params.leader(at.epoch).0;
    block.voters = Ids::new(view.voters.iter().map(|node| node.0));
    block.committed_by = Ids::new(view.committers.iter().map(|node| node.0));
    block
}
