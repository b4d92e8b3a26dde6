//! The nodes as a cluster that the director can play a scenario on.

use crate::board::Board;
use crate::post::Ear;
use crate::process::Process;
use crate::supervisor::{Settings, Supervisor};
use crate::{NodeCommand, Transcript};
use nix::sys::signal::Signal;
use qscale_chaos::external::{External, NOT_DETERMINISTIC};
use qscale_chaos::listener::Listener;
use qscale_chaos::{Cluster, Director, Halt, Submissions, Transition};
use qscale_node::Layout;
use qscale_protocol::driver::{Answer, NodeStatus, Query, RoundReport};
use qscale_protocol::{NodeId, Round, Transaction};

use std::io::{self, Write};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use tempfile::TempDir;

/// One process for each node of a scenario. Dropping it ends them, and all that they started.
pub struct Nodes {
    supervisor: Supervisor,
    board: Board,
    transcript: Transcript,
    /// The last round played.
    round: Round,
    /// Why the nodes did not start. It fails the run, as any other fault of theirs does.
    stillborn: Option<Halt>,
    /// After the processes, so that it is deleted once they are gone.
    temporary: Option<TempDir>,
}

impl Nodes {
    /// Starts the director's nodes, with their folders and logs under `folder`, and returns once
    /// they have answered `init`. Once `stop` is set, no node is waited for for long.
    ///
    /// On Linux the nodes are killed when the calling thread ends.
    pub fn start(
        command: &NodeCommand,
        director: &Director,
        folder: &Path,
        stop: Arc<AtomicBool>,
    ) -> io::Result<Self> {
        let (script, schedule) = (director.script(), director.schedule().clone());
        if script.node.is_none() {
            return Err(io::Error::other("the scenario was not read as one for nodes"));
        }
        let all = schedule.borrow().nodes();
        let ids: Vec<_> = all.map(|node| schedule.borrow().replica_of(node)).collect();

        let mut nodes = Self {
            supervisor: Supervisor::new(Settings {
                command: command.clone(),
                layout: Layout { root: std::path::absolute(folder)?, share: false },
                ids,
                n: script.n,
                seed: script.seed,
                timeout: script.host.stall_timeout,
                max_disk: script.host.max_disk,
                stop,
            })?,
            board: Board::new(schedule, command.to_string()),
            transcript: Transcript::default(),
            round: Round(0),
            stillborn: None,
            temporary: None,
        };
        for node in nodes.all() {
            nodes.supervisor.start(node).map_err(io::Error::other)?;
        }
        nodes.stillborn = nodes.supervisor.wait(Round(0)).err();
        Ok(nodes)
    }

    /// The same in a folder that is deleted with them.
    pub fn start_temporary(
        command: &NodeCommand,
        director: &Director,
        stop: Arc<AtomicBool>,
    ) -> io::Result<Self> {
        let folder = tempfile::Builder::new().prefix("conductor-nodes-").tempdir()?;
        let mut nodes = Self::start(command, director, folder.path(), stop)?;
        nodes.temporary = Some(folder);
        Ok(nodes)
    }

    /// Keeps their output, or holds it to an earlier run's. Call it before the first round.
    pub fn with_transcript(mut self, transcript: Transcript) -> Self {
        self.transcript = transcript;
        self
    }

    /// `None` while it is crashed.
    pub fn pid(&self, node: NodeId) -> Option<u32> {
        Some(self.supervisor.processes.get(node.index())?.as_ref()?.family.pid)
    }

    pub fn pids(&self) -> Vec<u32> {
        self.all().filter_map(|node| self.pid(node)).collect()
    }

    pub fn command(&self) -> &NodeCommand {
        &self.supervisor.settings.command
    }

    /// The disk that their folders took when last measured, and the transcript.
    pub fn disk_bytes(&self) -> u64 {
        self.supervisor.disk.bytes.iter().sum::<u64>() + self.transcript.bytes_written()
    }

    /// Between rounds: keeps their logs, and notices one that has ended.
    pub fn check(&mut self) -> Result<(), Halt> {
        self.stillborn.clone().map_or_else(|| self.supervisor.check(self.round.next()), Err)
    }

    /// Kills and reaps them all.
    pub fn shut_down(&mut self) {
        self.supervisor.kill_all();
    }

    fn all(&self) -> impl Iterator<Item = NodeId> + use<> {
        (0..self.supervisor.processes.len() as u32).map(NodeId)
    }

