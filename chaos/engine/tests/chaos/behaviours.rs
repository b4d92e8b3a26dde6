//! Each Byzantine behaviour really acts, and a tenth of 500 cannot stop or split the rest.
//!
//! A pass says that safety held, that all reached `min_height`, and that every entry changed something.

use crate::harness::{Testnet, pass, run};
use qscale_protocol::{Ballot, Event};
use qscale_report::{RunReport, StallCause, Verdict};

fn among_500(entries: &str) -> RunReport {
    pass(&format!("n=500 epochs=40 expect.min_height=10; {entries}"))
}

fn stalls(report: &RunReport, cause: StallCause) -> u64 {
    report.stalls.get(&cause).copied().unwrap_or(0)
}

#[track_caller]
fn assert_rejected(report: &RunReport, reasons: &[&str]) {
    for reason in reasons {
        assert!(report.rejected.contains_key(*reason), "no {reason} in {:?}", report.rejected);
    }
}

#[test]
fn silent_sends_nothing_from_its_first_epoch() {
    assert!(stalls(&among_500("byzantine who=10% does=silent"), StallCause::NoProposal) > 0);
    let mut testnet = Testnet::new("n=10 epochs=20; byzantine who=3 does=silent from=5");
    testnet.finish();
    let sending = testnet.cluster.reports.iter().filter(|(node, report)| {
        node.0 == 3 && report.traffic.iter().any(|traffic| traffic.messages > 0)
    });
    assert_eq!(sending.map(|(_, report)| report.round.epoch().0).max(), Some(4));
}

#[test]
fn a_silent_leader_costs_its_own_block_and_the_one_before() {
    let report = among_500("byzantine who=10% does=silent-leader");
    assert_eq!(stalls(&report, StallCause::NoProposal), report.faults[0].affected);
    assert!(stalls(&report, StallCause::NextLeaderSilent) > 0);
}

#[test]
fn equivocators_sign_two_blocks() {
    assert!(among_500("byzantine who=10% does=equivocate").chain.equivocations > 0);
}

#[test]
fn equivocators_certify_both_blocks_just_when_they_are_enough() {
    let chain = |who| {
        let setting = "n=10 epochs=20 protocol.leaders=round-robin";
        run(&format!("{setting}; byzantine who={who} does=equivocate")).chain
    };
    let (four, three) = (chain("0,2,4,6"), chain("0,2,4"));
    assert_eq!((four.equivocations, four.forks), (8, 8));
    assert_eq!((three.equivocations, three.forks), (6, 0));
}

#[test]
fn double_voters_vote_for_both_blocks() {
    among_500("byzantine who=5% does=equivocate; byzantine who=5% does=double-vote");
    let report = run("n=10 epochs=9 protocol.leaders=round-robin; \
         byzantine who=2 does=equivocate; byzantine who=7-9 does=double-vote");
    assert_eq!((report.chain.forks, report.faults[1].affected), (1, 6));
    assert_eq!(report.timeline[2].candidates, 10);
}

#[test]
fn a_withheld_certificate_makes_a_fork_when_revealed() {
    assert!(among_500("byzantine who=10% does=withhold-certificate").chain.forks > 0);
}

#[test]
fn the_lock_refuses_a_stale_parent() {
    let report = among_500("byzantine who=10% does=stale-parent");
    let refused = report.timeline.iter().filter(|entry| entry.stall == Some(StallCause::Locked));
    assert_eq!(refused.filter(|entry| entry.votes == 0).count() as u64, report.faults[0].affected);
}

#[test]
fn a_double_voter_ignores_its_lock() {
    let mut testnet = Testnet::new(
        "n=10 epochs=9 protocol.leaders=round-robin; \
         byzantine who=7 does=stale-parent; byzantine who=1 does=double-vote",
    );
    testnet.finish();
    let voters = testnet.cluster.reports.iter().filter(|(_, report)| {
        let is_vote = |event: &Event| matches!(event, Event::Ballot(Ballot::Voted(_)));
        report.round.epoch().0 == 8 && report.events.iter().any(is_vote)
    });
    assert_eq!(voters.map(|(node, _)| node.0).collect::<Vec<_>>(), [1]);
}

#[test]
fn a_flood_costs_no_commits() {
    let (flooded, calm) = (among_500("byzantine who=10% does=flood"), run("n=500 epochs=40"));
    assert_eq!(flooded.chain, calm.chain);
    assert_eq!(flooded.faults[0].affected, 50 * 20 * 3 * 40);
    assert_rejected(&flooded, &["malformed", "over_quota", "future_epoch", "bad_signature"]);
}

#[test]
fn every_forgery_is_refused() {
    let (forged, calm) = (among_500("byzantine who=10% does=forge"), run("n=500 epochs=40"));
    assert_eq!(forged.chain, calm.chain);
    let reasons = ["losing_coin", "bad_coin", "wrong_quorum", "bad_aggregate", "bad_signature"];
    assert_rejected(&forged, &reasons);
}

#[test]
fn twins_on_both_sides_of_a_partition_equivocate() {
    let report = pass(
        "n=500 epochs=60 expect.commit_within=14; byzantine who=10% does=twin; \
         partition groups=0-24,twins/rest from=5 until=45",
    );
    assert_eq!(report.faults[1].affected, 100);
    assert!(report.chain.equivocations > 0);
}

#[test]
fn a_behaviour_with_no_occasion_proves_nothing() {
    let report = run("n=10 epochs=20; byzantine who=1 does=double-vote");
    assert_eq!(report.verdict, Verdict::Inconclusive);
}
