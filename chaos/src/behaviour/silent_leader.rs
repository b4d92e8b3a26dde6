//! `silent-leader`: never proposes, which also wastes the votes for the block before its turn.

use super::Behaviour;
use qscale_protocol::{Output, Replica};

pub struct SilentLeader;

impl Behaviour for SilentLeader {
    fn act(&mut self, replica: &mut Replica, out: &mut Output) -> usize {
        if replica.must_propose() {
            return 1;
        }
        replica.act(out);
        0
    }
}
