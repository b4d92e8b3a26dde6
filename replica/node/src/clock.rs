//! The times at which rounds begin on the wall clock.

use borsh::{BorshDeserialize, BorshSerialize};
use qscale_protocol::Round;
use std::num::NonZeroU64;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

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
    pub(crate) fn since(&self, round: Round) -> Duration {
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
