//! Every check of the verdict can go wrong. Where no scenario can cause that, the replicas' reports
//! and answers are falsified.

use crate::harness::{Testnet, run, scenario};
use qscale_chaos::{Halt, RunEnd, Simulator};
use qscale_protocol::driver::Answer;
use qscale_protocol::{
    Event, Hash, Message, NodeId, Output, Payload, Placement, Replica, Transaction,
};
use qscale_report::Verdict::{self, Fail, Inconclusive, Pass};
use qscale_report::{RunReport, StoppedBecause};
use qscale_scenario::behaviour::{Adversary, Behaviour};

const TWINS: &str = "byzantine who=0-3 does=twin; partition groups=0-6/rest";

/// This check has this outcome, decides the verdict and gives the first reason.
#[track_caller]
fn assert_decides(report: &RunReport, name: &str, outcome: Verdict, words: &str) {
    let check = report.checks.iter().find(|check| check.name == name).unwrap();
    assert_eq!((check.outcome, report.verdict), (outcome, outcome), "{:#?}", report.checks);
    assert!(check.detail.contains(words), "{}", check.detail);
    let stall = report.stall_sentence().map(|stall| format!(" {stall}")).unwrap_or_default();
    assert_eq!(report.reasons[0], format!("{}{stall}", check.detail));
}

fn outcome(report: &RunReport, name: &str) -> Option<Verdict> {
    report.checks.iter().find(|check| check.name == name).map(|check| check.outcome)
}

#[track_caller]
fn assert_says(report: &RunReport, words: &str) {
    assert!(report.checks.iter().any(|it| it.detail.contains(words)), "{:#?}", report.checks);
}

/// A run that is resumed after epoch 10, from a report that `amend` has seen, or else after a kill.
fn resumed(text: &str, amend: Option<fn(&mut RunReport)>) -> RunReport {
    let mut testnet = Testnet::new(text);
    testnet.cluster.simulator.keep_every_log();
    let mut earlier = testnet.play_through(10).stop(RunEnd::default());
    testnet.resume();
    if let Some(amend) = amend {
        amend(&mut earlier);
        testnet.director.take_over(&earlier);
    }
    testnet.finish()
}

fn with_answers(falsify: impl FnMut(&mut Answer) + 'static) -> RunReport {
    let mut testnet = Testnet::new("n=4 epochs=20 load.per_epoch=3");
    testnet.cluster.on_answer = Box::new(falsify);
    testnet.finish()
}

/// Adds a transaction to each block that the checker reads.
fn extra(extra: fn(&[Transaction]) -> Transaction) -> impl FnMut(&mut Answer) {
    move |answer| {
        let Answer::Ledger { blocks, .. } = answer else { return };
        for block in blocks {
            let mut proposal = block.proposal.proposal().unwrap().clone();
            proposal.block.transactions.push(extra(&proposal.block.transactions));
            block.proposal = Payload::new(Message::Proposal(proposal));
        }
    }
}

#[test]
fn replicas() {
    let halt = Some(Halt::Died { node: NodeId(2), reason: "Replica 2 ended.".into() });
    let report = Testnet::new("n=4").play_through(2).stop(RunEnd::after(halt));
    assert_decides(&report, "replicas", Fail, "Replica 2 ended.");
}

#[test]
fn safety() {
    let broken = run(&format!("n=10 protocol.kappa=2; {TWINS}"));
    assert_decides(&broken, "safety", Fail, "replicas 7-9 committed");
    assert_decides(&run("n=4 expect.safety=breaks"), "safety", Fail, "expects safety to break");
    let earlier = resumed("n=4 epochs=20", Some(|it| it.safety.misled_kappa = Some(5)));
    assert_decides(&earlier, "safety", Fail, "before the resume");
}

