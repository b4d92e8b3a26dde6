//! `silent`: sends nothing.

use super::{Adversary, Behaviour, Leadership};
use qscale_protocol::{Output, Replica};

#[derive(Default)]
pub struct Silent;

impl Behaviour for Silent {
    fn act(&mut self, replica: &mut Replica, out: &mut Output, _: &dyn Adversary) -> usize {
        out.sends.drain(..).count() + usize::from(replica.must_propose())
    }

    fn leadership(&self) -> Leadership {
        Leadership::Absent
    }
}
