//! Whole runs: they commit, and what they commit depends on the scenario and the seed alone.

use crate::harness::{Outcome, Sandbox};
use crate::job::SMALL;
use serde_json::Value;
use std::net::UdpSocket;

const EVERY_FAULT: &str = include_str!("every_fault.toml");

/// Runs a command that must pass in a folder of its own, and returns its report.
#[track_caller]
fn passing(arguments: &str) -> Value {
    let sandbox = Sandbox::new();
    sandbox.write("every_fault.toml", EVERY_FAULT);
    sandbox.conductor(arguments).exits(0);
    sandbox.report(".testnet/latest")
}

#[track_caller]
pub fn assert_same_run(first: &Value, second: &Value, what: &str) {
    for field in ["timeline", "digest", "chain", "safety", "faults", "rejected", "verdict"] {
        assert!(!first[field].is_null(), "{what}: no {field}");
        assert_eq!(first[field], second[field], "{what}: {field}");
    }
}

#[test]
fn the_simulator_counts_the_bytes_that_the_transport_sends() {
    let run = "--n 20 --epochs 20 --set host.crypto=ideal --set host.round=1ms \
               --set load.per_epoch=100 --set fault.0.kind=partition --set fault.0.groups=0-3/rest \
               --set fault.0.from=5 --set fault.0.until=10";
    for share in [true, false] {
        let [real, simulated] = ["run", "sim"].map(|verb| {
            let report = passing(&format!("{verb} {run} --set host.share={share}"));
            report["traffic"]["bytes_per_epoch"].as_f64().unwrap()
        });
        assert!((simulated / real - 1.0).abs() < 0.05, "{simulated} and {real} with share={share}");
    }
}

#[test]
fn five_hundred_processes_commit_one_chain() {
    let sandbox = Sandbox::new();
    sandbox.conductor("run --n 500 --epochs 12").exits(0).says("PASS");
    let report = sandbox.report(".testnet/latest");
    assert_eq!(report["chain"]["committed_max"], 7);
    assert_eq!(report["latency_rounds"]["p50"], 17);
}

#[test]
fn small_networks_and_both_models_commit_with_the_defaults() {
    for flags in ["--n 4", "--n 7", "--n 100", "--n 100 --set protocol.model=synchrony"] {
        let report = passing(&format!("run --epochs 10 {flags}"));
        assert_eq!(report["crypto"], "bls");
        assert_eq!(report["chain"]["committed_max"], 5, "{flags}");
    }
}

#[test]
fn a_power_cut_is_the_same_on_real_files_as_in_the_simulator() {
    let cuts = "power-cut --n 4 --set host.crypto=ideal";
    let one_unflushed = "--set host.fsync=false --set expect={} --set fault.0.who=1 \
                         --set fault.1.who=1 --set fault.2.who=1";
    for (flags, restarts_at_genesis) in [("", 0), (one_unflushed, 3)] {
        let sandbox = Sandbox::new();
        sandbox.conductor(&format!("run {cuts} {flags} --dir real")).exits(0);
        assert_same_run(&sandbox.report("real"), &passing(&format!("sim {cuts} {flags}")), flags);
        let journal = std::fs::read_to_string(sandbox.path("real/logs/1.log")).unwrap();
        assert_eq!(journal.matches("started as").count(), 4);
        assert_eq!(journal.matches("with h0 certified").count(), 1 + restarts_at_genesis);
        sandbox.conductor("audit --dir real").exits(0);
    }
}

#[test]
fn one_seed_gives_one_digest_however_the_host_runs_it() {
    // With q under the classical quorum, the coins decide who votes.
    let scenario = "--n 20 --epochs 10 --set protocol.q=10 --set load.per_epoch=20";
    let first = passing(&format!("run {scenario}"));
    for way in ["run", "run --set host.share=false", "run --set host.socket_buffer=212992", "sim"] {
        assert_same_run(&first, &passing(&format!("{way} {scenario}")), way);
    }
    let sandbox = Sandbox::new();
    Outcome::of(sandbox.command(&format!("run {scenario}")).env("QSCALE_PORTABLE", "1")).exits(0);
    let portable = sandbox.report(".testnet/latest");
    assert_same_run(&first, &portable, "portable");
    assert_eq!(portable["host"]["peak_pss_mib"], 0.0, "the fallbacks read no /proc");

    assert_ne!(first["digest"], passing(&format!("run {scenario} --seed 2"))["digest"]);
}

