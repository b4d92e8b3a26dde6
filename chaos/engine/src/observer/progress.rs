//! How long the chain and each replica went without a commit, whatever the faults.

use qscale_protocol::{BlockRef, Epoch, Height, NodeId};

/// Progress since some epoch.
#[derive(Clone, Copy, Debug, Default)]
pub struct Recovery {
    pub since: Epoch,
    /// The highest commit before then.
    past: Height,
    /// How long it took every running correct replica to commit past that.
    pub epochs: Option<u64>,
}

pub(crate) struct Progress {
    kappa: u64,
    /// Since GST, or the end of the last fault.
    pub since_heal: Recovery,
    pub since_change: Recovery,
    /// The replicas that `since_change` waited for last.
    pub awaited: Vec<u32>,
    /// Since the last change, the longest that a running correct replica went without a commit.
    pub longest_wait: (u64, NodeId),
    /// The epoch of each node's last commit.
    pub last_commits: Vec<Epoch>,
    /// The epoch in which the canonical history last grew, and the longest that it did not.
    pub last_growth: Epoch,
    pub longest_stall: u64,
}

impl Recovery {
    pub(super) fn begin(since: Epoch, past: Height) -> Self {
        Self { since, past, epochs: None }
    }
}

impl Progress {
    pub fn new(kappa: u8, nodes: usize) -> Self {
        Self {
            kappa: kappa.into(),
            since_heal: Recovery::default(),
            since_change: Recovery::default(),
            awaited: Vec::new(),
            longest_wait: Default::default(),
            last_commits: vec![Epoch(0); nodes],
            last_growth: Epoch(0),
            longest_stall: 0,
        }
    }

    pub fn change(&mut self, epoch: Epoch, height: Height) {
        // A second change in one epoch must not ask for more than the first.
        if self.since_change.since != epoch {
            (self.since_change, self.longest_wait) =
                (Recovery::begin(epoch, height), Default::default());
        }
    }

    /// Ends an epoch, given the tip of each running correct replica.
    pub fn end_epoch(&mut self, epoch: Epoch, tips: &[(NodeId, BlockRef)]) {
        let Recovery { since, past, .. } = self.since_heal;
        if !tips.is_empty() && tips.iter().all(|(_, tip)| tip.height > past) {
            self.since_heal.epochs.get_or_insert(epoch.since(since));
        }
        let Recovery { since, past, epochs } = self.since_change;
        if epochs.is_none() {
            // Votes cast before the change may complete one last commit, which shows nothing.
            let is_new = |tip: &BlockRef| tip.height > past && tip.epoch.plus(self.kappa) > since;
            let awaited = tips.iter().filter(|(_, tip)| !is_new(tip));
            match awaited.map(|(node, _)| node.0).collect::<Vec<_>>() {
                nobody if nobody.is_empty() && !tips.is_empty() => {
                    self.since_change.epochs = Some(epoch.since(since));
                }
                awaited => self.awaited = awaited,
            }
        }
        for (node, _) in tips {
            let wait = epoch.since(self.last_commits[node.index()].max(since.previous()));
            if wait > self.longest_wait.0 {
                self.longest_wait = (wait, *node);
            }
        }
        self.longest_stall = self.longest_stall.max(epoch.since(self.last_growth));
    }
}
