use crate::{explain, script, told};
use qscale_explain::{Explanation, Question, Run, Subject};

fn with(entries: &str) -> Explanation {
    let story =
        explain(&format!("n = 7\nepochs = 60\nprotocol.leaders = \"round-robin\"\n{entries}"));
    assert_eq!((story.subject, &story.broken_rule), (Subject::Stall, &None), "{story}");
    story
}

#[test]
fn a_calm_run_has_no_stall() {
    let story = with("");
    assert!(story.summary.starts_with("No check failed.") && story.steps.is_empty(), "{story}");
}

#[test]
fn each_lack_is_traced_to_its_fault() {
    let cases: [(&str, &[&str]); 5] = [
        (
            r#"kind = "partition", groups = ["0-3", "rest"]"#,
            &["did not reach", "`partition 0-3 | rest` lost it"],
        ),
        (r#"kind = "crash", who = "4-6""#, &["eplicas 4-6 were down (`crash 4-6`)"]),
        (r#"kind = "delay", by = "1s""#, &["did not reach", "delayed it"]),
        (
            r#"kind = "drop", rate = 1.0, only = "vote""#,
            &["the next leader, 3, got 1 in time", "lost the rest"],
        ),
        (r#"kind = "pause", who = "2""#, &["the next leader, 2, was down (`pause 2`)"]),
    ];
    for (fault, words) in cases {
        let story = with(&format!("fault = [{{ {fault}, from = 10, until = 30 }}]"));
        let text = story.to_string();
        assert!(words.iter().all(|word| text.contains(word)), "{story}");
        assert!((9..=10).contains(&story.steps[0].epoch), "{story}");
        assert!(story.steps.last().unwrap().text.contains("The stall ended"), "{story}");
    }
}

#[test]
fn the_epochs_between_the_last_lack_and_the_commit_are_accounted_for() {
    let story =
        with(r#"fault = [{ kind = "drop", rate = 1.0, only = "vote", from = 10, until = 30 }]"#);
    told(&story, 36, &["The stall ended", "6 certified blocks in a row, from epochs 30-35"]);
}

#[test]
fn a_rotation_with_a_silent_leader_has_runs_that_are_too_short() {
    let story = with(r#"byzantine = [{ who = "6", does = "silent-leader", from = 10 }]"#);
    assert_eq!(told(&story, 13, &["next leader, 6, is Byzantine (`silent-leader`)"]), [6]);
    assert!(story.to_string().contains("longest run of certified blocks was 5"), "{story}");
}

#[test]
fn a_leader_that_is_behind_is_blamed_and_not_the_locks() {
    // Replica 2 comes back just as it must lead.
    let run = Run::new(script(
        r#"n = 7
        protocol.leaders = "round-robin"
        fault = [{ kind = "partition", groups = ["2", "rest"], from = 13, until = 17 }]"#,
    ));
    let story = run.explain(Question::Epoch(17)).unwrap();
    told(
        &story,
        17,
        &[
            "Leader 2 was behind",
            "by the time of the vote",
            "`partition 2 | rest` lost its incoming messages in epochs",
        ],
    );
}

#[test]
fn a_replica_that_is_left_behind_is_told_apart_from_the_chain() {
    let story = explain(
        r#"n = 7
        epochs = 150
        fault = [{ kind = "partition", groups = ["6", "rest"], from = 10 }]
        expect.commit_within = 20"#,
    );
    assert_eq!(story.check.as_deref(), Some("commit_within"));
    assert!(
        story.summary.contains("Replica 6 committed nothing")
            && story.summary.contains("others went on"),
        "{story}"
    );
    assert_eq!(told(&story, 10, &["did not reach replica 6", "`partition 6 | rest`"]), [6]);
}

#[test]
fn a_fault_that_thins_the_gossip_is_named_to_a_replica_that_nobody_sent_to() {
    let split = r#"fault = [{ kind = "partition", groups = ["leader", "rest"] }]"#;
    let run = Run::new(script(&format!("n = 200\nepochs = 1\n{split}")));
    let ask = |replica| run.explain(Question::Replica { epoch: 1, replica }).unwrap().summary;
    let stories: Vec<_> = (0..200).step_by(10).map(ask).collect();
    assert!(stories.iter().any(|it| it.contains("others would have passed on")), "{stories:?}");
    assert!(!stories.iter().any(|it| it.contains("no fault")), "{stories:?}");
}

#[test]
fn a_leader_that_missed_a_certificate_in_a_power_cut_is_told_so() {
    let story = explain(include_str!("../../../../configs/power-cut.toml"));
    let told = story.steps.iter().find(|step| step.text.contains("was behind")).unwrap();
    assert!(told.text.contains("`power-cut all` had it down"), "{story}");
}
