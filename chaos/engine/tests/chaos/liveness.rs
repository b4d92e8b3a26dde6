//! The verdict on stalls: what it must catch, and what it must excuse.

use crate::harness::{Testnet, pass, run, scenario};
use qscale_chaos::Advice;
use qscale_protocol::{Event, NodeId};
use qscale_report::RunReport;
use qscale_report::Verdict::{self, Fail, Inconclusive, Pass};

#[track_caller]
fn assert_check(report: &RunReport, name: &str, outcome: Verdict, words: &str) {
    let check = report.checks.iter().find(|check| check.name == name).unwrap();
    assert!(check.outcome == outcome && check.detail.contains(words), "{check:?}");
}

/// A run in which these replicas report no commit from epoch 20 on.
fn muted(text: &str, is_muted: fn(NodeId) -> bool) -> RunReport {
    let mut testnet = Testnet::new(text);
    testnet.cluster.on_report = Box::new(move |node, report| {
        if is_muted(node) && report.round.epoch().0 >= 20 {
            report.events.retain(|event| !matches!(event, Event::Committed(_)));
        }
    });
    testnet.finish()
}

#[test]
fn one_replica_that_stops_committing_is_named() {
    let report = muted("n=7 epochs=50", |node| node.0 == 3);
    assert_check(&report, "liveness", Fail, "replica 3, though running and reachable");
    assert_eq!(report.chain.stalled_since, None);
}

#[test]
fn faults_that_come_and_go_hide_no_dead_chain() {
    for faults in [
        "; partition groups=9/rest for=1 every=2",
        "; partition groups=9/rest for=2 every=20",
        "; duplicate rate=50%; drop rate=1 only=transactions; delay by=99ms",
        "; partition shape=halves from=30 for=5 every=40",
        "nemesis.kinds=partition,drop",
    ] {
        let report = muted(&format!("n=10 epochs=500 protocol.kappa=2 {faults}"), |_| true);
        assert_check(&report, "liveness", Fail, "committed nothing");
    }
}

#[test]
fn a_stall_within_the_odds_or_beyond_the_model_passes_and_is_told() {
    let unlucky = pass("n=4 epochs=400; byzantine who=0 does=silent");
    assert!(unlucky.chain.longest_stall > 40);
    // The first leader is faulty for the whole run, as it is in one run of four.
    let leader = scenario("n=4 protocol.tenure=1000").params().leader(Default::default());
    let stuck = pass(&format!("n=4 epochs=300 protocol.tenure=1000; crash who={leader} from=10"));
    assert!(stuck.reasons[0].starts_with("The chain ended stalled"), "{:?}", stuck.reasons);
    for fault in
        ["crash who=0-3", "partition shape=halves", "drop rate=1 to=next-leader", "delay by=1s"]
    {
        let report = pass(&format!("n=10 epochs=300; {fault} from=20"));
        assert!(report.chain.stalled_since.is_some_and(|since| since <= 20), "{fault}");
    }
}

#[test]
fn faults_aimed_at_each_leader_are_not_taken_for_bad_luck() {
    let report = pass("n=60 epochs=150; pause who=leader from=20 for=1 every=5");
    assert!(report.chain.longest_stall > 120);
}

#[test]
fn a_rotation_is_warned_of_exactly_when_it_stalls() {
    for (settings, stalls) in [
        ("n=7; crash who=6", true),
        ("n=8; crash who=6", false),
        ("n=7 protocol.kappa=4; byzantine who=6 does=silent", false),
        ("n=7 protocol.commit_rule=paper; byzantine who=6 does=silent", false),
        ("n=7 protocol.forward_votes=true; byzantine who=6 does=silent", false),
        ("n=4 protocol.tenure=2; partition groups=3/rest", true),
        ("n=4 protocol.tenure=3; partition groups=3/rest", false),
        ("n=14; byzantine who=0,7 does=silent-leader", true),
        ("n=7; byzantine who=6 does=flood rate=1", false),
    ] {
        let text = format!("epochs=600 protocol.leaders=round-robin {settings}");
        let warnings = Advice::new(&scenario(&text)).unwrap().warnings;
        assert_eq!(warnings.iter().any(|it| it.contains("can never commit")), stalls, "{settings}");
        assert_eq!(run(&text).verdict, if stalls { Fail } else { Pass }, "{settings}");
    }
}

#[test]
fn a_stall_can_be_expected_or_left_unjudged() {
    let stalling = |expect| {
        run(&format!(
            "n=7 epochs=400 protocol.leaders=round-robin expect.liveness={expect}; crash who=0"
        ))
    };
    assert_eq!([stalling("breaks").verdict, stalling("holds").verdict], [Pass, Fail]);
    assert_check(&stalling("any"), "liveness", Pass, "not judged");
    assert_check(&run("n=4 expect.liveness=breaks"), "liveness", Fail, "expects liveness to break");
    let short = run("n=7 protocol.leaders=round-robin; crash who=3 from=20");
    assert_check(&short, "liveness", Pass, "they allow about 178 epochs");
}

