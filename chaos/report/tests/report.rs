// Most reports here are built as the first release built them, which tests the conversion too.
#![allow(deprecated)]

use qscale_report::chart::{Axis, Chart, Colour, Point, Series, Style};
use qscale_report::*;
use roxmltree::{Document, ParsingOptions};
use serde_json::json;

const HOSTILE: &str = "<script>\"&]]>\u{1b}[2J\u{0}\u{9b}\u{ffff}\u{202e}\u{200f}\u{2028}\nPASS";

/// A failed run in which every piece of free text is `text`.
fn failed(text: &str, epochs: u64) -> Report {
    let text = || text.to_owned();
    let side = |replicas: &[u32]| Side { hash: text(), replicas: replicas.to_vec() };
    let sides = vec![side(&[6, 4, 5]), side(&[7, 9])];
    let check = |outcome| Check { name: text(), outcome, detail: text() };
    let entry = |epoch| TimelineEntry {
        epoch,
        certified_height: epoch,
        votes: (epoch % 11) as u32,
        stall: (epoch % 3 == 0).then_some(StallCause::CutOff),
        ..Default::default()
    };
    let fault = |from| Fault {
        kind: text(),
        description: text(),
        from,
        until: Some(from + 2),
        affected: 1,
    };
    Report {
        n: 10,
        epochs,
        crypto: text(),
        clock: text(),
        gst: Some(5),
        replay: text(),
        verdict: Verdict::Fail,
        reasons: vec![text()],
        warnings: vec![text()],
        checks: [Verdict::Pass, Verdict::Fail, Verdict::Inconclusive].map(check).into(),
        digest: text(),
        odds: Odds { summary: text(), ..Default::default() },
        safety: Safety {
            violations: 2,
            first: Some(Violation { height: 3, epoch: 8, sides, ..Default::default() }),
            misled_kappa: Some(4),
        },
        forks: vec![Fork { height: 3, epoch: 4, hashes: vec![text(), text()] }],
        latency_rounds: Latency {
            p50: Some(17),
            p99: Some(epochs),
            histogram: (0..epochs).map(|rounds| LatencyBucket { rounds, count: 1 }).collect(),
        },
        traffic: Traffic {
            by_kind: [(text(), KindTraffic::default())].into(),
            ..Default::default()
        },
        rejected: [(text(), 1)].into(),
        faults: (1..epochs).step_by(10).map(fault).collect(),
        stalls: [(StallCause::CutOff, epochs / 3)].into(),
        lag_map: LagMap {
            epochs_per_column: 1,
            replicas_per_row: 1,
            rows: vec!["..12!".into(), text()],
        },
        timeline: (1..=epochs).map(entry).collect(),
        ..Default::default()
    }
}

/// The page is written to be well-formed XML too, so a strict parser can check it.
fn parse(markup: &str) -> Document<'_> {
    let options = ParsingOptions { allow_dtd: true, ..Default::default() };
    Document::parse_with_options(markup, options).unwrap()
}

fn elements(markup: &str, name: &str) -> usize {
    parse(markup).descendants().filter(|node| node.has_tag_name(name)).count()
}

#[test]
fn json_keeps_the_names_that_scripts_read() {
    let report = failed("text", 20);
    let mut json = serde_json::to_value(&report).unwrap();
    for (pointer, value) in [
        ("/format", json!(1)),
        ("/verdict", json!("fail")),
        ("/engine", json!("processes")),
        ("/recovery_epochs", json!(null)),
        ("/safety/first/sides/1/replicas", json!([7, 9])),
        ("/latency_rounds/p50", json!(17)),
        ("/stalls", json!({"cut-off": 6})),
        ("/timeline/2/stall", json!("cut-off")),
        ("/faults/0/affected", json!(1)),
        ("/host/peak_pss_mib", json!(0.0)),
    ] {
        assert_eq!(json.pointer(pointer), Some(&value), "{pointer}");
    }
    assert_eq!(serde_json::from_value::<Report>(json.clone()).unwrap(), report);
    json["format"] = json!(2);
    assert!(serde_json::from_value::<Report>(json).unwrap_err().to_string().contains("format 2"));
}

