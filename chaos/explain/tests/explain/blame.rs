use crate::{TWINS, script};
use qscale_explain::{Question, Run};

fn needed(text: &str) -> Vec<(String, bool)> {
    let story = Run::new(script(text)).explain_and_blame(Question::Failure).unwrap();
    story.faults.unwrap().into_iter().map(|it| (it.kind, it.needed.unwrap())).collect()
}

#[test]
fn only_the_twins_and_the_partition_are_needed() {
    let harmless = r#"
        [[fault]]
        kind = "duplicate"
        rate = 0.2
        [[fault]]
        kind = "drop"
        rate = 0.01
        [[fault]]
        kind = "pause"
        who = "9"
        from = 2
        until = 4
    "#;
    let expected = [
        ("partition", true),
        ("duplicate", false),
        ("drop", false),
        ("pause", false),
        ("twin", true),
    ];
    assert_eq!(needed(&format!("{TWINS}{harmless}")), expected.map(|(kind, is)| (kind.into(), is)));
}

#[test]
fn a_stall_is_blamed_whether_or_not_it_fails_a_check() {
    let faults = r#"n = 7
        epochs = 60
        fault = [
            { kind = "duplicate", rate = 0.5 },
            { kind = "crash", who = "0-2", from = 10 },
        ]
    "#;
    for expect in ["", "expect.max_stall = 20"] {
        assert_eq!(
            needed(&format!("{faults}{expect}")),
            [("duplicate".into(), false), ("crash".into(), true)]
        );
    }
}

#[test]
fn leaving_a_fault_out_changes_no_other_faults_draws() {
    // There is a stall only if the share is the one leader.
    for seed in 1..=8 {
        let text = format!(
            r#"n = 4
            seed = {seed}
            epochs = 30
            protocol = {{ leaders = "round-robin", tenure = 100 }}
            fault = [
                {{ kind = "duplicate", rate = 0.5, from = 10 }},
                {{ kind = "crash", who = "25%", from = 10 }},
            ]"#
        );
        assert!(!needed(&text)[0].1, "seed {seed}");
    }
}
