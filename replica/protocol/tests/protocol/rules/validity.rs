//! Proposals, votes, equivocation and conflicts.

use crate::harness::*;

#[test]
fn each_invalid_proposal_is_refused_for_its_reason() {
    use Rejection::*;
    let kit = Kit::new(Params { max_block: 16, ..params(4, 3) });
    let parent = kit.carrying(kit.root, 2, &["old"]);
    let good = kit.block(parent.at, 3);
    let signed = |change: &dyn Fn(&mut Draft)| kit.altered(parent.at, 3, change).payload;
    let carrying = |texts| kit.carrying(parent.at, 3, texts).payload;
    let tampered = |change: &dyn Fn(&mut Proposal)| {
        let mut proposal = good.proposal();
        change(&mut proposal);
        Payload::new(Message::Proposal(proposal))
    };
    let other_voters = Arc::new(kit.join(&kit.votes(parent.at)[1..]));
    let wrong_sample = tampered(&|p| {
        p.sample = kit.block(parent.at, 7).proposal().sample;
        p.signature = kit.key(2).sign(Domain::Proposal, &p.signed_bytes(kit.root.hash));
    });
    let cases = [
        (kit.signer(0).propose(good.proposal().block, good.proposal().certificate), BadSignature),
        (tampered(&|p| p.block.extra = 1), BadSignature),
        (tampered(&|p| p.certificate = Some(other_voters.clone())), BadSignature),
        (wrong_sample, BadSample),
        (signed(&|d| d.block.height = Height(3)), BadParent),
        (signed(&|d| d.block.parent = kit.root.hash), BadParent),
        (signed(&|d| d.certificate = None), BadParent),
        (kit.block(parent.at, 2).payload, BadParent),
        (kit.block(parent.at, 5).payload, FutureEpoch),
        (carrying(&["bad"]), BadTransaction),
        (carrying(&[""]), BadTransaction),
        (carrying(&["12345", "6789"]), BadTransaction),
        (carrying(&["a", "a"]), RepeatedTransaction),
        (carrying(&["old"]), RepeatedTransaction),
        (Payload::decode(b"garbage"), Malformed),
    ];
    for (case, (payload, reason)) in cases.into_iter().enumerate() {
        let out = kit.peer(1).step(vote_round(3), [&parent.payload, &payload]);
        assert_eq!(out.rejected, [(reason, 1)], "case {case}");
        assert_eq!((out.accepted(), out.receivers(Kind::Vote)), (vec![parent.at], vec![]));
    }
    let mut peer = kit.peer(1);
    let out = peer.read(3, [&parent.payload, &carrying(&["1234", "5678"])]);
    assert_eq!((out.accepted().len(), peer.replica.certified()), (2, parent.at));
}

#[test]
fn a_transaction_need_only_be_new_to_its_own_branch() {
    let kit = Kit::four();
    let first = kit.carrying(kit.root, 1, &["a"]);
    let mut peer = kit.peer(3);
    peer.read(1, [&first.payload, &kit.certified(first.at)]);
    let (again, rival) = (kit.carrying(first.at, 2, &["a"]), kit.carrying(kit.root, 3, &["a"]));
    let out = peer.read(3, [&again.payload, &rival.payload]);
    assert_eq!(out.accepted(), [rival.at]);
    assert_eq!(out.rejected, [(Rejection::RepeatedTransaction, 1)]);
}

#[test]
fn an_orphan_whose_certificate_misdates_its_parent_is_refused() {
    let kit = Kit::four();
    let parent = kit.block(kit.root, 3);
    let child = kit.block(BlockRef { epoch: Epoch(1), ..parent.at }, 2);
    let mut peer = kit.peer(3);
    let out = peer.read(3, [&child.payload, &parent.payload]);
    assert_eq!((out.accepted(), out.rejected), (vec![parent.at], vec![(Rejection::BadParent, 1)]));
    peer.restart();
}

