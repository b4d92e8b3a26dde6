//! `flood`: also sends junk every round, half of it to the next leader, whose socket matters most.

use super::{Adversary, Behaviour, draws, next_leader};
use qscale_protocol::{
    Block, BlockRef, Draws, Fetch, Message, Output, Payload, Proposal, Replica, Vote,
};

/// Some garbage is long enough to need fragments.
const MAX_GARBAGE_BYTES: u64 = 2_000;
const FAR_FUTURE_EPOCHS: u64 = 1_000;

#[derive(Default)]
pub struct Flood {
    /// The first proposal that it saw, for replays.
    oldest: Option<Payload>,
}

impl Flood {
    fn junk(&self, kind: u64, replica: &Replica, draws: &mut Draws) -> Option<Payload> {
        let (block, highest) = replica.highest_proposal()?;
        let real = highest.proposal()?;
        // A real point of the curve, so that refusing it takes a pairing.
        let wrong = real.signature;
        let vote = |block| {
            Message::Vote(Vote { block, voter: replica.id(), signature: wrong, coin: Some(wrong) })
        };
        Some(Payload::new(match kind {
            0 => return self.oldest.clone(),
            1 => vote(BlockRef { epoch: block.epoch.plus(FAR_FUTURE_EPOCHS), ..*block }),
            2 => Message::Fetch(Fetch { want: replica.certified(), have: Vec::new() }),
            3 => vote(*block),
            4 => Message::Proposal(Proposal {
                block: Block { transactions: Vec::new(), extra: draws.word(), ..real.block },
                certificate: real.certificate.clone(),
                ..*real
            }),
            _ => return None,
        }))
    }
}

impl Behaviour for Flood {
    fn act(&mut self, replica: &mut Replica, out: &mut Output, adversary: &dyn Adversary) -> usize {
        replica.act(out);
        if self.oldest.is_none() {
            self.oldest = replica.highest_proposal().map(|(_, payload)| payload.clone());
        }
        let mut draws = draws(replica);
        let victims = [next_leader(replica), draws.replica(replica.genesis().params.n)];
        for victim in victims.into_iter().cycle().take(adversary.rate() as usize) {
            let payload = self.junk(draws.below(6), replica, &mut draws).unwrap_or_else(|| {
                let mut garbage = vec![0; 1 + draws.below(MAX_GARBAGE_BYTES) as usize];
                draws.fill(&mut garbage);
                Payload::decode(&garbage)
            });
            out.send(victim, &payload);
        }
        adversary.rate() as usize
    }

    fn default_rate(&self) -> Option<u32> {
        Some(20)
    }
}
