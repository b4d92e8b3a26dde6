//! Sets of nodes.

use borsh::{BorshDeserialize, BorshSerialize};
use qscale_protocol::NodeId;

#[derive(Clone, Debug, Default, BorshSerialize, BorshDeserialize)]
pub struct NodeSet(Vec<u64>);

impl NodeSet {
    pub fn contains(&self, node: NodeId) -> bool {
        self.0.get(node.index() / 64).is_some_and(|word| word >> (node.0 % 64) & 1 == 1)
    }

    /// Says whether the node is new to the set.
    pub fn insert(&mut self, node: NodeId) -> bool {
        let is_new = !self.contains(node);
        if self.0.len() <= node.index() / 64 {
            self.0.resize(node.index() / 64 + 1, 0);
        }
        self.0[node.index() / 64] |= 1 << (node.0 % 64);
        is_new
    }

    pub fn add_all(&mut self, others: &Self) {
        self.0.resize(self.0.len().max(others.0.len()), 0);
        self.0.iter_mut().zip(&others.0).for_each(|(word, more)| *word |= more);
    }

    pub fn len(&self) -> u32 {
        self.0.iter().map(|word| word.count_ones()).sum()
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn iter(&self) -> impl Iterator<Item = NodeId> + '_ {
        (0..self.0.len() as u32 * 64).map(NodeId).filter(|node| self.contains(*node))
    }
}

impl Extend<NodeId> for NodeSet {
    fn extend<I: IntoIterator<Item = NodeId>>(&mut self, nodes: I) {
        nodes.into_iter().for_each(|node| _ = self.insert(node));
    }
}

impl FromIterator<NodeId> for NodeSet {
    fn from_iter<I: IntoIterator<Item = NodeId>>(nodes: I) -> Self {
        let mut set = Self::default();
        set.extend(nodes);
        set
    }
}

/// Ids as a selector would name them, such as `0-9,20`.
pub fn ranges(ids: impl IntoIterator<Item = u32>) -> String {
    qscale_report::words::ranges(ids)
}
