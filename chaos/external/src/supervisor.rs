//! Starts the nodes, waits for their replies, and says in one sentence what a node did wrong.

use crate::disk::Disk;
use crate::output::quote;
use crate::process::{Pipe, Process};
use crate::{NodeCommand, limits};
use bytesize::ByteSize;
use mio::{Events, Poll};
use qscale_chaos::Halt;
use qscale_chaos::external::HUNG;
use qscale_node::Layout;
use qscale_protocol::{NodeId, ReplicaId, Round};
use serde_json::json;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};
use std::{fs, io};

/// The longest sleep between looks at the stop request and the disk.
const TICK: Duration = Duration::from_millis(100);
/// How long a round may go on once the run is asked to stop.
const STOP_PATIENCE: Duration = Duration::from_secs(2);
/// How long a node that has hung up gets to exit, so that its status can be told.
const EXIT_PATIENCE: Duration = Duration::from_secs(1);
/// What a pipe holds on Linux.
const PIPE_BYTES: usize = 64 << 10;

pub struct Settings {
    pub command: NodeCommand,
    pub layout: Layout,
    /// The replica that each node is. A twin's two copies are the same one.
    pub ids: Vec<ReplicaId>,
    pub n: u32,
    pub seed: u64,
    pub timeout: Duration,
    pub max_disk: u64,
    pub stop: Arc<AtomicBool>,
}

pub struct Supervisor {
    pub settings: Settings,
    /// `None` while a node is crashed.
    pub processes: Vec<Option<Process>>,
    pub disk: Disk,
    poll: Poll,
    events: Events,
    /// The nodes that may have something to read.
    pending: Vec<usize>,
    buffer: Vec<u8>,
}

/// One wait for every node's reply.
struct Wait {
    busy: usize,
    bytes: usize,
    /// Since any node last finished. A busy host delays them all, and that is no node's fault.
    quiet: Duration,
    stopping: Duration,
    /// The lowest node that did wrong, and what. Only the nodes below it are still waited for, so
    /// that a run blames the same one every time.
    wrong: Option<(usize, String)>,
}

impl Supervisor {
    pub fn new(settings: Settings) -> io::Result<Self> {
        fs::create_dir_all(settings.layout.journals())?;
        Ok(Self {
            processes: settings.ids.iter().map(|_| None).collect(),
            settings,
            disk: Disk::new(),
            poll: Poll::new()?,
            events: Events::with_capacity(256),
            pending: Vec::new(),
            buffer: vec![0; PIPE_BYTES],
        })
    }

    /// Starts a node from whatever its folder holds. It then owes `init_ok`.
    pub fn start(&mut self, node: NodeId) -> Result<(), Halt> {
        let Settings { command, layout, ids, n, seed, .. } = &self.settings;
        let dir = layout.node(node);
        let started = fs::create_dir_all(&dir).and_then(|()| {
            Process::start(command, node, layout.journal(node), self.poll.registry())
        });
        let mut process = started.map_err(|cause| {
            let remedy = match cause.raw_os_error().map(nix::Error::from_raw) {
                Some(nix::Error::EAGAIN) => " Raise `ulimit -u`, or lower --n.",
                Some(nix::Error::EMFILE | nix::Error::ENFILE) => {
                    " Raise `ulimit -n`, or lower --n."
                }
                Some(nix::Error::ENOENT | nix::Error::ENOEXEC) => " Check the program's `#!` line.",
                _ => "",
            };
            let reason = format!("{} could not be started: {cause}.{remedy}", self.name(node));
            Halt::Died { node, reason }
        })?;
        let (id, msg_id) = (format!("n{}", ids[node.index()]), process.await_reply("init_ok"));
        let all: Vec<_> = (0..*n).map(|id| format!("n{id}")).collect();
        let (all, dir) = (json!(all), json!(dir.to_string_lossy()));
        let init = format!(
            r#"{{"src":"c0","dest":"{id}","body":{{"type":"init","msg_id":{msg_id},"node_id":"{id}","node_ids":{all},"seed":{seed},"dir":{dir}}}}}"#
        );
        process.input.extend(init.bytes().chain([b'\n']));
        self.processes[node.index()] = Some(process);
        self.send(node);
        Ok(())
    }

    /// Kills a node with all that it started, and keeps the end of its log.
    pub fn kill(&mut self, node: NodeId) {
        if let Some(mut process) = self.processes[node.index()].take() {
            process.read_log(&mut self.buffer);
        }
    }

