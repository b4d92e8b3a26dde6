//! Listening to the replicas: the barrier, and noticing one that has died or stays away.

use super::Fleet;
use qscale_chaos::{Halt, ranges};
use qscale_node::control::{Command, NodeFrame, Notice};
use qscale_protocol::NodeId;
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
        self.listen(Duration::ZERO)
    }

    /// Sends what is queued for a node, and makes `await_answers` wait for it.
    pub(super) fn expect_answer(&mut self, node: NodeId) {
        self.flush(node);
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
        let limit = humantime::format_duration(self.scenario.host.stall_timeout);
        Halt::Died {
            node,
            reason: format!("{who} did not {task} within {limit}, which is `host.stall_timeout`."),
        }
    }

    /// Sleeps until a replica speaks or `limit` is up, and takes in all that was said.
    pub(super) fn listen(&mut self, limit: Duration) -> Result<(), Halt> {
        let began = Instant::now();
        // A signal cuts the sleep short, which is all that it should do.
        let _ = self.poll.poll(&mut self.events, Some(limit.min(TICK)));
        let ready = self
            .events
            .iter()
            .map(|event| (event.token().0, event.is_writable(), event.is_read_closed()));
        let mut frames = Vec::new();
        for (index, is_writable, has_hung_up) in ready.collect::<Vec<_>>() {
            let node = NodeId(index as u32);
            if is_writable {
                self.flush(node);
            }
            let Some(process) = &mut self.members[index].process else { continue };
            let is_alive = process.read(has_hung_up, &mut frames).is_ok();
            for frame in frames.drain(..) {
                match frame {
                    NodeFrame::Notice(notice) => self.on_notice(node, notice)?,
                    NodeFrame::Applied(states) => {
                        self.heard.states.extend(states.into_iter().map(|state| (node, state)));
                    }
                    _ => {}
                }
            }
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
            Notice::Ready { port, standing: status } => {
                self.members[node.index()].port = port;
                self.heard.statuses.push((node, status));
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
