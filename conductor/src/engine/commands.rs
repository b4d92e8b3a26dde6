//! What a user tells a running testnet: faults, heals and the pace.

use super::Engine;
use qscale_protocol::Round;
use qscale_scenario::{Clock, Command};
use qscale_tui::Control;
use std::collections::VecDeque;
use std::time::Duration;
use tokio::sync::oneshot::Sender;

const SLOWEST_PACE: Duration = Duration::from_secs(60);

type Outcome = Sender<Result<String, String>>;

#[derive(Default)]
pub struct Commands {
    /// For the next epoch.
    waiting: VecDeque<(Command, Outcome)>,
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
        match Command::parse(&words, self.director.scenario()) {
            Ok(command) => self.commands.waiting.push_back((command, reply)),
            Err(error) => _ = reply.send(Err(error.to_string())),
        }
    }

    pub fn control(&mut self, control: Control, reply: Outcome) {
        let done = match control {
            Control::Command(line) => {
                let words = shlex::split(&line).unwrap_or_else(|| vec![line]);
                return self.command(&words, reply);
            }
            _ if self.director.scenario().host.clock == Clock::Wall => {
                Err("on the wall clock the replicas keep their own time".into())
            }
            Control::Pause => {
                self.paused = Some(0);
                Ok("paused".into())
            }
            Control::Resume => {
                self.paused = None;
                Ok("running".into())
            }
            Control::Step => {
                self.paused = Some(self.paused.unwrap_or(0).saturating_add(1));
                Ok("one round".into())
            }
            Control::Pace(pace) => {
                self.pace = pace.min(SLOWEST_PACE);
                Ok(format!("a round takes at least {}", humantime::format_duration(self.pace)))
            }
        };
        self.publish();
        let _ = reply.send(done);
    }

    /// Applies the waiting commands, as an epoch is about to begin.
    pub(super) fn apply_commands(&mut self) {
        self.commands.drop_abandoned();
        let (round, mut is_changed) = (self.director.next_round(), false);
        // A heal waits an epoch behind a fault, which would otherwise never have been in force.
        while let Some((command, reply)) = self
            .commands
            .waiting
            .pop_front_if(|(command, _)| !is_changed || !matches!(command, Command::Heal))
        {
            let start = match &command {
                Command::Fault(fault) => round.plus(fault.phase as u64),
                _ => round,
            };
            match self.director.apply(command, &mut self.fleet) {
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
