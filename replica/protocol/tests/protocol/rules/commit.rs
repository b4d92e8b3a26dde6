use crate::harness::*;
use crate::net::{Net, ledger};

fn with_rule(commit_rule: CommitRule) -> Kit {
    Kit::new(Params { commit_rule, ..params(4, 3) })
}

/// The ledger's height after one chain with these epochs, all certified.
fn height(rule: CommitRule, kappa: u8, epochs: impl IntoIterator<Item = u64>) -> u64 {
    let kit = with_rule(rule);
    let chain = kit.chain(kit.root, epochs);
    let mut peer = kit.peer(3);
    peer.read(200, payloads(&chain).chain([&kit.certified(chain.last().unwrap().at)]));
    peer.tip(kappa).height.0
}

#[test]
fn the_ledger_ends_at_the_first_of_kappa_certified_blocks() {
    for rule in [CommitRule::Anchored, CommitRule::Paper] {
        for kappa in KAPPAS {
            let k = u64::from(kappa);
            assert_eq!([k - 1, k, k + 60].map(|last| height(rule, kappa, 1..=last)), [0, 1, 61]);
        }
    }
}

#[test]
fn the_epochs_of_a_run_must_be_consecutive() {
    for kappa in [2, 3, 5, 32] {
        let k = u64::from(kappa);
        assert_eq!(height(CommitRule::Paper, kappa, (1..k).chain(k + 1..2 * k)), 0);
    }
}

#[test]
fn after_a_gap_the_anchor_costs_one_block() {
    for kappa in [2, 3, 5, 32] {
        let run = |length: u8| [1].into_iter().chain((5..).take(length.into()));
        assert_eq!(height(CommitRule::Paper, kappa, run(kappa)), 2);
        assert_eq!(height(CommitRule::Anchored, kappa, run(kappa)), 0);
        assert_eq!(height(CommitRule::Anchored, kappa, run(kappa + 1)), 3);
    }
}

#[test]
fn a_rival_certificate_blocks_its_height_even_without_its_block() {
    let kit = Kit::four();
    for kappa in [2, 3, 5, 32] {
        let chain = kit.chain(kit.root, 1..=u64::from(kappa) + 2);
        let (last, earlier) = chain.split_last().unwrap();
        let rival = kit.certified(kit.rival(kit.root, 1, 1).at);
        let mut peer = kit.peer(3);
        peer.read(40, [&rival].into_iter().chain(payloads(earlier)));
        assert_eq!(peer.tip(kappa), kit.root);
        peer.read(41, [&last.payload]);
        assert_eq!(peer.tip(kappa), chain[1].at);
    }
}

#[test]
fn a_second_certificate_for_the_same_block_is_no_rival() {
    let kit = Kit::four();
    let chain = kit.chain(kit.root, 1..=3);
    let other =
        Payload::new(Message::Certificate(Arc::new(kit.join(&kit.votes(chain[0].at)[1..]))));
    let mut peer = kit.peer(3);
    peer.read(3, [&other].into_iter().chain(payloads(&chain)));
    assert_eq!(peer.tip(2), chain[0].at);
}

#[test]
fn a_tip_is_latched_and_a_conflicting_pick_is_reported_once() {
    let kit = Kit::four();
    let first = kit.carrying(kit.root, 1, &["a"]);
    let (kept, rival) = (kit.chain(first.at, 2..=3), kit.chain(kit.root, 10..=16));
    let mut peer = kit.peer(3);
    let out = peer.read(3, [&first.payload].into_iter().chain(payloads(&kept)));
    assert!(out.events.iter().any(|e| matches!(e, Event::Committed(h) if h.block == first.at)));
    let mut events = peer.read(15, payloads(&rival[..6])).events;
    events.extend(peer.read(16, [&rival[6].payload]).events);
    events.retain(|e| matches!(e, Event::Violation { .. } | Event::Committed(_)));
    assert_eq!(events, [Event::Violation { kappa: 2, kept: first.at, picked: rival[3].at }]);
    // Long after, when side branches are forgotten, the ledger can still be read.
    peer.read(500, []);
    assert_eq!(ledger(&peer.replica, 2), [first.at]);
    assert_eq!(peer.replica.locate(tx("a").id(), 2), Placement::Committed(Height(1)));
    assert_eq!(peer.tip(3), rival[3].at, "a more careful reader was not misled");
}

#[test]
fn a_larger_kappa_reads_a_prefix() {
    let mut net = Net::new(&Kit::four());
    net.calm(40);
    net.without(1, 50);
    net.calm(60);
    let ledgers: Vec<_> = KAPPAS.map(|kappa| ledger(net.replica(1), kappa)).collect();
    assert!(ledgers.windows(2).all(|pair| pair[0].starts_with(&pair[1])));
    assert!(ledgers[0].len() > 48 && !ledgers[30].is_empty() && ledgers[30].len() < 12);
}

/// p2 and then p1 certify a block and are cut off before their proposal leaves.
fn play_the_schedule(rule: CommitRule) -> Net {
    let mut net = Net::new(&with_rule(rule));
    net.calm(1);
    net.without(1, 4);
    net.run(vote_round(5), |_, from, to| (from > 1 && to > 1).then_some(0));
    net.without(0, 8);
    net
}

#[test]
fn the_papers_rule_forks_with_no_faulty_replica() {
    let net = play_the_schedule(CommitRule::Paper);
    let epochs = |id| ledger(net.replica(id), 2).iter().map(|b| b.epoch.0).collect::<Vec<_>>();
    assert_eq!((epochs(0), epochs(3)), (vec![3], vec![1, 6]));
    assert!(net.has_forked());
}

#[test]
fn the_anchored_rule_survives_the_same_schedule() {
    let mut net = play_the_schedule(CommitRule::Anchored);
    assert_eq!([0, 3].map(|id| net.replica(id).certified().epoch.0), [4, 7]);
    assert!(net.replicas().all(|replica| replica.committed().height == Height(0)));
    net.calm(16);
    assert!(net.lowest_commit() > 5 && !net.has_forked());
}
