use crate::{PAPER_RULE, TWINS, explain, script, told};
use qscale_chaos::Simulator;
use qscale_explain::{Question, Run, Subject};
use qscale_hunt::{Adversary, Hunt};

#[test]
fn the_papers_rule_is_told_as_its_schedule() {
    let story = explain(PAPER_RULE);
    assert_eq!((story.subject, &story.broken_rule), (Subject::Violation, &None));
    told(&story, 1, &["Leader 0 proposed A", "on genesis"]);
    assert_eq!(told(&story, 2, &["certified A,", "cut off by `partition 1 | rest`"]), [1]);
    assert_eq!(told(&story, 3, &["proposed B", "on genesis", "locked on genesis"]), [0, 2, 3]);
    assert_eq!(told(&story, 5, &["certified B2", "cut off by `partition 0 | rest`"]), [0]);
    told(&story, 5, &["Replica 0 committed B", "anchor is missing", "from epoch 3"]);
    told(
        &story,
        6,
        &["Leader 1 proposed A2", "locked on B (height 1)", "allows a vote at height 2"],
    );
    told(&story, 8, &["Replica 3 committed A2, and with it A", "anchor is missing"]);
    assert!(story.to_string().lines().count() <= 16, "{story}");

    let report = Simulator::run(&script(PAPER_RULE));
    for hash in report.safety.first.unwrap().hashes {
        assert!(story.steps.iter().any(|step| step.blocks.contains(&hash)));
    }
}

#[test]
fn the_twins_that_voted_on_both_sides_are_named() {
    let moved = TWINS.replace("who = \"0-3\"", "who = \"1,2,5,6\"");
    for (text, twins) in [(TWINS, [0, 1, 2, 3]), (&moved, [1, 2, 5, 6])] {
        let story = explain(text);
        let last = story.steps.last().unwrap();
        assert_eq!(told(&story, last.epoch, &["voted on both sides as twins"]), twins);
    }
}

#[test]
fn quorums_that_share_nobody_are_named_as_the_cause() {
    let story = explain(
        r#"n = 4
        protocol = { q = 2, p_vote = 1.0, kappa = 2, leaders = "round-robin", tenure = 4 }
        fault = [{ kind = "partition", groups = ["0,2", "rest"] }]"#,
    );
    assert!(story.summary.contains("no replica voted on both"), "{story}");
    assert!(story.to_string().contains("need not share any voter"), "{story}");
}

#[test]
fn misled_readers_are_explained_at_their_own_kappa() {
    let text = PAPER_RULE
        .replace("kappa = 2", "kappa = 5")
        .replace("safety = \"breaks\"", "safe_at_kappa = 2");
    let story = explain(&text);
    assert_eq!(
        (story.subject, story.check.as_deref()),
        (Subject::Violation, Some("safe_at_kappa"))
    );
    told(&story, 5, &["Replica 0 committed B", "κ=2"]);
}

#[test]
fn a_replica_says_why_it_voted_did_not_vote_or_committed() {
    let run = Run::new(script(PAPER_RULE));
    let ask = |epoch, replica| run.explain(Question::Replica { epoch, replica }).unwrap();
    told(&ask(3, 1), 3, &["did not vote", "`partition 1 | rest` lost it"]);
    told(&ask(6, 2), 6, &["voted for", "(height 2)", "above its lock"]);
    told(&ask(5, 0), 5, &["committed up to", "2 certified blocks from epochs 3-4"]);
    told(&ask(4, 2), 4, &["ledger ended the epoch at height 0", "a commit needs 2"]);
    let epoch = run.explain(Question::Epoch(2)).unwrap();
    assert_eq!(told(&epoch, 2, &["had no proposal"]), [0, 2, 3]);
    assert!(epoch.summary.contains("no certificate") && epoch.subject == Subject::Epoch, "{epoch}");
}

const FORKS_EASILY: &str = r#"n = 4
    protocol = { q = 2, p_vote = 1.0, kappa = 2, tenure = 3 }
    fault = [{ kind = "partition", groups = ["0,2", "rest"], from = 5 }]"#;

/// Whatever the faults, correct replicas break no rule, and the story fits a screen.
#[test]
fn hunted_runs_are_told_briefly_and_accuse_no_correct_replica() {
    let seeds = std::env::var("EXPLAIN_SEEDS").map_or(12, |seeds| seeds.parse().unwrap());
    let mut forks = 0;
    for base in [FORKS_EASILY, "n = 7\nload.per_epoch = 2"] {
        let hunt =
            Hunt::of(script(&format!("epochs = 40\n{base}")), Adversary::Schedules, None, seeds);
        let hunt = hunt.unwrap().vary_protocol(base.contains("load"));
        for seed in 1..=seeds {
            let run = Run::new(hunt.script_for(seed));
            let story = run.explain(Question::Failure).unwrap();
            let context = || format!("{}\n{story}", run.script().to_toml());
            assert!(story.broken_rule.is_none() && story.steps.len() <= 16, "{}", context());
            if story.subject == Subject::Violation {
                assert!(story.summary.contains("The branches part at"), "{}", context());
                forks += 1;
            }
        }
    }
    assert!(forks > 0);
}
