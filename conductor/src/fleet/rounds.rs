//! Rounds and process faults on real processes, on either clock.

use super::{Fleet, Member, Remote};
use qscale_chaos::{Cluster, Halt, Submissions, Transition};
use qscale_node::agent::Action;
use qscale_node::control::{Command, ConductorFrame};
use qscale_node::transport::Endpoint;
use qscale_protocol::driver::{Answer, NodeStatus, Query, RoundReport};
use qscale_protocol::{AppState, Draws, NodeId, Round};
use qscale_scenario::Clock;
use std::collections::BTreeMap;

impl Member {
    fn is_running(&self) -> bool {
        self.is_up && !self.is_paused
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
        let mut lacking = |what: fn(&mut Member) -> &mut bool| -> Vec<_> {
            let running = (0..).map(NodeId).zip(&mut self.members).filter(|it| it.1.is_running());
            running
                .filter_map(|(node, it)| (!std::mem::replace(what(it), true)).then_some(node))
                .collect()
        };
        let (planless, peerless) =
            (lacking(|it| &mut it.has_plan), lacking(|it| &mut it.has_peers));
        if !planless.is_empty() {
            // On the wall clock a node may still be in any earlier round.
            let earliest =
                if self.scenario.host.clock == Clock::Stepped { round } else { Round(0) };
            let plan = self.plan.borrow().encode_from(earliest);
            self.queue(&planless, Command::Plan(plan));
        }
        if !peerless.is_empty() {
            self.queue(&peerless, self.peers());
        }
        for (node, transactions) in submissions {
            self.queue(&[node], Command::Submit(transactions));
        }
    }

    fn peers(&self) -> ConductorFrame {
        let endpoint = |(node, member): (u32, &Member)| match self.address(NodeId(node)) {
            Some(address) if member.is_up => Endpoint { address, life: member.starts - 1 },
            _ => Endpoint::DOWN,
        };
        let endpoints = (0..).zip(&self.members).map(endpoint);
        match self.machines.remote() {
            Some(_) => ConductorFrame::Endpoints(endpoints.collect()),
            None => Command::Peers(endpoints.map(|it| it.address.port()).collect()).into(),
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
            self.queue(&[node], command(round, senders));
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
                    (member.is_up, member.pid) = (false, None);
                    self.act(node, Action::Kill)?;
                    self.heard.played.retain(|(reporter, _)| *reporter != node);
                    if self.clock.is_some() {
                        // A replica whose clock is off would go on sending to a port that is free.
                        self.members.iter_mut().for_each(|member| member.has_peers = false);
                    }
                }
                Transition::Wipe => self.act(node, Action::Wipe)?,
                Transition::Start => {
                    self.spawn(node)?;
                    self.members.iter_mut().for_each(|member| member.has_peers = false);
                }
                Transition::Pause | Transition::Resume => {}
            }
        }
        self.await_answers("restart")?;
        for &(node, transition) in transitions {
            match transition {
                Transition::Pause => self.act(node, Action::Pause)?,
                Transition::Resume => self.act(node, Action::Resume)?,
                _ => continue,
            }
            let member = &mut self.members[node.index()];
            (member.is_paused, member.heard) = (transition == Transition::Pause, self.waited);
            member.accounted = None;
        }
        self.machines.dispatch();
        Ok(self.take_statuses())
    }

    fn play(
        &mut self,
        round: Round,
        submissions: Submissions,
        observe: &mut dyn FnMut(NodeId, &RoundReport),
    ) -> Result<(), Halt> {
        if let Some(Err(error)) = self.machines.remote_mut().map(Remote::begin_round) {
            let reason = format!("The run could not note where its files are: {error:#}.");
            return Err(Halt::Died { node: NodeId(0), reason });
        }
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
        self.act(node, Action::CutPower { fsync, draws: draws.key() })
    }

    fn ask(&mut self, node: NodeId, query: Query) -> Result<Answer, Halt> {
        self.ask_each([(node, query)].into())?.remove(&node).ok_or_else(|| not_running(node))
    }

    fn ask_each(
        &mut self,
        queries: BTreeMap<NodeId, Query>,
    ) -> Result<BTreeMap<NodeId, Answer>, Halt> {
        let nodes = Vec::from_iter(queries.keys().copied());
        let is_running =
            |node: &NodeId| self.members.get(node.index()).is_some_and(Member::is_running);
        if let Some(&node) = nodes.iter().find(|node| !is_running(node)) {
            return Err(not_running(node));
        }
        for (node, query) in queries {
            self.queue(&[node], Command::Query(query));
            self.expect_answer(node);
        }
        self.await_answers("answer a query")?;
        let mut heard = std::mem::take(&mut self.heard.answers);
        let answer = |node| heard.remove_entry(&node).ok_or_else(|| not_running(node));
        nodes.into_iter().map(answer).collect()
    }
}

fn not_running(node: NodeId) -> Halt {
    Halt::Died { node, reason: format!("Replica {node} was asked while it was not running.") }
}
