//! Small runs whose verdicts were once wrong, in the simulator and on processes.

use crate::harness::Sandbox;
use crate::runs::assert_same_run;
use serde_json::{Value, json};

/// Plays a case both ways, which must agree, and returns the report.
#[track_caller]
fn play(name: &str, flags: &str, exit_code: i32) -> Value {
    let file = format!("{}/../tests/cases/{name}.toml", env!("CARGO_MANIFEST_DIR"));
    let [real, simulated] = ["run", "sim"].map(|verb| {
        let sandbox = Sandbox::new();
        sandbox.write("case.toml", std::fs::read(&file).unwrap());
        sandbox.conductor(format!("{verb} case.toml {flags}").trim()).exits(exit_code);
        sandbox.report(".testnet/latest")
    });
    assert_same_run(&real, &simulated, name);
    assert_eq!((&real["checks"], &real["odds"]), (&simulated["checks"], &simulated["odds"]));
    real
}

/// The checks that did not pass.
fn unmet(report: &Value) -> Vec<&str> {
    let checks = report["checks"].as_array().unwrap().iter();
    checks.filter(|check| check["outcome"] != "pass").filter_map(|it| it["name"].as_str()).collect()
}

#[track_caller]
fn assert_first_reason(report: &Value, words: &str) {
    assert!(report["reasons"][0].as_str().unwrap().contains(words), "{}", report["reasons"]);
}

const NO_EXPECTATIONS: &str = "--set expect={}";

#[test]
fn a_dead_chain_fails_what_was_expected_and_is_never_hidden() {
    assert_eq!(unmet(&play("dead-chain", "", 1)), ["commit_within"]);
    let report = play("dead-chain", NO_EXPECTATIONS, 0);
    assert_first_reason(&report, "The chain ended stalled");
    assert_eq!(report["chain"]["stalled_since"], 19);
    assert_eq!(report["chain"]["longest_stall"], 281);
    assert_eq!(report["stopped_because"], "epochs");
    assert_eq!(report["version"], env!("CARGO_PKG_VERSION"));
}

#[test]
fn a_rotation_that_cannot_commit_fails_and_draws_a_warning() {
    let report = play("rotation-stall", NO_EXPECTATIONS, 1);
    assert_eq!(unmet(&report), ["liveness"]);
    let sandbox = Sandbox::new();
    sandbox.write("case.toml", include_str!("cases/rotation-stall.toml"));
    sandbox.conductor("check case.toml").exits(0).says("this rotation can never commit");
    sandbox.conductor("sim case.toml").exits(1);
    let page = std::fs::read_to_string(sandbox.path(".testnet/latest/report.html")).unwrap();
    assert!(page.contains("The chain ended stalled"));
}

#[test]
fn a_replica_left_behind_fails_only_what_was_expected_of_it() {
    let report = play("left-behind", "", 1);
    assert_eq!(unmet(&report), ["commit_within"]);
    assert_first_reason(&report, "by replica 6 ");
    assert_eq!(play("left-behind", NO_EXPECTATIONS, 0)["chain"]["stalled_since"], Value::Null);
}

#[test]
fn a_leader_that_missed_a_forwarded_certificate_is_told_of_it() {
    assert!(play("hidden-lock", "", 0)["chain"]["committed_min"].as_u64() >= Some(280));
}

#[test]
fn every_misled_reader_counts() {
    for (case, kappa) in [("misled-unseen", 9), ("misled-then-down", 5)] {
        let report = play(case, "", 1);
        assert_eq!(unmet(&report), ["safe_at_kappa"]);
        assert_eq!(report["safety"]["misled_kappa"], kappa);
    }
}

#[test]
fn the_odds_are_those_of_the_weakest_quorum() {
    let odds = &play("shrinking-quorum", "", 0)["odds"];
    let calculated = Sandbox::new().json("calc --n 10 --f 1 --q 3 --json");
    assert!(odds["violation_log2"].is_f64());
    assert_eq!(odds["violation_log2"], calculated["violation_log2"]);
}

#[test]
fn a_ledger_that_nobody_has_proves_nothing() {
    assert_eq!(unmet(&play("all-wiped", "", 3)), ["progress"]);
}

#[test]
fn nothing_bounds_the_papers_rule() {
    let sandbox = Sandbox::new();
    assert_eq!(sandbox.json("sim paper-rule --json")["odds"]["violation_log2"], json!(0.0));
}

#[test]
fn the_odds_count_replicas_that_turned_byzantine_live() {
    let sandbox = Sandbox::new();
    sandbox.up("--n 7 --set host.crypto=ideal --set host.round=1ms");
    sandbox.conductor("fault byzantine who=0-3 does=equivocate").exits(0);
    sandbox.conductor("down").says("With 4 of 7 replicas faulty");
    assert_eq!(sandbox.report(".testnet/latest")["odds"]["violation_log2"], json!(0.0));
}

#[test]
fn each_key_of_a_chaos_script_gives_one_digest() {
    let report = play("scripted", "", 0);
    assert_eq!(report["faults"][0]["name"], "flapping");
    assert!(report["faults"].as_array().unwrap().len() >= 11, "the nemesis drew too few");
}

#[test]
fn a_resume_does_not_undo_a_violation() {
    let sandbox = Sandbox::new();
    let cut = "fault = [{kind = 'power-cut', who = 'all', from = 15, for = 2}]";
    sandbox.write("cut.toml", format!("n = 4\nhost = {{crypto = 'ideal', round = '1ms'}}\n{cut}"));
    sandbox.conductor("run cut.toml --epochs 40 --dir cut").exits(1);
    let resume = "up --resume --dir cut --epochs 55 --headless";
    sandbox
        .conductor(&format!("{resume} --set host.fsync=true"))
        .exits(2)
        .says("`host.fsync` decided");
    sandbox.conductor(resume).exits(1).says("Safety broke before the resume");
}

#[test]
fn a_sweep_tells_of_a_dead_chain_that_passes() {
    let sandbox = Sandbox::new();
    sandbox
        .write("lossy.toml", "n = 4\nepochs = 40\nfault = [{kind = 'drop', rate = 1, from = 20}]");
    let swept = sandbox.conductor("sweep lossy.toml --vary fault.0.rate=0.1,1 --seeds 2").exits(0);
    swept.says("a run ended in is 20 epochs, with fault.0.rate=1.");
}
