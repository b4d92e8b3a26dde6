//! `bandwidth`: limits the bytes that leave each sender.

use super::{Dice, Effect, Fate, Fault, Impairment, KeyError, Keys, LinkFault, Settings, Transit};
use crate::Selector;
use crate::selector::from_and_to;
use crate::units::show_size;
use std::time::Duration;

#[derive(Clone, Debug)]
pub struct Bandwidth {
    pub who: Selector,
    pub to: Selector,
    /// In bytes per second, and at least 1.
    pub limit: u64,
}

impl Fault for Bandwidth {
    const KIND: &str = "bandwidth";
    const KEYS: &[&str] = &["who", "to", "limit"];

    fn read(keys: &Keys) -> Result<Self, KeyError> {
        let (limit, (who, to)) = (keys.bandwidth("limit")?, keys.links()?);
        Ok(Self { who, to, limit })
    }

    fn write(&self) -> Settings {
        Settings::links(&self.who, &self.to).text("limit", show_size(self.limit))
    }

    fn describe(&self) -> String {
        format!("{}/s{}", show_size(self.limit), from_and_to(&self.who, &self.to))
    }

    fn effect(&self) -> Effect {
        Effect::links(&self.who, &self.to, self.clone())
    }

    fn draw(dice: &mut Dice) -> Option<Self> {
        let (who, to) = dice.links()?;
        // Less than one proposal a round.
        let bytes = dice.pick(&[50.0, 100.0]) / dice.host.round_length().as_secs_f64();
        Some(Self { who, to, limit: bytes.ceil() as u64 })
    }
}

impl LinkFault for Bandwidth {
    fn judge(&self, message: &Transit) -> Fate {
        Fate::Queued(Duration::from_nanos(message.bytes as u64 * 1_000_000_000 / self.limit.max(1)))
    }

    fn impairment(&self, _: (usize, usize)) -> Impairment {
        Impairment::Slow(Duration::MAX)
    }
}
