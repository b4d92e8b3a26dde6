//! The stepped clock: the conductor says when a round begins, and what must have arrived by then.
//!
//! A node sleeps on its control channel alone, so datagrams do not wake it. One that lacks a
//! datagram or a body has the conductor wake the sender.

use crate::Error;
use crate::control::{Command, Notice};
use crate::supervised::Session;
use crate::transport::{Timing, patience};
use qscale_protocol::{NodeId, Round};
use std::collections::BTreeSet;
use std::time::Instant;

impl Session<'_> {
    pub fn run_stepped(mut self) -> Result<(), Error> {
        let mut played = Box::default();
        let mut timing = Timing::Stepped(Round(0));
        let mut serving = false;
        loop {
            match self.channel.take()? {
                Some(Command::Play { round, senders }) => {
                    serving = false;
                    self.settle(round.previous(), &senders)?;
                    self.node.play(round, &mut played)?;
                    played = self.report(played)?;
                    timing = Timing::Stepped(round);
                }
                Some(Command::Settle { round, senders }) => {
                    serving = false;
                    self.settle(round.previous(), &senders)?;
                    self.channel.notify(&Notice::Settled)?;
                }
                Some(Command::Serve) => serving = true,
                Some(Command::KeepTime(clock)) => return self.run_on_wall(clock),
                Some(other) => self.obey(other)?,
                None if serving && !self.node.wait(Some(self.channel.fd()), None) => {
                    self.node.read_socket(timing);
                }
                None => self.channel.fill()?,
            }
        }
    }

    /// Returns once it holds all that `senders` sent it in `round`, bodies included. If that never
    /// happens, the conductor's time limit ends the run.
    fn settle(&mut self, round: Round, senders: &[NodeId]) -> Result<(), Error> {
        let mut woken = BTreeSet::new();
        let mut asked = Vec::new();
        let mut retry_at = None;
        let mut failures = 0;
        loop {
            self.node.read_socket(Timing::Stepped(round));
            let transport = &mut self.node.transport;
            let missing = transport.missing(round, senders);
            let mut need = Vec::new();
            let mut wake = |node| need.extend(woken.insert(node).then_some(node));
            let answered = asked.iter().all(|datagram| missing.binary_search(datagram).is_err());
            if missing.is_empty() {
                retry_at = None;
            } else if answered || retry_at <= Some(Instant::now()) {
                failures = if answered { 0 } else { failures + 1 };
                asked = transport.ask_again(round, &missing).to_vec();
                asked.iter().for_each(|(sender, _)| wake(*sender));
                retry_at = Some(Instant::now() + patience(failures));
            }
            let pull_at = transport.pull(round, wake);
            let Some(deadline) = retry_at.into_iter().chain(pull_at).min() else { return Ok(()) };
            if !need.is_empty() {
                self.channel.notify(&Notice::Need(need))?;
            }
            let limit = deadline.saturating_duration_since(Instant::now());
            if self.node.wait(Some(self.channel.fd()), Some(limit)) {
                // Commands wait for the round's end, but a hang-up must not.
                self.channel.fill()?;
            }
            if Instant::now() >= deadline {
                // A sender that was woken before its own round began has gone back to sleep.
                woken.clear();
            }
        }
    }
}
