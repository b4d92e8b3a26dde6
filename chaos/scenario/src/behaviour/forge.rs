//! `forge`: also sends votes, certificates and proposals that it has no right to. Each is signed
//! with real keys, so it is wrong in just one way, and would do harm if that check were missing.

use super::{Adversary, Behaviour, draws, next_leader};
use qscale_protocol::crypto::SecretKey;
use qscale_protocol::{
    Block, BlockRef, Certificate, Draws, Hash, Message, Output, Payload, Phase, Replica, ReplicaId,
    Signer, Vote, Voters,
};
use std::sync::Arc;

/// Gossip would spread a forgery that passed, so a few targets are enough.
const TARGETS: usize = 3;

#[derive(Default)]
pub struct Forge;

impl Forge {
    /// A vote with a losing coin, another epoch's coin or another's name.
    fn vote(replica: &Replica, draws: &mut Draws) -> Option<Message> {
        let (block, _) = replica.current_proposals().first()?;
        let (signer, genesis) = (replica.signer(), replica.genesis());
        let vote = signer.vote(*block, signer.coin(block.epoch));
        let other = ReplicaId((vote.voter.0 + 1) % genesis.params.n);
        Some(Message::Vote(match draws.below(2) {
            _ if !genesis.coin_wins(vote.voter, block.epoch, vote.coin.as_ref()) => vote,
            0 => Vote { coin: signer.coin(block.epoch.previous()), ..vote },
            _ => Vote { voter: other, ..vote },
        }))
    }

    /// A proposal in an epoch that another leads.
    fn proposal(replica: &Replica) -> Option<Payload> {
        let (epoch, parent) = (replica.round().epoch(), replica.certified());
        let height = parent.height.next();
        let block =
            Block { epoch, height, parent: parent.hash, transactions: Vec::new(), extra: 0 };
        let is_usurper = replica.genesis().params.leader(epoch) != replica.id();
        is_usurper.then(|| replica.signer().propose(block, replica.certificate_at(parent.height)))
    }

    /// A certificate for a block that does not exist, at the next height. Were it taken, that
    /// height could never be committed.
    fn certificate(replica: &Replica, draws: &mut Draws, adversary: &dyn Adversary) -> Option<Message> {
        let (genesis, epoch) = (replica.genesis(), replica.round().epoch());
        let q = genesis.params.rules_at(epoch).q as usize;
        let hash = Hash::of(&draws.word().to_le_bytes());
        let block = BlockRef { height: replica.certified().height.next(), epoch, hash };
        let vote = |signer: &Signer| signer.vote(block, signer.coin(epoch));

        let is_forger = |id: &ReplicaId| adversary.behaviour_of(*id) == Some("forge");
        let forgers = || (0..genesis.params.n).map(ReplicaId).filter(is_forger);
        let certificate = if forgers().next() == Some(replica.id()) {
            // The first forger signs for all, whatever their coins: losing coins, or a short quorum.
            let key = |id| SecretKey::from_seed(genesis.keys.scheme(), genesis.params.seed, id);
            let signers = forgers().take(q).map(|id| Signer::new(genesis.clone(), id, key(id)));
            let votes: Vec<_> = signers.map(|signer| vote(&signer)).collect();
            Certificate::from_votes(genesis, &votes.iter().collect::<Vec<_>>())?
        } else {
            // Its own vote q times over, as itself or under others' names.
            let mut repeated = Certificate::from_votes(genesis, &vec![&vote(replica.signer()); q])?;
            if draws.below(2) == 0 {
                repeated.voters = Voters::new(genesis.params.n, (0..q as u32).map(ReplicaId));
            }
            repeated
        };
        Some(Message::Certificate(Arc::new(certificate)))
    }
}

impl Behaviour for Forge {
    fn act(&mut self, replica: &mut Replica, out: &mut Output, adversary: &dyn Adversary) -> usize {
        replica.act(out);
        let mut draws = draws(replica);
        let mut targets =
            [(); TARGETS].map(|()| draws.replica(replica.genesis().params.n)).to_vec();
        let forgery = match replica.round().phase() {
            Phase::Propose => Self::proposal(replica),
            Phase::Disseminate => Self::certificate(replica, &mut draws, adversary).map(Payload::new),
            Phase::Vote => {
                targets = vec![next_leader(replica)];
                Self::vote(replica, &mut draws).map(Payload::new)
            }
        };
        forgery.map_or(0, |forgery| targets.iter().map(|peer| out.send(*peer, &forgery)).count())
    }
}