#[test]
fn a_last_commit_from_earlier_votes_is_no_recovery() {
    // The survivor leads epoch 20, with the votes of epoch 19 in hand.
    let text = "n=4 protocol.leaders=round-robin expect.commit_within=20; crash who=0-2 from=20";
    let report = run(text);
    assert_eq!(report.chain.stalled_since, Some(20));
    assert_check(&report, "commit_within", Fail, "by replica 3 ");
}

#[test]
fn every_kind_of_change_starts_the_count_again() {
    for change in [
        "protocol.change.0.from=30 protocol.change.0.q=4 protocol.change.0.p_vote=0",
        "; byzantine who=0-1 does=silent from=30",
        "; drop rate=1 only=vote from=30",
    ] {
        let report = run(&format!("n=4 expect.commit_within=20 expect.max_stall=20 {change}"));
        assert_check(&report, "commit_within", Fail, "after epoch 30");
        assert_check(&report, "max_stall", Fail, "From epoch 30 on");
    }
}

#[test]
fn max_stall_counts_every_stall_after_the_last_change() {
    let silent = |settings: &str| run(&format!("n=10 {settings}; byzantine who=0 does=silent"));
    let longest = silent("").chain.longest_stall;
    assert_eq!(silent(&format!("expect.max_stall={}", longest + 1)).verdict, Pass);
    let strict = format!("expect.max_stall={}", longest - 1);
    assert_check(&silent(&strict), "max_stall", Fail, "without a commit");
    let healed = |epochs| {
        run(&format!("n=4 epochs={epochs} expect.max_stall=8; pause who=all from=10 until=50"))
    };
    assert_eq!(healed(70).verdict, Pass);
    assert_check(&healed(52), "max_stall", Inconclusive, "too soon");
    assert_check(&healed(40), "max_stall", Inconclusive, "before epoch 50");
}

#[test]
fn load_committed_is_a_share_of_what_was_submitted() {
    let loaded = |more| run(&format!("n=4 epochs=40 expect.load_committed=100% {more}"));
    assert_check(&loaded("load.per_epoch=3 load.until=20"), "load_committed", Pass, "57 of the 57");
    assert_check(&loaded("load.per_epoch=3"), "load_committed", Fail, "of the 120");
    assert_check(&loaded("load.per_epoch=3"), "load_committed", Fail, "at least 100% were");
    assert_check(&loaded(""), "load_committed", Inconclusive, "No transaction");
}

#[test]
fn a_lost_ledger_is_inconclusive_and_one_that_is_only_down_is_not() {
    for faults in [
        "crash who=all wipe=true from=20",
        "byzantine who=all does=silent from=20",
        "partition groups=3/rest from=10; crash who=0-2 wipe=true from=20",
    ] {
        assert_check(
            &run(&format!("n=4 epochs=25; {faults}")),
            "progress",
            Inconclusive,
            "any more",
        );
    }
    pass("n=4 epochs=25; crash who=all from=20");
}

#[test]
fn progress_says_where_the_ledger_stands() {
    for (faults, words) in [
        ("", "Every running correct replica committed height 20."),
        ("; pause who=all from=20", "height 14, but no running correct replica has it"),
        ("; partition groups=3/rest from=10", "committed heights 4 to "),
        // Too many were wiped, but the one that is left has all that was ever committed.
        ("; pause who=all from=18; crash who=0-2 wipe=true from=20", "height 12, but no running"),
        // The leader of epoch 10 alone has the last commit, and the model tolerates its wipe.
        ("; drop rate=1 from=10; crash who=1 wipe=true from=20", "committed height 4."),
    ] {
        let report = run(&format!("n=4 epochs=25 protocol.leaders=round-robin {faults}"));
        assert_check(&report, "progress", Pass, words);
    }
    assert_eq!(pass("n=4 epochs=25").latency_rounds.p50, Some(16));
}

#[test]
fn each_limit_has_its_edge_and_its_words() {
    let paused = "pause who=all from=10 until=50";
    for (text, check, outcome, words) in [
        ("epochs=30".into(), "liveness", Pass, "longer than the odds allow."),
        (format!("epochs=70; {paused}"), "liveness", Pass, "in the 27 of 70 epochs"),
        (
            format!("epochs=50 expect.commit_within=3; {paused}"),
            "commit_within",
            Inconclusive,
            "Nothing new",
        ),
        (
            "expect.commit_within=3; pause who=all from=10".into(),
            "commit_within",
            Fail,
            "No correct replica",
        ),
        (
            format!("epochs=52 expect.max_stall=3; {paused}"),
            "max_stall",
            Inconclusive,
            "ended 3 epochs after",
        ),
        (format!("epochs=53 expect.max_stall=3; {paused}"), "max_stall", Fail, "went 4 epochs"),
        ("epochs=30 expect.max_stall=5".into(), "max_stall", Pass, "more than 5 epochs"),
        ("epochs=30 expect.max_stall=50".into(), "max_stall", Pass, "more than 5 epochs"),
        ("epochs=30 expect.max_stall=4".into(), "max_stall", Fail, "went 5 epochs"),
    ] {
        assert_check(&run(&format!("n=4 {text}")), check, outcome, words);
    }
}
