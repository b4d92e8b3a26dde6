//! The page's pictures come from the run itself, and must agree with the story of its replay.

use crate::{PAPER_RULE, TWINS, explain, script};
use qscale_chaos::Simulator;
use qscale_report::{MarkKind, Pictures, RunReport};

fn text_of(report: &RunReport) -> String {
    let page = report.html();
    let options = roxmltree::ParsingOptions { allow_dtd: true, ..Default::default() };
    let page = roxmltree::Document::parse_with_options(&page, options).unwrap();
    page.descendants().filter(|node| node.is_text()).filter_map(|node| node.text()).collect()
}

#[test]
fn the_tree_has_the_storys_branches_under_the_same_names() {
    for (text, both) in [(PAPER_RULE, "0,2-3"), (TWINS, "0-3")] {
        let (report, story) = (Simulator::run(&script(text)), explain(text).to_string());
        let (tree, page) = (report.pictures.fork.as_ref().unwrap(), text_of(&report));
        assert_eq!(tree.voted_on_both.ids, both);
        for (letter, branch) in ["A", "B"].into_iter().zip(&tree.branches) {
            let (hash, voters) = (&branch[0].hash[..8], &branch[0].voters.ids);
            assert!(
                story.contains(&format!(
                    "{letter} ({hash}) on genesis, and replicas {voters} voted"
                )),
                "{story}"
            );
            assert!(
                page.contains(&format!("{letter} {hash}"))
                    && page.contains(&format!("voters: {voters}"))
            );
        }
    }
}

#[test]
fn the_diagram_shows_the_cut_off_leader_and_both_commits() {
    let diagram = Simulator::run(&script(PAPER_RULE)).pictures.space_time.unwrap();
    assert_eq!((diagram.first_epoch, diagram.last_epoch, diagram.lanes.len()), (1, 8, 4));
    let marks = |kind, round| {
        let found = diagram.marks.iter().filter(|mark| mark.kind == kind && mark.round == round);
        let mut found: Vec<_> =
            found.map(|it| (&diagram.lanes[it.lane].replicas.ids[..], it.branch)).collect();
        found.sort_unstable();
        found
    };
    assert_eq!(marks(MarkKind::Certified, 4), [("1", Some(0))]);
    assert_eq!(marks(MarkKind::Missed, 6), ["0", "2", "3"].map(|id| (id, Some(0))));
    assert_eq!(marks(MarkKind::Committed, 13), [("0", Some(1))]);
    assert_eq!(marks(MarkKind::Committed, 22), [("3", Some(0))]);
}

#[test]
fn many_replicas_are_grouped_around_the_start_of_a_stall() {
    let calm = "n = 60\nepochs = 30\n";
    assert_eq!(Simulator::run(&script(calm)).pictures, Pictures::default());
    let split = r#"fault = [{ kind = "partition", groups = ["0-29", "rest"], from = 12 }]"#;
    let diagram = Simulator::run(&script(&format!("{calm}{split}"))).pictures.space_time.unwrap();
    assert!(diagram.first_epoch < 12 && diagram.last_epoch > 12);
    assert_eq!(diagram.lanes.iter().map(|lane| lane.replicas.count).sum::<u32>(), 60);
    assert_eq!(diagram.lanes.iter().filter(|lane| lane.replicas.count > 1).count(), 2);
}

#[test]
fn a_stall_that_failed_a_check_is_drawn_and_not_the_good_epochs_after_it() {
    let split =
        r#"fault = [{ kind = "partition", groups = ["0-3", "rest"], from = 10, until = 20 }]"#;
    for expectation in ["max_stall = 3", "commit_within = 3", "min_height = 50"] {
        let text = format!("n = 7\nepochs = 60\n{split}\nexpect.{expectation}");
        let diagram = Simulator::run(&script(&text)).pictures.space_time.unwrap();
        let drawn = diagram.first_epoch..=diagram.last_epoch;
        assert!(drawn.contains(&19) && drawn.contains(&24), "{expectation}: {drawn:?}");
    }
}

#[test]
fn what_a_report_holds_stays_text_and_backticks_become_code() {
    let mut report = Simulator::run(&script(PAPER_RULE));
    assert!(report.odds.summary.contains('`') && !text_of(&report).contains('`'));
    report.reasons = vec!["`<b>` and ` alone".into()];
    report.pictures.fork.as_mut().unwrap().branches[0][0].voters.ids = "<i>&".into();
    let diagram = report.pictures.space_time.as_mut().unwrap();
    (diagram.last_epoch, diagram.marks[0].round, diagram.marks[1].peer) =
        (u64::MAX, u64::MAX, Some(99));
    diagram.lanes[0].replicas.ids = "</svg>".into();
    let text = text_of(&report);
    assert!(["<b> and ` alone", "voters: <i>&", "</svg>"].iter().all(|kept| text.contains(kept)));
}