    /// Deletes a killed node's folder.
    pub fn wipe(&self, node: NodeId) -> Result<(), Halt> {
        match fs::remove_dir_all(self.settings.layout.node(node)) {
            Err(cause) if cause.kind() != io::ErrorKind::NotFound => Err(Halt::Died {
                node,
                reason: format!("{} could not be wiped: {cause}.", self.name(node)),
            }),
            _ => Ok(()),
        }
    }

    pub fn kill_all(&mut self) {
        // All are signalled first, so that they exit side by side.
        self.processes.iter_mut().flatten().for_each(|process| process.family.kill());
        (0..self.processes.len() as u32).for_each(|node| self.kill(NodeId(node)));
    }

    /// Begins to write a node's input.
    pub fn send(&mut self, node: NodeId) {
        let Some(process) = &mut self.processes[node.index()] else { return };
        process.write(self.poll.registry());
        // What it wrote after its last reply has been announced, or even read, already.
        if process.has_output || !process.output.rest().is_empty() {
            self.pending.push(node.index());
        }
    }

    /// Waits until every node has taken its input and replied.
    pub fn wait(&mut self, round: Round) -> Result<(), Halt> {
        let (busy, zero) = (self.busy().count(), Duration::ZERO);
        let mut wait = Wait { busy, bytes: 0, quiet: zero, stopping: zero, wrong: None };
        let mut then = Instant::now();
        while wait.busy > 0 {
            let bytes = wait.bytes;
            self.listen(TICK, &mut wait);
            // Little of a long gap counts: the conductor may have been suspended.
            let now = Instant::now();
            let passed = (now - std::mem::replace(&mut then, now)).min(2 * TICK);
            // The time to read much output is the conductor's own, and the limits bound it.
            if wait.bytes - bytes < PIPE_BYTES / 16 {
                wait.quiet += passed;
            }
            if self.settings.stop.load(Relaxed) {
                wait.stopping += passed;
            }
            if let Some(excess) = self.excess(&wait) {
                wait.wrong.get_or_insert(excess);
                break;
            } else if wait.wrong.is_some() {
                // The others only get the time to make the same mistake.
                let first = self.busy().next();
                if first > wait.wrong.as_ref().map(|(node, _)| *node) || wait.quiet > STOP_PATIENCE
                {
                    break;
                }
            } else if wait.busy > 0 && wait.stopping > STOP_PATIENCE {
                return Err(Halt::Interrupted);
            } else if wait.quiet > self.settings.timeout {
                let first = self.busy().next();
                wait.wrong = first.map(|node| (node, self.hang(node)));
                break;
            }
        }
        wait.wrong.map_or(Ok(()), |(node, what)| Err(self.blame(node, round, &what)))
    }

    /// Between rounds: keeps the logs, and notices a node that has ended.
    pub fn check(&mut self, round: Round) -> Result<(), Halt> {
        let zero = Duration::ZERO;
        let mut wait = Wait { busy: 0, bytes: 0, quiet: zero, stopping: zero, wrong: None };
        self.listen(zero, &mut wait);
        let gone =
            self.processes.iter().position(|it| it.as_ref().is_some_and(|it| it.has_hung_up));
        let gone = gone.and_then(|node| Some((node, ending(self.processes[node].as_mut()?))));
        let wrong = gone.or_else(|| self.excess(&wait));
        wrong.map_or(Ok(()), |(node, what)| Err(self.blame(node, round, &what)))
    }

    /// The nodes that are waited for, lowest first.
    fn busy(&self) -> impl Iterator<Item = usize> {
        let is_busy = |node: &usize| self.processes[*node].as_ref().is_some_and(Process::is_busy);
        (0..self.processes.len()).filter(is_busy)
    }

