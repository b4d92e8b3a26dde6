//! The rules that only a replica's messages can show it to break.

use super::Rules;
use crate::qscale::chronicle::Chronicle;
use crate::setting::block;
use qscale_chaos::listener::{Read, Sent};
use qscale_protocol::{
    BlockRef, Certificate, Epoch, Hash, Message, NodeId, Phase, Proposal, Rejection, Round,
};
use std::collections::{BTreeSet, HashMap};
use std::ops::RangeInclusive;

/// Nothing that a correct replica sends earns one of these.
const INVALID: [Rejection; 10] = [
    Rejection::Malformed,
    Rejection::FutureEpoch,
    Rejection::BadSignature,
    Rejection::BadSample,
    Rejection::BadParent,
    Rejection::RepeatedTransaction,
    Rejection::WrongQuorum,
    Rejection::LosingCoin,
    Rejection::BadCoin,
    Rejection::BadAggregate,
];
/// A correct replica asks a peer once for each certificate that it keeps from it, at most 64, and
/// otherwise draws one. So many requests in a row are no chance.
const STUBBORN_FETCHES: u32 = 100;
/// The highest of the blocks that Byzantine replicas have shown a sound certificate for.
const MAX_BACKED: usize = 4096;
/// Proposed transactions are remembered in two generations of this many.
const TRANSACTIONS: usize = 50_000;

/// What the messages of the run have shown so far.
#[derive(Default)]
pub struct Traffic {
    corrupted: Option<RangeInclusive<Round>>,
    backed: BTreeSet<BlockRef>,
    /// The last block that each transaction was proposed in; the newer generation first.
    proposed: [HashMap<Hash, BlockRef>; 2],
    /// The last payload that was looked into, since each is sent many times in a row.
    examined: Hash,
}

impl Traffic {
    pub fn is_backed(&self, block: &BlockRef) -> bool {
        self.backed.contains(block)
    }
}

fn certificates(message: &Message) -> impl Iterator<Item = &Certificate> {
    let (proposals, bare): (&[Proposal], &[_]) = match message {
        Message::Proposal(proposal) => (std::slice::from_ref(proposal), &[]),
        Message::Blocks(page) => (page, &[]),
        Message::Certificate(certificate) => (&[], std::slice::from_ref(certificate)),
        Message::Conflict(pair) => (&[], pair),
        Message::Vote(_) | Message::Fetch(_) | Message::Transactions(_) => (&[], &[]),
    };
    proposals.iter().filter_map(|it| it.certificate.as_ref()).chain(bare).map(|it| &**it)
}

impl Rules {
    pub fn note_corruption(&mut self, round: Round) {
        let first = self.traffic.corrupted.as_ref().map_or(round, |rounds| *rounds.start());
        self.traffic.corrupted = Some(first..=round);
    }

    pub(super) fn fetch(&mut self, node: NodeId, epoch: Epoch, peer: NodeId) {
        let asking = &mut self.nodes[node.index()].asking;
        asking.take_if(|(last, ..)| *last != peer);
        let (_, since, times) = asking.get_or_insert((peer, epoch, 0));
        *times += 1;
        if *times == STUBBORN_FETCHES && self.setting.params.n > 2 {
            let what = format!(
                "began to ask replica {peer} for blocks, and went on asking only that one at least \
                 {times} times, though it heard nothing from it"
            );
            let since = *since;
            self.broke(node, since, &[], what);
        }
    }

    pub fn read(&mut self, message: &Read, are_both_correct: bool) {
        let setting = &self.setting;
        self.nodes[message.to.index()]
            .asking
            .take_if(|(peer, ..)| peer.0 == setting.id(message.from));
        if !are_both_correct
            || self.traffic.corrupted.as_ref().is_some_and(|rounds| rounds.contains(&message.sent))
        {
            return;
        }
        let &Read { kind, from, to, .. } = message;
        let is_timely_vote = kind == "vote" && message.sent.next() == message.round;
        match message.refusal {
            None if is_timely_vote => self.nodes[to.index()].votes_read.push(from),
            Some(reason)
                if INVALID.iter().any(|invalid| invalid.name() == reason)
                    || (is_timely_vote && reason != Rejection::BufferFull.name()) =>
            {
                let what = format!(
                    "refused a `{kind}` message as `{reason}`. No fault had touched it, so either it \
                     or the sender, replica {from}, is wrong"
                );
                self.broke(to, message.round.epoch(), &[], what);
            }
            _ => {}
        }
    }

