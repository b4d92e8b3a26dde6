//! The kinds of fault. Each is one file with its keys, its effect and its words.
//!
//! ```
//! use qscale_scenario::fault::{Effect, Fate, Fault, KeyError, Keys, LinkFault, Settings, Transit};
//! use qscale_scenario::{Catalog, Selector, Term};
//!
//! /// Loses every message that is longer than `bytes`.
//! #[derive(Clone)]
//! struct Mtu {
//!     bytes: u64,
//! }
//!
//! impl Fault for Mtu {
//!     const KIND: &str = "mtu";
//!     const KEYS: &[&str] = &["bytes"];
//!
//!     fn read(keys: &Keys) -> Result<Self, KeyError> {
//!         Ok(Self { bytes: keys.integer("bytes", 1..=65_535)? })
//!     }
//!
//!     fn write(&self) -> Settings {
//!         Settings::default().bare("bytes", self.bytes)
//!     }
//!
//!     fn describe(&self) -> String {
//!         format!("of {} bytes", self.bytes)
//!     }
//!
//!     fn effect(&self) -> Effect {
//!         Effect::links(&Selector::from(Term::All), &Selector::from(Term::All), self.clone())
//!     }
//! }
//!
//! impl LinkFault for Mtu {
//!     fn judge(&self, message: &Transit) -> Fate {
//!         if message.bytes as u64 > self.bytes { Fate::Lost } else { Fate::Untouched }
//!     }
//! }
//!
//! let catalog = Catalog::default().fault::<Mtu>();
//! assert!(catalog.fault_kinds().contains(&"mtu"));
//! ```

mod action;
mod dice;
mod effect;

pub use crate::error::Problem as KeyError;
pub use crate::keys::Keys;
pub use crate::settings::Settings;
pub use action::Action;
pub(crate) use action::Kind;
pub use dice::Dice;
pub use effect::{Disk, Effect, Fate, Impairment, LinkFault, ProcessFault, Scope, Transit};
pub use partition::Shape;
pub(crate) use partition::Sides;

macro_rules! built_in {
    ($($file:ident: $($fault:ident),+;)*) => {
        $(mod $file;)*
        $(pub use $file::{$($fault),+};)*
        pub(crate) const BUILT_IN: &[Kind] = &[$($(Kind::of::<$fault>(),)+)*];
    };
}

built_in! {
    partition: Partition;
    delay: Delay;
    share: Loss, Duplicate, Corrupt;
    bandwidth: Bandwidth;
    zones: Zones;
    crash: Crash;
    power_cut: PowerCut;
    pause: Pause;
    skew: Skew;
}

/// A kind of `[[fault]]`. When it is in force, its name and `only` are the entry's business.
pub trait Fault: Sized + Send + Sync + 'static {
    /// The value of `kind`.
    const KIND: &str;
    /// The keys of its own.
    const KEYS: &[&str];

    fn read(keys: &Keys) -> Result<Self, KeyError>;

    /// The keys that [`Fault::read`] reads back to the same fault. A run stores them, and sends
    /// them to its replica processes.
    fn write(&self) -> Settings;

    /// The words that follow its kind wherever it is shown.
    fn describe(&self) -> String;

    fn effect(&self) -> Effect;

    /// One at random, for the nemesis and for hunts. It must touch something within an epoch, and
    /// harm no more than the dice allow. A kind that gives `None` is never drawn.
    fn draw(_dice: &mut Dice) -> Option<Self> {
        None
    }
}
