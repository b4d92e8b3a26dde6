//! Each cause of a stall is found in a run built to have it, and said in words.

use crate::harness::{Testnet, run};
use qscale_report::StallCause::{self, *};

/// Ten replicas that all vote, and of which replica e−1 leads epoch e.
const TEN: &str = "n=10 protocol.leaders=round-robin";

/// The diagnosis of epoch 8, which must be the last of the first nine to stall.
#[track_caller]
fn assert_eighth(rest: &str, cause: StallCause, words: &str) {
    let mut testnet = Testnet::new(&format!("{TEN} epochs=9 {rest}"));
    let report = testnet.finish();
    assert_eq!(report.timeline[7].stall, Some(cause));
    let stall = testnet.director.observer().last_stall().unwrap();
    assert_eq!((stall.epoch.0, &*stall.clause(testnet.director.script())), (8, words));
}

#[test]
fn no_proposal() {
    let words = "leader 7 proposed nothing (crash 7)";
    assert_eighth("; crash who=2 from=8; crash who=7 from=8", NoProposal, words);
}

#[test]
fn cut_off() {
    let words = "4 replicas were cut off from the leader (partition 0-3 | rest); \
                 the 6 able to vote could expect 6 votes, and a block needs 7";
    assert_eighth("; partition groups=0-3/rest from=8 until=9", CutOff, words);
}

#[test]
fn late() {
    let words = "5 replicas were too late with the proposal or its ancestors (delay 1s to 0-4); \
                 the 5 able to vote could expect 5 votes, and a block needs 7";
    assert_eighth("; delay by=1s to=0-4 from=8 until=9", Late, words);
}

#[test]
fn locked() {
    let words = "leader 7 was behind: 10 replicas were locked at the proposal's height or above; \
                 nobody could vote";
    assert_eighth("; byzantine who=7 does=stale-parent", Locked, words);
}

#[test]
fn two_blocks() {
    let words = "leader 7 signed two blocks, and the better got 6 of the 7 votes needed";
    assert_eighth("; byzantine who=7 does=equivocate", TwoBlocks, words);
}

#[test]
fn too_few_running() {
    let words = "4 replicas were down or silent (pause 0-3); \
                 the 6 able to vote could expect 6 votes, and a block needs 7";
    assert_eighth("; pause who=0-3 from=8 until=9", TooFewRunning, words);
}

#[test]
fn too_few_coins() {
    let changes = "protocol.change.0.from=8 protocol.change.0.p_vote=0.000001 \
                   protocol.change.1.from=9 protocol.change.1.p_vote=1";
    let words = "only 0 of 10 candidates won the vote coin, and a block needs 7";
    assert_eighth(changes, TooFewCoins, words);
}

#[test]
fn next_leader_silent() {
    let words = "enough votes were cast, but the next leader, 8, showed no certificate";
    assert_eighth("; byzantine who=8 does=withhold-certificate", NextLeaderSilent, words);
    let report = run(&format!("{TEN} epochs=9; crash who=8 from=9"));
    assert_eq!(report.timeline[7].stall, Some(NextLeaderSilent));
}

#[test]
fn next_leader_unreachable() {
    let words = "only 5 of the 7 votes needed reached the next leader, 8, in time (drop 100% from 0-4 to 8)";
    let faults = "; duplicate rate=50%; drop rate=1 who=0-4 to=8 from=8 until=9";
    assert_eighth(faults, NextLeaderUnreachable, words);
}

#[test]
fn only_a_committees_members_can_stall_it() {
    let report = run("n=200 epochs=12 protocol.committee=20; byzantine who=60% does=silent");
    let causes: Vec<_> = report.stalls.into_keys().collect();
    assert_eq!(causes, [NoProposal, TooFewRunning]);
}

