//! Do correct replicas reach the same state of the application from the same blocks?

use super::{Observer, RunEvent};
use crate::NodeSet;
use qscale_protocol::{AppPanic, AppState, BlockRef, Hash, Height, NodeId};
use qscale_report::words::replicas;
use std::collections::BTreeMap;
use std::fmt;

/// Blocks whose states are remembered. A replica that is further behind is compared once it has
/// caught up that far, and by then its state still shows an earlier difference.
const KEPT_BLOCKS: usize = 16_384;
/// States that a sentence names.
const NAMED_STATES: usize = 4;

/// The comparison of state hashes. States are compared by block and not by height, since replicas
/// that have committed different blocks are the safety check's business.
#[derive(Default)]
pub struct States {
    /// The first state that was reached after each block, and who has reached it.
    agreed: BTreeMap<BlockRef, (Hash, NodeSet)>,
    lowest: Option<Divergence>,
    compared: Height,
    /// The first panic of the application in making the load.
    pub load_panic: Option<AppPanic>,
}

/// The states that replicas reached after one block.
#[derive(Clone, Debug)]
pub struct Divergence {
    block: BlockRef,
    states: BTreeMap<Hash, NodeSet>,
}

impl Observer {
    pub(crate) fn observe_states(&mut self, states: Vec<(NodeId, AppState)>) {
        let has_agreed = self.states.lowest.is_none();
        for (node, state) in states {
            if self.nodes[node.index()].role.is_none() {
                self.states.add(node, state);
            }
        }
        if let Some(first) = self.states.divergence().filter(|_| has_agreed) {
            self.announce(RunEvent::Violation(first.height()));
        }
    }

    /// Whether correct replicas have committed conflicting blocks, or reached different states.
    pub fn is_violated(&self) -> bool {
        self.history.violations() > 0 || self.states.lowest.is_some()
    }
}

impl States {
    fn add(&mut self, node: NodeId, AppState { block, hash, .. }: AppState) {
        if let Some(lowest) = self.lowest.as_mut().filter(|lowest| lowest.block == block) {
            lowest.states.entry(hash).or_default().insert(node);
            return;
        }
        let (first, who) = self.agreed.entry(block).or_insert((hash, NodeSet::default()));
        if !who.is_empty() {
            self.compared = self.compared.max(block.height);
        }
        if *first == hash {
            who.insert(node);
        } else if self.lowest.as_ref().is_none_or(|lowest| block < lowest.block) {
            let states = [(*first, who.clone()), (hash, [node].into_iter().collect())].into();
            self.lowest = Some(Divergence { block, states });
        }
        if self.agreed.len() > KEPT_BLOCKS {
            self.agreed.pop_first();
        }
    }

    pub fn is_empty(&self) -> bool {
        self.agreed.is_empty()
    }

    /// The lowest block after which states differed.
    pub fn divergence(&self) -> Option<&Divergence> {
        self.lowest.as_ref()
    }

    /// The highest height at which two states were compared.
    pub fn compared(&self) -> Height {
        self.compared
    }
}

impl Divergence {
    pub fn height(&self) -> Height {
        self.block.height
    }
}

/// Such as `at height 4: replica 3 has 5f0c21aa, and replicas 0-2 have 91be07d3`.
impl fmt::Display for Divergence {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let ids = |who: &NodeSet| who.iter().map(|node| node.0).collect::<Vec<_>>();
        let mut sides: Vec<_> = self.states.iter().map(|(hash, who)| (ids(who), hash)).collect();
        sides.sort_by_key(|(ids, _)| (ids.len(), ids.first().copied()));
        let named = sides.iter().take(NAMED_STATES).map(|(ids, hash)| {
            let verb = if ids.len() == 1 { "has" } else { "have" };
            format!("{} {verb} {}", replicas(ids), hash.short())
        });
        write!(f, "at height {}: {}", self.height(), named.collect::<Vec<_>>().join(", and "))?;
        match sides.len() {
            0..=NAMED_STATES => Ok(()),
            count => write!(f, ", among {count} different states"),
        }
    }
}
