//! Faults that are named, repeat, touch one kind of message or are drawn by the nemesis.

use crate::harness::{Testnet, parse, pass, scenario};
use qscale_chaos::{Schedule, Simulator};
use qscale_protocol::{Epoch, NodeId};
use qscale_report::{StallCause, Verdict};
use qscale_scenario::Overrides;
use qscale_scenario::fault::Impairment;
use std::collections::BTreeSet;

/// The epochs at whose end the first fault is in force.
fn epochs_in_force(text: &str) -> Vec<u64> {
    let schedule = Schedule::new(&scenario(text));
    (1..=20).filter(|epoch| schedule.active(Epoch(*epoch).last_round()).count() > 0).collect()
}

#[test]
fn for_and_every_say_when_a_fault_is_in_force() {
    for (text, epochs) in [
        ("n=4; pause who=1 from=3 for=2", &[3, 4][..]),
        ("n=4; pause who=1 from=3 for=601ms", &[3, 4, 5]),
        ("n=4 host.round=1s; pause who=1 from=3 for=3s", &[3]),
        ("n=4; pause who=1 from=3 for=2 every=8 phase=vote", &[3, 4, 11, 12, 19, 20]),
        ("n=4; drop rate=1 from=3 for=3 every=5 until=10", &[3, 4, 5, 8, 9]),
        ("n=4 gst=9; drop rate=1 from=3 for=3 every=5", &[3, 4, 5, 8]),
        ("n=4 gst=9; pause who=1 from=3 for=3 every=5", &[3, 4, 5, 8, 9, 10]),
    ] {
        assert_eq!(epochs_in_force(text), epochs, "{text}");
    }
}

#[test]
fn a_rolling_restart_draws_its_victims_anew() {
    let mut testnet = Testnet::new("n=10 epochs=60; crash who=10% for=1 every=2 until=41");
    let report = testnet.finish();
    let victims: BTreeSet<_> = testnet.cluster.restarts.iter().map(|(node, _)| *node).collect();
    assert_eq!((report.verdict, report.faults[0].affected), (Verdict::Pass, 20));
    assert!(victims.len() > 6, "{victims:?}");
}

#[test]
fn losing_only_votes_stops_certificates_and_nothing_else() {
    let mut testnet =
        Testnet::new("n=100 epochs=45; drop name=mute rate=1 only=vote from=10 for=20");
    let why = testnet.play_through(25).explain();
    assert!(
        why.contains("reached the next leader") && why.contains("mute: drop 100% (only vote)"),
        "{why}"
    );
    let report = testnet.finish();
    for entry in &report.timeline[9..29] {
        assert_eq!(entry.stall, Some(StallCause::NextLeaderUnreachable));
        assert!(entry.candidates >= 99 && entry.votes >= entry.q && entry.certified_height == 9);
    }
    assert_eq!((report.verdict, report.chain.stalled_since), (Verdict::Pass, None));
}

/// Whom each replica reaches, itself included.
fn reach(n: u32, shape: &str) -> Vec<BTreeSet<u32>> {
    let schedule = Schedule::new(&scenario(&format!("n={n}; partition shape={shape}")));
    let (fault, roles) = (schedule.faults[0].timing.start, schedule.roles_in(Epoch(1)));
    let fault = schedule.active(fault).next().unwrap();
    let reaches = |from, to| fault.impairment(&roles, NodeId(from), NodeId(to)) == Impairment::None;
    (0..n).map(|from| (0..n).filter(|to| reaches(from, *to)).collect()).collect()
}

#[test]
fn each_shape_is_what_its_name_says() {
    for n in [4, 5, 6, 7, 10, 101] {
        let sides = |shape| reach(n, shape).into_iter().collect::<BTreeSet<_>>();
        let sizes =
            |shape| sides(shape).iter().map(|side| side.len() as u32).collect::<BTreeSet<_>>();
        assert_eq!((sides("halves").len(), sizes("halves")), (2, [n / 2, n.div_ceil(2)].into()));
        assert_eq!(sizes("bridge"), [n / 2 + 1, n.div_ceil(2), n].into());
        assert_eq!(reach(n, "bridge").iter().filter(|side| side.len() as u32 == n).count(), 1);
        assert_eq!(sides("ring").len() as u32, n);
        assert!(sizes("ring").iter().all(|size| (n / 2 + 1..=n / 2 + 2).contains(size)));
    }
}

#[test]
fn a_heal_can_end_one_fault_and_until_can_count_from_now() {
    let mut testnet = Testnet::new("n=7 epochs=60; duplicate rate=1 name=later from=50");
    testnet.cluster.simulator.keep_every_log();
    testnet.play_through(10);
    for fault in
        ["pause who=1 name=nap for=1 every=4", "crash who=2 for=30", "drop who=1 rate=1 until=+25"]
    {
        testnet.command(fault);
    }
    assert_eq!(testnet.play_through(12).command("heal nap"), "1 fault healed");
    assert!(testnet.command("heal later").contains("has not begun"));
    assert_eq!(testnet.play_through(14).command("heal 2 nap"), "1 fault healed");
    let report = testnet.finish();
    let ends: Vec<_> = report.faults.iter().map(|fault| fault.until).collect();
    assert_eq!(ends, [None, Some(12), Some(15), Some(36)]);
    let stored = parse(&testnet.director.script().to_toml(), &Overrides::default());
    assert_eq!(Simulator::run(&stored).digest, report.digest);
}

#[test]
fn the_nemesis_stays_within_the_model_and_its_run_replays() {
    for settings in
        ["n=4", "n=10 seed=2", "n=9 protocol.model=synchrony; byzantine who=0 does=silent"]
    {
        let mut testnet = Testnet::new(&format!("epochs=300 nemesis.from=10 {settings}"));
        let report = testnet.finish();
        assert_eq!(report.verdict, Verdict::Pass, "{settings}: {:?}", report.reasons);
        let kinds: BTreeSet<_> = report.faults.iter().map(|fault| &fault.kind).collect();
        assert!(kinds.len() >= 9 && report.chain.committed_min > 50, "{settings}: {kinds:?}");
        let stored = parse(&testnet.director.script().to_toml(), &Overrides::default());
        let replayed = Simulator::run(&stored);
        assert_eq!((replayed.digest, replayed.faults), (report.digest, report.faults));
    }
}

#[test]
fn the_nemesis_keeps_to_its_kinds_and_epochs() {
    for end in ["nemesis.until=90", "gst=90"] {
        let faults =
            pass(&format!("n=7 epochs=200 nemesis.kinds=crash nemesis.from=30 {end}")).faults;
        assert_eq!(faults[0].from, 30);
        assert!(
            faults.len() >= 2 && faults.iter().all(|it| it.kind == "crash" && it.until <= Some(90))
        );
    }
}

#[test]
fn a_nemesis_that_draws_nothing_proves_nothing() {
    for (settings, is_foreseen) in [
        ("n=7 gst=10 nemesis.from=10", true),
        ("n=7 epochs=8 nemesis.from=10", true),
        ("n=3 nemesis.kinds=crash nemesis.until=30", false),
    ] {
        let report = crate::harness::run(settings);
        assert_eq!((report.verdict, report.faults.len()), (Verdict::Inconclusive, 0), "{settings}");
        assert_eq!(report.warnings.iter().any(|it| it.contains("draws nothing")), is_foreseen);
    }
}
