//! What the director does only for another team's nodes.

use super::Director;
use crate::observer::State;
use crate::{Cluster, Halt};
use qscale_protocol::NodeId;

impl Director {
    /// Lets `leader` mean, for the coming epoch, the node that most of them name.
    pub(super) fn follow_named_leader(&mut self) {
        if self.script.node.is_some() {
            let (epoch, leader) = (self.next_round().epoch(), self.observer.most_named_leader());
            self.schedule.borrow_mut().name_leader(epoch, leader);
        }
    }

    /// Shows the checker what they said in this round.
    pub(super) fn read_external(&mut self, cluster: &dyn Cluster) -> Result<(), Halt> {
        if self.script.node.is_none() {
            return Ok(());
        }
        let reason = "The scenario has a [node] section, and QScale's replicas were to play it.";
        let mismatch = || Halt::Died { node: NodeId(0), reason: reason.into() };
        let outputs = (0..).map(NodeId).zip(&cluster.external().ok_or_else(mismatch)?.outputs);
        for (node, output) in outputs.filter(|(_, output)| output.has_played) {
            self.observer.observe_external(node, output);
        }
        Ok(())
    }

    /// The running twins among them. Their copies get transactions too, and so propose different values.
    pub(super) fn external_twins(&self) -> impl Iterator<Item = NodeId> {
        let all =
            (0..).map(NodeId).zip(self.observer.nodes()).filter(|_| self.script.node.is_some());
        let is_twin = |role: usize| self.script.byzantine[role].is_twin();
        all.filter(move |(_, view)| view.state == State::Running && view.role.is_some_and(is_twin))
            .map(|(node, _)| node)
    }
}
