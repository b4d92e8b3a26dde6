//! What becomes of the nodes' output, be it from their processes or from a transcript.

use crate::output::Output;
use crate::post::{Ear, Post};
use qscale_chaos::external::{External, NodeOutput};
use qscale_chaos::{SharedSchedule, Submissions, Transition};
use qscale_protocol::driver::RoundReport;
use qscale_protocol::{NodeId, Round};
use qscale_scenario::behaviour::SILENT;

pub struct Board {
    schedule: SharedSchedule,
    pub post: Post,
    pub external: External,
    is_running: Vec<bool>,
    /// Whether each has yet to play a round since it started.
    is_fresh: Vec<bool>,
}

impl Board {
    pub fn new(schedule: SharedSchedule, command: String) -> Self {
        let (count, mut external) = (schedule.borrow().nodes().len(), External::default());
        external.command = command;
        external.outputs.resize_with(count, NodeOutput::default);
        let (post, is_running) = (Post::new(schedule.clone()), vec![true; count]);
        Self { schedule, post, external, is_fresh: is_running.clone(), is_running }
    }

    pub fn change(&mut self, node: NodeId, transition: Transition) {
        self.is_running[node.index()] =
            matches!(transition, Transition::Start | Transition::Resume);
        if transition == Transition::Kill {
            self.post.forget(node);
            self.is_fresh[node.index()] = true;
        }
    }

    /// Opens a round, and returns the nodes that play it.
    pub fn enter(&mut self, round: Round) -> Vec<NodeId> {
        self.post.enter(round);
        self.external.outputs.iter_mut().for_each(|output| output.has_played = false);
        self.schedule.borrow().nodes().filter(|node| self.is_running[node.index()]).collect()
    }

    /// Takes and sends what a node wrote in this round.
    pub fn take(
        &mut self,
        node: NodeId,
        round: Round,
        output: &mut Output,
        submissions: &Submissions,
        ear: Ear,
    ) -> RoundReport {
        let (schedule, said) = (self.schedule.borrow(), &mut self.external.outputs[node.index()]);
        let role = schedule.role_of(node, round.epoch());
        let is_silent = role.is_some_and(|role| schedule.roles[role].does == SILENT);
        (said.has_played, said.has_started) =
            (true, std::mem::take(&mut self.is_fresh[node.index()]));
        (said.commits, said.state) = (std::mem::take(&mut output.commits), output.state.take());
        said.traffic.clear();
        let mut report = RoundReport {
            round,
            receipts: vec![Ok(()); submissions.get(&node).map_or(0, Vec::len)],
            // What a twin changes is a process.
            misdeeds: u32::from(role.is_some() && !is_silent && said.has_started),
            ..RoundReport::default()
        };
        self.post.send(node, output, is_silent, (said, &mut report), ear);
        output.next_round();
        if let Some(listener) = ear {
            listener.reported(node, &report);
        }
        report
    }
}
