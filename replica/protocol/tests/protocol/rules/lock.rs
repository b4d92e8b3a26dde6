//! A lock that no proposal carries is passed on when a leader proposes beneath it.

use crate::harness::*;
use crate::net::Net;

fn passes_on(out: &Output, certificate: &Payload) -> bool {
    out.receivers(Kind::Certificate) == [0, 1, 2] && out.first(Kind::Certificate) == certificate
}

#[test]
fn a_bare_lock_is_gossiped_only_while_the_leader_proposes_beneath_it() {
    let kit = Kit::four();
    let locked = kit.block(kit.root, 1);
    let lock = kit.certified(locked.at);
    let mut peer = kit.peer(3);
    assert_eq!(peer.read(2, [&locked.payload, &lock]).receivers(Kind::Certificate), []);
    assert!(passes_on(&peer.read(3, [&kit.block(kit.root, 3).payload]), &lock));
    assert!(passes_on(&peer.read(4, []), &lock));
    peer.restart();
    assert!(passes_on(&peer.read(5, []), &lock));
    let above = kit.block(locked.at, 6);
    assert_eq!(peer.read(6, [&above.payload]).receivers(Kind::Certificate), []);
    // From here on, the highest proposal carries it.
    assert_eq!(peer.read(7, [&kit.block(kit.root, 7).payload]).receivers(Kind::Certificate), []);
}

#[test]
fn a_leader_on_a_branch_that_the_replica_does_not_hold_is_told_too() {
    let kit = Kit::four();
    let own = kit.chain(kit.root, [1, 2]);
    let lock = kit.certified(own[1].at);
    let other = kit.chain(kit.root, [3, 5]);
    let mut peer = kit.peer(3);
    peer.read(2, payloads(&own).chain([&lock]));
    let out = peer.step(vote_round(5), [&other[1].payload]);
    assert_eq!(out.ballot(), Ballot::MissingAncestors);
    assert!(passes_on(&out, &lock));
}

#[test]
fn a_replica_that_is_behind_the_leader_keeps_its_lock_to_itself() {
    let kit = Kit::four();
    let chain = kit.chain(kit.root, 1..=3);
    let inbox = [&chain[0].payload, &kit.certified(chain[0].at), &chain[2].payload];
    assert_eq!(kit.peer(3).read(3, inbox).receivers(Kind::Certificate), []);
}

#[test]
fn a_lock_taken_from_a_refused_proposal_travels() {
    let kit = Kit::four();
    let locked = kit.block(kit.root, 1);
    let refused = kit.carrying(locked.at, 2, &["bad"]);
    let out = kit.peer(3).read(3, payloads(&[locked.clone(), refused, kit.block(kit.root, 3)]));
    assert_eq!(out.rejected, [(Rejection::BadTransaction, 1)]);
    assert!(passes_on(&out, &kit.certified(locked.at)));
}

#[test]
fn a_lock_travels_alone_once_its_pair_of_rivals_is_no_longer_passed_on() {
    let kit = Kit::four();
    let [hidden, locked] = [1, 2].map(|epoch| kit.block(kit.root, epoch));
    let lock = kit.certified(locked.at);
    let inbox =
        [&locked.payload, &lock, &kit.certified(hidden.at), &kit.block(kit.root, 3).payload];
    let mut peer = kit.peer(3);
    let out = peer.read(3, inbox);
    assert_eq!([Kind::Conflict, Kind::Certificate].map(|kind| out.receivers(kind).len()), [3, 0]);
    assert!(passes_on(&peer.read(40, []), &lock));
}

#[test]
fn a_leader_with_a_long_tenure_learns_the_certificate_that_forwarders_formed() {
    for (n, q, committee, p_prop) in [(4, 3, None, 1.0), (60, 41, None, 0.1), (60, 5, Some(7), 0.1)]
    {
        let mut params = Params { forward_votes: true, tenure: 1000, committee, ..params(n, q) };
        params.rules.p_prop = Probability::new(p_prop);
        let mut net = Net::new(&Kit::new(params));
        net.calm(3);
        net.run(vote_round(5), |_, _, to| (to != 0).then_some(0));
        net.calm(14);
        assert!(net.lowest_commit() >= 9 && !net.has_forked(), "n={n}: {}", net.lowest_commit());
        let over_quota = |(reason, _): &(Rejection, u32)| *reason == Rejection::OverQuota;
        assert!(!net.members.iter().any(|member| member.rejected.iter().any(over_quota)));
    }
}
