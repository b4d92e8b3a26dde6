//! `explain` and `trace` on the folders that runs and hunts leave.

use crate::harness::Sandbox;
use serde_json::Value;
use std::io::{BufRead, BufReader};
use std::process::Stdio;

#[test]
fn a_run_on_processes_ends_with_the_command_that_explains_it() {
    let sandbox = Sandbox::new();
    let run = sandbox.conductor("run paper-rule --epochs 9 --dir 'the run'").exits(0);
    let (_, command) = run.stdout.lines().last().unwrap().split_once(" explain ").unwrap();
    sandbox.conductor(&format!("explain {command}")).exits(0).says("The anchor is missing");

    let story = sandbox.json(&format!("explain {command} --blame --json"));
    assert!(story["subject"] == "violation" && story["replayed"] == true);
    assert_eq!(story["steps"][0]["blocks"][0].as_str().unwrap().len(), 64);
    assert!(story["faults"].as_array().unwrap().iter().all(|fault| fault["needed"] == true));
    assert_eq!(sandbox.json(&format!("explain {command} --json --epoch 6"))["subject"], "epoch");
    sandbox.conductor(&format!("explain {command} --epoch 10")).exits(2).says("epochs 1 to 9");
    sandbox.conductor(&format!("trace {command} --kind votes")).exits(2).says("proposal, vote");
    sandbox.conductor("explain --dir .").exits(2).says("holds no run");
}

#[test]
fn a_hunts_folder_is_its_shrunk_failure() {
    let sandbox = Sandbox::new();
    let easy =
        "protocol = { q = 2, p_vote = 1.0, kappa = 2, tenure = 4, leaders = \"round-robin\" }";
    let split = "fault = [{ kind = \"partition\", groups = [\"0,2\", \"rest\"] }]";
    sandbox.write("easy.toml", format!("n = 4\nepochs = 16\n{easy}\n{split}"));
    let hunt = sandbox.conductor("hunt easy.toml --seeds 8").exits(1);
    assert!(hunt.stdout.lines().last().unwrap().contains(" explain --dir .testnet/"));
    let story = sandbox.json("explain --json");
    assert!(story["check"] == "safety" && story["notes"] == Value::Array(vec![]), "{story}");
}

#[test]
fn a_running_testnet_replays_with_its_live_faults_and_transactions() {
    let sandbox = Sandbox::new();
    sandbox.conductor("up -d --n 4 --set host.crypto=ideal --set host.round=10ms").exits(0);
    sandbox.conductor("submit hello --wait").exits(0);
    sandbox.conductor("fault partition groups=0-1/rest").exits(0);
    sandbox.conductor("wait --epoch +10").exits(0);
    let story = sandbox.json("explain --json");
    assert!(story["replayed"] == true && story["subject"] == "stall", "{story}");
    assert!(story["summary"].as_str().unwrap().contains("`partition 0-1 | rest`"), "{story}");

    sandbox.conductor("down").exits(0);
    sandbox.conductor("up --resume --epochs +3");
    assert_eq!(sandbox.json("explain --json --epoch 2")["replayed"], true);
    sandbox.conductor("explain").exits(0).says("No replay is possible: the run was resumed");
    sandbox.conductor("trace --kind transactions").exits(0).says("resumed").says("\"delivered\"");
}

#[test]
fn a_trace_ends_quietly_when_its_reader_leaves() {
    let sandbox = Sandbox::new();
    sandbox.conductor("sim --n 20 --epochs 60 --set host.crypto=ideal").exits(0);
    let mut trace = sandbox.command("trace");
    let mut trace = trace.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    let first = BufReader::new(trace.stdout.take().unwrap()).lines().next().unwrap().unwrap();
    let first: Value = serde_json::from_str(&first).unwrap();
    assert!(first["round"] == 1 && first["read_in"] == 2 && first["fault"].is_null());
    let ended = trace.wait_with_output().unwrap();
    assert_eq!((ended.status.code(), ended.stderr), (Some(0), vec![]));
}

#[test]
fn the_wall_clock_has_only_its_report() {
    let sandbox = Sandbox::new();
    sandbox.conductor("run --n 4 --epochs 3 --set host.clock=wall --set host.round=50ms");
    sandbox.conductor("explain --epoch 2").exits(0).says("wall clock").says("After epoch 2");
    sandbox.conductor("trace").exits(2).says("wall clock").says("totals");
}
