//! `equivocate`: as leader, signs two blocks and tries to get both certified.
//!
//! Sent the usual way, both blocks would reach everyone and nobody would vote. So it waits a round
//! and sends each block straight to half of the correct replicas, who read it as the vote begins,
//! before gossip can show them the other. Every Byzantine replica gets both.

use super::double_vote::vote_despite;
use super::{Adversary, Behaviour, Leadership, next_leader, others};
use qscale_protocol::{Ballot, Block, Draft, Output, Payload, Phase, Replica};

#[derive(Default)]
pub struct Equivocate {
    /// The two proposals, during its own epoch.
    pair: Option<[Payload; 2]>,
}

impl Equivocate {
    fn sign_two(&mut self, replica: &mut Replica, out: &mut Output) -> usize {
        self.pair = replica.draft(out).map(|Draft { block, certificate }| {
            [0, 1].map(|extra| {
                replica.signer().propose(Block { extra, ..block.clone() }, certificate.clone())
            })
        });
        self.pair.iter().flatten().map(|proposal| replica.adopt(proposal, out)).count()
    }

    fn split(pair: &[Payload; 2], replica: &Replica, out: &mut Output, adversary: &dyn Adversary) -> usize {
        let (allies, correct): (Vec<_>, Vec<_>) =
            others(replica).partition(|peer| adversary.behaviour_of(*peer).is_some());
        out.sends.retain(|(_, gossip)| !pair.contains(gossip));
        let before = out.sends.len();
        for (half, proposal) in correct.chunks(correct.len().div_ceil(2).max(1)).zip(pair) {
            half.iter().for_each(|peer| out.send(*peer, proposal));
        }
        for ally in allies {
            pair.iter().for_each(|proposal| out.send(ally, proposal));
        }
        out.sends.len() - before
    }
}

impl Behaviour for Equivocate {
    fn act(&mut self, replica: &mut Replica, out: &mut Output, adversary: &dyn Adversary) -> usize {
        match (replica.round().phase(), &self.pair) {
            (Phase::Propose, _) => self.sign_two(replica, out),
            (Phase::Disseminate, Some(pair)) => Self::split(pair, replica, out, adversary),
            (_, pair) => {
                // The next leader has voted by the time these arrive, and needs both to certify both.
                pair.iter().flatten().for_each(|proposal| out.send(next_leader(replica), proposal));
                replica.act(out);
                vote_despite(&[Ballot::TwoBlocks], replica, out)
            }
        }
    }

    fn leadership(&self) -> Leadership {
        Leadership::Disruptive
    }
}
