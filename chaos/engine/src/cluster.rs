//! What the director needs of a set of nodes, be they processes or a simulation.

use crate::listener::Listener;
use qscale_protocol::driver::{Answer, NodeStatus, Query, RoundReport};
use qscale_protocol::{AppState, Draws, NodeId, Round, Transaction};
use std::collections::BTreeMap;

/// The transactions of one round, by the node that gets them.
pub type Submissions = BTreeMap<NodeId, Vec<Transaction>>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Transition {
    Pause,
    Resume,
    Kill,
    /// Deletes a killed node's own chain data.
    Wipe,
    /// Starts a killed node from whatever its disk holds.
    Start,
}

/// Why a run cannot go on.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Halt {
    /// A node ended unasked or stopped answering. `reason` is a sentence that names it.
    #[error("{reason}")]
    Died { node: NodeId, reason: String },
    #[error("the run was stopped in the middle of a round")]
    Interrupted,
}

pub trait Cluster {
    /// The shared plan has changed.
    fn replan(&mut self) {}

    /// Makes these changes, in order, before `round`. Returns where each started node stands.
    fn change(
        &mut self,
        round: Round,
        transitions: &[(NodeId, Transition)],
    ) -> Result<Vec<(NodeId, NodeStatus)>, Halt>;

    /// Takes from a killed node's log what it had not flushed, and tears a write as `draws` say.
    fn cut_power(&mut self, node: NodeId, _draws: &mut Draws) -> Result<(), Halt> {
        Err(Halt::Died { node, reason: format!("The power of replica {node} cannot be cut.") })
    }

    /// Plays a round, and gives the running nodes' reports to `observe` in the order of their ids.
    fn play(
        &mut self,
        round: Round,
        submissions: Submissions,
        observe: &mut dyn FnMut(NodeId, &RoundReport),
    ) -> Result<(), Halt>;

    /// The same with a listener. A cluster that cannot see its messages gives it only the reports.
    fn play_with(
        &mut self,
        round: Round,
        submissions: Submissions,
        observe: &mut dyn FnMut(NodeId, &RoundReport),
        listener: &mut dyn Listener,
    ) -> Result<(), Halt> {
        self.play(round, submissions, &mut |node, report| {
            listener.reported(node, report);
            observe(node, report);
        })
    }

    /// The states that the nodes' applications have reached since the last call.
    fn take_states(&mut self) -> Vec<(NodeId, AppState)> {
        Vec::new()
    }

    /// Asks a running node.
    fn ask(&mut self, node: NodeId, query: Query) -> Result<Answer, Halt>;

    /// Asks several. Where a round trip is slow, a cluster asks them all at once.
    fn ask_each(
        &mut self,
        queries: BTreeMap<NodeId, Query>,
    ) -> Result<BTreeMap<NodeId, Answer>, Halt> {
        queries.into_iter().map(|(node, query)| Ok((node, self.ask(node, query)?))).collect()
    }

    /// What the nodes said in the last round, if they are another team's.
    fn external(&self) -> Option<&crate::external::External> {
        None
    }
}
