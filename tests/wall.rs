//! The wall clock under a conductor. Where the host's speed decides, both verdicts are accepted.

use crate::harness::{Sandbox, signal};
use crate::job::{Job, pids};
use nix::sys::signal::Signal::{SIGCONT, SIGSTOP};
use serde_json::Value;
use std::time::Duration;

/// Asserts what holds on any host, and says whether this one kept time.
#[track_caller]
fn kept_time(sandbox: &Sandbox) -> bool {
    let report = sandbox.report(".testnet/latest");
    let reasons = &report["reasons"];
    assert_ne!(report["verdict"], "fail", "{reasons}");
    assert_eq!(report["safety"]["violations"], 0);
    sandbox.conductor("audit").exits(0);
    let checks = report["checks"].as_array().unwrap();
    let kept = checks.iter().any(|check| check["name"] == "host" && check["outcome"] == "pass");
    assert!(kept || reasons[0].as_str().unwrap().starts_with("The host"), "{reasons}");
    kept
}

#[test]
fn every_kind_of_fault_takes_effect_and_the_chain_recovers_after_gst() {
    let sandbox = Sandbox::new();
    let scenario = r#"
        n = 7
        epochs = 20
        gst = 8
        protocol.kappa = 2
        host = { clock = "wall", round = "60ms" }
        load.per_epoch = 3
        fault = [
            { kind = "crash", who = "0", from = 2, until = 5 },
            { kind = "pause", who = "1", from = 3, until = 6 },
            { kind = "skew", who = "2", by = "-1h", from = 2, until = 7 },
            { kind = "skew", who = "3", by = "200ms", from = 4, until = 7 },
            { kind = "delay", by = "10ms..200ms", from = 3 },
            { kind = "partition", groups = ["0-3", "rest"], from = 5 },
            { kind = "drop", rate = "20%", until = 4 },
            { kind = "duplicate", rate = "50%" },
            { kind = "corrupt", rate = "20%", until = 4 },
            { kind = "bandwidth", who = "4", limit = "2kB" },
            { kind = "zones", groups = ["5", "6"], latency = [["0s", "90ms"], ["90ms", "0s"]] },
        ]
        expect.commit_within = 12
    "#;
    sandbox.write("faults.toml", scenario);
    sandbox.conductor("run faults.toml");
    let report = sandbox.report(".testnet/latest");
    let affected: Vec<_> =
        report["faults"].as_array().unwrap().iter().map(|f| &f["affected"]).collect();
    assert_eq!(affected[..4], [1; 4].map(Value::from).each_ref());
    if kept_time(&sandbox) {
        assert_eq!(report["verdict"], "pass", "{}", report["reasons"]);
        assert!(report["load"]["committed"].as_u64() > Some(0));
    }
}

#[test]
fn a_calibrated_testnet_takes_live_faults() {
    let sandbox = Sandbox::new();
    sandbox.conductor("up --detach --n 7 --set host.clock=wall --set protocol.kappa=2").exits(0);
    let commands =
        ["fault pause who=1", "fault crash who=2", "heal", "wait --commits 1 --timeout 100s"];
    commands.into_iter().for_each(|command| _ = sandbox.conductor(command).exits(0));
    sandbox.conductor("down");
    kept_time(&sandbox);
    let report = sandbox.report(".testnet/latest");
    assert!(report["host"]["round_ms"].as_f64() >= Some(50.0));
    assert!(report["chain"]["committed_min"].as_u64() > Some(0));
}

#[test]
fn a_suspended_host_commits_again_and_the_missed_rounds_are_put_down_to_it() {
    let sandbox = Sandbox::new();
    let flags = "--n 4 --set host.clock=wall --set host.round=100ms --set protocol.kappa=2";
    let (job, status) = Job::up(&sandbox, flags);
    let everyone = [pids(&status), vec![status["pid"].clone()]].concat();
    everyone.iter().for_each(|pid| signal(pid, SIGSTOP));
    // The pause is the fault: ten rounds go by.
    std::thread::sleep(Duration::from_secs(1));
    everyone.iter().for_each(|pid| signal(pid, SIGCONT));
    sandbox.conductor("wait --commits 3 --timeout 100s").exits(0);
    sandbox.conductor("down").exits(0);
    job.leaves_nothing().exits(0);
    kept_time(&sandbox);
    assert!(sandbox.report(".testnet/latest")["host"]["late_rounds"].as_u64() >= Some(4 * 8));
}

#[test]
fn a_round_that_no_host_can_keep_is_inconclusive_even_if_a_goal_is_missed() {
    let sandbox = Sandbox::new();
    // Checking one certificate takes longer than this round, however many cores there are.
    let host = "--set host.clock=wall --set host.round=1ms --set host.share=false";
    let run = sandbox.conductor(&format!("run --n 100 {host} --set expect.min_height=90"));
    run.exits(3).says("The host was too slow for a round of 1 ms");
    assert!(!kept_time(&sandbox));
    let late = sandbox.report(".testnet/latest")["host"]["late_rounds"].as_u64().unwrap();
    assert!(late <= 100 * 300, "{late} are more rounds than were due");
}

#[test]
fn the_simulator_suggests_the_stepped_clock_only_where_it_would_do() {
    let sandbox = Sandbox::new();
    sandbox.conductor("sim --set host.clock=wall").exits(2).says("or add --set host.clock=stepped");
    sandbox.conductor("sim wall-clock").exits(2).says("use `conductor run`\n");
}
