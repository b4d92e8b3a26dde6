//! The rounds in which a fault is in force.

use borsh::{BorshDeserialize, BorshSerialize};
use qscale_protocol::{Epoch, Round};
use qscale_scenario::{FaultEntry, Script};
use std::num::NonZeroU64;
use std::ops::Range;

/// The end of a fault that has none.
pub const NEVER: Round = Round(u64::MAX);

#[derive(Clone, Copy, Debug, BorshSerialize, BorshDeserialize)]
pub struct Timing {
    /// Its first round, and the first from which it is over for good.
    pub start: Round,
    pub end: Round,
    /// The rounds from one start to the next, and from each start to its end.
    repeat: Option<(NonZeroU64, u64)>,
}

impl Timing {
    pub(crate) fn once(start: Round, end: Round) -> Self {
        Self { start, end, repeat: None }
    }

    pub(super) fn of(fault: &FaultEntry, script: &Script) -> Self {
        let late = fault.phase as u64;
        let in_rounds = |(every, lasts)| Some((NonZeroU64::new(3 * every)?, 3 * lasts - late));
        Self {
            start: Epoch(fault.from).first_round().plus(late),
            end: fault.end(script).map_or(NEVER, |epoch| Epoch(epoch).first_round()),
            repeat: fault.period(script).and_then(in_rounds),
        }
    }

    pub fn repeats(&self) -> bool {
        self.repeat.is_some()
    }

    /// The span of rounds that this round is in.
    pub fn at(&self, round: Round) -> Option<Range<Round>> {
        (round < self.end).then(|| self.latest(round))?.filter(|span| span.contains(&round))
    }

    /// The last span that began by this round.
    pub fn latest(&self, round: Round) -> Option<Range<Round>> {
        let elapsed = round.min(self.end.previous()).0.checked_sub(self.start.0)?;
        let Some((every, lasts)) = self.repeat else { return Some(self.start..self.end) };
        let start = self.start.plus(elapsed - elapsed % every);
        Some(start..start.plus(lasts).min(self.end))
    }

    pub fn spans(&self) -> impl Iterator<Item = Range<Round>> {
        std::iter::successors(self.at(self.start), |span| {
            self.at(span.start.plus(self.repeat?.0.get()))
        })
    }
}