#[test]
fn ledgers() {
    let mut testnet = Testnet::new("n=4 epochs=20");
    testnet.cluster.on_report = Box::new(|node, report| {
        let is_skipped = |e: &Event| matches!(e, Event::Committed(h) if h.block.height.0 == 3);
        report.events.retain(|event| node.0 != 1 || !is_skipped(event));
    });
    assert_decides(&testnet.finish(), "ledgers", Fail, "Replica 1 committed a block at height 4");
    let unordered = with_answers(|answer| {
        if let Answer::Inspect(inspection) = answer {
            inspection.tips.swap(0, 1);
        }
    });
    assert_decides(&unordered, "ledgers", Fail, "not a prefix");
}

#[test]
fn one_false_commit_is_a_violation() {
    let mut testnet = Testnet::new("n=4 epochs=20");
    testnet.cluster.on_report = Box::new(|node, report| {
        for event in report.events.iter_mut().filter(|_| node.0 == 2) {
            if let Event::Committed(header) = event
                && header.block.height.0 == 15
            {
                header.block.hash = Hash::of(b"false");
            }
        }
    });
    assert_decides(&testnet.finish(), "safety", Fail, "at height 15");
}

#[test]
fn safe_at_kappa() {
    let misled =
        run(&format!("n=10 protocol.kappa=2 expect.safety=breaks expect.safe_at_kappa=2; {TWINS}"));
    assert_decides(&misled, "safe_at_kappa", Fail, "κ=2 was expected to be safe");
    let vacuous = run("n=4 epochs=20 expect.safe_at_kappa=32");
    assert_decides(&vacuous, "safe_at_kappa", Inconclusive, "saw no commit");
    let setting = "n=10 epochs=40 protocol.kappa=2 protocol.leaders=round-robin";
    let at = |kappa| run(&format!("{setting} expect.safe_at_kappa={kappa}; {TWINS} until=14"));
    let deepest = at(2).safety.misled_kappa.unwrap();
    let outcomes = [deepest, deepest + 1].map(|kappa| outcome(&at(kappa), "safe_at_kappa"));
    assert_eq!(outcomes, [Some(Fail), Some(Pass)]);
    let earlier = resumed(
        "n=4 epochs=20 expect.safe_at_kappa=32",
        Some(|it| it.safety.misled_kappa = Some(32)),
    );
    assert_eq!(outcome(&earlier, "safe_at_kappa"), Some(Fail));
}

#[test]
fn progress() {
    for text in
        ["n=4 epochs=0", "n=4 epochs=5", "n=4; partition groups=0-1/rest", "n=4; crash who=all"]
    {
        assert_decides(&run(text), "progress", Inconclusive, "proves nothing");
    }
}

#[test]
fn commit_within() {
    let healed =
        |settings| run(&format!("n=4 {settings}; partition groups=0-1/rest from=10 until=20"));
    let took = healed("").recovery_epochs.unwrap();
    let at_limit = format!("expect.commit_within={took}");
    assert_eq!(healed(&at_limit).verdict, Pass);
    let too_slow = format!("expect.commit_within={}", took - 1);
    assert_decides(&healed(&too_slow), "commit_within", Fail, "after epoch 20");
    let never = healed("epochs=23 expect.commit_within=3");
    assert_decides(&never, "commit_within", Fail, "by replicas 0-3");
    assert_eq!(never.recovery_epochs, None);
    let too_short = healed("epochs=22 expect.commit_within=3");
    assert_decides(&too_short, "commit_within", Inconclusive, "by replicas 0-3");
    let unhealed = healed("epochs=15 expect.commit_within=3");
    assert_decides(&unhealed, "commit_within", Inconclusive, "ended before epoch 20");
}

