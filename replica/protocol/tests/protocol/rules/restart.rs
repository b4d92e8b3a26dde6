use crate::harness::*;
use crate::net::Net;

#[test]
fn a_restarted_replica_never_votes_twice_in_an_epoch() {
    let kit = Kit::four();
    let [a, b] = [0, 1].map(|extra| kit.rival(kit.root, 1, extra));
    let mut peer = kit.peer(3);
    assert_eq!(peer.step(3, [&a.payload]).receivers(Kind::Vote), [1]);
    peer.restart();
    let out = peer.step(3, [&b.payload]);
    assert_eq!((out.ballot(), out.receivers(Kind::Vote)), (Ballot::AlreadyVoted, vec![]));
}

#[test]
fn a_restarted_leader_never_proposes_twice_in_an_epoch() {
    let mut leader = Kit::four().peer(0);
    let proposes = |out: Output| out.events.iter().any(|e| matches!(e, Event::Proposed(_)));
    assert!(proposes(leader.step(1, [])));
    leader.restart();
    assert!(!proposes(leader.step(1, [])));
}

#[test]
fn the_lock_survives_without_a_vote() {
    let kit = Kit::four();
    let chain = kit.chain(kit.root, [1, 2]);
    for lock in [chain[1].payload.clone(), kit.certified(chain[0].at)] {
        let mut peer = kit.peer(3);
        peer.read(2, [&lock, &chain[0].payload]);
        peer.restart();
        assert_eq!(peer.step(9, [&kit.block(kit.root, 3).payload]).ballot(), Ballot::Locked);
    }
}

#[test]
fn the_lock_survives_a_full_buffer_of_certificates() {
    let kit = Kit::four();
    let mut blocks: Vec<_> = (0..65).map(|extra| kit.rival(kit.root, 1, extra)).collect();
    blocks.sort_by_key(|made| made.at);
    let certificates: Vec<_> = blocks.iter().map(|made| kit.certified(made.at)).collect();
    let mut peer = kit.peer(3);
    peer.read(1, &certificates[..64]);
    // Fetches that fail leave no record, so they must not decide which certificate makes room.
    (2..600).for_each(|epoch| drop(peer.read(epoch, [])));
    peer.read(600, [&certificates[64], &blocks[64].payload]);
    assert_eq!(peer.replica.certified(), blocks[64].at);
    peer.restart();
    assert_eq!(peer.replica.certified(), blocks[64].at);
}

#[test]
fn a_tip_latched_just_before_a_rival_survives_for_an_unreported_kappa() {
    let kit = Kit::four();
    let (chain, rival) = (kit.chain(kit.root, 1..=3), kit.block(kit.root, 4));
    let votes = vote_payloads(&kit.votes(rival.at));
    let mut disk = Disk::default();
    let (mut leader, mut out) = (kit.restore_reporting(5, 0, &disk).unwrap(), Output::default());
    leader.step(Round(propose_round(5)), &spread(payloads(&chain).chain(&votes)), &mut out);
    assert!(out.events.contains(&Event::Conflict(Height(1))));
    assert_eq!(leader.tips()[0], chain[0].at);
    disk.append(leader.round(), &out.records);
    assert_eq!(kit.restore_reporting(5, 0, &disk).unwrap().tips(), leader.tips());
}

#[test]
fn all_may_crash_at_once_in_any_round() {
    for round in 120..123 {
        let mut net = Net::new(&Kit::four());
        net.run(round, |_, _, _| Some(0));
        for id in 0..4 {
            let before = (net.replica(id).certified(), net.replica(id).tips().to_vec());
            assert!(before.1[30].height > Height(0));
            net.restart(id);
            assert_eq!((net.replica(id).certified(), net.replica(id).tips().to_vec()), before);
        }
        net.calm(50);
        assert!(net.lowest_commit() >= 46 && !net.has_forked());
    }
}

#[test]
fn a_disk_that_lacks_something_is_refused() {
    let kit = Kit::four();
    let chain = kit.chain(kit.root, 1..=3);
    let mut peer = kit.peer(3);
    peer.read(3, payloads(&chain));
    let [first, second] = [0, 1].map(|i| *chain[i].payload.id());
    let mut disk = peer.disk;
    let mut restore = |records: &[Record]| {
        disk.log[0].records = records.to_vec();
        kit.restore(3, &disk).err()
    };
    let orphan =
        RestoreError::Invalid { id: second, height: Height(2), reason: Rejection::BadParent };
    assert_eq!(restore(&[Record::Accepted(second)]), Some(orphan));
    let uncertified = [Record::Accepted(first), Record::Committed(chain[0].at)];
    assert_eq!(restore(&uncertified), Some(RestoreError::UnknownCommit(chain[0].at)));
    let unknown = Hash::of(b"unknown");
    assert_eq!(restore(&[Record::Accepted(unknown)]), Some(RestoreError::Missing(unknown)));
}
