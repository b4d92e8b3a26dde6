//! The wall clock: a node keeps its own time from a common start.

use crate::control::Played;
use crate::node::Node;
use crate::supervised::Session;
use crate::transport::Timing;
use crate::{Error, sys};
use borsh::{BorshDeserialize, BorshSerialize};
use qscale_protocol::Round;
use std::os::fd::BorrowedFd;
use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};

/// When each round begins, in nanoseconds of Unix time.
#[derive(Clone, Copy, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct WallClock {
    /// The start of round 1.
    start: i128,
    round: i128,
}

fn unix_nanos(time: SystemTime) -> i128 {
    time.duration_since(UNIX_EPOCH).unwrap_or_default().as_nanos() as i128
}

impl WallClock {
    /// A clock on which round `first` begins at `start`.
    pub fn new(first: Round, start: SystemTime, round: Duration) -> Self {
        let round = (round.as_nanos() as i128).max(1);
        Self { start: unix_nanos(start) - i128::from(first.previous().0) * round, round }
    }

    /// The round that is under way, which is 0 before the start.
    pub fn now(&self) -> Round {
        let begun = (unix_nanos(SystemTime::now()) - self.start).div_euclid(self.round) + 1;
        Round(begun.clamp(0, u64::MAX.into()) as u64)
    }

    /// The time left until this round begins.
    pub fn until(&self, round: Round) -> Duration {
        let begins =
            self.start.saturating_add(self.round.saturating_mul(round.previous().0.into()));
        Duration::from_nanos(
            (begins - unix_nanos(SystemTime::now())).clamp(0, u64::MAX.into()) as u64
        )
    }

    /// This clock, running ahead by that many nanoseconds.
    pub fn skewed(self, nanoseconds: i64) -> Self {
        Self { start: self.start - i128::from(nanoseconds), ..self }
    }
}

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
        Self { clock, last: clock.now().max(node.station.standing().round), socket_drops: 0 }
    }

    /// Plays the round that is due, or else waits for it, for a datagram or for `control`.
    pub fn tick(
        &mut self,
        node: &mut Node,
        control: Option<BorrowedFd>,
        played: &mut Played,
    ) -> Result<Tick, Error> {
        let clock = self.clock.skewed(node.harness.skew(self.last.next()));
        let now = clock.now();
        node.read_socket(Timing::Wall(now.max(self.last)));
        if now <= self.last {
            let pull_at = node.transport.pull(Round(u64::MAX), drop);
            let pull_in = pull_at.map(|at| at.saturating_duration_since(Instant::now()));
            let limit = clock.until(self.last.next()).min(pull_in.unwrap_or(Duration::MAX));
            return Ok(if node.wait(control, Some(limit)) {
                Tick::ControlIsReadable
            } else {
                Tick::Idle
            });
        }
        node.play(now, played)?;
        let missed =
            if node.harness.excuses(self.last, now) { 0 } else { now.since(self.last) - 1 };
        played.health.late_rounds = missed + u64::from(clock.now() > now);
        let drops = sys::socket_drops(node.transport.socket().udp()).unwrap_or(0);
        played.health.lost_datagrams = drops.saturating_sub(self.socket_drops);
        (self.last, self.socket_drops) = (now, drops);
        Ok(Tick::Played)
    }
}

impl Session<'_> {
    pub fn run_on_wall(mut self, clock: WallClock) -> Result<(), Error> {
        let mut pacer = Pacer::new(clock, &self.node);
        let mut played = Box::default();
        loop {
            while let Some(command) = self.channel.take()? {
                self.obey(command)?;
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
