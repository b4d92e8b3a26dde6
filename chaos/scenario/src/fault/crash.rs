//! `crash`: SIGKILL, and a restart from the disk when the fault ends.

use super::{Dice, Disk, Effect, Fault, KeyError, Keys, ProcessFault, Settings};
use crate::Selector;

#[derive(Clone, Debug)]
pub struct Crash {
    pub who: Selector,
    /// Whether the disk is lost too, which makes the replica count as faulty.
    pub wipe: bool,
}

impl Fault for Crash {
    const KIND: &str = "crash";
    const KEYS: &[&str] = &["who", "wipe"];

    fn read(keys: &Keys) -> Result<Self, KeyError> {
        Ok(Self { who: keys.who()?, wipe: keys.flag("wipe")? })
    }

    fn write(&self) -> Settings {
        Settings::default().text("who", &self.who).bare("wipe", self.wipe)
    }

    fn describe(&self) -> String {
        format!("{}{}", self.who, if self.wipe { " (wiped)" } else { "" })
    }

    fn effect(&self) -> Effect {
        let disk = if self.wipe { Disk::Wiped } else { Disk::Kept };
        Effect::processes(&self.who, ProcessFault::Crash(disk))
    }

    fn draw(dice: &mut Dice) -> Option<Self> {
        Some(Self { who: dice.minority()?, wipe: false })
    }
}
