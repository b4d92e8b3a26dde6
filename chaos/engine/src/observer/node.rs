//! One node as the observer sees it.

use qscale_protocol::{BlockRef, Height, KAPPAS, Rejection, ReplicaId};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum State {
    #[default]
    Running,
    Paused,
    Crashed,
    /// It ended unasked.
    Died,
}

/// What is known of one node.
#[derive(Clone, Debug, Default)]
pub struct NodeView {
    pub id: ReplicaId,
    pub state: State,
    /// The number of its `[[byzantine]]` entry, once that has begun.
    pub role: Option<usize>,
    pub certified: Height,
    /// The tip of its ledger at the run's κ.
    pub committed: BlockRef,
    /// Whether it committed a block that conflicts with the canonical history.
    pub has_conflict: bool,
    pub rejected: BTreeMap<Rejection, u64>,
    pub(super) tips: Vec<Height>,
}

impl NodeView {
    /// The height of its ledger for any κ.
    pub fn committed_at(&self, kappa: u8) -> Height {
        let place = usize::from(kappa.saturating_sub(*KAPPAS.start()));
        self.tips.get(place).copied().unwrap_or(self.committed.height)
    }
}