    fn signal(&mut self, node: NodeId, signal: Signal) {
        if let Some(process) = &mut self.supervisor.processes[node.index()] {
            process.family.signal(signal);
        }
    }

    fn change_processes(
        &mut self,
        round: Round,
        transitions: &[(NodeId, Transition)],
    ) -> Result<(), Halt> {
        self.stillborn.clone().map_or(Ok(()), Err)?;
        for &(node, transition) in transitions {
            self.board.change(node, transition);
            match transition {
                Transition::Pause => {}
                Transition::Resume => self.signal(node, Signal::SIGCONT),
                Transition::Kill => self.supervisor.kill(node),
                Transition::Wipe => self.supervisor.wipe(node)?,
                Transition::Start => self.supervisor.start(node)?,
            }
        }
        self.supervisor.wait(round)?;
        // Only now, since one may have had to answer `init` first.
        let paused = transitions.iter().filter(|(_, transition)| *transition == Transition::Pause);
        paused.for_each(|(node, _)| self.signal(*node, Signal::SIGSTOP));
        Ok(())
    }

    fn play_round(
        &mut self,
        round: Round,
        submissions: &Submissions,
        observe: &mut dyn FnMut(NodeId, &RoundReport),
        ear: Ear,
    ) -> Result<(), Halt> {
        self.stillborn.clone().map_or(Ok(()), Err)?;
        let players = self.board.enter(round);
        for node in &players {
            self.open_round(*node, round, submissions.get(node).map_or(&[], Vec::as_slice), ear);
        }
        self.supervisor.wait(round)?;
        for node in players {
            let Some(Process { output, .. }) = &mut self.supervisor.processes[node.index()] else {
                continue;
            };
            if let Err(how) = self.transcript.add(round, node, output.text()) {
                let reason = format!("{} {NOT_DETERMINISTIC}: {how}.", self.supervisor.name(node));
                return Err(Halt::Died { node, reason });
            }
            observe(node, &self.board.take(node, round, output, submissions, ear));
        }
        self.round = round;
        self.transcript.flush();
        Ok(())
    }

    /// Gives a running node its messages, its transactions and its tick.
    fn open_round(&mut self, node: NodeId, round: Round, transactions: &[Transaction], ear: Ear) {
        let id = self.supervisor.settings.ids[node.index()].0;
        let Some(process) = &mut self.supervisor.processes[node.index()] else { return };
        let (msg_id, round) = (process.await_reply("tick_ok"), round.0);
        let input = &mut process.input;
        self.board.post.deliver(node, input, ear);
        // Writing to memory cannot fail.
        for tx in transactions.iter().map(|it| hex::encode(it.bytes())) {
            let _ = writeln!(
                input,
                r#"{{"src":"c0","dest":"n{id}","body":{{"type":"submit","tx":"{tx}"}}}}"#
            );
        }
        let _ = writeln!(
            input,
            r#"{{"src":"c0","dest":"n{id}","body":{{"type":"tick","msg_id":{msg_id},"round":{round}}}}}"#
        );
        self.supervisor.send(node);
    }
}

impl Cluster for Nodes {
    fn change(
        &mut self,
        round: Round,
        transitions: &[(NodeId, Transition)],
    ) -> Result<Vec<(NodeId, NodeStatus)>, Halt> {
        self.change_processes(round, transitions)
            .inspect_err(|halt| self.transcript.add_halt(round, halt))?;
        // A node tells what it restored by committing it again.
        Ok(Vec::new())
    }

    fn play(
        &mut self,
        round: Round,
        submissions: Submissions,
        observe: &mut dyn FnMut(NodeId, &RoundReport),
    ) -> Result<(), Halt> {
        self.play_round(round, &submissions, observe, &mut None)
            .inspect_err(|halt| self.transcript.add_halt(round, halt))
    }

    fn play_with(
        &mut self,
        round: Round,
        submissions: Submissions,
        observe: &mut dyn FnMut(NodeId, &RoundReport),
        listener: &mut dyn Listener,
    ) -> Result<(), Halt> {
        self.play_round(round, &submissions, observe, &mut Some(listener))
            .inspect_err(|halt| self.transcript.add_halt(round, halt))
    }

    /// A node answers no questions, and the director asks it none.
    fn ask(&mut self, node: NodeId, _: Query) -> Result<Answer, Halt> {
        Err(Halt::Died {
            node,
            reason: format!("Process {node} was asked for what only QScale has."),
        })
    }

    fn external(&self) -> Option<&External> {
        Some(&self.board.external)
    }
}
