//! `explain` and `trace` on a run of another team's nodes.

use super::{play, puppet, sandbox};
use crate::pty::Terminal;
use serde_json::{Value, json};

/// In round 7, a node that n1 has not greeted since round 5 commits a value of its own.
const LONELY: &str = r#"if [ $round = 7 ] && [ $me = n0 ] && [ "$greeted" != 6 ]; then commit 7 alone; height=7; fi"#;
const SCENARIO: &str = r#"fault = [{ kind = "duplicate", rate = 1, from = 1, until = 2 },
                                   { kind = "drop", who = "1", rate = 1, from = 2, until = 3 }]"#;

#[test]
fn a_run_is_explained_and_traced_from_its_transcript_and_blamed_with_its_program() {
    let (sandbox, node) = (sandbox(), puppet("every", &format!("touch ran; {LONELY}")));
    play(&sandbox, SCENARIO, &node).0.exits(1);
    std::fs::remove_file(sandbox.path("ran")).unwrap();
    let story = sandbox.conductor("explain").exits(0).says("lost 3 `hello` from 1 to 0");
    story.says(r#"In round 7, replica 0 committed "alone" at height 7"#);
    sandbox.conductor("explain --epoch 2 --replica 0").exits(0).says("It read 6 messages");
    sandbox.conductor("explain --epoch 1").exits(0).says(r#"committed "v3" at height 3"#);
    let trace = sandbox.conductor("trace --epochs 2-3 --replica 1 --kind hello").exits(0).stdout;
    let lines = trace.lines().map(|line| serde_json::from_str::<Value>(line).unwrap());
    let fates: Vec<_> = lines.map(|it| json!([it["fate"], it["fault"], it["read_in"]])).collect();
    assert_eq!(fates[2..4], [json!(["dropped", 1, null]), json!(["delivered", null, 8])]);
    let mut terminal = Terminal::open(sandbox.command("replay"));
    terminal
        .shows("your nodes")
        .press("f")
        .shows(r#"A is "alone", and B is "v7"."#)
        .press("q")
        .exits(0);
    let refusal = sandbox.conductor("explain --blame").exits(2).stderr;
    assert_eq!(refusal.matches("add --node").count(), 1, "{refusal}");
    sandbox.conductor("trace --kind helo").exits(0).says("no message of kind `helo`");
    sandbox.conductor("audit").exits(2).says("cannot be audited");
    assert!(!sandbox.path("ran").exists(), "a folder made the conductor run a program");

    let blamed = sandbox.json(&format!("explain --blame --json {node}"));
    assert_eq!([0, 1].map(|fault| blamed["faults"][fault]["needed"].clone()), [false, true]);
    assert_eq!(
        sandbox.conductor(&format!("trace --epochs 2-3 --replica 1 --kind hello {node}")).stdout,
        trace
    );
}

#[test]
fn a_killed_run_is_explained_as_far_as_its_transcript_goes() {
    let sandbox = sandbox();
    play(&sandbox, "epochs = 4", &puppet("every", ":")).0.exits(0);
    let file = |name| sandbox.path(&format!(".testnet/latest/{name}"));
    std::fs::remove_file(file("report.json")).unwrap();
    let transcript = std::fs::read_to_string(file("transcript.txt")).unwrap();
    let cut = transcript.find("\n11 1 ").unwrap();
    std::fs::write(file("transcript.txt"), &transcript[..=cut]).unwrap();
    sandbox.conductor("explain").exits(0).says("No check failed").says("to epoch 3, unchecked");
}

#[test]
fn a_replay_on_the_program_names_the_first_line_that_differs() {
    let sandbox = sandbox();
    let node = puppet("5", r#"[ $me = n1 ] && say n2 "\"type\":\"pid\",\"pid\":$$""#);
    play(&sandbox, "", &node).0.exits(0);
    let named =
        "node n1 is not deterministic: in round 5, given the same input, line 1 of its output";
    sandbox.conductor(&format!("explain {node}")).says(named);
    sandbox.conductor(&format!("trace {node}")).exits(2).says(named);
}

#[test]
fn a_rotating_leader_does_not_crowd_a_restart_out_of_the_story() {
    let sandbox = sandbox();
    // It names a new leader in each epoch, and commits nothing after round 6.
    let act = r#"say c0 "\"type\":\"state\",\"leader\":\"n$((round / 3 % 3))\""; [ $round -gt 6 ] && height=9999"#;
    let scenario = "epochs = 20\nfault = [{ kind = \"crash\", who = \"1\", from = 3, until = 4 }]";
    play(&sandbox, scenario, &puppet("every", act));
    let story = sandbox.conductor("explain").exits(0).says("Replica 1 restarted");
    let story = story.says("the leader that most nodes named changed 19 times");
    assert_eq!(story.stdout.matches("nodes named").count(), 1);
}

#[test]
fn a_deadlock_is_told_from_the_last_message() {
    let sandbox = sandbox();
    let act =
        r#"[ $round -gt 6 ] && say c0 "\"type\":\"tick_ok\",\"in_reply_to\":$reply" && continue"#;
    play(&sandbox, "epochs = 12", &puppet("every", act));
    let story = sandbox.conductor("explain").exits(0);
    story.says("In epoch 2, the nodes sent 6 `hello` from 1-2 to 0.").says("sent in epochs 3-12");
}

#[test]
fn the_type_of_a_message_stays_short_and_harmless() {
    let sandbox = sandbox();
    let act = r#"say n1 "\"type\":\"$(printf '\302\233\342\200\256%0999d' 0)\"""#;
    play(&sandbox, "", &puppet("1", act)).0.exits(0);
    for command in ["trace", "trace --format perfetto", "explain --epoch 1 --replica 1"] {
        let text = sandbox.conductor(command).exits(0).says("u{202e}000").stdout;
        assert!(
            !text.contains(['\u{9b}', '\u{202e}']) && !text.contains(&"0".repeat(99)),
            "{text}"
        );
    }
}