#[test]
fn a_failure_outranks_the_rest() {
    let mut verdicts = [Verdict::Fail, Verdict::Pass, Verdict::Inconclusive];
    verdicts.sort();
    assert_eq!(verdicts.map(Verdict::exit_code), [0, 3, 1]);
}

#[test]
fn hostile_text_stays_text() {
    let (hostile, plain) = (failed(HOSTILE, 20), failed("text", 20));
    for render in [html, junit] {
        let shape = |report| {
            let markup = render(report);
            let nodes = parse(&markup);
            let nodes = nodes.descendants().filter(|node| node.is_element());
            nodes
                .map(|n| (n.tag_name().name().to_owned(), n.attributes().len()))
                .collect::<Vec<_>>()
        };
        let (mut hostile, mut plain) = (shape(&hostile), shape(&plain));
        // The text is also a row of the lag map, where its characters add colours.
        for shape in [&mut hostile, &mut plain] {
            shape.retain(|(name, _)| !["path", "span", "i"].contains(&name.as_str()));
        }
        assert_eq!(hostile, plain);
    }
    for output in [html(&hostile), junit(&hostile), summary(&hostile)] {
        assert!(!output.chars().any(|c| c != '\n' && c.is_control()));
        assert!(!output.contains(['\u{202e}', '\u{200f}', '\u{2028}']));
        assert!(output.contains("\\u{1b}[2J"));
    }
    assert_eq!(summary(&hostile).lines().count(), summary(&plain).lines().count());
}

#[test]
fn the_page_shows_a_violation_and_fetches_nothing() {
    let page = html(&failed("text", 20));
    for part in ["Safety was violated", "<code>4-6</code>", ">GST<", ">first conflict<", "M4 0h1"] {
        assert!(page.contains(part), "{part}");
    }
    assert_eq!(elements(&page, "figure"), 5);
    assert!(!["src=", "href=", "url(", "<script"].iter().any(|fetch| page.contains(fetch)));
}

#[test]
fn the_shortest_runs_render() {
    for report in [Report::default(), failed("text", 0), failed("text", 1)] {
        let page = html(&report);
        assert_eq!(elements(&page, "header"), 1);
        assert!(!page.contains("NaN"));
        assert!(elements(&junit(&report), "testcase") > 0);
        assert!(summary(&report).starts_with(&report.verdict.name().to_uppercase()));
    }
}

#[test]
fn a_long_run_makes_a_small_page() {
    let report = failed("text", 200_000);
    let page = html(&report);
    assert!(page.len() < 150_000, "{} bytes", page.len());
    assert!(page.contains("And 19,960 more"));
    assert!(summary(&report).lines().count() < 30);
}

#[test]
fn junit_is_never_greener_than_the_verdict() {
    let outcomes = |report: &Report| {
        let xml = junit(report);
        ["testcase", "failure", "error"].map(|name| elements(&xml, name))
    };
    let mut report = failed("text", 20);
    assert_eq!(outcomes(&report), [3, 1, 1]);
    report.checks.truncate(1);
    assert_eq!(outcomes(&report), [2, 1, 0]);
    report.verdict = Verdict::Inconclusive;
    assert_eq!(outcomes(&report), [2, 0, 1]);
    report.verdict = Verdict::Pass;
    assert_eq!(outcomes(&report), [1, 0, 0]);
}

#[test]
fn the_summary_of_a_failure_says_who_committed_what_and_how_to_replay() {
    let mut report = Report { replay: "conductor run twins".into(), ..failed("9f3c", 20) };
    let text = summary(&report);
    for part in ["first at height 3 in epoch 8", "9f3c by 3 replicas: 4-6", "by 2 replicas: 7,9"] {
        assert!(text.contains(part), "{text}");
    }
    assert!(text.ends_with("replay    conductor run twins\n"));
    assert!(!text.contains("ideal"));
    report.crypto = "ideal".into();
    for output in [summary(&report), html(&report), junit(&report)] {
        assert!(output.contains("Cryptography was ideal"));
    }
}