#[test]
fn votes_may_come_before_their_block_and_bad_ones_spoil_nothing() {
    let kit = Kit::with_scheme(params(4, 3), Scheme::Bls);
    let block = kit.block(kit.root, 1);
    let votes = kit.votes(block.at);
    let forged = [
        Vote { signature: votes[2].signature, ..votes[0].clone() },
        Vote { signature: votes[2].signature, ..votes[1].clone() },
        Vote { coin: votes[0].coin, ..votes[2].clone() },
        Vote { voter: ReplicaId(4), ..votes[3].clone() },
        Vote { coin: None, ..votes[3].clone() },
    ];
    let mut leader = kit.peer(1);
    let mut rejected = leader.step(2, &vote_payloads(&forged)).rejected;
    rejected.sort_unstable();
    let expected =
        [(Rejection::BadSignature, 2), (Rejection::LosingCoin, 1), (Rejection::BadCoin, 2)];
    assert_eq!(rejected, expected);
    leader.step(3, &vote_payloads(&[&forged[..], &votes[1..]].concat()));
    leader.step(4, [&block.payload]);
    assert_eq!(*leader.replica.certificate_at(Height(1)).unwrap(), kit.join(&votes[1..]));
}

#[test]
fn only_the_next_leader_takes_votes_and_only_until_it_proposes() {
    let kit = Kit::four();
    let votes = vote_payloads(&kit.votes(kit.block(kit.root, 1).at));
    assert_eq!(kit.peer(2).step(4, &votes).rejected, [(Rejection::Unsolicited, 4)]);
    let mut leader = kit.peer(1);
    assert_eq!(leader.step(4, &votes[..2]).rejected, []);
    assert_eq!(leader.step(5, &votes[2..]).rejected, [(Rejection::LateVote, 2)]);
}

#[test]
fn a_voter_fills_two_slots_however_its_votes_are_repeated() {
    let kit = Kit::four();
    let votes = [0, 1, 2].map(|extra| kit.votes(kit.rival(kit.root, 1, extra).at).remove(0));
    let forged = Vote { coin: kit.signer(2).coin(Epoch(1)), ..votes[0].clone() };
    let mut leader = kit.peer(1);
    leader.step(1, &vote_payloads(&[votes[0].clone(), forged, votes[0].clone()]));
    assert_eq!(leader.step(2, &vote_payloads(&votes[..2])).rejected, []);
    assert_eq!(leader.step(3, &vote_payloads(&votes)).rejected, [(Rejection::ThirdBlock, 1)]);
}

#[test]
fn votes_for_height_zero_make_no_certificate() {
    let kit = Kit::four();
    let votes = kit.votes(BlockRef { height: Height(0), ..kit.block(kit.root, 1).at });
    let mut leader = kit.peer(1);
    assert_eq!(leader.step(4, &vote_payloads(&votes)).rejected, [(Rejection::Malformed, 4)]);
    leader.restart();
}

#[test]
fn two_blocks_are_kept_neither_gets_a_vote_and_a_third_needs_a_certificate() {
    let kit = Kit::four();
    let blocks = [0, 1, 2, 3].map(|extra| kit.rival(kit.root, 1, extra));
    let mut peer = kit.peer(3);
    let out = peer.step(3, payloads(&blocks[..3]));
    assert_eq!(
        (out.ballot(), out.accepted()),
        (Ballot::TwoBlocks, vec![blocks[0].at, blocks[1].at])
    );
    assert!(out.events.contains(&Event::Equivocation(Epoch(1))));
    assert_eq!(out.rejected, [(Rejection::ThirdBlock, 1)]);
    peer.read(2, [&kit.certified(blocks[3].at), &blocks[3].payload]);
    assert_eq!(peer.replica.certified(), blocks[3].at);
}

#[test]
fn one_block_under_two_certificates_is_no_equivocation() {
    let kit = Kit::four();
    let chain = kit.chain(kit.root, [1, 2]);
    let other = Arc::new(kit.join(&kit.votes(chain[0].at)[1..]));
    let copy = kit.altered(chain[0].at, 2, |draft| draft.certificate = Some(other));
    let out = kit.peer(3).step(6, payloads(&chain).chain([&copy.payload]));
    assert_eq!(out.ballot(), Ballot::Voted(copy.at.hash));
}

