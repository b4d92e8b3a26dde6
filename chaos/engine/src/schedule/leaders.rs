//! The leaders of another team's protocol, which are known only as its nodes name them.

use super::{Occurrence, Schedule};
use qscale_protocol::{Epoch, NodeId};
use std::rc::Rc;

/// Stands for the leader while the nodes name none.
pub(super) const NOBODY: NodeId = NodeId(u32::MAX);

impl Schedule {
    /// The leader that the nodes had named as this epoch began, if they are not QScale's and had.
    pub fn named_leader(&self, epoch: Epoch) -> Option<NodeId> {
        let changes = self.named_leaders.as_ref()?;
        changes[..changes.partition_point(|(from, _)| *from <= epoch)].last()?.1
    }

    /// Sets the leader from an epoch that is about to begin.
    pub(crate) fn name_leader(&mut self, epoch: Epoch, leader: Option<NodeId>) {
        if self.named_leader(epoch) == leader {
            return;
        }
        self.named_leaders.get_or_insert_default().push((epoch, leader));
        // The victims of a process fault are drawn ahead of its start.
        for place in 0..self.faults.len() {
            let fault = &self.faults[place];
            if !fault.action.is_process() {
                continue;
            }
            let anew = |old: &Rc<Occurrence>| match old.start.epoch() < epoch {
                true => old.clone(),
                false => Rc::new(Occurrence {
                    target: self.target(&fault.action, old.start, old.salt),
                    only: old.only.clone(),
                    ..**old
                }),
            };
            let (first, latest) = (anew(&fault.first), anew(&fault.latest.borrow()));
            (self.faults[place].first, self.faults[place].latest) = (first, latest.into());
        }
    }
}