#[test]
fn min_height() {
    let straggler = run("n=20 expect.min_height=10; partition groups=3/rest");
    assert_decides(&straggler, "min_height", Fail, "missed by replica 3;");
    let at_edge = "n=4 epochs=25 protocol.leaders=round-robin; partition groups=3/rest from=10";
    let reached = run(at_edge).chain.committed_max;
    let at_edge = run(&format!("expect.min_height={reached} {at_edge}"));
    assert!(at_edge.reasons[0].contains("3; the lowest") && !at_edge.reasons[0].contains("0-3"));
    let nobody = run("n=4 expect.min_height=1; crash who=all from=20");
    assert_decides(&nobody, "min_height", Fail, "No correct replica is running");
    let stopped = Testnet::new("n=4 expect.min_height=50").play_through(20).stop(RunEnd::default());
    assert_decides(&stopped, "min_height", Inconclusive, "the lowest is at 15");
}

#[test]
fn transactions() {
    assert_eq!(outcome(&with_answers(|_| {}), "transactions"), Some(Pass));
    assert_eq!(outcome(&run("n=4 epochs=20"), "transactions"), None);
    // After a conflict, both sides may rightly hold one transaction.
    let mut forked =
        Testnet::new(&format!("n=10 epochs=40 protocol.kappa=2 load.per_epoch=20; {TWINS}"));
    forked.cluster.on_answer = Box::new(extra(|real| real[0].clone()));
    let forked = forked.finish();
    assert!(forked.safety.violations > 0 && forked.load.duplicates > 0);
    assert_eq!(outcome(&forked, "transactions"), Some(Pass));
    let repeated = with_answers(extra(|real| real[0].clone()));
    assert_decides(&repeated, "transactions", Fail, "repeated, 0 invented and 0 lost");
    let invented = with_answers(extra(|real| Transaction::new(real[0].id().0.into())));
    assert_decides(&invented, "transactions", Fail, ": 0 repeated");
    assert!(invented.load.invented > 0);
    let lost = with_answers(|answer| {
        if let Answer::Locate(places) = answer {
            places.fill(Placement::Unknown);
        }
    });
    assert_decides(&lost, "transactions", Fail, "0 repeated, 0 invented");
}

#[test]
fn faults() {
    for idle in ["delay by=10ms", "crash who=1 from=500", "drop rate=1 who=byzantine"] {
        assert_decides(&run(&format!("n=4; {idle}")), "faults", Inconclusive, "touched nothing");
    }
    let worse = run("n=4 expect.min_height=500; delay by=10ms");
    assert_decides(&worse, "min_height", Fail, "500");
    assert_eq!(outcome(&run("n=4 epochs=20"), "faults"), None);
    let idle = |count| run(&format!("n=4 epochs=20{}", "; delay by=1ms".repeat(count)));
    assert_says(&idle(5), "from epoch 1.");
    assert_says(&idle(6), "from epoch 1, 1 more.");
}

#[test]
fn a_resumed_run_judges_the_faults_whose_effect_it_knows() {
    let idle = |until| resumed(&format!("n=4 epochs=20; delay by=1ms until={until}"), None);
    assert_says(&idle(11), "Every fault since the resume took effect.");
    assert_eq!(outcome(&idle(12), "faults"), Some(Inconclusive));
    let known = resumed("n=4 epochs=20; drop rate=1 until=3", Some(|_| {}));
    assert_says(&known, "Every fault took effect.");
}

#[test]
fn host() {
    let ended = |late_rounds, lost_datagrams| {
        let mut ending = RunEnd::default();
        (ending.late_rounds, ending.lost_datagrams) = (late_rounds, lost_datagrams);
        Testnet::new("n=4").play_through(25).stop(ending)
    };
    assert_eq!((ended(6, 0).verdict, outcome(&ended(6, 0), "host")), (Pass, None));
    assert_decides(&ended(7, 0), "host", Inconclusive, "7 of the replicas' 300 rounds");
    assert_decides(&ended(0, 2), "host", Inconclusive, "lost 2 datagrams");
    let mut lossy = RunEnd::default();
    lossy.lost_datagrams = 1;
    let missed = Testnet::new("n=4 epochs=20 expect.min_height=99").play_through(20).stop(lossy);
    assert_eq!(outcome(&missed, "min_height"), Some(Inconclusive));
}

