//! The replica processes of one run: starting them, listening to them, and noticing when one dies.

mod preflight;
mod process;
mod rounds;
mod usage;
mod wall;

pub use preflight::{client_descriptors, preflight};
pub use process::REPLICA_ARGUMENTS;
pub use usage::Usage;

use crate::stop::Stop;
use anyhow::{Context, Result};
use mio::{Events, Poll};
use nix::sys::signal::Signal;
use process::Process;
use qscale_chaos::{Halt, SharedPlan, plan, ranges};
use qscale_node::control::{Command, Health, Launch, Notice, Played};
use qscale_node::{Layout, SharedTable, WallClock};
use qscale_protocol::crypto::SecretKey;
use qscale_protocol::station::{Answer, Standing};
use qscale_protocol::{Genesis, NodeId, Round};
use qscale_scenario::Scenario;
use std::fs;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

/// The longest sleep between looks at the stop request and the time limit.
const TICK: Duration = Duration::from_millis(100);
/// After a stop request, the time that the replicas get to finish their epoch.
const STOP_PATIENCE: Duration = Duration::from_secs(4);
/// A replica that is waited for this long is named in the status.
const OVERDUE: Duration = Duration::from_secs(2);

/// The replicas that the run has long been waiting for, for other threads to show.
pub type Overdue = Arc<Mutex<Vec<u32>>>;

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
    standings: Vec<(NodeId, Standing)>,
    played: Vec<(NodeId, Box<Played>)>,
    answer: Option<Answer>,
}

