//! Seeded searches: the same cases every time, and no files written.

use crate::harness::*;
use crate::net::{Net, ledger, transactions};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::Index;
use proptest::test_runner::RngSeed;

fn cases(cases: u32) -> ProptestConfig {
    let rng_seed = RngSeed::Fixed(1);
    ProptestConfig { cases, rng_seed, failure_persistence: None, ..Default::default() }
}

fn draws(seed: u64) -> Draws {
    Draws::new(Hash::of(&seed.to_le_bytes()))
}

fn one_of_each_kind() -> Vec<Message> {
    let kit = Kit::four();
    let first = kit.carrying(kit.root, 1, &["a", "bc"]);
    let (second, certificate) = (kit.block(first.at, 2), kit.certificate(first.at));
    vec![
        Message::Proposal(second.proposal()),
        Message::Vote(kit.votes(first.at).remove(0)),
        Message::Certificate(certificate.clone()),
        Message::Conflict([certificate.clone(), certificate]),
        Message::Fetch(Fetch { want: second.at, have: vec![first.at] }),
        Message::Blocks(vec![first.proposal(), second.proposal()]),
        Message::Transactions(Batch::new(true, vec![tx("a")])),
    ]
}

/// Holds every key, and signs whatever it likes about real, misnamed and absurd blocks.
struct Adversary {
    kit: Kit,
    draws: Draws,
    made: Vec<Made>,
    epoch: u64,
}

impl Adversary {
    fn number(&mut self, usual: u64) -> u64 {
        let odd = [
            0,
            1,
            usual.saturating_add(1),
            usual.saturating_sub(1),
            1 << 32,
            u64::MAX - 1,
            u64::MAX,
        ];
        *odd.get(self.draws.below(60) as usize).unwrap_or(&usual)
    }

    fn made(&mut self) -> Option<Made> {
        let reach = 1 << self.draws.below(6);
        let back = self.draws.below(reach) as usize;
        self.made.iter().rev().nth(back).cloned()
    }

    fn block(&mut self) -> BlockRef {
        let BlockRef { height, epoch, hash } = self.made().map_or(self.kit.root, |made| made.at);
        BlockRef { height: Height(self.number(height.0)), epoch: Epoch(self.number(epoch.0)), hash }
    }

    fn messages(&mut self) -> Vec<Payload> {
        let (kit, block) = (self.kit.clone(), self.block());
        let text = self.draws.below(40).to_string();
        let message = match self.draws.below(9) {
            0..=2 => {
                let made = kit.carrying(block, self.number(self.epoch), &[&text]);
                if made.at.epoch.0 == self.epoch && made.at.height.0 <= self.epoch {
                    self.made.push(made.clone());
                }
                Message::Proposal(made.proposal())
            }
            3 => return vote_payloads(&kit.votes(block)),
            4 => Message::Certificate(kit.certificate(block)),
            5 => {
                let rival = BlockRef { height: block.height, ..self.block() };
                Message::Conflict([block, rival].map(|block| kit.certificate(block)))
            }
            6 => Message::Fetch(Fetch { want: block, have: vec![self.block(), self.block()] }),
            7 => Message::Blocks((0..4).filter_map(|_| Some(self.made()?.proposal())).collect()),
            _ => Message::Transactions(Batch::new(block.epoch.0 % 2 == 0, vec![tx(&text)])),
        };
        vec![Payload::new(message)]
    }
}

fn status(replica: &Replica) -> (BlockRef, Vec<BlockRef>) {
    (replica.certified(), replica.tips().to_vec())
}

/// Whether n=4 forks in 40 epochs when each leader is cut off, with chance 0.3, for 1 to 6 epochs.
fn forks_when_leaders_are_cut_off(commit_rule: CommitRule, seed: u64) -> bool {
    let mut net = Net::new(&Kit::new(Params { commit_rule, ..params(4, 3) }));
    let (mut draws, mut back_in) = (draws(seed), [0; 4]);
    for epoch in 1..=40 {
        if draws.below(10) < 3 {
            back_in[(epoch as usize - 1) % 4] = epoch + 1 + draws.below(6);
        }
        let is_linked = |id: u32| back_in[id as usize] <= epoch;
        net.run(vote_round(epoch), |_, from, to| (is_linked(from) && is_linked(to)).then_some(0));
    }
    net.has_forked()
}

