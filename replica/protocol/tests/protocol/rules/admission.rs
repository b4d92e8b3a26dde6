//! Epochs, repeats and quotas, which come before any cryptography.

use crate::harness::*;
use qscale_protocol::driver::{Direct, Driver, MAX_MESSAGES_PER_LINK, Ready, Strategy};

fn forgeries(real: &Made, count: u8) -> Vec<Payload> {
    let forge = |i| Proposal { signature: Signature([i; 48]), ..real.proposal() };
    (0..count).map(|i| Payload::new(Message::Proposal(forge(i)))).collect()
}

fn burst<'a>(from: u32, payloads: impl IntoIterator<Item = &'a Payload>) -> Vec<Envelope> {
    payloads.into_iter().map(|payload| envelope(1, from, payload)).collect()
}

#[test]
fn the_next_epoch_waits_and_a_later_one_is_dropped() {
    let kit = Kit::four();
    let [next, later] = [2, 3].map(|epoch| kit.block(kit.root, epoch));
    let mut peer = kit.peer(3);
    let out = peer.read(1, [&next.payload, &later.payload]);
    assert_eq!((out.accepted(), out.rejected), (vec![], vec![(Rejection::FutureEpoch, 1)]));
    assert_eq!(peer.listen(propose_round(2), &[]).accepted(), [next.at]);
    assert_eq!(peer.read(3, []).accepted(), []);
}

#[test]
fn one_sender_cannot_fill_the_buffer_for_the_next_epoch() {
    let kit = Kit::four();
    let next = kit.block(kit.root, 2);
    let mut inbox = spread(&forgeries(&next, 50));
    inbox.push(envelope(50, 1, &next.payload));
    let mut peer = kit.peer(3);
    assert_eq!(peer.listen(3, &inbox).rejected, [(Rejection::BufferFull, 46)]);
    assert_eq!(peer.listen(4, &[]).accepted(), [next.at]);
}

#[test]
fn a_quota_binds_one_sender_and_forgeries_do_not_shut_out_the_real_block() {
    let kit = Kit::four();
    let real = kit.block(kit.root, 1);
    let inbox = [burst(1, &forgeries(&real, 50)), burst(2, [&real.payload])].concat();
    let mut peer = kit.peer(3);
    let out = peer.listen(2, &inbox);
    assert_eq!(out.rejected, [(Rejection::BadSignature, 4), (Rejection::OverQuota, 46)]);
    assert_eq!(peer.step(3, []).ballot(), Ballot::Voted(real.at.hash));
}

#[test]
fn a_repeat_is_checked_once_and_uses_no_quota() {
    let kit = Kit::four();
    let blocks = [0, 1].map(|extra| kit.rival(kit.root, 1, extra));
    let forged = forgeries(&blocks[0], 1);
    let votes = vote_payloads(&blocks.each_ref().map(|made| kit.votes(made.at).remove(0)));
    let inbox = burst(0, forged.iter().chain(&votes).flat_map(|payload| [payload; 9]));
    let out = kit.peer(1).with(|replica, out| replica.step(Round(4), &inbox, out));
    assert_eq!(out.rejected, [(Rejection::BadSignature, 1)]);
    assert!(blocks.iter().all(|made| out.events.contains(&Event::Tally(made.at, 1))));
}

#[test]
fn a_driver_sends_nothing_that_a_transport_would_refuse() {
    struct Flood;
    impl Strategy for Flood {
        fn step(
            &mut self,
            replica: &mut Replica,
            _: Round,
            _: &[Envelope],
            out: &mut Output,
        ) -> u32 {
            let longest = replica.genesis().params.max_message();
            (0..2000).for_each(|_| out.send(ReplicaId(1), &Payload::decode(b"x")));
            out.send(ReplicaId(2), &Payload::decode(&vec![9; longest + 1]));
            out.send(ReplicaId(3), &Payload::decode(&vec![9; longest]));
            0
        }
    }
    let mut driver = Driver::new(NodeId(0), Kit::four().peer(0).replica, Box::new(Flood));
    let mut ready = Ready::default();
    driver.play(Round(1), &mut vec![], &[], &mut Direct, &mut ready);
    let counts = [1, 2, 3].map(|to| ready.dispatches.iter().filter(|d| d.to.0 == to).count());
    assert_eq!(counts, [MAX_MESSAGES_PER_LINK, 0, 1]);
}
