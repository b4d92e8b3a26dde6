//! `skew`: sets a replica's wall clock ahead or behind.

use super::{Dice, Effect, Fault, KeyError, Keys, ProcessFault, Settings};
use crate::{Clock, Offset, Selector};

#[derive(Clone, Debug)]
pub struct Skew {
    pub who: Selector,
    pub by: Offset,
}

impl Fault for Skew {
    const KIND: &str = "skew";
    const KEYS: &[&str] = &["who", "by"];

    fn read(keys: &Keys) -> Result<Self, KeyError> {
        Ok(Self { who: keys.who()?, by: keys.offset("by")? })
    }

    fn write(&self) -> Settings {
        Settings::default().text("who", &self.who).text("by", self.by)
    }

    fn describe(&self) -> String {
        format!("{} by {}", self.who, self.by)
    }

    fn effect(&self) -> Effect {
        // A scenario's durations are at most a day.
        let ahead = match self.by {
            Offset::Ahead(by) => by.as_nanos() as i64,
            Offset::Behind(by) => -(by.as_nanos() as i64),
        };
        Effect::processes(&self.who, ProcessFault::Skew(ahead))
    }

    fn draw(dice: &mut Dice) -> Option<Self> {
        let (who, by) = (dice.minority()?, dice.rounds(&[1, 2]));
        let by = dice.pick(&[Offset::Ahead(by), Offset::Behind(by)]);
        (dice.host.clock == Clock::Wall).then_some(Self { who, by })
    }
}
