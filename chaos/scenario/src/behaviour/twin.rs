//! `twin`: two correct processes with one key. Each copy is honest; together they equivocate, vote
//! twice and forget their lock, as far as the network shows them different things.

use super::{Adversary, Behaviour, Leadership};
use qscale_protocol::{Output, Replica};

#[derive(Default)]
pub struct Twin {
    has_played: bool,
}

impl Behaviour for Twin {
    /// What it changes is a process, so each copy counts once.
    fn act(&mut self, replica: &mut Replica, out: &mut Output, _: &dyn Adversary) -> usize {
        replica.act(out);
        usize::from(!std::mem::replace(&mut self.has_played, true))
    }

    /// Two copies that hold different transactions propose different blocks.
    fn leadership(&self) -> Leadership {
        Leadership::Disruptive
    }
}
