//! `power-cut`: a crash that also loses what the replica had not flushed, and tears a write.

use super::{Dice, Disk, Effect, Fault, KeyError, Keys, ProcessFault, Settings};
use crate::Selector;

#[derive(Clone, Debug)]
pub struct PowerCut {
    pub who: Selector,
}

impl Fault for PowerCut {
    const KIND: &str = "power-cut";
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
        Effect::processes(&self.who, ProcessFault::Crash(Disk::Flushed))
    }

    /// Without `host.fsync` its victims would be faulty for good, and leave none for later faults.
    fn draw(dice: &mut Dice) -> Option<Self> {
        dice.minority().filter(|_| dice.host.fsync).map(|who| Self { who })
    }
}
