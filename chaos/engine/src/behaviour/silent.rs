//! `silent`: sends nothing.

use super::Offence;
use qscale_protocol::{Output, Replica};

pub struct Silent;

impl Offence for Silent {
    fn act(&mut self, replica: &mut Replica, out: &mut Output) -> usize {
        out.sends.drain(..).count() + usize::from(replica.must_propose())
    }
}
