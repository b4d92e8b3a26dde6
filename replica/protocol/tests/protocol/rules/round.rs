//! The three phases, gossip and the lock.

use crate::harness::*;
use crate::net::Net;

/// n=40 with samples of about twelve and no gossip.
fn sampled() -> Kit {
    let mut params = params(40, 3);
    (params.rules.p_sample, params.rules.p_prop) = (Probability::new(0.3), Probability(0));
    Kit::new(params)
}

fn is_sampled(kit: &Kit, made: &Made, id: u32) -> bool {
    kit.genesis.in_sample(made.at.epoch, &made.proposal().sample.output(), ReplicaId(id))
}

#[test]
fn an_idle_leader_sends_an_empty_block_to_its_sample_and_the_next_leader() {
    let kit = sampled();
    let expected = kit.block(kit.root, 1);
    let out = kit.peer(0).step(1, []);
    assert_eq!(*out.first(Kind::Proposal), expected.payload);
    let layer: Vec<_> = (1..40).filter(|id| *id == 1 || is_sampled(&kit, &expected, *id)).collect();
    assert!((5..20).contains(&layer.len()));
    assert_eq!(out.receivers(Kind::Proposal), layer);
    assert!(kit.peer(1).step(1, []).sends.is_empty());
}

#[test]
fn only_the_proven_sample_disseminates() {
    let kit = sampled();
    let block = kit.block(kit.root, 1);
    for id in 2..40 {
        let receivers = kit.peer(id).step(2, [&block.payload]).receivers(Kind::Proposal);
        match is_sampled(&kit, &block, id) {
            true => assert!(receivers.contains(&1) && (4..24).contains(&receivers.len())),
            false => assert_eq!(receivers, []),
        }
    }
}

#[test]
fn a_candidate_votes_to_the_next_leader_if_its_coin_wins() {
    let mut params = params(20, 3);
    params.rules.p_vote = Probability::new(0.5);
    let kit = Kit::new(params);
    let block = kit.block(kit.root, 1);
    let winners: Vec<_> = kit.votes(block.at).iter().map(|vote| vote.voter.0).collect();
    assert!((5..16).contains(&winners.len()));
    for id in 0..20 {
        let out = kit.peer(id).step(3, [&block.payload]);
        let expected = match winners.contains(&id) {
            true => (Ballot::Voted(block.at.hash), vec![1]),
            false => (Ballot::CoinLost, vec![]),
        };
        assert_eq!((out.ballot(), out.receivers(Kind::Vote)), expected);
    }
}

#[test]
fn a_proposal_after_the_vote_round_gets_no_vote() {
    let kit = Kit::four();
    let (block, mut peer) = (kit.block(kit.root, 1), kit.peer(3));
    assert_eq!(peer.step(3, []).ballot(), Ballot::NoProposal);
    let late = peer.step(4, [&block.payload]);
    assert_eq!((late.accepted(), late.receivers(Kind::Vote)), (vec![block.at], vec![]));
    assert_eq!(peer.step(6, []).ballot(), Ballot::NoProposal);
}

#[test]
fn a_leader_certifies_with_exactly_the_q_lowest_ids_or_extends_what_it_had() {
    let kit = Kit::four();
    let block = kit.block(kit.root, 1);
    let votes = vote_payloads(&kit.votes(block.at));
    for (count, parent) in [(4, block.at), (3, block.at), (2, kit.root)] {
        let mut leader = kit.peer(1);
        let out = leader.step(4, votes[..count].iter().rev().chain([&block.payload]));
        assert!(out.events.contains(&Event::Tally(block.at, count as u32)));
        assert_eq!(leader.replica.current_proposals()[0].1, kit.block(parent, 2).payload);
    }
}

#[test]
fn gossip_carries_the_greatest_height_then_epoch_then_hash() {
    let kit = Kit::four();
    let chain = kit.chain(kit.root, [1, 2]);
    let mut twins = [0, 1].map(|extra| kit.rival(chain[0].at, 3, extra));
    twins.sort_by_key(|made| made.at.hash);
    let mut peer = kit.peer(3);
    peer.read(2, payloads(&chain));
    let out = peer.read(5, [&kit.block(kit.root, 5).payload]);
    assert_eq!(out.receivers(Kind::Proposal), [0, 1, 2]);
    assert_eq!(*out.first(Kind::Proposal), chain[1].payload);
    let out = peer.read(6, [&twins[1].payload, &twins[0].payload]);
    assert_eq!(*out.first(Kind::Proposal), twins[1].payload);
}

#[test]
fn the_lock_is_on_height_not_on_epoch() {
    let kit = Kit::four();
    let (chain, lucky) = (kit.chain(kit.root, [1, 2]), kit.block(kit.root, 3));
    let mut peer = kit.peer(2);
    peer.read(3, payloads(&chain).chain([&kit.certified(chain[1].at), &lucky.payload]));
    let level = kit.block(lucky.at, 4);
    assert_eq!(peer.step(vote_round(4), [&level.payload]).ballot(), Ballot::Locked);
    let above = kit.block(level.at, 5);
    assert_eq!(peer.step(vote_round(5), [&above.payload]).ballot(), Ballot::Voted(above.at.hash));
}

#[test]
fn a_certificate_locks_and_leads_only_once_its_ancestors_are_held() {
    let kit = Kit::four();
    let hidden = kit.chain(kit.root, [1, 2]);
    let mut peer = kit.peer(3);
    peer.read(2, [&hidden[1].payload, &kit.certified(hidden[1].at)]);
    let low = kit.block(kit.root, 3);
    assert_eq!(peer.step(vote_round(3), [&low.payload]).ballot(), Ballot::Voted(low.at.hash));
    peer.step(propose_round(4), []);
    assert_eq!(peer.replica.current_proposals()[0].0.height, Height(1));
    let out = peer.step(vote_round(4), [&hidden[0].payload]);
    assert_eq!((out.ballot(), peer.replica.certified()), (Ballot::Locked, hidden[1].at));
}

#[test]
fn a_proposal_without_its_ancestors_gets_no_vote() {
    let kit = Kit::four();
    let chain = kit.chain(kit.root, [1, 2]);
    assert_eq!(kit.peer(3).step(6, [&chain[1].payload]).ballot(), Ballot::MissingAncestors);
}

#[test]
fn small_networks_commit_a_block_per_epoch_and_reject_nothing() {
    for (n, q, scheme) in [(1, 1, Scheme::Ideal), (4, 3, Scheme::Bls), (7, 5, Scheme::Ideal)] {
        let mut net = Net::new(&Kit::with_scheme(params(n, q), scheme));
        net.calm(10);
        assert!(net.replicas().all(|replica| replica.committed().height == Height(8)));
        assert!(net.members.iter().all(|member| member.rejected.is_empty()) && !net.has_forked());
    }
}

#[test]
fn a_hundred_replicas_send_what_the_formula_says() {
    let [p_sample, p_vote, p_prop] = [0.3, 1.45 * 0.49, 0.06].map(Probability::new);
    let rules = Rules { q: 49, p_sample, p_vote, p_prop };
    let mut net =
        Net::new(&Kit::new(Params { rules, leaders: Leaders::Random, ..params(100, 49) }));
    net.calm(60);
    // 30 + 30² + 71 + 3·100·6 = 2,801, less what a replica would send to itself.
    assert!((2680..2880).contains(&(net.messages / 60)), "{}", net.messages / 60);
    assert!(net.replicas().all(|replica| replica.tips()[3].height == Height(55)));
}