#[test]
fn a_fault_is_in_force_only_in_epochs_that_were_played() {
    for (from, until, period) in [
        (5, Some(21), "epochs 5–20"),
        (5, Some(90), "from epoch 5"),
        (20, None, "from epoch 20"),
        (21, Some(90), "due in epoch 21"),
    ] {
        let faults = vec![Fault { kind: "drop".into(), from, until, ..Default::default() }];
        let report = Report { faults, ..failed("text", 20) };
        assert!(summary(&report).contains(&format!("drop, {period}:")), "{period}");
        assert!(html(&report).contains(&format!("<td>{period}</td>")), "{period}");
    }
}

#[test]
fn recovery_is_missed_only_if_something_ended() {
    for (until, gst, note) in [
        (Some(20), None, "none seen"),
        (None, Some(20), "none seen"),
        (None, None, "no fault ended"),
        (Some(21), Some(21), "no fault ended"),
    ] {
        let faults = vec![Fault { from: 1, until, ..Default::default() }];
        let page = html(&Report { faults, gst, ..failed("text", 20) });
        assert!(page.contains(note), "{until:?} {gst:?}");
    }
}

#[test]
fn stalls_of_a_resumed_run_are_a_share_of_the_epochs_since() {
    let mut report = failed("text", 100);
    report.timeline.drain(..90);
    report.stalls = [(StallCause::CutOff, 3)].into();
    assert!(html(&report).contains("<rect width=\"30.0%\""));
}

#[test]
fn a_chance_is_not_rounded_to_a_certainty() {
    let mut report = failed("text", 20);
    (report.odds.p_certify, report.odds.p_lucky) = (0.999_999, 1e-7);
    let page = html(&report);
    assert!(page.contains("probability over 0.9999,") && page.contains("probability 1.00e-7."));
}

#[test]
fn the_summary_counts_the_host_s_troubles() {
    let host = Host { late_rounds: 1, repaired_datagrams: 1200, ..Default::default() };
    let text = summary(&Report { host, ..Default::default() });
    assert!(text.contains("CPU, 1 round late, 1,200 datagrams sent again\n"), "{text}");
}

#[test]
fn a_chart_puts_points_where_its_axes_say() {
    let axes = (Axis::linear("x").between(0.0, 4.0), Axis::log("y").between(1.0, 100.0));
    let mut chart = Chart::new("title", axes.0, axes.1);
    let points = [(0.0, 1.0), (1.0, 10.0), (2.0, 0.0), (f64::NAN, 5.0), (4.0, 100.0)];
    chart.series.push(Series::new("", Style::Line, points));
    let bounded = Point { x: 2.0, y: 0.0, error: Some((0.0, 10.0)) };
    chart.series.push(Series::new("", Style::Points, [bounded]).coloured(Colour::Orange));
    let svg = chart.svg();
    let document = parse(&svg);
    let shape = |class| {
        let node = document.descendants().find(|node| node.attribute("class") == Some(class));
        node.unwrap().attribute("d").unwrap()
    };
    assert_eq!(shape("line blue"), "M72.0 306.0h0L207.0 176.0M612.0 46.0h0");
    assert_eq!(shape("error orange"), "M338.0 306.0h8m-4 0V176.0m-4 0h8");
}

#[test]
fn a_chart_survives_any_numbers() {
    let values = [0.0, -1.0, 5e-324, 1e300, f64::MAX, f64::MIN, f64::INFINITY, f64::NAN];
    for (a, b) in values.into_iter().flat_map(|a| values.map(|b| (a, b))) {
        for axis in [Axis::linear(""), Axis::log(""), Axis::whole("").between(a, b)] {
            let mut chart = Chart::new("", axis.clone(), axis);
            for style in [Style::Line, Style::Bars] {
                chart.series.push(Series::new("", style, [(a, b), (b, a)]));
            }
            let svg = chart.svg();
            assert!(!svg.contains("NaN") && !svg.contains("inf"), "{a} {b}: {svg}");
        }
    }
}
