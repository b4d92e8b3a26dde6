use crate::harness::*;
use crate::net::{Net, transactions};

fn submit(peer: &mut Peer, transaction: Transaction) -> Result<(), Refusal> {
    let mut receipt = Ok(());
    peer.with(|replica, out| receipt = replica.submit(transaction, out));
    receipt
}

fn proposed(leader: &mut Peer, epoch: u64) -> Vec<Transaction> {
    leader.step(propose_round(epoch), []);
    leader.replica.current_proposals()[0].1.proposal().unwrap().block.transactions.clone()
}

#[test]
fn a_transaction_is_stored_once_and_forwarded_to_the_coming_leaders() {
    let mut peer = Kit::four().peer(3);
    assert_eq!([(); 2].map(|()| submit(&mut peer, tx("a"))), [Ok(()); 2]);
    assert_eq!(peer.disk.log.len(), 1);
    peer.restart();
    assert_eq!(peer.step(1, []).receivers(Kind::Transactions), [1, 2]);
    assert_eq!(peer.step(2, []).receivers(Kind::Transactions), []);
    assert_eq!(peer.replica.locate(tx("a").id(), 2), Placement::Pending);
    assert_eq!(peer.replica.locate(tx("b").id(), 2), Placement::Unknown);
}

#[test]
fn it_is_committed_once_however_often_it_is_submitted() {
    let mut net = Net::new(&Kit::four());
    for epoch in [1, 2, 10, 20] {
        net.members.iter_mut().for_each(|member| member.submissions.push(tx("a")));
        net.calm(epoch);
    }
    for replica in net.replicas() {
        assert_eq!((transactions(replica), replica.pool_size()), (vec![tx("a")], 0));
        assert_eq!(replica.locate(tx("a").id(), 5), Placement::Committed(Height(1)));
        assert_eq!(replica.locate(tx("a").id(), 32), Placement::Pending);
    }
}

#[test]
fn it_outlasts_a_partition_and_a_restart_of_its_origin() {
    let mut net = Net::new(&Kit::four());
    net.members[3].submissions.push(tx("a"));
    net.without(3, 10);
    net.restart(3);
    net.without(3, 20);
    assert_eq!(transactions(net.replica(0)), []);
    net.calm(30);
    assert!(net.replicas().all(|replica| transactions(replica) == [tx("a")]));
}

#[test]
fn those_of_an_abandoned_block_are_proposed_again() {
    let kit = Kit::four();
    let (abandoned, winner) =
        (kit.carrying(kit.root, 1, &["a", "b"]), kit.carrying(kit.root, 2, &["b"]));
    let mut peer = kit.peer(3);
    ["a", "b"].into_iter().for_each(|text| submit(&mut peer, tx(text)).unwrap());
    peer.read(1, [&abandoned.payload, &kit.certified(abandoned.at)]);
    assert_eq!(peer.replica.pool_size(), 0);
    let out = peer.read(2, [&winner.payload, &kit.certified(winner.at)]);
    assert_eq!(out.receivers(Kind::Transactions), [2]);
    assert_eq!(proposed(&mut peer, 4), [tx("a")]);
}

#[test]
fn a_block_takes_the_oldest_that_fit() {
    let mut leader = Kit::new(Params { max_block: 16, ..params(4, 3) }).peer(0);
    ["one", "three", "two"].into_iter().for_each(|text| submit(&mut leader, tx(text)).unwrap());
    assert_eq!(proposed(&mut leader, 1), [tx("one"), tx("three")]);
}

#[test]
fn a_client_is_told_why_it_was_refused() {
    let mut peer = Kit::new(Params { max_block: 8, ..params(4, 3) }).peer(3);
    let receipts = ["", "12345", "bad", "1234"].map(|text| submit(&mut peer, tx(text)));
    assert_eq!(
        receipts,
        [Err(Refusal::Empty), Err(Refusal::TooLarge), Err(Refusal::Invalid), Ok(())]
    );
    assert_eq!((peer.disk.log.len(), peer.replica.pool_size()), (1, 1));
}

#[test]
fn a_full_pool_pushes_back_until_a_block_makes_room() {
    let kit = Kit::four();
    let large = |i: u8| Transaction::new(vec![i; 1_000_000]);
    let mut peer = kit.peer(3);
    // What peers send has its own room, so they cannot shut out clients.
    let batches: Vec<_> = (100..120)
        .map(|i| Payload::new(Message::Transactions(Batch::new(true, vec![large(i)]))))
        .collect();
    assert_eq!(peer.read(1, &batches).rejected, [(Rejection::PoolFull, 4)]);
    (0..16).for_each(|i| submit(&mut peer, large(i)).unwrap());
    assert_eq!(submit(&mut peer, large(16)), Err(Refusal::PoolFull));
    assert_eq!(submit(&mut peer, large(0)), Ok(()));
    let block = kit.altered(kit.root, 1, |draft| draft.block.transactions = vec![large(0)]);
    peer.read(2, [&block.payload, &kit.certified(block.at)]);
    assert_eq!(submit(&mut peer, large(16)), Ok(()));
}

#[test]
fn a_damaged_batch_invents_no_transaction() {
    let mut batch = Batch::new(true, vec![tx("a")]);
    batch.transactions[0] = tx("c");
    let mut peer = Kit::four().peer(3);
    let out = peer.read(1, [&Payload::new(Message::Transactions(batch))]);
    assert_eq!((out.rejected, peer.replica.pool_size()), (vec![(Rejection::Malformed, 1)], 0));
}
