//! Listening to the replicas: the barrier, and noticing one that has died or stays away.

use super::Fleet;
use crate::stop::SIGNAL_LAG;
use qscale_chaos::{Halt, ranges};
use qscale_node::agent::Event;
use qscale_node::control::{Command, NodeFrame, Notice};
use qscale_protocol::NodeId;
use std::collections::BTreeSet;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

/// The longest sleep between looks at the stop request and the time limit.
const TICK: Duration = Duration::from_millis(100);
/// After a stop request, the time that the replicas get to finish their epoch.
const STOP_PATIENCE: Duration = Duration::from_secs(4);
/// A replica that is waited for this long is named in the status.
pub(super) const OVERDUE: Duration = Duration::from_secs(2);

/// The replicas that the run has long been waiting for, for other threads to show.
#[derive(Clone, Default)]
pub struct Overdue(Arc<Mutex<Vec<u32>>>);

impl Overdue {
    pub fn get(&self) -> Vec<u32> {
        self.0.lock().map(|nodes| nodes.clone()).unwrap_or_default()
    }

    pub(super) fn set(&self, nodes: Vec<u32>) {
        if let Ok(mut shown) = self.0.lock() {
            *shown = nodes;
        }
    }
}

impl Fleet {
    /// Notices a death between rounds.
    pub fn check(&mut self) -> Result<(), Halt> {
        self.listen(Duration::ZERO).map(drop)
    }

    /// Sends what is queued for a node, and makes `await_answers` wait for it.
    pub(super) fn expect_answer(&mut self, node: NodeId) {
        self.machines.flush(node, true);
        let member = &mut self.members[node.index()];
        self.awaited += usize::from(!std::mem::replace(&mut member.is_awaited, true));
        (member.is_needy, member.heard) = (false, self.waited);
    }

    /// The barrier. It ends when all have answered, or when none has for the time limit.
    pub(super) fn await_answers(&mut self, task: &str) -> Result<(), Halt> {
        let mut is_shown = false;
        let outcome = loop {
            if self.awaited == 0 {
                break Ok(());
            }
            let has_news = match self.listen(TICK) {
                Ok(has_news) => has_news,
                Err(halt) => break Err(halt),
            };
            if has_news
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
                self.overdue.set(stuck);
            }
        };
        if is_shown && outcome.is_ok() {
            self.overdue.set(Vec::new());
        }
        outcome
    }

    /// Those awaited, leaving out any that only wait for one of the others.
    fn stuck(&self) -> Vec<u32> {
        let awaited = || (0..).zip(&self.members).filter(|(_, member)| member.is_awaited);
        let all_need = awaited().all(|(_, member)| member.is_needy);
        awaited().filter(|(_, member)| all_need || !member.is_needy).map(|(node, _)| node).collect()
    }

    pub(super) fn gave_up_on(&self, stuck: &[u32], task: &str) -> Halt {
        let node = NodeId(stuck.first().copied().unwrap_or_default());
        let who = match self.pid(node).filter(|_| stuck.len() == 1) {
            Some(pid) => format!("Replica {node} (pid {pid})"),
            None => format!("Replicas {}", ranges(stuck.iter().copied())),
        };
        let hosts: BTreeSet<_> =
            stuck.iter().filter_map(|it| self.host(NodeId(*it))).map(|it| &**it).collect();
        let is_cut_off = stuck.iter().all(|node| self.members[*node as usize].is_needy);
        let (place, hint) = match Vec::from_iter(hosts).join(", ") {
            hosts if hosts.is_empty() => (hosts, ""),
            hosts if is_cut_off => (
                format!(" on {hosts}"),
                " Datagrams do not arrive; does a firewall block UDP between the hosts?",
            ),
            hosts => (format!(" on {hosts}"), ""),
        };
        let limit = humantime::format_duration(self.scenario.host.stall_timeout);
        Halt::Died {
            node,
            reason: format!(
                "{who}{place} did not {task} within {limit}, which is `host.stall_timeout`.{hint}"
            ),
        }
    }

    /// Sleeps until a replica speaks or `limit` is up, takes in all that was said, and says whether
    /// anything was.
    pub(super) fn listen(&mut self, limit: Duration) -> Result<bool, Halt> {
        let (began, mut events) = (Instant::now(), std::mem::take(&mut self.events));
        self.machines.listen(limit.min(TICK), &mut events);
        let has_news = !events.is_empty();
        events.drain(..).try_for_each(|(node, event)| self.on_event(node, event))?;
        self.events = events;
        self.waited += began.elapsed().min(2 * TICK);
        if self.stop.is_requested()
            && self.waited - *self.stop_seen.get_or_insert(self.waited) > STOP_PATIENCE
        {
            return Err(Halt::Interrupted);
        }
        Ok(has_news)
    }

    fn on_event(&mut self, node: NodeId, event: Event) -> Result<(), Halt> {
        let member = &mut self.members[node.index()];
        match event {
            Event::Terminated(_) if self.stop.comes_within(SIGNAL_LAG) => {
                return Err(Halt::Interrupted);
            }
            Event::Died(reason) | Event::Terminated(reason) => {
                (member.is_up, member.pid) = (false, None);
                return Err(Halt::Died { node, reason });
            }
            // An agent may have sent it before it heard of the kill.
            _ if !member.is_up => {}
            Event::Started { pid } => member.pid = Some(pid),
            Event::Said(NodeFrame::Notice(notice)) => self.on_notice(node, notice)?,
            Event::Said(NodeFrame::Applied(states)) => {
                self.heard.states.extend(states.into_iter().map(|state| (node, state)));
            }
            Event::Said(_) => {}
        }
        Ok(())
    }

    fn on_notice(&mut self, node: NodeId, notice: Notice) -> Result<(), Halt> {
        let mut is_answer = true;
        match notice {
            Notice::Need(mut senders) => {
                // It repeats while the senders stay away, so it is no progress.
                self.members[node.index()].is_needy = true;
                senders.retain(|sender| sender.index() < self.members.len());
                self.queue(&senders, Command::Serve);
                senders.into_iter().for_each(|sender| self.flush(sender));
                return Ok(());
            }
            Notice::Failed(why) => {
                let place = self.host(node).map(|host| format!(" on {host}")).unwrap_or_default();
                return Err(Halt::Died {
                    node,
                    reason: format!("Replica {node}{place} had to stop: {why}."),
                });
            }
            Notice::Restoring => is_answer = false,
            Notice::Ready { port, standing: status } => {
                self.members[node.index()].port = port;
                self.heard.statuses.push((node, status));
            }
            Notice::Settled => {}
            Notice::Played(played) => {
                is_answer = self.clock.is_none();
                self.heard.played.push((node, played));
            }
            Notice::Answer(answer) => _ = self.heard.answers.insert(node, answer),
        }
        let member = &mut self.members[node.index()];
        member.heard = self.waited;
        self.awaited -= usize::from(is_answer && std::mem::take(&mut member.is_awaited));
        Ok(())
    }
}
