//! `drop`, `duplicate` and `corrupt`: one fate for a share of the messages.

use super::{Dice, Effect, Fate, Fault, Impairment, KeyError, Keys, LinkFault, Settings, Transit};
use crate::Selector;
use crate::selector::from_and_to;
use crate::units::show_share;

macro_rules! share_of_messages {
    ($(#[$doc:meta])* $name:ident, $kind:literal, $fate:expr, $impairment:expr) => {
        $(#[$doc])*
        #[derive(Clone, Debug)]
        pub struct $name {
            pub who: Selector,
            pub to: Selector,
            /// From 0 to 1.
            pub rate: f64,
        }

        impl Fault for $name {
            const KIND: &str = $kind;
            const KEYS: &[&str] = &["who", "to", "rate"];

            fn read(keys: &Keys) -> Result<Self, KeyError> {
                let (who, to) = keys.links()?;
                Ok(Self { who, to, rate: keys.share("rate")? })
            }

            fn write(&self) -> Settings {
                Settings::links(&self.who, &self.to).share("rate", self.rate)
            }

            fn describe(&self) -> String {
                show_share(self.rate) + &from_and_to(&self.who, &self.to)
            }

            fn effect(&self) -> Effect {
                Effect::links(&self.who, &self.to, self.clone())
            }

            fn draw(dice: &mut Dice) -> Option<Self> {
                let (who, to) = dice.links()?;
                Some(Self { who, to, rate: dice.pick(&[0.5, 0.7, 0.9]) })
            }
        }

        impl LinkFault for $name {
            fn judge(&self, message: &Transit) -> Fate {
                if message.is_among(self.rate) { $fate } else { Fate::Untouched }
            }

            fn impairment(&self, _: (usize, usize)) -> Impairment {
                if self.rate > 0.0 { $impairment } else { Impairment::None }
            }
        }
    };
}

share_of_messages! {
    /// Loses them.
    Loss, "drop", Fate::Lost, Impairment::Lossy
}

share_of_messages! {
    /// Delivers them twice.
    Duplicate, "duplicate", Fate::Duplicated, Impairment::None
}

share_of_messages! {
    /// Flips a bit in each.
    Corrupt, "corrupt", Fate::Corrupted, Impairment::Lossy
}