#[test]
fn every_stepped_config_passes_on_processes_as_in_the_simulator() {
    let mut played = 0;
    for file in std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/configs")).unwrap() {
        let path = file.unwrap().path();
        let name = path.file_stem().unwrap().to_str().unwrap();
        let resolved = Sandbox::new().conductor(&format!("check {name}")).exits(0).stdout;
        if resolved.contains("clock = \"wall\"") {
            continue;
        }
        let n = resolved.lines().find_map(|line| line.strip_prefix("n = ")).unwrap();
        let flags = match n.parse().unwrap() {
            0..=10u32 => "",
            11..=100 => "--set host.crypto=ideal",
            _ => "--set host.crypto=ideal --n 100",
        };
        let [run, sim] = ["run", "sim"].map(|verb| passing(&format!("{verb} {name} {flags}")));
        assert_same_run(&run, &sim, name);
        played += 1;
    }
    assert!(played >= 12, "only {played} configs were found");
}

#[test]
fn every_fault_and_behaviour_at_once_plays_as_in_the_simulator() {
    let simulated = passing("sim every_fault.toml");
    let faults = simulated["faults"].as_array().unwrap();
    assert_eq!(faults.len(), EVERY_FAULT.matches("\n[[").count());
    assert!(faults.iter().all(|fault| fault["affected"].as_u64().unwrap() > 0));
    for way in ["run every_fault.toml", "run every_fault.toml --set host.share=false"] {
        assert_same_run(&simulated, &passing(way), way);
    }
}

#[test]
fn a_flood_that_overflows_the_sockets_changes_nothing() {
    let scenario = "every_fault.toml --set byzantine.6.rate=200 --set host.socket_buffer=64KiB";
    let report = passing(&format!("run {scenario}"));
    assert!(report["host"]["repaired_datagrams"].as_u64().unwrap() > 0, "no socket overflowed");
    assert_eq!(report["host"]["lost_datagrams"], 0);
    assert_same_run(&report, &passing(&format!("sim {scenario}")), "flood");
}

#[test]
fn stray_datagrams_leave_the_digest_unchanged() {
    let sandbox = Sandbox::new();
    // It has no last epoch, so the ports stay its own for as long as they are sent to.
    sandbox.conductor(&format!("up --detach {SMALL} --set host.socket_buffer=212992")).exits(0);
    let stranger = UdpSocket::bind("127.0.0.1:0").unwrap();
    for _ in 0..4 {
        let status = sandbox.json("status --json");
        for replica in status["replicas"].as_array().unwrap() {
            for count in 0..300u32 {
                // A header that a replica might send about now, or one that is cut short.
                let round = status["round"].as_u64().unwrap() + u64::from(count % 8);
                let mut datagram = vec![1, (count % 5) as u8];
                datagram.extend(round.to_le_bytes());
                datagram.extend((count % 3).to_le_bytes());
                datagram.resize(count as usize * 7 % 1400, 0);
                stranger.send_to(&datagram, replica["address"].as_str().unwrap()).unwrap();
            }
        }
        sandbox.conductor("wait --commits 1 --timeout 100s").exits(0);
    }
    sandbox.conductor("down").exits(0).says("PASS");
    sandbox.conductor("sim .testnet/latest/scenario.toml --dir quiet").exits(0);
    assert_same_run(&sandbox.report(".testnet/latest"), &sandbox.report("quiet"), "strays");
}

#[test]
fn check_claims_no_safety_for_the_papers_rule_and_doubts_an_empty_side() {
    let sandbox = Sandbox::new();
    let checked = sandbox.conductor("check paper-rule").exits(0).says("No safety figure holds");
    assert!(!checked.stdout.contains("safety is deterministic"));
    let split = "check --n 4 --set fault.0.kind=partition --set fault.0.groups=0-3/rest";
    sandbox.conductor(split).exits(0).says("leaves nobody for `rest`");
}
