//! What a user tells a running testnet: faults, heals, restarts and the pace.

use super::Engine;
use qscale_chaos::Director;
use qscale_chaos::schedule::Occurrence;
use qscale_protocol::Round;
use qscale_report::FaultReport;
use qscale_scenario::{Clock, LiveCommand};
use serde::{Deserialize, Serialize};
use std::collections::VecDeque;
use std::rc::Rc;
use std::time::Duration;
use tokio::sync::oneshot::Sender;

const SLOWEST_PACE: Duration = Duration::from_secs(60);
/// The epochs that a restart waits for another fault to let go of its replicas. The nemesis's
/// faults are shorter.
const RESTART_PATIENCE: u64 = 30;

type Outcome = Sender<Result<String, String>>;

#[derive(Default)]
pub struct Commands {
    /// For the next epoch.
    waiting: VecDeque<(LiveCommand, Outcome)>,
    /// Answers, each of which waits for the round in which its change begins.
    applied: Vec<(Round, String, Outcome)>,
    /// Answers that wait until the victims of a restart's crash are running.
    restarts: Vec<(Rc<Occurrence>, String, Outcome)>,
}

/// A line of `conductor faults`.
#[derive(Serialize, Deserialize)]
pub struct ListedFault {
    pub number: usize,
    pub active: bool,
    #[serde(flatten)]
    pub fault: FaultReport,
}

impl Commands {
    /// A command whose user has given up must not strike when a pause ends, long after. This also
    /// bounds the queue, to one for each connection.
    fn drop_abandoned(&mut self) {
        self.waiting.retain(|(_, reply)| !reply.is_closed());
    }

    /// Answers the commands that have done their work by the end of the last round.
    pub fn confirm(&mut self, director: &Director) {
        let played = director.next_round().previous();
        for (_, done, reply) in self.applied.extract_if(.., |(start, ..)| *start <= played) {
            let _ = reply.send(Ok(done));
        }
        for (crash, done, reply) in std::mem::take(&mut self.restarts) {
            match restart_outcome(&crash, &done, director) {
                Some(outcome) => _ = reply.send(outcome),
                None => self.restarts.push((crash, done, reply)),
            }
        }
    }
}

/// `None` while some of its replicas are down and will soon run.
fn restart_outcome(
    crash: &Occurrence,
    done: &str,
    director: &Director,
) -> Option<Result<String, String>> {
    let (played, schedule) = (director.next_round().previous(), director.schedule().borrow());
    let held = schedule.active(played).find_map(|fault| {
        let node = schedule.nodes().find(|node| crash.stops(*node) && fault.stops(*node))?;
        Some((node, fault.number)).filter(|_| !fault.is(crash))
    });
    if played.epoch() <= crash.start.epoch() {
        return None;
    }
    let Some((node, number)) = held else {
        return Some(Ok(format!("{done}; running again in epoch {}", played.epoch())));
    };
    let (fault, deadline) =
        (&director.script().faults[number], crash.start.epoch().0 + RESTART_PATIENCE);
    let may_end =
        fault.every.is_some() || fault.end(director.script()).is_some_and(|end| end <= deadline);
    (!may_end || played.epoch().0 > deadline).then(|| {
        Err(format!("{done}; but `{fault}` still holds replica {node} down, until `heal {number}`"))
    })
}

impl Engine<'_> {
    pub fn faults(&self) -> Vec<ListedFault> {
        let (observer, count) = (self.director.observer(), self.director.script().faults.len());
        let listed = |(number, fault): (usize, FaultReport)| {
            let active = match number < count {
                true => observer.active_faults().contains(&number),
                false => fault.from <= observer.round().epoch().0,
            };
            ListedFault { number, active, fault }
        };
        self.director.faults().into_iter().enumerate().map(listed).collect()
    }

    /// Takes the words of `fault`, `heal` or `restart`, and answers once the change is made.
    pub fn command(&mut self, words: &[String], reply: Outcome) {
        self.commands.drop_abandoned();
        let words: Vec<_> = words.iter().map(String::as_str).collect();
        match LiveCommand::parse(&words, self.director.script()) {
            Ok(command) => self.commands.waiting.push_back((command, reply)),
            Err(error) => _ = reply.send(Err(error.to_string())),
        }
    }

    /// Sets the rounds that may still be played, given those that are left. `None` lets it run.
    pub fn pause(&mut self, rounds: impl FnOnce(u32) -> Option<u32>) -> Result<(), String> {
        self.retime(|engine| engine.paused = rounds(engine.paused.unwrap_or(0)))
    }

    pub fn set_pace(&mut self, pace: Duration) -> Result<(), String> {
        self.retime(|engine| engine.pace = pace.min(SLOWEST_PACE))
    }

    fn retime(&mut self, change: impl FnOnce(&mut Self)) -> Result<(), String> {
        if self.director.script().host.clock == Clock::Wall {
            return Err("on the wall clock the replicas keep their own time".into());
        }
        change(self);
        self.publish();
        Ok(())
    }

    /// Applies the waiting commands, as an epoch is about to begin.
    pub(super) fn apply_commands(&mut self) {
        self.commands.drop_abandoned();
        let (round, mut is_changed) = (self.director.next_round(), false);
        // A heal waits an epoch behind a fault, which would otherwise never have been in force.
        while let Some((command, reply)) = self
            .commands
            .waiting
            .pop_front_if(|(command, _)| !is_changed || !matches!(command, LiveCommand::Heal(_)))
        {
            let start = match &command {
                LiveCommand::Fault(fault) | LiveCommand::FaultFromNow(fault) => {
                    round.plus(fault.phase as u64)
                }
                _ => round,
            };
            let next_number = self.director.script().faults.len();
            let restart = matches!(command, LiveCommand::Restart(_)).then_some(next_number);
            match self.director.command(command, self.fleet.cluster()) {
                Ok(done) => {
                    is_changed = true;
                    let done = format!("epoch {}: {done}", round.epoch());
                    let schedule = self.director.schedule().borrow();
                    match restart.and_then(|own| schedule.active(round).find(|it| it.number == own))
                    {
                        Some(crash) => self.commands.restarts.push((crash, done, reply)),
                        None => self.commands.applied.push((start, done, reply)),
                    }
                }
                Err(error) => _ = reply.send(Err(error.to_string())),
            }
        }
        if is_changed {
            self.save_scenario();
        }
    }
}
