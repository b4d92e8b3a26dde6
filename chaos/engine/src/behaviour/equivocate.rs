//! `equivocate`: as leader, signs two blocks and tries to get both certified.
//!
//! Sent the usual way, both blocks would reach everyone and nobody would vote. So it waits a round
//! and sends each block straight to half of the correct replicas, who read it as the vote begins,
//! before gossip can show them the other. Every Byzantine replica gets both.

use super::double_vote::vote_despite;
use super::{Offence, next_leader, others};
use crate::SharedSchedule;
use qscale_protocol::{Ballot, Block, Draft, Output, Payload, Phase, Replica};

pub struct Equivocate {
    plan: SharedSchedule,
    /// The two proposals, during its own epoch.
    pair: Option<[Payload; 2]>,
}

impl Equivocate {
    pub fn new(plan: SharedSchedule) -> Self {
        Self { plan, pair: None }
    }

    fn sign_two(&mut self, replica: &mut Replica, out: &mut Output) -> usize {
        self.pair = replica.draft(out).map(|Draft { block, certificate }| {
            [0, 1].map(|extra| {
                replica.signer().propose(Block { extra, ..block.clone() }, certificate.clone())
            })
        });
        self.pair.iter().flatten().map(|proposal| replica.adopt(proposal, out)).count()
    }

    fn split(&self, pair: &[Payload; 2], replica: &Replica, out: &mut Output) -> usize {
        let (plan, epoch) = (self.plan.borrow(), replica.round().epoch());
        let (allies, correct): (Vec<_>, Vec<_>) =
            others(replica).partition(|peer| plan.role_of(peer.node(), epoch).is_some());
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

impl Offence for Equivocate {
    fn act(&mut self, replica: &mut Replica, out: &mut Output) -> usize {
        match (replica.round().phase(), &self.pair) {
            (Phase::Propose, _) => self.sign_two(replica, out),
            (Phase::Disseminate, Some(pair)) => self.split(pair, replica, out),
            (_, pair) => {
                // The next leader has voted by the time these arrive, and needs both to certify both.
                pair.iter().flatten().for_each(|proposal| out.send(next_leader(replica), proposal));
                replica.act(out);
                vote_despite(&[Ballot::TwoBlocks], replica, out)
            }
        }
    }
}
