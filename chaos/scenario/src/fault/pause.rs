//! `pause`: SIGSTOP, and SIGCONT when the fault ends.

use super::{Dice, Effect, Fault, KeyError, Keys, ProcessFault, Settings};
use crate::Selector;

#[derive(Clone, Debug)]
pub struct Pause {
    pub who: Selector,
}

impl Fault for Pause {
    const KIND: &str = "pause";
    const KEYS: &[&str] = &["who"];

    fn read(keys: &Keys) -> Result<Self, KeyError> {
        Ok(Self { who: keys.who()? })
    }

    fn write(&self) -> Settings {
        Settings::default().text("who", &self.who)
    }

    fn describe(&self) -> String {
        self.who.to_string()
    }

    fn effect(&self) -> Effect {
        Effect::processes(&self.who, ProcessFault::Pause)
    }

    fn draw(dice: &mut Dice) -> Option<Self> {
        Some(Self { who: dice.minority()? })
    }
}
