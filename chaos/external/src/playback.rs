//! A run played again from its transcript, with no program.

use crate::board::Board;
use crate::output::Output;
use crate::post::Ear;
use crate::transcript::{self, Entry};
use qscale_chaos::external::{External, excerpt};
use qscale_chaos::listener::Listener;
use qscale_chaos::{Cluster, Director, Halt, SharedSchedule, Submissions, Transition};
use qscale_protocol::driver::{Answer, NodeStatus, Query, RoundReport};
use qscale_protocol::{NodeId, Round};
use std::fs::File;
use std::io::{self, BufReader};
use std::path::Path;

/// More than any reason has.
const REASON_CHARS: usize = 20_000;

/// Nodes that write what they wrote before. It can play only the scenario of that run.
pub struct Playback {
    schedule: SharedSchedule,
    board: Board,
    file: BufReader<File>,
}

impl Playback {
    pub fn open(transcript: &Path, director: &Director) -> io::Result<Self> {
        let (schedule, file) = (director.schedule().clone(), transcript::open(transcript)?);
        Ok(Self { board: Board::new(schedule.clone(), String::new()), schedule, file })
    }

    fn play_round(
        &mut self,
        round: Round,
        submissions: &Submissions,
        observe: &mut dyn FnMut(NodeId, &RoundReport),
        ear: Ear,
    ) -> Result<(), Halt> {
        let (players, mut text) = (self.board.enter(round), Vec::new());
        for node in &players {
            self.board.post.deliver(*node, &mut text, ear);
            text.clear();
        }
        for node in players {
            let (id, n) =
                (self.schedule.borrow().replica_of(node), self.schedule.borrow().params.n);
            let mut output = Output::default();
            let is_there = match transcript::read_entry(&mut self.file, &mut text) {
                Some(Entry::Output(at, of)) => (at, of) == (round, node),
                Some(Entry::Death(at, node))
                    if at == round && node.index() < self.board.external.outputs.len() =>
                {
                    let reason = excerpt(&String::from_utf8_lossy(&text), REASON_CHARS);
                    return Err(Halt::Died { node, reason });
                }
                _ => false,
            };
            output.extend(&text);
            if !is_there || output.take_lines(id, n, None).is_err() {
                let reason =
                    format!("The transcript ends in round {round}. With --node the nodes play on.");
                return Err(Halt::Died { node, reason });
            }
            observe(node, &self.board.take(node, round, &mut output, submissions, ear));
        }
        Ok(())
    }
}

impl Cluster for Playback {
    fn change(
        &mut self,
        _: Round,
        transitions: &[(NodeId, Transition)],
    ) -> Result<Vec<(NodeId, NodeStatus)>, Halt> {
        transitions.iter().for_each(|(node, transition)| self.board.change(*node, *transition));
        Ok(Vec::new())
    }

    fn play(
        &mut self,
        round: Round,
        submissions: Submissions,
        observe: &mut dyn FnMut(NodeId, &RoundReport),
    ) -> Result<(), Halt> {
        self.play_round(round, &submissions, observe, &mut None)
    }

    fn play_with(
        &mut self,
        round: Round,
        submissions: Submissions,
        observe: &mut dyn FnMut(NodeId, &RoundReport),
        listener: &mut dyn Listener,
    ) -> Result<(), Halt> {
        self.play_round(round, &submissions, observe, &mut Some(listener))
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
