//! The wall clock: a node keeps its own time from a common start.

use crate::control::{Command, Played};
use crate::node::Node;
use crate::supervised::Session;
use crate::transport::Timing;
use crate::{Error, sys};
use borsh::{BorshDeserialize, BorshSerialize};
use qscale_protocol::Round;
use std::num::NonZeroU64;
use std::os::fd::BorrowedFd;
use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};

/// A sleep is cut short after this, in case the system's clock was set or a signal was missed.
const LONGEST_SLEEP: Duration = Duration::from_millis(250);

/// When each round begins, in nanoseconds of Unix time.
#[derive(Clone, Copy, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct WallClock {
    /// The start of round 1.
    start: i128,
    round: NonZeroU64,
}

fn unix_nanos(time: SystemTime) -> i128 {
    time.duration_since(UNIX_EPOCH).unwrap_or_default().as_nanos() as i128
}

impl WallClock {
    /// A clock on which round `first` begins at `start`.
    pub fn new(first: Round, start: SystemTime, round: Duration) -> Self {
        let round = NonZeroU64::new(round.as_nanos() as u64).unwrap_or(NonZeroU64::MIN);
        let earlier = Self { start: 0, round }.start_of(first);
        Self { start: unix_nanos(start) - earlier, round }
    }

    fn start_of(&self, round: Round) -> i128 {
        let earlier = i128::from(self.round.get()).saturating_mul(round.previous().0.into());
        self.start.saturating_add(earlier)
    }

    /// The round that is under way, which is 0 before the start.
    pub fn now(&self) -> Round {
        let elapsed = unix_nanos(SystemTime::now()).saturating_sub(self.start);
        Round(clamped(elapsed.div_euclid(self.round.get().into()).saturating_add(1)))
    }

    /// The time left until this round begins.
    pub fn until(&self, round: Round) -> Duration {
        let left = self.start_of(round).saturating_sub(unix_nanos(SystemTime::now()));
        Duration::from_nanos(clamped(left))
    }

    /// The time since this round began.
    fn since(&self, round: Round) -> Duration {
        let gone = unix_nanos(SystemTime::now()).saturating_sub(self.start_of(round));
        Duration::from_nanos(clamped(gone))
    }

    /// This clock, running ahead by that many nanoseconds.
    pub fn skewed(self, nanoseconds: i64) -> Self {
        Self { start: self.start.saturating_sub(nanoseconds.into()), ..self }
    }
}

fn clamped(value: i128) -> u64 {
    value.clamp(0, u64::MAX.into()) as u64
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
            while let Some(command) = self.channel.take()? {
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
