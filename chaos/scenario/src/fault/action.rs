//! A fault of any kind, and the entry that stands for its kind in a catalog.

use super::{Dice, Effect, Fault, KeyError, Keys, Settings};
use std::any::Any;
use std::fmt;
use std::sync::Arc;

/// What a `[[fault]]` does, without its epochs. It displays as `partition 0-249 | rest`.
#[derive(Clone)]
pub struct Action(Arc<Boxed<dyn AnyFault>>);

struct Boxed<F: ?Sized> {
    kind: &'static str,
    effect: Effect,
    fault: F,
}

/// The part of [`Fault`] that needs no type.
trait AnyFault: Any + Send + Sync {
    fn settings(&self) -> Settings;
    fn words(&self) -> String;
}

impl<F: Fault> AnyFault for F {
    fn settings(&self) -> Settings {
        self.write()
    }

    fn words(&self) -> String {
        self.describe()
    }
}

impl<F: Fault> From<F> for Action {
    fn from(fault: F) -> Self {
        Self(Arc::new(Boxed { kind: F::KIND, effect: fault.effect(), fault }))
    }
}

impl Action {
    pub fn kind(&self) -> &'static str {
        self.0.kind
    }

    pub fn effect(&self) -> &Effect {
        &self.0.effect
    }

    pub fn settings(&self) -> Settings {
        self.0.fault.settings()
    }

    /// Whether it acts on processes rather than on links.
    pub fn is_process(&self) -> bool {
        self.effect().on_processes().is_some()
    }

    /// The fault itself, if it is of this kind.
    pub fn get<F: Fault>(&self) -> Option<&F> {
        (&self.0.fault as &dyn Any).downcast_ref()
    }
}

impl PartialEq for Action {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
            || (self.kind() == other.kind() && self.settings() == other.settings())
    }
}

impl fmt::Display for Action {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(format!("{} {}", self.kind(), self.0.fault.words()).trim_end())
    }
}

impl fmt::Debug for Action {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {:?}", self.kind(), self.settings())
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Kind {
    pub name: &'static str,
    pub keys: &'static [&'static str],
    pub read: fn(&Keys) -> Result<Action, KeyError>,
    pub draw: fn(&mut Dice) -> Option<Action>,
}

impl Kind {
    pub const fn of<F: Fault>() -> Self {
        Self {
            name: F::KIND,
            keys: F::KEYS,
            read: |keys| F::read(keys).map(Action::from),
            draw: |dice| F::draw(dice).map(Action::from),
        }
    }
}
