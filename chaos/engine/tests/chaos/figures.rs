//! Figures from a separate round-level model of the protocol, with a margin for other coins.

use crate::harness::{assert_within, committed, pass, run};
use qscale_report::Verdict;

#[test]
fn five_hundred_with_no_faults() {
    let report = pass("n=500 epochs=100");
    assert_within(report.traffic.messages_per_epoch, 13_400.0..=13_800.0);
    assert_within(report.chain.certified_height, 97..=99);
    assert_within(report.chain.committed_min, 93..=95);
    assert_eq!(report.latency_rounds.p50, Some(17));
    assert!(report.rejected.is_empty(), "{:?}", report.rejected);
}

#[test]
fn one_hundred_with_no_faults() {
    let report = pass("n=100 epochs=60");
    assert_within(report.traffic.messages_per_epoch, 2_700.0..=2_860.0);
    assert_eq!(report.chain.committed_min, 55);
}

#[test]
fn fifty_silent() {
    let report = pass("n=500 epochs=200; byzantine who=10% does=silent");
    assert_within(report.chain.certified_height, 145..=173);
    assert_within(report.chain.committed_min, 135..=168);
}

#[test]
fn fifty_silent_with_vote_forwarding() {
    let report =
        pass("n=500 epochs=200 protocol.forward_votes=true; byzantine who=10% does=silent");
    assert_within(report.chain.certified_height, 164..=186);
    assert_within(report.traffic.messages_per_epoch, 15_400.0..=16_400.0);
}

#[test]
fn an_even_split_commits_nothing_and_recovers() {
    let report = pass("n=500 epochs=50; partition groups=0-249/rest from=10 until=40");
    // The leader of epoch 10 still certifies the block of epoch 9.
    assert_eq!(committed(&report, 10), committed(&report, 39));
    assert_eq!(report.chain.forks, 0);
    assert_within(report.recovery_epochs.unwrap(), 6..=7);
}

#[test]
fn a_small_minority_is_left_behind_and_catches_up() {
    let report = pass("n=500 epochs=75; partition groups=0-24/rest from=10 until=70");
    assert_within(committed(&report, 69) - committed(&report, 9), 40..=60);
    assert!(report.timeline[68].committed_min <= 5);
    assert!(report.timeline[71].committed_min >= committed(&report, 69));
}

#[test]
fn four_with_one_silent() {
    let run = |seed| pass(&format!("n=4 epochs=200 seed={seed}; byzantine who=3 does=silent"));
    let mut heights: Vec<_> = (1..=9).map(|seed| run(seed).chain.committed_min).collect();
    heights.sort_unstable();
    assert_within(heights[4], 27..=128);
}

fn seeds_that_twins_break(who: &str) -> usize {
    let breaks = |seed: &u64| {
        let report = run(&format!(
            "n=10 epochs=100 seed={seed} protocol.kappa=2; byzantine who={who} does=twin; \
             partition groups=0-6/rest"
        ));
        assert_eq!(report.verdict == Verdict::Fail, report.safety.violations > 0);
        report.safety.violations > 0
    };
    (1..=200).filter(breaks).count()
}

#[test]
fn four_twins_of_ten_always_break_safety() {
    assert_eq!(seeds_that_twins_break("0-3"), 200);
}

#[test]
fn three_twins_of_ten_never_do() {
    assert_eq!(seeds_that_twins_break("0-2"), 0);
}

#[test]
fn under_long_delays_commits_begin_only_after_gst() {
    for (n, seed) in [(500, 1), (100, 2), (100, 3), (10, 4), (4, 5)] {
        let report = pass(&format!(
            "n={n} seed={seed} epochs=36 gst=20 expect.commit_within=14; delay by=300ms..5s"
        ));
        assert_eq!(committed(&report, 19), 0);
    }
}
