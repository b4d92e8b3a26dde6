use crate::{PAPER_RULE, script};
use qscale_chaos::Simulator;
use qscale_explain::{Error, Filter, Format, NoReplay, Question, Run, Subject};
use qscale_scenario::{Clock, Crypto};

#[test]
fn a_replay_that_differs_says_so_and_the_report_answers() {
    let script = script(PAPER_RULE);
    let report = Simulator::run(&script);
    let ask = |run: Run| run.explain_and_blame(Question::Failure).unwrap();
    assert!(ask(Run::new(script.clone()).with_report(report.clone())).replayed);

    let (mut other_digest, mut other_epoch, mut wall) =
        (report.clone(), report.clone(), script.clone());
    other_digest.digest = "00".into();
    other_epoch.timeline[3].votes += 1;
    wall.host.clock = Clock::Wall;
    let runs = [
        (Run::new(script.clone()).with_report(other_digest), "the run's 00"),
        (Run::new(script.clone()).with_report(other_epoch), "differs in epoch 4"),
        (Run::new(script).with_report(report.clone()).resumed(None), "resumed"),
        (Run::new(wall).with_report(report), "wall clock"),
    ];
    for (run, why) in runs {
        let traced = run.trace(&Filter::default(), Format::JsonLines, std::io::sink());
        assert!(matches!(traced, Err(Error::NoReplay(it)) if it.to_string().contains(why)));
        let story = ask(run);
        assert!(!story.replayed && story.notes[0].contains(why), "{story}");
        assert!(
            story.subject == Subject::Violation && story.summary.contains("height 1 in epoch 8")
        );
        assert!(story.faults.unwrap().iter().all(|fault| fault.needed.is_none()));
    }
}

#[test]
fn the_part_before_a_resume_replays() {
    let mut first = script(PAPER_RULE);
    first.epochs = Some(6);
    let part = (first.clone(), Simulator::run(&first));
    let run = Run::new(script(PAPER_RULE))
        .with_report(Simulator::run(&script(PAPER_RULE)))
        .resumed(Some(part));
    assert!(run.explain(Question::Epoch(5)).unwrap().replayed);
    assert!(!run.explain(Question::Epoch(7)).unwrap().replayed);
    assert_eq!(run.replay().unwrap().last_round().0, 18);
    let unknown = Run::new(first).resumed(None).explain(Question::Failure);
    assert!(matches!(unknown, Err(Error::NoReplay(NoReplay::Resumed))));
}

#[test]
fn stored_signatures_give_the_same_story_and_damaged_ones_are_made_again() {
    let mut script = script("n = 8\nepochs = 8\nprotocol = { q = 3, p_vote = 0.6, kappa = 2 }");
    script.host.crypto = Crypto::Bls;
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("cache");
    let run =
        Run::new(script.clone()).with_report(Simulator::run(&script)).with_cache(file.clone());
    let ask = || run.explain(Question::Epoch(7)).unwrap();
    let (story, whole) = (ask(), std::fs::read(&file).unwrap());
    assert!(story.replayed && story.to_string().contains("lost the vote coin"), "{story}");

    // A replay that had to compute nothing leaves the file alone.
    let inode = || std::os::unix::fs::MetadataExt::ino(&file.metadata().unwrap());
    let before = inode();
    assert_eq!((ask(), inode()), (story.clone(), before));
    let mut damaged = whole.clone();
    damaged[whole.len() / 2] ^= 1;
    for content in [&damaged[..], &whole[..100], b"\xff\xff\xff\xff"] {
        std::fs::write(&file, content).unwrap();
        assert_eq!((ask(), std::fs::read(&file).unwrap()), (story.clone(), whole.clone()));
    }
}

#[test]
fn another_cluster_is_blamed_and_traced_without_the_protocols_insides() {
    let run = Run::new(script(PAPER_RULE)).on(|director| Ok(Box::new(Simulator::new(director))));
    let story = run.explain_and_blame(Question::Failure).unwrap();
    assert!(story.replayed && !story.to_string().contains("anchor"), "{story}");
    assert!(story.faults.unwrap().iter().all(|fault| fault.needed == Some(true)));
    let mut out = Vec::new();
    run.trace(&Filter::default(), Format::JsonLines, &mut out).unwrap();
    assert!(out.len() > 10_000);
}

#[test]
fn a_question_about_what_the_run_lacks_is_refused() {
    let run = Run::new(script(PAPER_RULE));
    let refusal = |question| run.explain(question).unwrap_err().to_string();
    assert_eq!(refusal(Question::Epoch(21)), "there is no epoch 21: the run has epochs 1 to 20");
    assert!(refusal(Question::Epoch(0)).contains("no epoch 0"));
    assert!(refusal(Question::Replica { epoch: 1, replica: 4 }).contains("replicas 0 to 3"));
}
