//! `double-vote`: votes for every proposal that it sees, and ignores its lock. Its coin must still
//! win, or nobody would count the vote.

use super::{Adversary, Behaviour};
use qscale_protocol::{Ballot, Event, Output, Replica};

#[derive(Default)]
pub struct DoubleVote;

impl Behaviour for DoubleVote {
    fn act(&mut self, replica: &mut Replica, out: &mut Output, _: &dyn Adversary) -> usize {
        replica.act(out);
        vote_despite(&[Ballot::TwoBlocks, Ballot::Locked], replica, out)
    }
}

/// If the replica has just abstained for one of these reasons, votes for all it holds anyway.
pub fn vote_despite(reasons: &[Ballot], replica: &Replica, out: &mut Output) -> usize {
    if !matches!(out.events.last(), Some(Event::Ballot(ballot)) if reasons.contains(ballot)) {
        return 0;
    }
    let blocks = replica.current_proposals().iter().map(|(block, _)| *block);
    let votes: Vec<_> = blocks.filter_map(|block| replica.signer().try_vote(block)).collect();
    for vote in &votes {
        out.events.push(Event::Ballot(Ballot::Voted(vote.block.hash)));
        replica.send_vote(vote.clone(), out);
    }
    votes.len()
}
