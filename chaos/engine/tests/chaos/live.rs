//! Commands to a running testnet, its replay from the record, and resuming.

use crate::harness::{Testnet, committed, parse, scenario};
use qscale_chaos::SubmitError;
use qscale_chaos::recorded::{Recorded, header_line, submitted_line};
use qscale_protocol::{NodeId, Refusal, Transaction};
use qscale_report::Verdict;
use qscale_scenario::Overrides;

#[test]
fn a_live_run_replays_from_its_scenario() {
    let script = [
        (4, "drop rate=5% who=30%"),
        (4, "delay by=0ms..150ms who=20%"),
        (6, "byzantine who=0-9 does=equivocate"),
        (8, "partition groups=50%/rest hold=true"),
        (9, "pause who=leader"),
        (12, "heal"),
        (12, "crash who=byzantine wipe=true until=16"),
        (14, "byzantine who=5% does=flood"),
        (15, "bandwidth limit=50kB who=next-leader"),
        (22, "heal"),
    ];
    for seed in 1..=3 {
        let mut live = Testnet::new(&format!(
            "n=80 seed={seed} epochs=60 load.per_epoch=5; byzantine who=5% does=forge; \
             duplicate rate=5% from=5; drop rate=5% from=25 until=28"
        ));
        let mut record = header_line();
        for (place, (epoch, command)) in script.into_iter().enumerate() {
            live.play_through(epoch).command(command);
            let (node, transaction) =
                (NodeId(place as u32 * 7), Transaction::new(vec![place as u8]));
            record += &submitted_line(
                live.director.next_round(),
                node,
                &hex::encode(transaction.bytes()),
            );
            live.director.submit(node, transaction);
        }
        let report = live.finish();
        assert_eq!(
            (report.verdict, report.faults.len()),
            (Verdict::Pass, 11),
            "{:?}",
            report.reasons
        );

        let scenario = parse(&live.director.script().to_toml(), &Overrides::default());
        let mut without = Testnet::of(scenario.clone());
        assert_ne!(without.finish().digest, report.digest);
        let mut replay = Testnet::of(scenario);
        replay.director.replay(Recorded::read(record.as_bytes()).unwrap());
        let replayed = replay.finish();
        assert_eq!(replayed.digest, report.digest);
        assert!(replayed == report, "seed {seed}");
    }
}

#[test]
fn a_heal_ends_what_is_in_force_and_nothing_later() {
    let mut testnet = Testnet::new("n=10 epochs=40; drop rate=1% from=30");
    assert_eq!(testnet.play_through(10).command("heal"), "no fault to heal");
    assert_eq!(testnet.command("partition groups=0-4/rest"), "partition 0-4 | rest");
    testnet.command("pause who=9");
    assert_eq!(testnet.play_through(20).command("heal"), "2 faults healed");
    let report = testnet.finish();
    let spans: Vec<_> = report.faults.iter().map(|fault| (fault.from, fault.until)).collect();
    assert_eq!(spans, [(30, None), (11, Some(21)), (11, Some(21))]);
    assert_eq!(committed(&report, 11), committed(&report, 20));
    assert!(report.recovery_epochs.is_some_and(|epochs| epochs <= 8));
}

#[test]
fn commands_that_would_change_nothing_say_so() {
    let mut testnet = Testnet::new("n=10");
    let over = testnet.play_through(5).command("pause who=1 until=6");
    assert_eq!(
        over,
        "until=6 is not after epoch 6, in which the fault would begin; until=+6 counts from now"
    );
    assert_eq!(testnet.command("byzantine who=0-1 does=silent"), "silent 0-1");
    assert!(testnet.director.script().faults.is_empty());
}

#[test]
fn commands_stop_before_the_scenario_is_too_long_to_read_back() {
    // Each such fault takes 18,076 bytes, so 221 fit.
    let who = "0,".repeat(9_000) + "0";
    let mut nearly_full = scenario(&format!("n=4; pause who={who}"));
    nearly_full.faults = vec![nearly_full.faults[0].clone(); 220];
    let mut testnet = Testnet::of(nearly_full);
    assert!(testnet.command(&format!("pause who={who}")).starts_with("pause"));
    for command in [format!("pause who={who}"), format!("byzantine who={who} does=silent")] {
        assert!(testnet.command(&command).contains("the most that a run stores"));
    }
    assert_eq!(testnet.play_through(1).command("heal"), "221 faults healed");
    let scenario = testnet.director.script();
    assert!(parse(&scenario.to_toml(), &Overrides::default()) == *scenario);
}

#[test]
fn a_doubtful_command_is_obeyed_with_its_own_warning_only() {
    let mut testnet = Testnet::new("n=10");
    let answer = testnet.command("partition groups=0-9/rest");
    assert!(answer.starts_with("partition 0-9 | rest; warning: "), "{answer}");
    assert!(answer.ends_with("leaves nobody for `rest`"), "{answer}");
    assert_eq!(testnet.command("byzantine who=0-2 does=silent"), "silent 0-2");
    assert!(testnet.command("byzantine who=3 does=silent").ends_with("tolerates 3"));
}

#[test]
fn a_later_entry_leaves_a_share_its_replicas() {
    let mut testnet = Testnet::new("n=10; byzantine who=20% does=silent");
    let roles = |testnet: &Testnet, role: usize| -> Vec<_> {
        testnet.director.schedule().borrow().roles[role].who.iter().map(|node| node.0).collect()
    };
    let drawn = roles(&testnet, 0);
    let refusal = testnet.command(&format!("byzantine who={} does=forge", drawn[0]));
    assert_eq!(refusal, "those replicas are all Byzantine already, or due to be");
    testnet.command(&format!("byzantine who={},30% does=forge", drawn[0]));
    assert_eq!((roles(&testnet, 0), roles(&testnet, 1).len()), (drawn, 3));
}

#[test]
fn each_outside_transaction_gets_its_answer() {
    let mut testnet = Testnet::new("n=4 load.per_epoch=30; crash who=1");
    for (node, bytes) in [(0, "a"), (0, ""), (1, "b"), (4, "c")] {
        testnet.director.submit(NodeId(node), Transaction::new(bytes.into()));
    }
    testnet.step();
    let mut receipts = testnet.director.take_receipts();
    receipts.sort_by_key(|receipt| receipt.node);
    let outcomes: Vec<_> = receipts.iter().map(|receipt| receipt.outcome).collect();
    let down = |node| Err(SubmitError::NotRunning(NodeId(node)));
    assert_eq!(outcomes, [Ok(()), Err(SubmitError::Refused(Refusal::Empty)), down(1), down(4)]);
}

#[test]
fn a_resumed_run_checks_what_was_stored_and_goes_on() {
    // The crash makes the simulator keep every replica's log.
    let mut testnet = Testnet::new(
        "n=10 epochs=60 load.per_epoch=9 load.until=45 expect.commit_within=10; \
         crash who=all from=2 until=3",
    );
    let round = testnet.play_through(30).director.next_round();
    testnet.resume();
    assert_eq!(testnet.director.next_round(), round);
    let report = testnet.finish();
    assert_eq!(report.verdict, Verdict::Pass, "{:?}", report.reasons);
    assert_eq!((report.timeline[0].epoch, report.load.committed), (31, 43 * 9));
}
