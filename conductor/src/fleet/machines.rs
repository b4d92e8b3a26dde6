//! Where a fleet's processes are: under this conductor, or under an agent on each host.

use super::remote::Remote;
use super::supervisor::Supervisor;
use qscale_node::agent::{Action, Event};
use qscale_protocol::NodeId;
use std::time::Duration;

pub enum Machines {
    Here(Supervisor),
    Hosts(Box<Remote>),
}

impl Machines {
    /// The error is a sentence that names the replica. On a host it comes later, as a death.
    pub fn act(&mut self, node: NodeId, action: Action) -> Result<(), String> {
        match self {
            Self::Here(supervisor) => supervisor.act(node, action),
            Self::Hosts(remote) => remote.act(node, action),
        }
    }

    /// Adds encoded frames to each node's next `flush`.
    pub fn queue(&mut self, nodes: &[NodeId], frames: &[u8]) {
        match self {
            Self::Here(supervisor) => supervisor.queue(nodes, frames),
            Self::Hosts(remote) => remote.queue(nodes, frames),
        }
    }

    /// On a host it takes effect with the next `dispatch` or `listen`, as `act` does.
    pub fn flush(&mut self, node: NodeId, owes_answer: bool) {
        match self {
            Self::Here(supervisor) => supervisor.flush(node),
            Self::Hosts(remote) => remote.flush(node, owes_answer),
        }
    }

    pub fn dispatch(&mut self) {
        self.remote_mut().into_iter().for_each(Remote::dispatch);
    }

    /// Sleeps until a replica speaks or `limit` is up, and adds all that happened to `events`.
    pub fn listen(&mut self, limit: Duration, events: &mut Vec<(NodeId, Event)>) {
        match self {
            Self::Here(supervisor) => supervisor.listen(limit, events),
            Self::Hosts(remote) => remote.listen(limit, events),
        }
    }

    pub fn remote(&self) -> Option<&Remote> {
        if let Self::Hosts(remote) = self { Some(remote) } else { None }
    }

    pub fn remote_mut(&mut self) -> Option<&mut Remote> {
        if let Self::Hosts(remote) = self { Some(remote) } else { None }
    }
}
