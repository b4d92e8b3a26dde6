//! A Byzantine behaviour: `does = "abstain"` never votes, and is otherwise correct.

use qscale_conductor::behaviour::{Adversary, Behaviour};
use qscale_conductor::protocol::{Output, Phase, Replica};

pub struct Abstain;

impl Abstain {
    pub fn new() -> Self {
        Self
    }
}

impl Behaviour for Abstain {
    fn act(&mut self, replica: &mut Replica, out: &mut Output, _: &dyn Adversary) -> usize {
        if replica.round().phase() == Phase::Vote {
            // The number of messages that it changed, withheld or added.
            return 1;
        }
        replica.act(out);
        0
    }
}
