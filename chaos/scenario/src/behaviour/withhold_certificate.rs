//! `withhold-certificate`: as leader, forms the certificate, proposes as if there were none, and
//! reveals it once its own block is certified at the same height.

use super::{Adversary, Behaviour, Leadership, others};
use qscale_protocol::{Epoch, Message, Output, Payload, Replica};

/// By then the rival block's certificate has spread, so the reveal makes a fork.
const HIDDEN_EPOCHS: u64 = 2;

#[derive(Default)]
pub struct Withhold {
    /// Each with the epoch of its reveal.
    hidden: Vec<(Epoch, Payload)>,
}

impl Behaviour for Withhold {
    fn act(&mut self, replica: &mut Replica, out: &mut Output, _: &dyn Adversary) -> usize {
        let epoch = replica.round().epoch();
        let mut changed = 0;
        for (_, certificate) in self.hidden.extract_if(.., |(reveal, _)| *reveal <= epoch) {
            changed += others(replica).map(|peer| out.send(peer, &certificate)).count();
        }
        if replica.must_propose() {
            for certificate in replica.take_certificates(out) {
                let payload = Payload::new(Message::Certificate(certificate));
                self.hidden.push((epoch.plus(HIDDEN_EPOCHS), payload));
                changed += 1;
            }
        }
        replica.act(out);
        changed
    }

    fn leadership(&self) -> Leadership {
        Leadership::Disruptive
    }
}
