//! The replica processes of one run: starting them, writing to them and ending them.

mod cgroup;
mod fetch;
mod listen;
mod machines;
mod preflight;
mod process;
mod remote;
mod rounds;
mod supervisor;
mod usage;
mod wall;

pub use fetch::recover;
pub use listen::Overdue;
pub use preflight::{client_descriptors, preflight, preflight_nodes, preflight_runs};
pub use process::REPLICA_ARGUMENTS;
pub use supervisor::Supervisor;
pub use usage::Usage;

use crate::hosts::Hosts;
use crate::stop::Stop;
use anyhow::Result;
use machines::Machines;
use preflight::preflight_hosts;
use qscale_chaos::{Halt, SharedSchedule};
use qscale_node::agent::{Action, Event, Files, Spent};
use qscale_node::control::{self, Command, ConductorFrame, Health, Launch, Played};
use qscale_node::{Layout, WallClock};
use qscale_protocol::crypto::SecretKey;
use qscale_protocol::driver::{Answer, NodeStatus};
use qscale_protocol::{AppState, Genesis, NodeId, Round};
use qscale_scenario::Script;
use remote::Remote;
use std::collections::BTreeMap;
use std::net::{Ipv4Addr, SocketAddrV4};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

#[derive(Default)]
struct Member {
    /// False while it is crashed.
    is_up: bool,
    pid: Option<u32>,
    port: u16,
    /// How often it has been started.
    starts: u32,
    is_paused: bool,
    /// Whether it has the latest plan, and the latest addresses.
    has_plan: bool,
    has_peers: bool,
    /// Whether it keeps its own time.
    has_clock: bool,
    /// On the wall clock, the last round that was counted as kept or late since it last started.
    accounted: Option<Round>,
    /// Whether it owes an answer, and whether it is waiting for another node in turn.
    is_awaited: bool,
    is_needy: bool,
    /// When it last made progress, on the fleet's `waited` clock.
    heard: Duration,
    /// The sender of each datagram that it must have before its next round.
    senders: Vec<NodeId>,
}

/// What the replicas have said that nobody has taken yet.
#[derive(Default)]
struct Heard {
    statuses: Vec<(NodeId, NodeStatus)>,
    played: Vec<(NodeId, Box<Played>)>,
    states: Vec<(NodeId, AppState)>,
    answers: BTreeMap<NodeId, Answer>,
}

/// What a fleet is run by.
#[derive(Clone, Default)]
pub struct Supervision {
    pub stop: Stop,
    pub overdue: Overdue,
    /// The program that replicas run, if it is not this one.
    pub program: Option<PathBuf>,
    /// Where they run, if not on this machine.
    pub hosts: Option<Hosts>,
}

impl Supervision {
    /// Refuses a run of so many nodes that this machine cannot hold its part of.
    pub fn preflight(hosts: Option<&Hosts>, nodes: usize) -> Result<()> {
        match hosts {
            Some(hosts) => preflight_hosts(hosts.names().len(), nodes),
            None => preflight(nodes),
        }
    }
}

pub struct Fleet {
    scenario: Script,
    plan: SharedSchedule,
    stop: Stop,
    overdue: Overdue,
    machines: Machines,
    /// Reused for each `listen`, and for each command.
    events: Vec<(NodeId, Event)>,
    encoded: Vec<u8>,
    members: Vec<Member>,
    awaited: usize,
    heard: Heard,
    /// Time spent listening. It stands still while the conductor is suspended, so no limit runs out.
    waited: Duration,
    stop_seen: Option<Duration>,
    clock: Option<WallClock>,
    /// On the wall clock, the last round that was over when the replicas were last listened to.
    listened: Round,
    /// Summed over all replicas and rounds.
    pub health: Health,
}

impl Fleet {
    /// Starts every node but the `absent`, from its disk if it has one, and returns once they run.
    pub fn start(
        scenario: &Script,
        plan: SharedSchedule,
        genesis: &Genesis,
        layout: Layout,
        absent: &[NodeId],
        Supervision { stop, overdue, program, hosts }: Supervision,
    ) -> Result<(Self, Vec<(NodeId, NodeStatus)>)> {
        let keys = &genesis.keys;
        let machines = if let Some(hosts) = &hosts {
            let remote = Remote::open(hosts, scenario, &plan.borrow(), keys, layout, &stop)?;
            Machines::Hosts(Box::new(remote))
        } else {
            // It would hold for a library user's own children too.
            if program.is_none() {
                qscale_node::sys::give_children_one_layout();
            }
            Machines::Here(Supervisor::open(layout, keys, program)?)
        };
        let nodes: Vec<_> = plan.borrow().nodes().collect();
        let mut fleet = Self {
            scenario: scenario.clone(),
            plan,
            stop,
            overdue,
            machines,
            events: Vec::new(),
            encoded: Vec::new(),
            members: nodes.iter().map(|_| Member::default()).collect(),
            awaited: 0,
            heard: Heard::default(),
            waited: Duration::ZERO,
            stop_seen: None,
            clock: None,
            listened: Round(0),
            health: Health::default(),
        };
        for node in nodes.into_iter().filter(|node| !absent.contains(node)) {
            fleet.spawn(node)?;
        }
        fleet.await_answers("start")?;
        let statuses = fleet.take_statuses();
        Ok((fleet, statuses))
    }

