//! Every acknowledged transaction is committed exactly once.

use crate::harness::{Testnet, pass};
use qscale_chaos::Cluster;
use qscale_protocol::driver::{Answer, Query};
use qscale_protocol::{Height, NodeId, Transaction};
use qscale_report::Verdict;

/// Read from the replica itself, so that the checker's count is not the only witness.
fn ledger(testnet: &mut Testnet, node: NodeId) -> Vec<Transaction> {
    let query = Query::Ledger { kappa: 5, from: Height(1), limit: u32::MAX };
    let Ok(Answer::Ledger { blocks, .. }) = testnet.cluster.ask(node, query) else { panic!() };
    let blocks = blocks.iter().map(|block| &block.proposal.proposal().unwrap().block);
    blocks.flat_map(|block| block.transactions.clone()).collect()
}

#[test]
fn each_is_committed_once_through_every_kind_of_trouble() {
    let troubles = [
        "partition groups=50%/rest from=5 until=20",
        "partition groups=20%/rest hold=true from=5 until=25",
        "partition groups=leader/rest one_way=true from=8 until=14",
        "byzantine who=10% does=equivocate; byzantine who=10% does=double-vote; \
         byzantine who=5% does=stale-parent",
        "byzantine who=10% does=silent-leader",
        "byzantine who=10% does=withhold-certificate",
        "byzantine who=10% does=twin; partition groups=twins,0-5/rest from=5 until=20",
        "crash who=30% from=5 phase=disseminate until=12; crash who=all from=15 phase=vote until=17",
        "corrupt rate=10% until=25; duplicate rate=30%; drop rate=10% until=25",
    ];
    for (trouble, seed) in troubles.iter().flat_map(|trouble| [(trouble, 1), (trouble, 2)]) {
        let text =
            format!("n=20 seed={seed} epochs=120 load.per_epoch=12 load.until=25; {trouble}");
        let mut testnet = Testnet::new(&text);
        let report = testnet.finish();
        assert_eq!(report.verdict, Verdict::Pass, "{text}: {:?}", report.reasons);
        assert!(report.load.submitted > 250, "{text}");
        assert_eq!(report.load.committed, report.load.submitted, "{text}");
        let correct = testnet.director.observer().running_correct().map(|(node, _)| node);
        for node in correct.collect::<Vec<_>>() {
            let mut ids: Vec<_> = ledger(&mut testnet, node).iter().map(|tx| *tx.id()).collect();
            assert_eq!(ids.len() as u64, report.load.submitted, "{text}");
            ids.sort_unstable();
            assert!(ids.windows(2).all(|pair| pair[0] != pair[1]), "{text}");
        }
    }
}

#[test]
fn a_repeat_and_a_crash_after_the_receipt_change_nothing() {
    let mut testnet = Testnet::new(
        "n=10 epochs=50; drop rate=1 who=4 until=4; crash who=4 from=3 phase=disseminate until=9",
    );
    let [alone, repeated] = ["alone", "repeated"].map(|text| Transaction::new(text.into()));
    testnet.play_through(2).director.submit(NodeId(4), alone);
    for (epoch, node) in [(2, 0), (2, 0), (2, 1), (5, 2), (30, 3)] {
        testnet.play_through(epoch).director.submit(NodeId(node), repeated.clone());
    }
    let load = testnet.finish().load;
    assert!(testnet.director.take_receipts().iter().all(|receipt| receipt.outcome.is_ok()));
    assert_eq!((load.submitted, load.committed, ledger(&mut testnet, NodeId(9)).len()), (2, 2, 2));
}

#[test]
fn five_hundred_keep_up_with_two_hundred_an_epoch() {
    let load = pass("n=500 epochs=30 load.per_epoch=200 load.size=250").load;
    assert_eq!((load.submitted, load.refused), (6_000, 0));
    // A commit takes five epochs, and the way to a leader up to two.
    assert!(load.pending <= 7 * 200, "{load:?}");
    assert!(load.latency_rounds.p99.is_some_and(|rounds| rounds <= 21), "{load:?}");
}
