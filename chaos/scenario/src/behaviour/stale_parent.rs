//! `stale-parent`: as leader, extends an old certified block. Only the lock stands against it.

use super::{Adversary, Behaviour, Leadership};
use qscale_protocol::{Block, Kind, Output, Replica};

/// One block back would only compete with the block that it has just certified, which nobody else
/// is locked on yet.
const BLOCKS_BACK: u64 = 3;

#[derive(Default)]
pub struct StaleParent;

impl Behaviour for StaleParent {
    fn act(&mut self, replica: &mut Replica, out: &mut Output, _: &dyn Adversary) -> usize {
        // A correct replica would pass on the certificate that its own proposal left out.
        if !replica.genesis().params.forward_votes {
            out.sends.retain(|(_, payload)| payload.kind() != Kind::Certificate);
        }
        let Some(draft) = replica.draft(out) else {
            replica.act(out);
            return 0;
        };
        let certificate = replica.certificate_at(replica.certified().height.minus(BLOCKS_BACK));
        let parent = certificate.as_ref().map_or(replica.genesis().block(), |old| old.block);
        let is_stale = parent.hash != draft.block.parent;
        let block = Block { height: parent.height.next(), parent: parent.hash, ..draft.block };
        replica.publish(&replica.signer().propose(block, certificate), out);
        usize::from(is_stale)
    }

    fn leadership(&self) -> Leadership {
        Leadership::Disruptive
    }
}