    /// On its own host.
    pub fn pid(&self, node: NodeId) -> Option<u32> {
        self.members.get(node.index())?.pid
    }

    /// Those on this machine.
    pub fn pids(&self) -> Vec<u32> {
        if let Machines::Here(supervisor) = &self.machines { supervisor.pids() } else { Vec::new() }
    }

    /// `None` for this machine.
    pub fn host(&self, node: NodeId) -> Option<&Arc<str>> {
        self.machines.remote().filter(|_| node.index() < self.members.len()).map(|it| it.name(node))
    }

    pub fn machine_count(&self) -> usize {
        self.machines.remote().map_or(1, Remote::count)
    }

    /// What other hosts have used, if the replicas are there.
    pub fn spent(&self) -> Option<Spent> {
        self.machines.remote().map(Remote::spent)
    }

    /// Where it listens, or last did.
    pub fn address(&self, node: NodeId) -> Option<SocketAddrV4> {
        let port = self.members.get(node.index())?.port;
        Some(SocketAddrV4::new(
            self.machines.remote().map_or(Ipv4Addr::LOCALHOST, |it| it.ip(node)),
            port,
        ))
    }

    /// Makes sure that the run's folder has the latest of these files.
    pub fn refresh(&mut self, files: Files) -> Result<(), String> {
        self.machines.remote_mut().map_or(Ok(()), |remote| remote.refresh(files))
    }

    /// Kills and reaps every replica. Returns a sentence on any files that stay on their hosts.
    pub fn shut_down(&mut self) -> Vec<String> {
        self.members.iter_mut().for_each(|member| (member.is_up, member.pid) = (false, None));
        match &mut self.machines {
            Machines::Here(supervisor) => {
                supervisor.kill_all();
                Vec::new()
            }
            Machines::Hosts(remote) => remote.shut_down(),
        }
    }

    fn act(&mut self, node: NodeId, action: Action) -> Result<(), Halt> {
        self.machines.act(node, action).map_err(|reason| Halt::Died { node, reason })
    }

    fn spawn(&mut self, node: NodeId) -> Result<(), Halt> {
        self.act(node, Action::Start)?;
        let life = self.members[node.index()].starts;
        self.members[node.index()] = Member { is_up: true, starts: life + 1, ..Member::default() };
        if let Some(remote) = self.machines.remote() {
            self.queue(
                &[node],
                ConductorFrame::Seal { ip: remote.ip(node), secret: remote.secret, life },
            );
        }
        let (plan, host, scheme) =
            (self.plan.borrow(), &self.scenario.host, self.scenario.scheme());
        let id = plan.replica_of(node);
        let launch = Launch {
            node,
            id,
            params: plan.params.clone(),
            scheme,
            secret: SecretKey::from_seed(scheme, plan.params.seed, id).to_bytes(),
            kappa: self.scenario.protocol.kappa,
            share: host.share,
            fsync: host.fsync,
            socket_buffer: host.socket_buffer.into(),
        };
        drop(plan);
        self.queue(&[node], Command::Launch(Box::new(launch)));
        self.expect_answer(node);
        Ok(())
    }

    fn take_statuses(&mut self) -> Vec<(NodeId, NodeStatus)> {
        self.heard.statuses.sort_by_key(|(node, _)| *node);
        std::mem::take(&mut self.heard.statuses)
    }

    /// Adds a frame to each node's next `flush`.
    fn queue(&mut self, nodes: &[NodeId], frame: impl Into<ConductorFrame>) {
        control::encode(&frame.into(), &mut self.encoded);
        self.machines.queue(nodes, &self.encoded);
        self.encoded.clear();
        self.encoded.shrink_to(4096);
    }

    fn flush(&mut self, node: NodeId) {
        self.machines.flush(node, false);
    }
}
