//! The processes of a testnet: QScale's replicas, or another team's nodes.

use crate::fleet::{Fleet, preflight_nodes};
use crate::folder::Folder;
use crate::stop::Stop;
use anyhow::{Context, Result};
use qscale_chaos::{Cluster, Director, Halt};
use qscale_external::{NodeCommand, Nodes, Transcript};
use qscale_node::agent::{Files, Spent};
use qscale_node::control::Health;
use qscale_protocol::NodeId;
use std::net::SocketAddrV4;
use std::sync::{Arc, LazyLock};

/// What `status` calls this machine, and `host:localhost` selects.
static LOCALHOST: LazyLock<Arc<str>> = LazyLock::new(|| "localhost".into());

pub enum Processes {
    Replicas(Box<Fleet>),
    Nodes(Box<Nodes>),
}

impl Processes {
    /// Starts the director's nodes in a run's folder, and keeps their output there for replays.
    pub fn start_nodes(
        command: &NodeCommand,
        director: &Director,
        folder: &Folder,
        stop: &Stop,
    ) -> Result<Self> {
        preflight_nodes(director.observer().nodes().len())?;
        let transcript = Transcript::record(&folder.file(Transcript::FILE))
            .with_context(|| format!("cannot write in {}", folder.shown().display()))?;
        let nodes = Nodes::start(command, director, &folder.file(""), stop.shared())?;
        Ok(Self::Nodes(Box::new(nodes.with_transcript(transcript))))
    }

    pub fn cluster(&mut self) -> &mut dyn Cluster {
        match self {
            Self::Replicas(fleet) => &mut **fleet,
            Self::Nodes(nodes) => &mut **nodes,
        }
    }

    /// Between rounds: notices one that has died.
    pub fn check(&mut self) -> Result<(), Halt> {
        match self {
            Self::Replicas(fleet) => fleet.check(),
            Self::Nodes(nodes) => nodes.check(),
        }
    }

    /// Summed over all processes and rounds.
    pub fn health(&self) -> Health {
        match self {
            Self::Replicas(fleet) => fleet.health,
            Self::Nodes(nodes) => Health { disk_bytes: nodes.disk_bytes(), ..Health::default() },
        }
    }

    pub fn pid(&self, node: NodeId) -> Option<u32> {
        match self {
            Self::Replicas(fleet) => fleet.pid(node),
            Self::Nodes(nodes) => nodes.pid(node),
        }
    }

    /// Those on this machine.
    pub fn pids(&self) -> Vec<u32> {
        match self {
            Self::Replicas(fleet) => fleet.pids(),
            Self::Nodes(nodes) => nodes.pids(),
        }
    }

    /// Where a replica listens, or last did. A node has only its pipes.
    pub fn address(&self, node: NodeId) -> Option<SocketAddrV4> {
        self.fleet()?.address(node)
    }

    fn fleet(&self) -> Option<&Fleet> {
        if let Self::Replicas(fleet) = self { Some(fleet) } else { None }
    }

    /// `None` for this machine.
    pub fn other_host(&self, node: NodeId) -> Option<&Arc<str>> {
        self.fleet()?.host(node)
    }

    pub fn host(&self, node: NodeId) -> Arc<str> {
        self.other_host(node).unwrap_or(&LOCALHOST).clone()
    }

    pub fn machine_count(&self) -> u32 {
        self.fleet().map_or(1, Fleet::machine_count) as u32
    }

    /// What other hosts have used, if the processes are there.
    pub fn spent(&self) -> Option<Spent> {
        self.fleet()?.spent()
    }

    /// Makes sure that the run's folder has the latest of these files.
    pub fn refresh(&mut self, files: Files) -> Result<(), String> {
        if let Self::Replicas(fleet) = self { fleet.refresh(files) } else { Ok(()) }
    }

    /// What `--node` was given.
    pub fn command(&self) -> Option<&NodeCommand> {
        let Self::Nodes(nodes) = self else { return None };
        Some(nodes.command())
    }

    pub fn stop_clock(&mut self) {
        if let Self::Replicas(fleet) = self {
            fleet.stop_clock();
        }
    }

    /// Kills and reaps them all. Returns a sentence on any files that stay on other hosts.
    pub fn shut_down(&mut self) -> Vec<String> {
        match self {
            Self::Replicas(fleet) => fleet.shut_down(),
            Self::Nodes(nodes) => {
                nodes.shut_down();
                Vec::new()
            }
        }
    }
}
