//! `silent-leader`: never proposes, which also wastes the votes for the block before its turn.

use super::{Adversary, Behaviour, Leadership};
use qscale_protocol::{Output, Replica};

#[derive(Default)]
pub struct SilentLeader;

impl Behaviour for SilentLeader {
    fn act(&mut self, replica: &mut Replica, out: &mut Output, _: &dyn Adversary) -> usize {
        if replica.must_propose() {
            return 1;
        }
        replica.act(out);
        0
    }

    fn leadership(&self) -> Leadership {
        Leadership::Absent
    }
}