#[test]
fn cutting_off_leaders_forks_the_papers_rule_and_never_the_anchored_one() {
    let forks = |rule| (0..300).filter(|seed| forks_when_leaders_are_cut_off(rule, *seed)).count();
    let (paper, anchored) = (forks(CommitRule::Paper), forks(CommitRule::Anchored));
    assert!((4..=20).contains(&paper) && anchored == 0, "{paper} and {anchored} of 300 seeds");
}

proptest! {
    #![proptest_config(cases(4000))]

    #[test]
    fn decoding_never_panics_and_accepts_one_encoding(
        which: Index,
        edits in vec((any::<Index>(), prop_oneof![0..3u8, any::<u8>()]), 0..4),
        cut: Option<Index>,
        tail in vec(any::<u8>(), 0..2),
    ) {
        let message = which.get(&one_of_each_kind()).clone();
        let original = Payload::new(message.clone()).encode();
        prop_assert_eq!(Payload::decode(&original).message().cloned(), Some(message));
        let mut bytes = original;
        edits.iter().for_each(|(place, byte)| *place.get_mut(&mut bytes) = *byte);
        bytes.truncate(cut.map_or(usize::MAX, |cut| cut.index(2 * bytes.len())));
        bytes.extend(tail);
        let payload = Payload::decode(&bytes);
        prop_assert_eq!((payload.encode(), *payload.id()), (bytes.clone(), Hash::of(&bytes)));
    }
}

proptest! {
    #![proptest_config(cases(150))]

    #[test]
    fn no_signed_nonsense_panics_a_replica_or_spoils_its_disk(seed: u64, forward_votes: bool) {
        let kit = Kit::new(Params { forward_votes, ..params(4, 3) });
        let mut peer = kit.peer(3);
        let mut adversary = Adversary { kit, draws: draws(seed), made: vec![], epoch: 0 };
        let mut round = 0;
        for _ in 0..120 {
            round += if adversary.draws.below(50) == 0 { 160 } else { 1 };
            adversary.epoch = Round(round).epoch().0;
            let inbox: Vec<_> = (0..3).flat_map(|_| adversary.messages()).collect();
            peer.step(round, &inbox);
        }
        peer.replica.ledger(adversary.number(2) as u8, Height(adversary.number(1)), usize::MAX);
        let before = status(&peer.replica);
        ledger(&peer.replica, 2);
        peer.restart();
        prop_assert_eq!(status(&peer.replica), before);
    }

    #[test]
    fn no_order_delay_loss_or_restart_forks_a_deterministic_quorum(
        seed: u64,
        (n, q) in prop_oneof![Just((4, 3)), Just((7, 5))],
        loss in 0..30u64,
        delay in 0..30u64,
        forward_votes: bool,
    ) {
        let mut net = Net::new(&Kit::new(Params { seed, forward_votes, ..params(n, q) }));
        let mut draws = draws(seed);
        let mut cut_until = vec![0; n as usize];
        let mut submitted = Vec::new();
        for round in 1..=vote_round(40) {
            // Random partitions rarely fork anything. Cutting off a leader as it proposes does.
            if Round(round).phase() == Phase::Propose && draws.below(10) < 3 {
                cut_until[(round / 3 % u64::from(n)) as usize] = round + 3 + 3 * draws.below(6);
            }
            let id = draws.replica(n).0;
            match draws.below(10) {
                0 => {
                    let before = status(net.replica(id));
                    net.restart(id);
                    prop_assert_eq!(status(net.replica(id)), before);
                }
                1 => {
                    submitted.push(tx(&round.to_string()));
                    net.members[id as usize].submissions.extend(submitted.last().cloned());
                }
                _ => {}
            }
            net.run(round, |_, from, to| {
                let is_cut = [from, to].iter().any(|id| round < cut_until[*id as usize]);
                let late = if draws.below(100) < delay { draws.below(12) } else { 0 };
                (!is_cut && draws.below(100) >= loss).then_some(late)
            });
        }
        net.calm(60);
        prop_assert!(!net.has_forked());
        submitted.sort_by_key(|transaction| *transaction.id());
        for member in &net.members {
            let replica = member.driver.replica();
            prop_assert!(replica.committed().epoch >= Epoch(57));
            let violation = member.events.iter().find(|e| matches!(e, Event::Violation { .. }));
            prop_assert_eq!(violation, None);
            prop_assert!(ledger(replica, 2).starts_with(&ledger(replica, 5)));
            let mut committed = transactions(replica);
            committed.sort_by_key(|transaction| *transaction.id());
            prop_assert_eq!(&committed, &submitted);
        }
    }
}
