//! A network fault: `mtu who=3 bytes=200` loses each longer message that replica 3 sends.

use qscale_conductor::fault::{
    Dice, Effect, Fate, Fault, KeyError, Keys, LinkFault, Settings, Transit,
};
use qscale_conductor::scenario::Selector;

#[derive(Clone)]
pub struct Mtu {
    who: Selector,
    to: Selector,
    bytes: u64,
}

impl Fault for Mtu {
    const KIND: &str = "mtu";
    const KEYS: &[&str] = &["who", "to", "bytes"];

    fn read(keys: &Keys) -> Result<Self, KeyError> {
        let (who, to) = keys.links()?;
        Ok(Self { who, to, bytes: keys.integer("bytes", 1..=65_535)? })
    }

    fn write(&self) -> Settings {
        Settings::links(&self.who, &self.to).bare("bytes", self.bytes)
    }

    fn describe(&self) -> String {
        format!("of {} bytes from {} to {}", self.bytes, self.who, self.to)
    }

    fn effect(&self) -> Effect {
        Effect::links(&self.who, &self.to, self.clone())
    }

    /// With this, hunts play it too.
    fn draw(dice: &mut Dice) -> Option<Self> {
        let (who, to) = dice.links()?;
        Some(Self { who, to, bytes: dice.pick(&[100, 200]) })
    }
}

impl LinkFault for Mtu {
    fn judge(&self, message: &Transit) -> Fate {
        if message.bytes as u64 > self.bytes { Fate::Lost } else { Fate::Untouched }
    }
}