    pub fn sent(&mut self, seen: &Chronicle, sent: &Sent, is_correct: bool) {
        let Some((id, message)) = sent.payload.and_then(|it| Some((*it.id(), it.message()?)))
        else {
            return;
        };
        if !is_correct {
            if std::mem::replace(&mut self.traffic.examined, id) != id {
                let sound =
                    certificates(message).filter(|it| self.is_sound(seen, it, sent.round.epoch()));
                for block in sound.map(|it| it.block).collect::<Vec<_>>() {
                    self.traffic.backed.insert(block);
                    if self.traffic.backed.len() > MAX_BACKED {
                        self.traffic.backed.pop_first();
                    }
                }
            }
            return;
        }
        let outbox = &mut self.nodes[sent.from.index()].outbox;
        match (message, sent.round.phase()) {
            (Message::Vote(vote), _) if !outbox.votes.contains(&vote.block) => {
                outbox.votes.push(vote.block)
            }
            (Message::Proposal(proposal), Phase::Propose)
                if proposal.block.epoch == sent.round.epoch() =>
            {
                outbox.proposal = sent.payload.cloned();
            }
            (
                Message::Proposal(_) | Message::Certificate(_) | Message::Conflict(_),
                Phase::Vote,
            ) => {
                let highest =
                    certificates(message).map(|it| it.block.height).max().unwrap_or_default();
                outbox.gossiped = outbox.gossiped.max(Some(highest));
            }
            _ => {}
        }
    }

    /// Whether it has q voters whose coins won, each of which voted or is Byzantine. Byzantine
    /// replicas may vote among themselves, and no message would show it.
    fn is_sound(&self, seen: &Chronicle, certificate: &Certificate, now: Epoch) -> bool {
        let (setting, epoch) = (&self.setting, certificate.block.epoch);
        let voted = seen.block(&certificate.block.hash).map(|it| &it.voters);
        let is_valid = |(place, voter): (usize, NodeId)| {
            setting.wins(voter, epoch, certificate.coins.get(place))
                && (setting.role(voter, now).is_some()
                    || voted.is_some_and(|it| it.contains(voter)))
        };
        let voters = || certificate.voters.iter().map(|id| id.node());
        voters().count() == setting.q(epoch) as usize && voters().enumerate().all(is_valid)
    }

    /// Checks what a correct replica has sent in this round, once its report is in.
    pub(super) fn outbox(&mut self, seen: &Chronicle, node: NodeId, epoch: Epoch) {
        let memory = &mut self.nodes[node.index()];
        let (outbox, voted) = (std::mem::take(&mut memory.outbox), memory.voted);
        let names: Vec<_> = outbox.votes.iter().take(2).map(block).collect();
        if outbox.votes.iter().any(|it| (it.epoch, it.hash) != voted) {
            let what = match &names[..] {
                [first, second] => format!("voted for both {first} and {second}"),
                _ => format!("sent a vote for {}, which the rules had refused", names.concat()),
            };
            let blocks: Vec<_> = outbox.votes.iter().map(|it| it.hash).collect();
            self.broke(node, epoch, &blocks, what);
        }
        let own = outbox.proposed.and_then(|hash| seen.block(&hash));
        let Some((own, proposal)) = own.zip(outbox.proposal.as_ref().and_then(|it| it.proposal()))
        else {
            return;
        };
        for transaction in &proposal.block.transactions {
            let proposed = &mut self.traffic.proposed;
            let earlier = proposed.iter().find_map(|known| known.get(transaction.id()).copied());
            if proposed[0].len() == TRANSACTIONS {
                proposed[1] = std::mem::take(&mut proposed[0]);
            }
            proposed[0].insert(*transaction.id(), own.at);
            let is_ancestor = |it: &BlockRef| {
                seen.lineage(own.at).find(|below| below.height <= it.height) == Some(*it)
            };
            if let Some(earlier) = earlier.filter(|it| self.first.is_none() && is_ancestor(it)) {
                let what = format!(
                    "proposed {} with a transaction that its ancestor {} holds already",
                    block(&own.at),
                    block(&earlier)
                );
                self.broke(node, epoch, &[own.at.hash, earlier.hash], what);
            }
        }
    }
}
