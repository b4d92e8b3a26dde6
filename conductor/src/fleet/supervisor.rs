//! The replica processes of one machine and their disks, under the conductor or under an agent.

use super::process::Process;
use anyhow::{Context, Result};
use mio::{Events, Poll, Token, Waker};
use nix::sys::signal::Signal;
use qscale_node::agent::{Action, Event};
use qscale_node::{Layout, SharedTable};
use qscale_protocol::crypto::{KeyTable, Scheme};
use qscale_protocol::{Draws, NodeId};
use std::io::{self, ErrorKind};
use std::path::PathBuf;
use std::{fs, time::Duration};

/// No node has this number.
const WAKER: Token = Token(usize::MAX);

pub struct Supervisor {
    layout: Layout,
    /// The program that replicas run, if it is not this one.
    program: Option<PathBuf>,
    poll: Poll,
    ready: Events,
    /// By node.
    processes: Vec<Option<Process>>,
    started: Vec<(NodeId, Event)>,
}

impl Supervisor {
    /// Writes the files that this machine's replicas share.
    pub fn open(layout: Layout, keys: &KeyTable, program: Option<PathBuf>) -> Result<Self> {
        let journals = layout.journals();
        fs::create_dir_all(&journals)
            .with_context(|| format!("cannot create {}", journals.display()))?;
        let write = |path: PathBuf, bytes: &[u8]| {
            fs::write(&path, bytes).with_context(|| format!("cannot write {}", path.display()))
        };
        write(layout.key_table(), keys.as_bytes())?;
        if layout.share {
            // The least table reaches back well past any replica's checkpoint.
            SharedTable::create(&layout.verification_table(), 0)?;
        }
        if keys.scheme() == Scheme::Bls {
            write(layout.prepared_keys(), &keys.prepare())?;
        }
        let (poll, ready) =
            (Poll::new().context("cannot watch the replicas")?, Events::with_capacity(256));
        Ok(Self { layout, program, poll, ready, processes: Vec::new(), started: Vec::new() })
    }

    /// Lets another thread end a `listen`.
    pub fn waker(&self) -> io::Result<Waker> {
        Waker::new(self.poll.registry(), WAKER)
    }

    pub fn pids(&self) -> Vec<u32> {
        self.processes.iter().flatten().map(Process::pid).collect()
    }

    /// The error is a sentence that names the replica.
    pub fn act(&mut self, node: NodeId, action: Action) -> Result<(), String> {
        if self.processes.len() <= node.index() {
            self.processes.resize_with(node.index() + 1, || None);
        }
        let process = &mut self.processes[node.index()];
        match action {
            Action::Start => self.start(node)?,
            Action::Kill => *process = None,
            Action::Pause => process.iter().for_each(|it| it.signal(Signal::SIGSTOP)),
            Action::Resume => process.iter().for_each(|it| it.signal(Signal::SIGCONT)),
            Action::Wipe => wipe(&self.layout, node)?,
            Action::CutPower { fsync, draws } => {
                qscale_node::store::cut_power(&self.layout, node, fsync, &mut Draws::new(draws))
                    .map_err(|error| {
                        format!("Replica {node} could not lose its power: {error}.")
                    })?;
            }
        }
        Ok(())
    }

    fn start(&mut self, node: NodeId) -> Result<(), String> {
        let process =
            Process::spawn(self.program.as_deref(), &self.layout, node, self.poll.registry());
        let process = process.map_err(|cause| {
            let remedy = match cause.raw_os_error().map(nix::Error::from_raw) {
                Some(nix::Error::EAGAIN) => " Raise `ulimit -u`, or lower --n.",
                Some(nix::Error::EMFILE | nix::Error::ENFILE) => {
                    " Raise `ulimit -n`, or lower --n."
                }
                _ => "",
            };
            format!("Replica {node} could not be started: {cause}.{remedy}")
        })?;
        self.started.push((node, Event::Started { pid: process.pid() }));
        self.processes[node.index()] = Some(process);
        Ok(())
    }

    /// Adds encoded frames to each node's next `flush`.
    pub fn queue(&mut self, nodes: &[NodeId], frames: &[u8]) {
        for node in nodes {
            if let Some(Some(process)) = self.processes.get_mut(node.index()) {
                process.queue(frames);
            }
        }
    }

    pub fn flush(&mut self, node: NodeId) {
        if let Some(Some(process)) = self.processes.get_mut(node.index()) {
            process.flush(self.poll.registry());
        }
    }

    /// Sleeps until a replica speaks or `limit` is up, and adds all that happened to `events`.
    pub fn listen(&mut self, limit: Duration, events: &mut Vec<(NodeId, Event)>) {
        events.append(&mut self.started);
        // A signal cuts the sleep short, which is all that it should do.
        let _ = self.poll.poll(&mut self.ready, Some(limit));
        for ready in &self.ready {
            let Some(slot) = self.processes.get_mut(ready.token().0) else { continue };
            let (Some(process), node) = (&mut *slot, NodeId(ready.token().0 as u32)) else {
                continue;
            };
            if ready.is_writable() {
                process.flush(self.poll.registry());
            }
            let said = |frame| events.push((node, Event::Said(frame)));
            if process.read(ready.is_read_closed(), said).is_err() {
                events.extend(slot.take().map(|it| (node, it.obituary(&self.layout, node))));
            }
        }
    }

    /// Kills and reaps every replica.
    pub fn kill_all(&mut self) {
        // All are signalled first, so that they exit side by side.
        self.processes.iter().flatten().for_each(|process| process.signal(Signal::SIGKILL));
        self.processes.clear();
    }
}

impl Drop for Supervisor {
    fn drop(&mut self) {
        self.kill_all();
    }
}

pub fn wipe(layout: &Layout, node: NodeId) -> Result<(), String> {
    match fs::remove_dir_all(layout.node(node)) {
        Err(cause) if cause.kind() != ErrorKind::NotFound => {
            Err(format!("Replica {node} could not be wiped: {cause}."))
        }
        _ => Ok(()),
    }
}
