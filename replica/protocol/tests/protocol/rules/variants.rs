use crate::harness::*;
use crate::net::Net;

#[test]
fn with_vote_forwarding_a_silent_leader_does_not_cost_its_predecessors_block() {
    let epochs = |forward_votes| {
        let mut params = Params { forward_votes, ..params(10, 7) };
        params.rules.p_sample = Probability::new(0.7);
        let mut net = Net::new(&Kit::new(params));
        net.without(3, 7);
        let certified = (1..).map_while(|height| net.replica(0).certificate_at(Height(height)));
        certified.map(|certificate| certificate.block.epoch.0).collect::<Vec<_>>()
    };
    assert_eq!(epochs(false), [1, 2, 5, 6]);
    assert_eq!(epochs(true), [1, 2, 3, 5, 6]);
}

#[test]
fn a_vote_goes_to_the_public_sample_which_tells_the_leader_after_next() {
    let mut params = Params { forward_votes: true, ..params(20, 3) };
    params.rules.p_sample = Probability::new(0.3);
    let sample: Vec<_> = params.forwarders(Epoch(1)).iter().map(|id| id.0).collect();
    assert_ne!(params.forwarders(Epoch(1)), params.forwarders(Epoch(2)));
    let kit = Kit::new(params);
    let block = kit.block(kit.root, 1);
    let expected: Vec<_> = (0..20).filter(|id| *id == 1 || sample.contains(id)).collect();
    assert_eq!(kit.peer(9).step(3, [&block.payload]).receivers(Kind::Vote), expected);
    let votes = vote_payloads(&kit.votes(block.at));
    let mut forwarder = kit.peer(*sample.last().unwrap());
    assert_eq!(forwarder.step(4, &votes[..2]).receivers(Kind::Certificate), []);
    assert_eq!(forwarder.step(5, &votes[2..3]).receivers(Kind::Certificate), [2]);
    assert_eq!(forwarder.step(6, &votes[3..]).receivers(Kind::Certificate), []);
}

#[test]
fn a_static_committee_alone_votes_and_the_rest_learn_by_gossip() {
    let mut params = Params { committee: Some(7), ..params(20, 5) };
    (params.rules.p_vote, params.rules.p_prop) = (Probability(0), Probability::new(0.3));
    let kit = Kit::new(params);
    let members: Vec<_> = kit.genesis.committee().unwrap().iter().map(|id| id.0).collect();
    let direct: Vec<_> = (1..20).filter(|id| *id == 1 || members.contains(id)).collect();
    assert_eq!(kit.peer(0).step(1, []).receivers(Kind::Proposal), direct);
    let mut net = Net::new(&kit);
    net.calm(12);
    let voted = |id: &u32| {
        let events = &net.members[*id as usize].events;
        events.iter().any(|event| matches!(event, Event::Ballot(Ballot::Voted(_))))
    };
    assert_eq!((0..20).filter(voted).collect::<Vec<_>>(), members);
    assert!(members.len() == 7 && net.lowest_commit() >= 9 && !net.has_forked());

    let block = kit.block(kit.root, 1).at;
    let mut votes = kit.votes(block)[..4].to_vec();
    votes.push(kit.signer((0..20).find(|id| !members.contains(id)).unwrap()).vote(block, None));
    assert_eq!(kit.verifier().certificate(&kit.join(&votes)), Err(Rejection::LosingCoin));
}

#[test]
fn a_certificate_is_judged_by_the_parameters_of_its_blocks_epoch() {
    let changes = vec![(Epoch(3), params(4, 4).rules)];
    let kit = Kit::new(Params { changes, ..params(4, 3) });
    let holds = |epoch, voters| {
        let votes = kit.votes(kit.block(kit.root, epoch).at);
        kit.verifier().certificate(&kit.join(&votes[..voters])).is_ok()
    };
    assert_eq!([holds(2, 3), holds(2, 4), holds(3, 3), holds(3, 4)], [true, false, false, true]);
    let mut net = Net::new(&kit);
    net.calm(6);
    let size = |height| net.replica(0).certificate_at(Height(height)).unwrap().coins.len();
    assert_eq!([1, 2, 3, 4].map(size), [3, 3, 4, 4]);
}
