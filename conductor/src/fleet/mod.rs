//! The replica processes of one run: starting them, writing to them and ending them.

mod listen;
mod preflight;
mod process;
mod rounds;
mod usage;
mod wall;

pub use listen::Overdue;
pub use preflight::{client_descriptors, preflight, preflight_nodes, preflight_runs};
pub use process::REPLICA_ARGUMENTS;
pub use usage::Usage;

use crate::stop::Stop;
use anyhow::{Context, Result};
use mio::{Events, Poll};
use nix::sys::signal::Signal;
use process::Process;
use qscale_chaos::{Halt, SharedSchedule};
use qscale_node::control::{Command, Health, Launch, Played};
use qscale_node::{Layout, SharedTable, WallClock};
use qscale_protocol::crypto::SecretKey;
use qscale_protocol::driver::{Answer, NodeStatus};
use qscale_protocol::{AppState, Genesis, NodeId, Round};
use qscale_scenario::Script;
use std::fs;
use std::path::PathBuf;
use std::time::Duration;

#[derive(Default)]
struct Member {
    /// `None` while it is crashed.
    process: Option<Process>,
    port: u16,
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
    answer: Option<Answer>,
}

/// What a fleet is run by.
#[derive(Clone, Default)]
pub struct Supervision {
    pub stop: Stop,
    pub overdue: Overdue,
    /// The program that replicas run, if it is not this one.
    pub program: Option<PathBuf>,
}

pub struct Fleet {
    scenario: Script,
    plan: SharedSchedule,
    layout: Layout,
    stop: Stop,
    overdue: Overdue,
    program: Option<PathBuf>,
    poll: Poll,
    events: Events,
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
        Supervision { stop, overdue, program }: Supervision,
    ) -> Result<(Self, Vec<(NodeId, NodeStatus)>)> {
        let journals = layout.journals();
        fs::create_dir_all(&journals)
            .with_context(|| format!("cannot create {}", journals.display()))?;
        let keys = layout.key_table();
        fs::write(&keys, genesis.keys.as_bytes())
            .with_context(|| format!("cannot write {}", keys.display()))?;
        if layout.share {
            // The least table reaches back well past any replica's checkpoint.
            SharedTable::create(&layout.verification_table(), 0)?;
        }
        let nodes: Vec<_> = plan.borrow().nodes().collect();
        let mut fleet = Self {
            scenario: scenario.clone(),
            plan,
            layout,
            stop,
            overdue,
            program,
            poll: Poll::new().context("cannot watch the replicas")?,
            events: Events::with_capacity(256),
            members: nodes.iter().map(|_| Member::default()).collect(),
            awaited: 0,
            heard: Heard::default(),
            waited: Duration::ZERO,
            stop_seen: None,
            clock: None,
            listened: Round(0),
            health: Health::default(),
        };
        // It would hold for a library user's own children too.
        if fleet.program.is_none() {
            qscale_node::sys::give_children_one_layout();
        }
        for node in nodes.into_iter().filter(|node| !absent.contains(node)) {
            fleet.spawn(node)?;
        }
        fleet.await_answers("start")?;
        let statuses = fleet.take_statuses();
        Ok((fleet, statuses))
    }

    pub fn pid(&self, node: NodeId) -> Option<u32> {
        self.members.get(node.index())?.process.as_ref().map(Process::pid)
    }

    pub fn pids(&self) -> Vec<u32> {
        self.members.iter().filter_map(|member| member.process.as_ref().map(Process::pid)).collect()
    }

    /// Where it listens, or last did.
    pub fn port(&self, node: NodeId) -> u16 {
        self.members.get(node.index()).map_or(0, |member| member.port)
    }

    /// Kills and reaps every replica.
    pub fn shut_down(&mut self) {
        // All are signalled first, so that they exit side by side.
        self.members
            .iter()
            .flat_map(|member| &member.process)
            .for_each(|process| process.signal(Signal::SIGKILL));
        self.members.iter_mut().for_each(|member| member.process = None);
    }

    fn spawn(&mut self, node: NodeId) -> Result<(), Halt> {
        let mut process =
            Process::spawn(self.program.as_deref(), &self.layout, node, self.poll.registry())
                .map_err(|cause| {
                    let remedy = match cause.raw_os_error().map(nix::Error::from_raw) {
                        Some(nix::Error::EAGAIN) => " Raise `ulimit -u`, or lower --n.",
                        Some(nix::Error::EMFILE | nix::Error::ENFILE) => {
                            " Raise `ulimit -n`, or lower --n."
                        }
                        _ => "",
                    };
                    Halt::Died {
                        node,
                        reason: format!("Replica {node} could not be started: {cause}.{remedy}"),
                    }
                })?;
        let (plan, host, scheme) =
            (self.plan.borrow(), &self.scenario.host, self.scenario.scheme());
        let id = plan.replica_of(node);
        process.queue(&Command::Launch(Box::new(Launch {
            node,
            id,
            params: plan.params.clone(),
            scheme,
            secret: SecretKey::from_seed(scheme, plan.params.seed, id).to_bytes(),
            kappa: self.scenario.protocol.kappa,
            share: host.share,
            fsync: host.fsync,
            socket_buffer: host.socket_buffer.into(),
        })));
        drop(plan);
        self.members[node.index()] = Member { process: Some(process), ..Member::default() };
        self.expect_answer(node);
        Ok(())
    }

    fn take_statuses(&mut self) -> Vec<(NodeId, NodeStatus)> {
        self.heard.statuses.sort_by_key(|(node, _)| *node);
        std::mem::take(&mut self.heard.statuses)
    }

    fn queue(&mut self, node: NodeId, command: &Command) {
        if let Some(Member { process: Some(process), .. }) = self.members.get_mut(node.index()) {
            process.queue(command);
        }
    }

    fn flush(&mut self, node: NodeId) {
        if let Some(Member { process: Some(process), .. }) = self.members.get_mut(node.index()) {
            process.flush(self.poll.registry());
        }
    }
}

impl Drop for Fleet {
    fn drop(&mut self) {
        self.shut_down();
    }
}
