//! `silent-leader`: never proposes, which also wastes the votes for the block before its turn.

use super::Offence;
use qscale_protocol::{Output, Replica};

pub struct SilentLeader;

impl Offence for SilentLeader {
    fn act(&mut self, replica: &mut Replica, out: &mut Output) -> usize {
        if replica.must_propose() {
            return 1;
        }
        replica.act(out);
        0
    }
}