    /// Serves each pipe that is ready once, so that a node which floods holds up no other.
    fn listen(&mut self, patience: Duration, wait: &mut Wait) {
        let patience = if self.pending.is_empty() { patience } else { Duration::ZERO };
        // Only a signal can interrupt it, and then there are no events.
        let _ = self.poll.poll(&mut self.events, Some(patience));
        for event in &self.events {
            let (node, pipe) = Pipe::of(event.token());
            let Some(process) = &mut self.processes[node] else { continue };
            match pipe {
                Pipe::Input => {
                    let was_busy = process.is_busy();
                    process.write(self.poll.registry());
                    wait.count_finished(was_busy && !process.is_busy());
                }
                Pipe::Output => {
                    process.has_output = true;
                    process.has_hung_up |= event.is_read_closed();
                }
                Pipe::Log => process.has_log = true,
            }
            self.pending.push(node);
        }
        self.pending.sort_unstable();
        self.pending.dedup();
        self.pending.retain(|&node| {
            let Some(process) = &mut self.processes[node] else { return false };
            if process.has_log {
                process.read_log(&mut self.buffer);
            }
            let is_wanted = wait.wrong.as_ref().is_none_or(|(first, _)| node < *first);
            let Some(awaited) = process.awaited.filter(|_| is_wanted) else {
                return process.has_log;
            };
            let read = if process.has_output { process.read(&mut self.buffer) } else { Some(0) };
            wait.bytes += read.unwrap_or(0);
            match process.output.take_lines(self.settings.ids[node], self.settings.n, Some(awaited))
            {
                Ok(true) => process.awaited = None,
                Ok(false) if read.is_some() => return process.has_output || process.has_log,
                Ok(false) => wait.wrong = Some((node, ending(process))),
                Err(what) => wait.wrong = Some((node, what)),
            }
            process.awaited = None;
            wait.count_finished(!process.is_busy());
            process.has_log
        });
    }

    /// The node that takes more disk or memory than there is for it.
    fn excess(&mut self, wait: &Wait) -> Option<(usize, String)> {
        if wait.bytes > limits::ALL_ROUND_BYTES {
            let size = |node: &usize| self.processes[*node].as_ref().map(|it| it.output.size());
            let limit = ByteSize(limits::ALL_ROUND_BYTES as u64);
            let what = format!(
                "wrote the most when all nodes together passed the limit of {limit} in one round"
            );
            return Some(((0..self.processes.len()).max_by_key(size)?, what));
        }
        let Settings { layout, max_disk, .. } = &self.settings;
        let folders = (0..self.processes.len() as u32).map(|node| layout.node(NodeId(node)));
        let bytes = self.disk.look(folders).then_some(&self.disk.bytes)?;
        let node = bytes.iter().position(|bytes| bytes > max_disk)?;
        Some((
            node,
            format!("filled its folder past {}, which is `host.max_disk`", ByteSize(*max_disk)),
        ))
    }

    fn hang(&mut self, node: usize) -> String {
        let timeout = humantime::format_duration(self.settings.timeout);
        let Some(process) = &mut self.processes[node] else { return String::new() };
        match (process.awaited, process.output.rest()) {
            _ if process.family.status().is_some() => ending(process),
            (None, _) => format!("{HUNG} it replied, but did not read its input in {timeout}"),
            (Some((reply, _)), []) => format!(
                "{HUNG} no `{reply}` came in {timeout}. It must flush its output after each reply. If it needs longer, raise `host.stall_timeout`"
            ),
            (Some((reply, _)), rest) => {
                format!(
                    "{HUNG} no `{reply}` came in {timeout}, and this line has no newline: {}",
                    quote(rest)
                )
            }
        }
    }

    /// As a sentence begins: `Node n2`.
    pub fn name(&self, node: NodeId) -> String {
        match self.settings.ids[node.index()] {
            id if id.node() == node => format!("Node n{id}"),
            id => format!("Node n{id}'s twin (process {node})"),
        }
    }

    fn blame(&mut self, node: usize, round: Round, what: &str) -> Halt {
        let log = self.processes[node].as_mut().and_then(|process| {
            process.read_log(&mut self.buffer);
            process.last_words()
        });
        let log = log.map_or("Its log is empty.".into(), |log| format!("Its log ends: {log}"));
        let when = if round.0 == 0 { "as it started".into() } else { format!("in round {round}") };
        let node = NodeId(node as u32);
        Halt::Died { node, reason: format!("{}, {when}, {what}. {log}", self.name(node)) }
    }
}

impl Wait {
    fn count_finished(&mut self, has_finished: bool) {
        if has_finished {
            (self.busy, self.quiet) = (self.busy.saturating_sub(1), Duration::ZERO);
        }
    }
}

/// How a node ended whose output has.
fn ending(process: &mut Process) -> String {
    let deadline = Instant::now() + EXIT_PATIENCE;
    while process.family.status().is_none() && Instant::now() < deadline {
        std::thread::sleep(Duration::from_millis(1));
    }
    let how = match process.family.status() {
        Some(status) => format!("exited unasked ({status})"),
        None => "closed its standard output".into(),
    };
    match process.output.rest() {
        [] => how,
        rest => format!("{how} after {}", quote(rest)),
    }
}

impl Drop for Supervisor {
    fn drop(&mut self) {
        self.kill_all();
    }
}
