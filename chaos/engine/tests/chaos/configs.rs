//! The scenarios in `configs/`.

use crate::harness::parse;
use qscale_chaos::Simulator;
use qscale_report::{RunReport, Verdict};
use qscale_scenario::{Clock, Overrides};
use std::collections::BTreeMap;
use std::fs;

const FOLDER: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../../configs");
const RELEASED: &str = include_str!("../../../../tests/released/0.1.0/digests.txt");

/// Each released scenario's file, and its digest with ideal cryptography.
fn released() -> BTreeMap<String, &'static str> {
    let rows = RELEASED.lines().filter(|line| !line.starts_with('#'));
    let rows = rows.map(|row| row.split_whitespace().collect::<Vec<_>>());
    rows.map(|row| (format!("{FOLDER}/{}.toml", row[0]), row[1])).collect()
}

fn all() -> Vec<(String, String)> {
    let paths = fs::read_dir(FOLDER).unwrap().map(|entry| entry.unwrap().path());
    let files: Vec<_> = paths
        .filter(|path| path.extension().is_some_and(|extension| extension == "toml"))
        .map(|path| (path.display().to_string(), fs::read_to_string(path).unwrap()))
        .collect();
    assert!(!files.is_empty());
    files
}

fn run(name: &str, set: &[&str]) -> RunReport {
    let text = fs::read_to_string(format!("{FOLDER}/{name}.toml")).unwrap();
    let set = set.iter().map(ToString::to_string).collect();
    Simulator::run(&parse(&text, &Overrides { set, ..Overrides::default() }))
}

#[test]
fn each_begins_with_one_sentence() {
    for (path, text) in all() {
        let first = text.lines().next().unwrap();
        assert!(first.starts_with("# ") && first.ends_with('.'), "{path}");
    }
}

#[test]
fn each_on_the_stepped_clock_passes_repeats_and_keeps_its_released_digest() {
    let mut released = released();
    for (path, text) in all() {
        let scenario = parse(&text, &Overrides::default());
        if scenario.host.clock == Clock::Stepped {
            let report = Simulator::run(&scenario);
            assert_eq!(report.verdict, Verdict::Pass, "{path}: {:#?}", report.reasons);
            assert!(report == Simulator::run(&scenario), "{path} does not repeat");
            if let Some(digest) = released.remove(&path) {
                assert_eq!(report.digest, digest, "{path} no longer plays as released");
            }
        }
    }
    assert!(released.is_empty(), "released scenarios are gone: {released:?}");
}

#[test]
fn the_large_ones_pass_with_a_hundred() {
    for name in ["calm", "split-brain"] {
        assert_eq!(run(name, &["n=100"]).verdict, Verdict::Pass, "{name}");
    }
}

#[test]
fn another_seed_is_another_run() {
    assert_ne!(run("lossy-network", &[]).digest, run("lossy-network", &["seed=2"]).digest);
}

#[test]
fn their_comments_are_true() {
    let fork = run("paper-rule", &[]).safety.first.unwrap();
    assert_eq!((fork.epoch, fork.height, &fork.sides[0].replicas[..]), (8, 1, &[0][..]));
    let anchored = run("paper-rule", &["protocol.commit_rule=anchored", "expect.safety=holds"]);
    assert_eq!(anchored.verdict, Verdict::Pass);
    assert_eq!(run("twins", &["byzantine.0.who=0-2"]).safety.violations, 0);
    assert!(run("synchrony", &[]).chain.forks > 0);
    assert_eq!(run("ledger-load", &[]).load.pending, 0);
    assert!(!run("three-regions", &[]).stalls.is_empty());
    let longer = run("three-regions", &["host.round=150ms"]);
    assert_eq!((longer.faults[0].affected, longer.stalls.len()), (0, 0));
    assert_eq!(run("lost-votes", &[]).stalls.into_values().collect::<Vec<_>>(), [20]);
    assert_eq!(run("bridge", &[]).stalls.into_values().sum::<u64>(), 20);
    assert!(run("lossy-network", &["fault.0.rate=30%"]).chain.certified_height < 30);
}