#[test]
fn a_conflict_is_gossiped_for_96_rounds_and_convinces_others() {
    let kit = Kit::four();
    let pair = [1, 2].map(|epoch| kit.certified(kit.block(kit.root, epoch).at));
    let mut peer = kit.peer(3);
    let out = peer.listen(10, &spread(&pair));
    assert_eq!(out.receivers(Kind::Conflict), [0, 1, 2]);
    let told = kit.peer(2).read(4, [out.first(Kind::Conflict)]);
    assert!(told.events.contains(&Event::Conflict(Height(1))));
    assert_eq!(told.first(Kind::Conflict), out.first(Kind::Conflict));
    assert_eq!(peer.listen(10 + 95, &[]).receivers(Kind::Conflict), [0, 1, 2]);
    assert_eq!(peer.listen(10 + 96, &[]).receivers(Kind::Conflict), []);
}

#[test]
fn the_pairs_carried_are_bounded_and_within_the_receivers_quota() {
    let kit = Kit::four();
    let (left, right) = (kit.chain(kit.root, 1..=10), kit.chain(kit.root, 11..=20));
    let out = kit.peer(3).read(20, payloads(&left).chain(payloads(&right)));
    assert_eq!(out.events.iter().filter(|event| matches!(event, Event::Conflict(_))).count(), 9);
    assert_eq!(out.receivers(Kind::Conflict).len(), 3 * 4);
    let to_two = out.sends.iter().filter(|(to, _)| to.0 == 2);
    let inbox: Vec<_> = to_two.map(|(_, payload)| envelope(60, 3, payload)).collect();
    assert_eq!(kit.peer(2).listen(61, &inbox).rejected, []);
}

#[test]
fn a_pair_must_be_two_blocks_at_one_height() {
    let kit = Kit::four();
    let chain = kit.chain(kit.root, [1, 2]);
    let pairs = [[0, 0], [0, 1]]
        .map(|pair| Payload::new(Message::Conflict(pair.map(|i| kit.certificate(chain[i].at)))));
    assert_eq!(kit.peer(3).read(2, &pairs).rejected, [(Rejection::Malformed, 2)]);
}

#[test]
fn a_certificate_for_height_zero_or_with_voter_n_is_malformed() {
    let kit = Kit::four();
    let block = kit.block(kit.root, 1).at;
    let at_genesis = kit.join(&kit.votes(BlockRef { height: Height(0), ..block })[..3]);
    let beyond = Certificate { voters: Voters(vec![0b1_0011]), ..kit.join(&kit.votes(block)[..3]) };
    for certificate in [at_genesis, beyond] {
        assert_eq!(kit.verifier().certificate(&certificate), Err(Rejection::Malformed));
    }
}

#[test]
fn an_invalid_proposal_is_no_proposal_to_vote_on() {
    let kit = Kit::four();
    let invalid = kit.carrying(kit.root, 1, &["bad"]);
    assert_eq!(kit.peer(3).step(3, [&invalid.payload]).ballot(), Ballot::NoProposal);
}

#[test]
fn a_vote_is_late_for_a_leader_that_missed_its_round_and_two_epochs_on_for_a_forwarder() {
    for (forward_votes, id, last_round) in [(false, 1, 4), (true, 3, 6)] {
        let kit = Kit::new(Params { forward_votes, ..params(4, 3) });
        let vote = spread(&vote_payloads(&kit.votes(kit.block(kit.root, 1).at)[..1]));
        assert_eq!(kit.peer(id).listen(last_round, &vote).rejected, []);
        assert_eq!(kit.peer(id).listen(last_round + 1, &vote).rejected, [(Rejection::LateVote, 1)]);
    }
}

#[test]
fn a_vote_is_late_once_the_leader_has_proposed_even_within_that_round() {
    let kit = Kit::four();
    let vote = spread(&vote_payloads(&kit.votes(kit.block(kit.root, 1).at)[..1]));
    let mut leader = kit.peer(1);
    leader.step(4, []);
    assert_eq!(leader.listen(4, &vote).rejected, [(Rejection::LateVote, 1)]);
}
