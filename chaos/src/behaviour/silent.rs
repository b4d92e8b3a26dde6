//! `silent`: sends nothing.

use super::Behaviour;
use qscale_protocol::{Output, Replica};

pub struct Silent;

impl Behaviour for Silent {
    fn act(&mut self, replica: &mut Replica, out: &mut Output) -> usize {
        out.sends.drain(..).count() + usize::from(replica.must_propose())
    }
}
