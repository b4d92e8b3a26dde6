//! Rounds and process faults on real processes, on either clock.

use super::{Fleet, Member};
use nix::sys::signal::Signal;
use qscale_chaos::{Cluster, Halt, Submissions, Transition};
use qscale_node::control::Command;
use qscale_protocol::driver::{Answer, NodeStatus, Query, RoundReport};
use qscale_protocol::{AppState, Draws, NodeId, Round};
use qscale_scenario::Clock;
use std::io::ErrorKind;

impl Member {
    fn is_running(&self) -> bool {
        self.process.is_some() && !self.is_paused
    }
}

impl Fleet {
    pub(super) fn running(&self) -> Vec<NodeId> {
        (0..)
            .map(NodeId)
            .zip(&self.members)
            .filter(|(_, member)| member.is_running())
            .map(|(node, _)| node)
            .collect()
    }

    /// Queues the plan, the addresses and the transactions for the running nodes that lack them.
    fn brief(&mut self, round: Round, submissions: Submissions) {
        let lacks = |what: fn(&Member) -> bool| {
            self.members.iter().any(|member| member.is_running() && !what(member))
        };
        // On the wall clock a node may still be in any earlier round.
        let earliest = if self.scenario.host.clock == Clock::Stepped { round } else { Round(0) };
        let plan = lacks(|member| member.has_plan)
            .then(|| Command::Plan(self.plan.borrow().encode_from(earliest)));
        let ports = self
            .members
            .iter()
            .map(|member| if member.process.is_some() { member.port } else { 0 });
        let peers = lacks(|member| member.has_peers).then(|| Command::Peers(ports.collect()));
        for member in self.members.iter_mut().filter(|member| member.is_running()) {
            let Some(process) = &mut member.process else { continue };
            if let (Some(plan), false) = (&plan, std::mem::replace(&mut member.has_plan, true)) {
                process.queue(plan);
            }
            if let (Some(peers), false) = (&peers, std::mem::replace(&mut member.has_peers, true)) {
                process.queue(peers);
            }
        }
        for (node, transactions) in submissions {
            self.queue(node, &Command::Submit(transactions));
        }
    }

    /// Has every running node gather what was sent to it, play if `command` says so, and answer.
    fn barrier(
        &mut self,
        round: Round,
        command: fn(Round, Vec<NodeId>) -> Command,
    ) -> Result<(), Halt> {
        let mut nodes = self.running();
        // The leader has by far the most to do, so the others' rounds should overlap with its own.
        let leader = self.plan.borrow().params.leader(round.epoch()).node();
        let first = nodes.binary_search(&leader).unwrap_or(0);
        nodes.rotate_left(first);
        for node in nodes {
            let senders = std::mem::take(&mut self.members[node.index()].senders);
            self.queue(node, &command(round, senders));
            self.expect_answer(node);
        }
        self.await_answers(&format!("finish round {round}"))
    }
}

impl Cluster for Fleet {
    fn replan(&mut self) {
        self.members.iter_mut().for_each(|member| member.has_plan = false);
    }

    fn change(
        &mut self,
        round: Round,
        transitions: &[(NodeId, Transition)],
    ) -> Result<Vec<(NodeId, NodeStatus)>, Halt> {
        let stops_one = transitions
            .iter()
            .any(|(_, step)| matches!(step, Transition::Kill | Transition::Pause));
        if stops_one && self.scenario.host.clock == Clock::Stepped {
            // What a node has sent must be with its receivers before it goes.
            self.barrier(round, |round, senders| Command::Settle { round, senders })?;
        }
        self.count_late_strikes(round, transitions);
        for &(node, transition) in transitions {
            let member = &mut self.members[node.index()];
            match transition {
                Transition::Kill => {
                    member.process = None;
                    self.heard.played.retain(|(reporter, _)| *reporter != node);
                    if self.clock.is_some() {
                        // A replica whose clock is off would go on sending to a port that is free.
                        self.members.iter_mut().for_each(|member| member.has_peers = false);
                    }
                }
                Transition::Wipe => match std::fs::remove_dir_all(self.layout.node(node)) {
                    Err(cause) if cause.kind() != ErrorKind::NotFound => {
                        return Err(Halt::Died {
                            node,
                            reason: format!("Replica {node} could not be wiped: {cause}."),
                        });
                    }
                    _ => {}
                },
                Transition::Start => {
                    self.spawn(node)?;
                    self.members.iter_mut().for_each(|member| member.has_peers = false);
                }
                Transition::Pause | Transition::Resume => {}
            }
        }
        self.await_answers("restart")?;
        for &(node, transition) in transitions {
            let member = &mut self.members[node.index()];
            let signal = match transition {
                Transition::Pause => Signal::SIGSTOP,
                Transition::Resume => Signal::SIGCONT,
                _ => continue,
            };
            if let Some(process) = &member.process {
                process.signal(signal);
            }
            (member.is_paused, member.heard) = (transition == Transition::Pause, self.waited);
            member.accounted = None;
        }
        Ok(self.take_statuses())
    }

    fn play(
        &mut self,
        round: Round,
        submissions: Submissions,
        observe: &mut dyn FnMut(NodeId, &RoundReport),
    ) -> Result<(), Halt> {
        self.brief(round, submissions);
        match self.scenario.host.clock {
            Clock::Stepped => {
                self.barrier(round, |round, senders| Command::Play { round, senders })?
            }
            Clock::Wall => self.follow_wall_clock(round)?,
        }
        self.heard.played.sort_by_key(|(node, _)| *node);
        for (node, played) in self.take_reports(round) {
            observe(node, &played.report);
            self.health.disk_bytes += played.health.disk_bytes;
            self.health.late_rounds += self.late_rounds(node, &played);
            self.health.lost_datagrams += played.health.lost_datagrams;
            self.health.repaired_datagrams += played.health.repaired_datagrams;
            for receiver in played.receivers.iter().filter(|_| self.clock.is_none()) {
                if let Some(member) = self.members.get_mut(receiver.index()) {
                    member.senders.push(node);
                }
            }
        }
        self.count_unreported(round);
        Ok(())
    }

    fn take_states(&mut self) -> Vec<(NodeId, AppState)> {
        self.heard.states.sort_by_key(|(node, _)| *node);
        std::mem::take(&mut self.heard.states)
    }

    fn cut_power(&mut self, node: NodeId, draws: &mut Draws) -> Result<(), Halt> {
        let fsync = self.plan.borrow().fsync;
        qscale_node::store::cut_power(&self.layout, node, fsync, draws).map_err(|error| {
            Halt::Died {
                node,
                reason: format!("Replica {node} could not lose its power: {error}."),
            }
        })
    }

    fn ask(&mut self, node: NodeId, query: Query) -> Result<Answer, Halt> {
        let gone = || Halt::Died {
            node,
            reason: format!("Replica {node} was asked while it was not running."),
        };
        self.members.get(node.index()).filter(|member| member.is_running()).ok_or_else(gone)?;
        self.queue(node, &Command::Query(query));
        self.expect_answer(node);
        self.await_answers("answer a query")?;
        self.heard.answer.take().ok_or_else(gone)
    }
}
