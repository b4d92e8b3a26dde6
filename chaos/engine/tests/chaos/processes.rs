//! Crashes and pauses reach just the processes named, and a restarted replica is still correct.

use crate::harness::{Testnet, pass};
use qscale_chaos::Transition::{self, Kill, Pause, Resume, Start, Wipe};
use qscale_protocol::{Ballot, Draws, Event, Hash, NodeId};
use qscale_report::Verdict;
use std::collections::BTreeSet;

/// Each as its round, its node and the change. Replica e−1 leads epoch e.
fn transitions(rest: &str) -> Vec<(u64, u32, Transition)> {
    let mut testnet = Testnet::new(&format!("n=7 epochs=12 protocol.leaders=round-robin {rest}"));
    testnet.finish();
    testnet.cluster.transitions
}

#[test]
fn each_fault_changes_its_processes_in_its_rounds() {
    let crash = transitions("; crash who=1,3 from=2 phase=vote until=4");
    assert_eq!(crash, [(6, 1, Kill), (6, 3, Kill), (10, 1, Start), (10, 3, Start)]);
    let pause = transitions("; pause who=2 from=2 phase=disseminate until=4");
    assert_eq!(pause, [(5, 2, Pause), (10, 2, Resume)]);
    let wipe = transitions("; crash who=2 wipe=true from=2 until=4");
    assert_eq!(wipe, [(4, 2, Kill), (4, 2, Wipe), (10, 2, Start)]);
}

#[test]
fn gst_does_not_end_a_process_fault() {
    assert_eq!(transitions("gst=4; crash who=1 from=2"), [(4, 1, Kill)]);
}

#[test]
fn a_role_is_fixed_as_the_fault_begins() {
    let both = transitions("; crash who=leader from=3 until=6; pause who=next-leader from=3");
    assert_eq!(both, [(7, 2, Kill), (7, 3, Pause), (16, 2, Start)]);
}

#[test]
fn a_twins_copies_crash_apart() {
    let crashes = transitions("; byzantine who=1 does=twin; crash who=1; crash who=twins from=2");
    assert_eq!(crashes, [(1, 1, Kill), (4, 7, Kill)]);
}

#[test]
fn overlapping_faults_hold_a_process_until_the_last_ends() {
    let crashes = transitions("; crash who=1 from=2 until=5; crash who=1 from=3 until=7");
    assert_eq!(crashes, [(4, 1, Kill), (19, 1, Start)]);
    let mixed = transitions("; pause who=1 from=2 until=7; crash who=1 from=3 until=5");
    assert_eq!(
        mixed,
        [(4, 1, Pause), (7, 1, Kill), (13, 1, Start), (13, 1, Pause), (19, 1, Resume)]
    );
}

#[test]
fn a_stopped_replica_plays_no_round_and_a_wiped_one_starts_from_genesis() {
    let mut testnet = Testnet::new(
        "n=10 epochs=40 expect.commit_within=14; pause who=1 from=12 until=14; \
         crash who=2 wipe=true from=12 until=14",
    );
    let report = testnet.finish();
    assert_eq!(report.verdict, Verdict::Pass, "{:?}", report.reasons);
    assert_eq!(testnet.cluster.restarts[0].1.certified.height.0, 0);
    assert_eq!((report.faults[0].affected, report.faults[1].affected), (1, 1));
    let reports = || testnet.cluster.reports.iter();
    assert_eq!(reports().count(), 10 * 120 - 2 * 6);
    assert!(!reports().any(|(node, r)| matches!((node.0, r.round.0), (1 | 2, 34..=39))));
}

