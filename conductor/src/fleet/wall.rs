//! Following replicas that keep their own time, and counting the rounds that the host cost them.

use super::Fleet;
use super::listen::OVERDUE;
use qscale_chaos::{Halt, Transition};
use qscale_node::WallClock;
use qscale_node::agent::Order;
use qscale_node::control::{Command, Played};
use qscale_protocol::{Epoch, NodeId, Round};
use std::time::{Duration, SystemTime};

/// The time that a wall clock leaves for every replica to hear of it before it starts.
const HEAD_START: Duration = Duration::from_millis(100);
const HEAD_START_PER_NODE: Duration = Duration::from_micros(300);
/// The conductor moves on this share of a round early, so that faults are in place as it begins.
const LEAD_IN: u32 = 5;
/// A report this many rounds overdue counts as late without waiting for it.
const GRACE_ROUNDS: u64 = 2;

impl Fleet {
    /// Listens until shortly before the next round.
    pub(super) fn follow_wall_clock(&mut self, round: Round) -> Result<(), Halt> {
        let length = Duration::from_nanos(self.plan.borrow().round);
        let start =
            SystemTime::now() + HEAD_START + HEAD_START_PER_NODE * self.members.len() as u32;
        if let Some(remote) = self.machines.remote_mut().filter(|_| self.clock.is_none()) {
            remote.tell_all(&Order::KeepTime);
        }
        let clock = *self.clock.get_or_insert_with(|| WallClock::new(round, start, length));
        for node in self.running() {
            let member = &mut self.members[node.index()];
            // The time that a restart takes belongs to its fault.
            member.accounted.get_or_insert_with(|| clock.now().max(round.previous()));
            if !std::mem::replace(&mut member.has_clock, true) {
                self.queue(&[node], Command::KeepTime(clock));
                // Replicas that cannot keep up never sleep, and would starve the conductor.
                let last = Epoch(self.scenario.epochs.unwrap_or(u64::MAX)).last_round();
                self.queue(&[node], Command::StopAfter(last));
            }
            self.flush(node);
        }
        self.machines.dispatch();
        // A conductor that has fallen behind catches up on what it has heard already.
        while self.listened < round {
            let left = clock.until(round.next()).saturating_sub(length / LEAD_IN);
            self.listen(left)?;
            if left.is_zero() {
                self.listened = clock.now().previous().max(round);
            }
        }
        let silent = |limit: Duration| -> Vec<_> {
            let is_silent = |node: &NodeId| {
                let silence = self.waited - self.members[node.index()].heard;
                silence > limit + 2 * length && self.owes_report(*node, round)
            };
            self.running().into_iter().filter(is_silent).map(|node| node.0).collect()
        };
        self.overdue.set(silent(OVERDUE));
        let stuck = silent(self.scenario.host.stall_timeout);
        if stuck.is_empty() { Ok(()) } else { Err(self.gave_up_on(&stuck, "report a round")) }
    }

    /// Ends the replicas' rounds, which leaves the host to the last checks.
    pub fn stop_clock(&mut self) {
        for node in self.clock.map(|_| self.running()).unwrap_or_default() {
            self.queue(&[node], Command::StopAfter(Round(0)));
            self.flush(node);
        }
        self.machines.dispatch();
    }

    /// The round that a node's own clock shows as this one begins.
    fn own_round(&self, node: NodeId, round: Round) -> Round {
        let plan = self.plan.borrow();
        let rounds = plan.skew(node, round).div_euclid(plan.round as i64);
        Round(round.0.saturating_add_signed(rounds))
    }

    /// A node whose clock was set back is quiet until it has caught up with itself.
    fn owes_report(&self, node: NodeId, round: Round) -> bool {
        let accounted = self.members[node.index()].accounted;
        accounted.is_some_and(|accounted| accounted < self.own_round(node, round))
    }

    /// The reports up to this round. Later ones wait, so that each is seen with its round's faults.
    pub(super) fn take_reports(&mut self, round: Round) -> Vec<(NodeId, Box<Played>)> {
        let mut heard = std::mem::take(&mut self.heard.played);
        let is_early = |(node, played): &mut (NodeId, Box<Played>)| {
            played.report.round > round && played.report.round > self.own_round(*node, round)
        };
        self.heard.played = heard.extract_if(.., is_early).collect();
        heard
    }

    /// The rounds that a report shows to be late: those skipped before it, and its own if it overran.
    pub(super) fn late_rounds(&mut self, node: NodeId, played: &Played) -> u64 {
        let (now, member) = (played.report.round, &mut self.members[node.index()]);
        let Some(last) = member.accounted.filter(|last| *last < now) else { return 0 };
        member.accounted = Some(now);
        let is_excused = self.plan.borrow().clock_jumps(node, last, now);
        played.health.late_rounds + if is_excused { 0 } else { now.since(last) - 1 }
    }

    /// Counts the rounds of replicas that the host has not let report at all.
    pub(super) fn count_unreported(&mut self, round: Round) {
        if self.clock.is_none() {
            return;
        }
        let then = round.minus(GRACE_ROUNDS);
        for node in self.running() {
            let due = self.own_round(node, then).min(self.own_round(node, round));
            let accounted = &mut self.members[node.index()].accounted;
            // One round has passed since the last count, however far a fault moved its clock.
            if accounted.is_some_and(|last| last < due) {
                *accounted = Some(due);
                self.health.late_rounds += 1;
            }
        }
    }

    /// A process that is stopped late runs in rounds in which the scenario says that it does not.
    pub(super) fn count_late_strikes(&mut self, round: Round, steps: &[(NodeId, Transition)]) {
        let stops =
            steps.iter().filter(|(_, it)| matches!(it, Transition::Kill | Transition::Pause));
        let behind = self.clock.map_or(0, |clock| clock.now().since(round));
        self.health.late_rounds += behind * stops.count() as u64;
    }
}