#[test]
fn two_certificates_in_one_epoch_fail_when_quorums_share_a_correct_replica() {
    for (setting, expected) in [
        ("", Some(Fail)),
        ("; byzantine who=0 does=double-vote", Some(Fail)),
        ("; byzantine who=0-1 does=double-vote", None),
        ("protocol.q=2", None),
    ] {
        let report = certified_twice(&format!("n=4 epochs=8 {setting}"));
        assert_eq!(outcome(&report, "quorums"), expected, "{setting}");
    }
}

fn certified_twice(text: &str) -> RunReport {
    let mut testnet = Testnet::new(text);
    testnet.cluster.on_report = Box::new(|_, report| {
        let Some(Event::Proposed(mut header)) =
            report.events.iter().find(|event| matches!(event, Event::Proposed(_))).cloned()
        else {
            return;
        };
        header.block.hash.0[0] ^= 1;
        report.events.extend([Event::Proposed(header), Event::Certified(header.block)]);
    });
    testnet.finish()
}

#[test]
fn both_sides_of_a_conflict_are_marked_and_byzantine_ledgers_are_shown() {
    let mut testnet = Testnet::new(&format!("n=10 protocol.kappa=2; {TWINS}"));
    let report = testnet.finish();
    let marked: Vec<_> = report.lag_map.rows.iter().map(|row| row.ends_with('!')).collect();
    assert_eq!(marked, [[false; 4].as_slice(), &[true; 6]].concat());
    assert!(testnet.director.observer().nodes().iter().all(|view| view.committed.height.0 > 0));
}

#[test]
fn a_behaviour_that_panics_fails_its_run() {
    struct Broken;
    impl Behaviour for Broken {
        fn act(&mut self, _: &mut Replica, _: &mut Output, _: &dyn Adversary) -> usize {
            panic!("on purpose")
        }
    }
    let mut script = scenario("n=4; byzantine who=2 does=silent from=9");
    script.catalog = script.catalog.behaviour("silent", || Broken);
    let report = Simulator::run(&script);
    assert_decides(&report, "replicas", Fail, "replica 2 panicked in round 25");
    assert_eq!(report.stopped_because, StoppedBecause::Death);
}

#[test]
fn finished() {
    use StoppedBecause::{Epochs, MaxDisk, User};
    let stopped = |settings: &str, epoch, end| Testnet::new(settings).play_through(epoch).stop(end);
    let whole = stopped("n=4 epochs=20", 20, RunEnd::because(User));
    assert_eq!((whole.verdict, whole.stopped_because, whole.host.round_ms), (Pass, Epochs, 100.0));
    assert_eq!((whole.recovery_epochs, whole.chain.longest_stall), (None, 5));
    // It comes before the other reasons, which it explains.
    let early = stopped("n=4 epochs=20", 3, RunEnd::because(User));
    assert_decides(&early, "finished", Inconclusive, "stopped after epoch 3 of 20");
    assert_eq!(early.stopped_because, User);
    let mut watched = RunEnd::because(User);
    watched.is_exploratory = true;
    assert_eq!(stopped("n=4 epochs=20", 10, watched).verdict, Pass);

    let mut full = RunEnd::because(MaxDisk);
    full.cause = Some("the disk is full".into());
    let cut = stopped("n=4 epochs=20", 10, full.clone());
    assert_decides(&cut, "finished", Inconclusive, "after epoch 10, because the disk is full");
    let mut endless = Testnet::new("n=4; pause who=all from=10");
    endless.director.set_epochs(None);
    let endless = endless.play_through(20).stop(full);
    assert_eq!((endless.verdict, endless.stopped_because), (Pass, MaxDisk));
    assert!(endless.reasons[0].contains("the disk is full. The chain ended stalled"));

    let mut dead = RunEnd::because(User);
    dead.halt = Some(Halt::Died { node: NodeId(2), reason: "Replica 2 ended.".into() });
    assert!(stopped("n=4", 10, dead).checks.iter().all(|check| check.name != "finished"));
}
