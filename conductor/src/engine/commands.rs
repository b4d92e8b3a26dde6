//! What a user tells a running testnet: faults, heals and the pace.

use super::Engine;
use qscale_protocol::Round;
use qscale_scenario::{Clock, LiveCommand};
use std::collections::VecDeque;
use std::time::Duration;
use tokio::sync::oneshot::Sender;

const SLOWEST_PACE: Duration = Duration::from_secs(60);

type Outcome = Sender<Result<String, String>>;

#[derive(Default)]
pub struct Commands {
    /// For the next epoch.
    waiting: VecDeque<(LiveCommand, Outcome)>,
    /// Answers, each of which waits for the round in which its change begins.
    applied: Vec<(Round, String, Outcome)>,
}

impl Commands {
    /// A command whose user has given up must not strike when a pause ends, long after. This also
    /// bounds the queue, to one for each connection.
    fn drop_abandoned(&mut self) {
        self.waiting.retain(|(_, reply)| !reply.is_closed());
    }

    /// Answers the commands that are in force by the end of this round.
    pub fn confirm(&mut self, played: Round) {
        for (_, done, reply) in self.applied.extract_if(.., |(start, ..)| *start <= played) {
            let _ = reply.send(Ok(done));
        }
    }
}

impl Engine<'_> {
    /// Takes the words of `fault` or `heal`, and answers once the change is in force.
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
            match self.director.command(command, &mut self.fleet) {
                Ok(done) => {
                    is_changed = true;
                    self.commands.applied.push((
                        start,
                        format!("epoch {}: {done}", round.epoch()),
                        reply,
                    ));
                }
                Err(error) => _ = reply.send(Err(error.to_string())),
            }
        }
        if is_changed {
            self.save_scenario();
        }
    }
}
