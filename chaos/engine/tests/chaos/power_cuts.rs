//! Power cuts, and what a replica must still know after one.

use crate::harness::{Testnet, pass, run};
use qscale_chaos::Cluster;
use qscale_protocol::{Epoch, Height, NodeId};
use qscale_report::Verdict;

#[test]
fn with_fsync_a_cut_of_everyone_in_any_phase_plays_like_a_crash() {
    for (seed, phase) in (1..=12).zip(["propose", "disseminate", "vote"].iter().cycle()) {
        let [cut, crash] = ["power-cut", "crash"].map(|kind| {
            pass(&format!(
                "n=7 seed={seed} epochs=40 host.fsync=true load.per_epoch=5 load.until=20 \
                 expect.load_committed=100%; {kind} who=all from=9 phase={phase} for=1 every=4 until=20"
            ))
        });
        assert_eq!((cut.digest, cut.faults[0].affected), (crash.digest, 3 * 7));
    }
}

#[test]
fn without_fsync_the_victim_loses_its_log_and_counts_as_faulty() {
    for (fsync, faulty, certified) in [(true, 0, 8), (false, 1, 0)] {
        let mut testnet = Testnet::new(&format!(
            "n=4 epochs=30 host.fsync={fsync} load.per_epoch=5; power-cut who=2 from=10 until=12"
        ));
        assert_eq!(testnet.finish().verdict, Verdict::Pass);
        assert_eq!(testnet.cluster.restarts[0].1.certified.height, Height(certified));
        assert_eq!(
            testnet.director.schedule().borrow().faulty(Epoch(30).last_round()).len(),
            faulty
        );
    }
    let report = run("n=4 epochs=40; power-cut who=all from=20 until=22");
    assert!(report.safety.violations > 0, "all have forgotten the chain, and begin another");
}

#[test]
fn a_cut_takes_what_an_earlier_crash_had_left_unflushed() {
    let mut testnet = Testnet::new(
        "n=4 epochs=30; crash who=2 from=10 until=15; power-cut who=2 from=12 until=13",
    );
    assert_eq!(testnet.finish().verdict, Verdict::Pass);
    assert_eq!(testnet.cluster.restarts[0].1.certified.height, Height(0));
}

#[test]
fn a_replica_that_restarts_with_less_than_it_had_fails_the_run() {
    let mut testnet = Testnet::new("n=4 epochs=30; crash who=2 from=10 until=12");
    // Behind the director's back, so that the replica still counts as correct.
    let mut draws = qscale_protocol::Draws::new(Default::default());
    testnet.play_through(10).cluster.cut_power(NodeId(2), &mut draws).unwrap();
    let report = testnet.finish();
    assert_eq!(report.verdict, Verdict::Fail);
    let reason = "Replica 2 had certified height 8 and committed height 4, but restarted from its \
                  disk with 0 and 0.";
    assert!(report.reasons.iter().any(|it| it == reason), "{:?}", report.reasons);
}
