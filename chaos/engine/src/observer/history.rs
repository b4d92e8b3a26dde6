//! The safety checker. It keeps one canonical history, made of whichever block a correct replica
//! commits first at each height, and compares every other commit with it.

use super::NodeView;
use super::spilled::Hashes;
use crate::NodeSet;
use qscale_protocol::{BlockRef, Epoch, Hash, Hasher, Header, Height, NodeId, Round};
use std::collections::BTreeSet;

/// The first height with conflicting commits.
#[derive(Clone, Debug)]
pub struct Conflict {
    pub height: Height,
    pub epoch: Epoch,
    /// Each block, and the correct replicas that committed it. The canonical one is first.
    pub sides: Vec<(Hash, NodeSet)>,
}

#[derive(Debug, PartialEq, Eq)]
pub enum Outcome {
    /// The canonical history grew by this block.
    Extends,
    Agrees,
    Conflicts {
        is_first: bool,
    },
}

pub struct History {
    /// The depth at which the replicas report their commits.
    pub(super) kappa: u8,
    pub(crate) canonical: Hashes,
    digest: Hasher,
    violations: BTreeSet<Height>,
    first: Option<Conflict>,
    misled_kappa: Option<u8>,
    /// The first replica to commit a block that is not the child of its last.
    pub(crate) broken_ledger: Option<(NodeId, Height)>,
    /// The first correct replica to restart with less than it had reported: its certified and its
    /// committed height, before and after.
    pub(crate) forgetful: Option<(NodeId, [Height; 2], [Height; 2])>,
    /// Whether at the end every replica's ledger for a larger κ was a prefix of that for a smaller.
    pub(crate) is_nested: bool,
}

impl Default for History {
    fn default() -> Self {
        Self {
            kappa: 0,
            canonical: Hashes::default(),
            digest: Hasher::new("qscale/digest"),
            violations: BTreeSet::new(),
            first: None,
            misled_kappa: None,
            broken_ledger: None,
            forgetful: None,
            is_nested: true,
        }
    }
}

impl History {
    pub(super) fn new(kappa: u8) -> Self {
        Self { kappa, ..Self::default() }
    }

    /// The highest commit of any correct replica so far.
    pub fn height(&self) -> Height {
        self.canonical.height()
    }

    pub fn hash_at(&self, height: Height) -> Option<Hash> {
        self.canonical.get(height)
    }

    /// A hash of which correct replica committed which block in which round.
    pub fn digest(&self) -> Hash {
        self.digest.clone().finish()
    }

    /// How many heights have conflicting commits.
    pub fn violations(&self) -> u64 {
        self.violations.len() as u64
    }

    pub fn first_conflict(&self) -> Option<&Conflict> {
        self.first.as_ref()
    }

    /// The largest κ whose readers saw conflicting ledgers.
    pub fn misled_kappa(&self) -> Option<u8> {
        self.misled_kappa
    }

    pub(super) fn note_misled(&mut self, kappa: u8) {
        self.misled_kappa = self.misled_kappa.max(Some(kappa));
    }

    pub(super) fn restore(&mut self, block: &BlockRef) {
        self.canonical.push(block.hash);
    }

    /// Checks a correct replica's next commit. `nodes` is the state just before it.
    pub(super) fn commit(
        &mut self,
        node: NodeId,
        round: Round,
        header: &Header,
        nodes: &[NodeView],
    ) -> Outcome {
        let (block, last) = (header.block, nodes[node.index()].committed);
        let is_child = block.height == last.height.next()
            && (last.height == Height(0) || header.parent == last.hash);
        if !is_child {
            self.broken_ledger.get_or_insert((node, block.height));
        }
        self.commit_value(node, round, &block, nodes)
    }

    /// The same for a commit that need not follow the replica's last.
    pub(super) fn commit_value(
        &mut self,
        node: NodeId,
        round: Round,
        block: &BlockRef,
        nodes: &[NodeView],
    ) -> Outcome {
        self.digest.add(&(round, node, block.hash));
        if block.height == self.height().next() {
            self.canonical.push(block.hash);
            return Outcome::Extends;
        }
        self.compare(node, block, round.epoch(), nodes)
    }

