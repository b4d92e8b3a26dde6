//! The wall clock: a node keeps its own time from a common start.

use crate::control::{Command, Played};
use crate::node::Node;
use crate::supervised::Session;
use crate::transport::Timing;
use crate::{Error, WallClock, sys};
use qscale_protocol::Round;
use std::os::fd::BorrowedFd;
use std::time::{Duration, Instant};

/// A sleep is cut short after this, in case the system's clock was set or a signal was missed.
const LONGEST_SLEEP: Duration = Duration::from_millis(250);

/// Plays a node's rounds as they fall due.
pub struct Pacer {
    clock: WallClock,
    /// The last round played, or the one that was under way at the start.
    last: Round,
    socket_drops: u64,
}

pub enum Tick {
    Played,
    ControlIsReadable,
    Idle,
}

impl Pacer {
    pub fn new(clock: WallClock, node: &Node) -> Self {
        // Never a round that is on disk, even if the system's clock was set back.
        Self { clock, last: clock.now().max(node.driver.status().round), socket_drops: 0 }
    }

    /// Plays the round that is due, or else waits for it, for a datagram or for `control`.
    pub fn tick(
        &mut self,
        node: &mut Node,
        control: Option<BorrowedFd>,
        played: &mut Played,
    ) -> Result<Tick, Error> {
        // By the true time, or a clock that a fault has set far back would never reach its heal.
        let true_round = self.clock.now();
        let clock = self.clock.skewed(node.harness.skew(true_round));
        let now = clock.now();
        node.read_socket(Timing::Wall(now.max(self.last)));
        if now <= self.last {
            let pull_at = node.transport.pull(Round(u64::MAX), drop);
            let pull_in = pull_at.map(|at| at.saturating_duration_since(Instant::now()));
            let due_in = clock.until(self.last.next()).min(self.clock.until(true_round.next()));
            let limit = due_in.min(pull_in.unwrap_or(Duration::MAX)).min(LONGEST_SLEEP);
            return Ok(if node.wait(control, Some(limit)) {
                Tick::ControlIsReadable
            } else {
                Tick::Idle
            });
        }
        node.harness.set_elapsed(clock.since(now));
        node.play(now, played)?;
        // Rounds that it skipped show as gaps, to whoever reads its reports.
        played.health.late_rounds = u64::from(clock.now() > now);
        let drops = sys::socket_drops(node.transport.socket().udp()).unwrap_or(0);
        played.health.lost_datagrams = drops.saturating_sub(self.socket_drops);
        (self.last, self.socket_drops) = (now, drops);
        Ok(Tick::Played)
    }
}

impl Session<'_> {
    pub fn run_on_wall(mut self, clock: WallClock) -> Result<(), Error> {
        let mut pacer = Pacer::new(clock, &self.node);
        let (mut played, mut last) = (Box::default(), Round(u64::MAX));
        loop {
            while let Some(command) = self.next_command()? {
                match command {
                    Command::StopAfter(round) => last = round,
                    other => self.obey(other)?,
                }
            }
            if clock.now() > last {
                self.channel.fill()?;
                continue;
            }
            let readable = match pacer.tick(&mut self.node, Some(self.channel.fd()), &mut played)? {
                Tick::Played => {
                    played = self.report(played)?;
                    // A node that is always late never waits, and must still hear its conductor.
                    self.node.wait(Some(self.channel.fd()), Some(Duration::ZERO))
                }
                Tick::ControlIsReadable => true,
                Tick::Idle => false,
            };
            if readable {
                self.channel.fill()?;
            }
        }
    }
}