#[test]
fn the_explanation_follows_the_run() {
    let mut testnet =
        Testnet::new(&format!("{TEN} gst=16 epochs=30; partition groups=0-4/rest from=10"));
    let story = [
        (3, "Starting: the first commit takes 5 certified blocks in a row."),
        (9, "Healthy: blocks are being certified and committed."),
        (
            13,
            "No commits: 5 replicas were cut off from the leader (partition 0-4 | rest); \
             the 5 able to vote could expect 5 votes, and a block needs 7. GST in 3 epochs.",
        ),
        (
            19,
            "Recovering: 3 of the 6 certified blocks in a row that a commit needs. \
             In epoch 15, too many replicas were cut off from the proposal.",
        ),
        (22, "Healthy: blocks are being certified and committed."),
    ];
    for (epoch, sentence) in story {
        assert_eq!(testnet.play_through(epoch).explain(), sentence);
    }
    let events = testnet.director.take_events().filter(|(_, events)| events.kind() != "commit");
    let events: Vec<_> = events.map(|(epoch, events)| (epoch.0, events.kind())).collect();
    assert_eq!(events, [(10, "fault"), (12, "stall"), (16, "gst"), (16, "heal"), (22, "recovery")]);
}

#[test]
fn stragglers_and_conflicts_are_explained() {
    let mut testnet =
        Testnet::new("n=20 protocol.leaders=round-robin; partition groups=18-19/rest");
    assert_eq!(
        testnet.play_through(12).explain(),
        "Committing, but 2 replicas are falling behind."
    );
    let mut testnet = Testnet::new(&format!(
        "{TEN} protocol.kappa=2; byzantine who=0-3 does=twin; partition groups=0-6/rest"
    ));
    let broken = "Safety is broken: correct replicas' ledgers conflict at height 4.";
    assert_eq!(testnet.play_through(12).explain(), broken);
}

#[test]
fn the_reasons_say_why_nothing_committed() {
    let reasons = run(&format!("{TEN} epochs=3; crash who=6-9")).reasons;
    let expected = [
        "No correct replica committed a block in 3 epochs, so the run proves nothing. The chain \
         ended stalled, with nothing committed in its 3 epochs.",
        "3 of 3 epochs got no certificate, because too few replicas were running.",
        "In epoch 3, the last of them, 4 replicas were down or silent (crash 6-9); \
         the 6 able to vote could expect 6 votes, and a block needs 7.",
    ];
    assert_eq!(reasons, expected);
}

#[test]
fn the_timeline_gives_each_epoch_its_own_quorum() {
    let report = run(&format!("{TEN} epochs=4 protocol.change.0.from=3 protocol.change.0.q=9"));
    assert_eq!(report.timeline.iter().map(|entry| entry.q).collect::<Vec<_>>(), [7, 7, 9, 9]);
}

#[test]
fn certified_blocks_that_rivals_contest_are_named_as_the_cause() {
    // So small a quorum certifies both of an equivocator's blocks.
    let mut testnet = Testnet::new(&format!(
        "{TEN} protocol.kappa=2 protocol.q=3 protocol.p_vote=1; byzantine who=0-6 does=equivocate"
    ));
    let sentences: Vec<_> = (1..30).map(|epoch| testnet.play_through(epoch).explain()).collect();
    let contest = "No commits: blocks are certified, but rival blocks contest their heights.";
    assert!(sentences.iter().any(|sentence| sentence == contest), "{sentences:#?}");
}

#[test]
fn votes_that_were_reported_too_late_to_count_make_no_stall() {
    let mut testnet = Testnet::new("n=4 epochs=12");
    testnet.cluster.on_report = Box::new(|_, report| {
        let is_late = report.round.epoch().0 == 3;
        report
            .events
            .retain(|event| !is_late || !matches!(event, qscale_protocol::Event::Ballot(_)));
    });
    let reasons = testnet.finish().reasons;
    assert!(!reasons.iter().any(|reason| reason.contains("no certificate")), "{reasons:?}");
}

#[test]
fn a_recovery_names_the_fault_that_is_still_in_force() {
    let sentence = Testnet::new(&format!("{TEN}; crash who=7")).play_through(12).explain();
    assert!(sentence.ends_with("In epoch 8, the leader proposed nothing (crash 7)."), "{sentence}");
}

#[test]
fn the_explanation_changes_in_the_round_of_the_first_commit() {
    let mut testnet = Testnet::new("n=4 epochs=40; partition groups=0-1/rest from=12 until=18");
    for from in [0, 17] {
        let height = |testnet: &Testnet| testnet.director.observer().history().height();
        let before = height(testnet.play_through(from));
        while height(&testnet) == before {
            assert!(!testnet.explain().starts_with("Healthy"));
            testnet.step();
        }
        assert!(testnet.explain().starts_with("Healthy"), "{}", testnet.explain());
    }
}