    /// Compares a block in a correct replica's ledger with the canonical one.
    pub(super) fn compare(
        &mut self,
        node: NodeId,
        block: &BlockRef,
        epoch: Epoch,
        nodes: &[NodeView],
    ) -> Outcome {
        let agrees = self.hash_at(block.height).is_none_or(|canonical| canonical == block.hash);
        let is_first = !agrees && self.violate(block.height, epoch, nodes);
        if let Some(side) = self.side(block.height, block.hash) {
            side.insert(node);
        }
        if agrees { Outcome::Agrees } else { Outcome::Conflicts { is_first } }
    }

    /// A replica's commit rule picked a branch that has `rival` where its ledger has `kept`. The
    /// ledger stays, but it is no longer the chain that everyone builds on. Says whether this is
    /// the run's first violation.
    pub(super) fn overtaken(
        &mut self,
        kept: &BlockRef,
        rival: Hash,
        epoch: Epoch,
        nodes: &[NodeView],
    ) -> bool {
        let is_first = self.violate(kept.height, epoch, nodes);
        if is_first {
            self.side(kept.height, rival);
        }
        is_first
    }

    fn violate(&mut self, height: Height, epoch: Epoch, nodes: &[NodeView]) -> bool {
        self.violations.insert(height);
        if self.first.is_some() {
            return false;
        }
        // Until now all correct replicas agreed, so any that is this far has the canonical block.
        let all = (0..).map(NodeId).zip(nodes);
        let agreeing = all.filter(|(_, view)| {
            let is_canonical = self.hash_at(view.committed.height) == Some(view.committed.hash);
            view.role.is_none() && view.committed.height >= height && is_canonical
        });
        let side =
            (self.hash_at(height).unwrap_or_default(), agreeing.map(|(node, _)| node).collect());
        self.first = Some(Conflict { height, epoch, sides: vec![side] });
        true
    }

    /// The replicas on this block's side of the first conflict, if that is at this height.
    fn side(&mut self, height: Height, hash: Hash) -> Option<&mut NodeSet> {
        let sides = &mut self.first.as_mut().filter(|first| first.height == height)?.sides;
        let place = sides.iter().position(|(known, _)| *known == hash).unwrap_or_else(|| {
            sides.push((hash, NodeSet::default()));
            sides.len() - 1
        });
        Some(&mut sides[place].1)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn header(height: u64, name: &str, parent: &str) -> Header {
        let block = BlockRef {
            height: Height(height),
            epoch: Epoch(height),
            hash: Hash::of(name.as_bytes()),
        };
        Header {
            block,
            parent: Hash::of(parent.as_bytes()),
            proposal: Hash::default(),
            transactions: 0,
        }
    }

    fn play(commits: &[(u32, Header)]) -> (History, Vec<Outcome>) {
        let (mut history, mut nodes) = (History::default(), vec![NodeView::default(); 3]);
        let outcomes = commits.iter().map(|(node, header)| {
            let outcome = history.commit(NodeId(*node), Round(20), header, &nodes);
            nodes[*node as usize].committed = header.block;
            outcome
        });
        let outcomes = outcomes.collect();
        (history, outcomes)
    }

    #[test]
    fn agreeing_commits_pass() {
        let (a, b) = (header(1, "a", ""), header(2, "b", "a"));
        let (history, outcomes) = play(&[(0, a), (1, a), (1, b), (0, b)]);
        assert_eq!(
            outcomes,
            [Outcome::Extends, Outcome::Agrees, Outcome::Extends, Outcome::Agrees]
        );
        assert_eq!((history.violations(), history.broken_ledger), (0, None));
    }

    #[test]
    fn a_conflict_is_reported_with_who_committed_which() {
        let (a, rival) = (header(1, "a", ""), header(1, "rival", ""));
        let (history, outcomes) = play(&[(0, a), (1, rival), (2, a)]);
        assert_eq!(outcomes[1], Outcome::Conflicts { is_first: true });
        let first = history.first_conflict().unwrap();
        let sides: Vec<_> = first
            .sides
            .iter()
            .map(|(hash, who)| (*hash, who.iter().map(|n| n.0).collect()))
            .collect();
        assert_eq!(sides, [(a.block.hash, vec![0, 2]), (rival.block.hash, vec![1])]);
        assert_eq!((history.violations(), first.height, first.epoch), (1, Height(1), Epoch(7)));
    }

    #[test]
    fn a_ledger_that_is_no_chain_is_reported() {
        for second in [header(2, "b", "stranger"), header(3, "b", "a")] {
            let (history, _) = play(&[(0, header(1, "a", "")), (0, second)]);
            assert_eq!(history.broken_ledger, Some((NodeId(0), second.block.height)));
        }
    }
}