pub struct Fleet {
    scenario: Scenario,
    plan: SharedPlan,
    layout: Layout,
    stop: Stop,
    overdue: Overdue,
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
    /// Starts every node, from its disk if it has one, and returns once all are running.
    pub fn start(
        scenario: &Scenario,
        plan: SharedPlan,
        genesis: &Genesis,
        layout: Layout,
        stop: Stop,
        overdue: Overdue,
    ) -> Result<(Self, Vec<(NodeId, Standing)>)> {
        let journals = layout.journals();
        fs::create_dir_all(&journals)
            .with_context(|| format!("cannot create {}", journals.display()))?;
        let keys = layout.key_table();
        fs::write(&keys, genesis.keys.as_bytes())
            .with_context(|| format!("cannot write {}", keys.display()))?;
        if layout.share {
            SharedTable::create(&layout.verification_table())?;
        }
        let nodes: Vec<_> = plan.borrow().nodes().collect();
        let mut fleet = Self {
            scenario: scenario.clone(),
            plan,
            layout,
            stop,
            overdue,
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
        qscale_node::sys::give_children_one_layout();
        for node in nodes {
            fleet.spawn(node)?;
        }
        fleet.await_answers("start")?;
        let standings = fleet.take_standings();
        Ok((fleet, standings))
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

    /// Notices a death between rounds.
    pub fn check(&mut self) -> Result<(), Halt> {
        self.listen(Duration::ZERO)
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
            Process::spawn(&self.layout, node, self.poll.registry()).map_err(|cause| {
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
            (self.plan.borrow(), &self.scenario.host, plan::scheme(&self.scenario));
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

    fn take_standings(&mut self) -> Vec<(NodeId, Standing)> {
        self.heard.standings.sort_by_key(|(node, _)| *node);
        std::mem::take(&mut self.heard.standings)
    }

    fn queue(&mut self, node: NodeId, command: &Command) {
        let process = self.members.get_mut(node.index()).and_then(|member| member.process.as_mut());
        process.into_iter().for_each(|process| process.queue(command));
    }

    fn flush(&mut self, node: NodeId) {
        let process = self.members.get_mut(node.index()).and_then(|member| member.process.as_mut());
        process.into_iter().for_each(|process| process.flush(self.poll.registry()));
    }

    /// Sends what is queued for a node, and makes `await_answers` wait for it.
    fn expect_answer(&mut self, node: NodeId) {
        self.flush(node);
        let member = &mut self.members[node.index()];
        self.awaited += usize::from(!std::mem::replace(&mut member.is_awaited, true));
        (member.is_needy, member.heard) = (false, self.waited);
    }

    /// The barrier. It ends when all have answered, or when none has for the time limit.
    fn await_answers(&mut self, task: &str) -> Result<(), Halt> {
        let mut is_shown = false;
        let outcome = loop {
            if self.awaited == 0 {
                break Ok(());
            }
            if let Err(halt) = self.listen(TICK) {
                break Err(halt);
            }
            if !self.events.is_empty()
                && self.clock.is_none()
                && !self.members.iter().any(|member| member.is_needy && member.is_awaited)
            {
                continue;
            }
            // On the wall clock the others go on reporting, and that is no progress.
            let involved = self.members.iter().filter(|it| it.is_awaited || self.clock.is_none());
            let silence = self.waited - involved.map(|it| it.heard).max().unwrap_or_default();
            if silence >= OVERDUE.min(self.scenario.host.stall_timeout) && self.awaited > 0 {
                is_shown = true;
                let stuck = self.stuck();
                if silence >= self.scenario.host.stall_timeout {
                    break Err(self.gave_up_on(&stuck, task));
                }
                self.show_overdue(stuck);
            }
        };
        if is_shown && outcome.is_ok() {
            self.show_overdue(Vec::new());
        }
        outcome
    }

    /// Those awaited, leaving out any that only wait for one of the others.
    fn stuck(&self) -> Vec<u32> {
        let awaited = || (0..).zip(&self.members).filter(|(_, member)| member.is_awaited);
        let all_need = awaited().all(|(_, member)| member.is_needy);
        awaited().filter(|(_, member)| all_need || !member.is_needy).map(|(node, _)| node).collect()
    }

    fn show_overdue(&self, nodes: Vec<u32>) {
        *self.overdue.lock().unwrap_or_else(|poisoned| poisoned.into_inner()) = nodes;
    }

    fn gave_up_on(&self, stuck: &[u32], task: &str) -> Halt {
        let node = NodeId(stuck.first().copied().unwrap_or_default());
        let who = match self.pid(node).filter(|_| stuck.len() == 1) {
            Some(pid) => format!("Replica {node} (pid {pid})"),
            None => format!("Replicas {}", ranges(stuck.iter().copied())),
        };
        let limit = humantime::format_duration(self.scenario.host.stall_timeout);
        Halt::Died {
            node,
            reason: format!("{who} did not {task} within {limit}, which is `host.stall_timeout`."),
        }
    }

    /// Sleeps until a replica speaks or `limit` is up, and takes in all that was said.
    fn listen(&mut self, limit: Duration) -> Result<(), Halt> {
        let began = Instant::now();
        // A signal cuts the sleep short, which is all that it should do.
        let _ = self.poll.poll(&mut self.events, Some(limit.min(TICK)));
        let ready = self
            .events
            .iter()
            .map(|event| (event.token().0, event.is_writable(), event.is_read_closed()));
        let mut notices = Vec::new();
        for (index, is_writable, has_hung_up) in ready.collect::<Vec<_>>() {
            let node = NodeId(index as u32);
            if is_writable {
                self.flush(node);
            }
            let Some(process) = &mut self.members[index].process else { continue };
            let is_alive = process.read(has_hung_up, &mut notices).is_ok();
            notices.drain(..).try_for_each(|notice| self.on_notice(node, notice))?;
            if let Some(process) = self.members[index].process.take_if(|_| !is_alive) {
                return Err(Halt::Died { node, reason: process.obituary(&self.layout, node) });
            }
        }
        self.waited += began.elapsed().min(2 * TICK);
        if self.stop.is_requested()
            && self.waited - *self.stop_seen.get_or_insert(self.waited) > STOP_PATIENCE
        {
            return Err(Halt::Interrupted);
        }
        Ok(())
    }

    fn on_notice(&mut self, node: NodeId, notice: Notice) -> Result<(), Halt> {
        let mut is_answer = true;
        match notice {
            Notice::Need(senders) => {
                // It repeats while the senders stay away, so it is no progress.
                self.members[node.index()].is_needy = true;
                for sender in senders {
                    self.queue(sender, &Command::Serve);
                    self.flush(sender);
                }
                return Ok(());
            }
            Notice::Failed(why) => {
                return Err(Halt::Died {
                    node,
                    reason: format!("Replica {node} had to stop: {why}."),
                });
            }
            Notice::Restoring => is_answer = false,
            Notice::Ready { port, standing } => {
                self.members[node.index()].port = port;
                self.heard.standings.push((node, standing));
            }
            Notice::Settled => {}
            Notice::Played(played) => {
                is_answer = self.clock.is_none();
                self.heard.played.push((node, played));
            }
            Notice::Answer(answer) => self.heard.answer = Some(answer),
        }
        let member = &mut self.members[node.index()];
        member.heard = self.waited;
        self.awaited -= usize::from(is_answer && std::mem::take(&mut member.is_awaited));
        Ok(())
    }
}

impl Drop for Fleet {
    fn drop(&mut self) {
        self.shut_down();
    }
}