#[test]
fn any_set_killed_in_any_round_keeps_its_word_and_catches_up() {
    let mut draws = Draws::new(Hash::of(b"crashes"));
    for seed in 0..90 {
        let n = [4, 10, 80][seed / 3 % 3];
        let mut text = format!("n={n} seed={seed} epochs=36 expect.commit_within=14");
        for from in [6, 11, 16] {
            let who = match draws.below(3) {
                0 => "all".into(),
                1 => "leader,next-leader".into(),
                _ => format!("{}%", 1 + draws.below(99)),
            };
            let phase = ["propose", "disseminate", "vote"][seed % 3];
            let until = from + 1 + draws.below(4);
            text += &format!("; crash who={who} from={from} phase={phase} until={until}");
        }
        let mut testnet = Testnet::new(&text);
        let mut last = vec![Default::default(); n];
        while !testnet.director.is_finished() {
            testnet.step();
            for (node, status) in testnet.cluster.restarts.drain(..) {
                assert_eq!((status.certified, status.committed), last[node.index()], "{text}");
            }
            for (node, last) in (0..).map(NodeId).zip(&mut last) {
                if let Some(replica) = testnet.cluster.simulator.replica(node) {
                    *last = (replica.certified(), replica.committed());
                }
            }
        }
        let report = testnet.finish();
        assert_eq!(report.verdict, Verdict::Pass, "{text}: {:?}", report.reasons);
        assert_eq!(report.chain.equivocations, 0, "{text}");
        let mut votes = BTreeSet::new();
        for (node, report) in &testnet.cluster.reports {
            for event in &report.events {
                let is_vote = matches!(event, Event::Ballot(Ballot::Voted(_)));
                assert!(!is_vote || votes.insert((*node, report.round.epoch())), "{text}");
            }
        }
    }
}

#[test]
fn a_replica_that_missed_a_thousand_epochs_catches_up() {
    let report = pass("n=20 epochs=1040 expect.commit_within=20; crash who=3 from=10 until=1010");
    assert!(report.chain.committed_min > 850, "{:?}", report.chain);
}

#[test]
fn a_clock_that_was_ahead_idles_its_replica_for_as_long_after_the_skew() {
    let text = "n = 4\nhost = { clock = 'wall', round = '100ms' }\nfault = [\
        { kind = 'skew', who = 0, by = '1s', from = 2, until = 3 },\
        { kind = 'skew', who = 1, by = '-1s', from = 2, until = 3 },\
        { kind = 'skew', who = 2, by = '50ms' }]";
    let plan = qscale_chaos::Schedule::new(&crate::harness::parse(text, &Default::default()));
    let idle = |node| -> Vec<_> {
        let is_idle = |round: &u64| {
            plan.skew_that_idles(qscale_protocol::NodeId(node), qscale_protocol::Round(*round))
                .is_some()
        };
        (1..30).filter(is_idle).collect()
    };
    assert_eq!([idle(0), idle(1), idle(2)], [(4..17).collect(), vec![4, 5, 6], vec![]]);
}

#[test]
fn a_plan_from_a_later_round_is_shorter_and_numbers_its_faults_as_before() {
    let faults = "n=4; pause who=0 until=2; pause who=1 until=9; pause who=2 until=2; pause who=3";
    let (plan, round) =
        (qscale_chaos::Schedule::new(&crate::harness::scenario(faults)), qscale_protocol::Round(4));
    let later = qscale_chaos::Schedule::decode(&plan.encode_from(round), &plan.catalog).unwrap();
    assert_eq!(later.faults.len(), 2);
    assert_eq!(later.active(round).map(|fault| fault.number).collect::<Vec<_>>(), [1, 3]);
}

#[test]
fn a_wiped_replica_has_no_disk_until_no_crash_keeps_it_down() {
    let faults = "n=4; crash who=0-1 from=2 until=6; crash who=0,2 wipe=true from=3 until=4; \
                  crash who=0 from=6 until=8; crash who=0,2 from=9 until=10";
    let plan = qscale_chaos::Schedule::new(&crate::harness::scenario(faults));
    let epochs = |node| -> Vec<_> {
        let spans =
            plan.rounds_without_disk(qscale_protocol::NodeId(node), qscale_chaos::schedule::NEVER);
        spans.iter().map(|span| (span.start.epoch().0, span.end.epoch().0)).collect()
    };
    assert_eq!([epochs(0), epochs(1), epochs(2)], [vec![(3, 8)], vec![], vec![(3, 4)]]);
}
