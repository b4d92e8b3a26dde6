//! `delay`: makes each message late by a time drawn from a range.

use super::{Dice, Effect, Fate, Fault, Impairment, KeyError, Keys, LinkFault, Settings, Transit};
use crate::Selector;
use crate::selector::from_and_to;
use crate::units::show_span;
use std::ops::RangeInclusive;
use std::time::Duration;

#[derive(Clone, Debug)]
pub struct Delay {
    pub who: Selector,
    pub to: Selector,
    pub by: RangeInclusive<Duration>,
}

impl Fault for Delay {
    const KIND: &str = "delay";
    const KEYS: &[&str] = &["who", "to", "by"];

    fn read(keys: &Keys) -> Result<Self, KeyError> {
        let (by, (who, to)) = (keys.span("by")?, keys.links()?);
        Ok(Self { who, to, by })
    }

    fn write(&self) -> Settings {
        Settings::links(&self.who, &self.to).text("by", show_span(&self.by))
    }

    fn describe(&self) -> String {
        show_span(&self.by) + &from_and_to(&self.who, &self.to)
    }

    fn effect(&self) -> Effect {
        Effect::links(&self.who, &self.to, self.clone())
    }

    fn draw(dice: &mut Dice) -> Option<Self> {
        let (who, to) = dice.links()?;
        Some(Self { who, to, by: dice.rounds(&[0, 1])..=dice.rounds(&[3, 6, 12]) })
    }
}

impl LinkFault for Delay {
    fn judge(&self, message: &Transit) -> Fate {
        let spread = self.by.end().saturating_sub(*self.by.start()).as_nanos() as u64;
        let extra = Duration::from_nanos(message.draw % spread.saturating_add(1));
        Fate::Delayed(*self.by.start() + extra)
    }

    fn impairment(&self, _: (usize, usize)) -> Impairment {
        Impairment::Slow(*self.by.end())
    }
}
