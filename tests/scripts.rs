//! Named faults, restarts and the nemesis, from the command line.

use crate::harness::Sandbox;
use serde_json::{Value, json};

const SMALL: &str = "--n 7 --set host.crypto=ideal";

/// Stops the testnet, and plays its stored scenario in the simulator.
fn assert_replays(sandbox: &Sandbox) {
    sandbox.conductor("down").exits(0);
    sandbox.conductor("sim .testnet/latest/scenario.toml --dir again");
    assert_eq!(sandbox.report("again")["digest"], sandbox.report(".testnet/latest")["digest"]);
}

fn each(list: &Value, field: &str) -> Value {
    list.as_array().unwrap().iter().map(|item| item[field].clone()).collect()
}

#[test]
fn one_fault_is_healed_by_its_name_or_its_number() {
    let sandbox = Sandbox::new();
    sandbox.up(SMALL);
    assert_eq!(sandbox.json("faults --json"), json!([]));
    for fault in ["crash who=1 name=one", "pause who=2", "duplicate rate=1 only=vote name=echo"] {
        sandbox.conductor(&format!("fault {fault}")).exits(0);
    }
    sandbox.conductor("fault byzantine who=3 does=double-vote").exits(0);
    sandbox.conductor("heal one ecko").exits(2).says("did you mean `echo`");
    sandbox.conductor("heal one 1").exits(0).says("2 faults healed");

    let faults = sandbox.json("faults --json");
    assert_eq!(each(&faults, "number"), json!([0, 1, 2, 3]));
    assert_eq!(each(&faults, "name"), json!(["one", null, "echo", null]));
    assert_eq!(each(&faults, "kind"), json!(["crash", "pause", "duplicate", "double-vote"]));
    assert_eq!(each(&faults, "active"), json!([false, false, true, true]));
    assert!(
        faults[0]["until"].as_u64() > faults[0]["from"].as_u64() && faults[2]["until"].is_null()
    );
    assert_eq!(faults[0]["affected"], 1);
    sandbox.conductor("faults").exits(0).says("yes     echo: duplicate");
    assert_replays(&sandbox);
}

#[test]
fn restart_returns_when_new_processes_run() {
    let sandbox = Sandbox::new();
    let before = sandbox.up(SMALL)["replicas"].clone();
    let replicas = || sandbox.json("status --json")["replicas"].clone();
    sandbox.conductor("wait --height 2").exits(0);
    sandbox.conductor("restart 1-2").exits(0).says("running again");
    let after = replicas();
    let is_new = |id: &usize| after[id]["pid"] != before[id]["pid"];
    assert_eq!((0..7).filter(is_new).collect::<Vec<_>>(), [1, 2]);
    assert_eq!(each(&after, "state"), json!(vec!["running"; 7]));

    // It ends a fault that holds only those replicas, and names one that holds others too.
    sandbox.conductor("fault crash who=3").exits(0);
    sandbox.conductor("restart 3 --wipe").exits(0).says("1 fault healed");
    assert_eq!(replicas()[3]["state"], "running");
    sandbox.conductor("fault pause who=4-5").exits(0);
    sandbox.conductor("restart 4").exits(2).says("`heal 3`");
    sandbox.conductor("heal 3").exits(0);
    sandbox.conductor("restart 7").exits(2).says("7");
    sandbox.conductor("wait --commits 2").exits(0);

    assert_replays(&sandbox);
    let report = sandbox.report(".testnet/latest");
    assert_eq!(report["verdict"], "pass", "{}", report["reasons"]);
    assert!(report["faults"][2]["description"].as_str().unwrap().contains("wipe"));
}

#[test]
fn the_nemesis_needs_no_file_and_leaves_one_that_replays() {
    let sandbox = Sandbox::new();
    sandbox.up(&format!("{SMALL} --nemesis"));
    sandbox.conductor("wait --epoch 50").exits(0);
    assert_eq!(sandbox.json("faults --json")[1]["name"], "nemesis-2");
    assert_replays(&sandbox);

    // The flag keeps what the scenario says about it.
    let only_pauses = "--nemesis --set nemesis.kinds=pause --epochs 50 --dir paused";
    sandbox.conductor(&format!("sim {SMALL} {only_pauses}"));
    assert_eq!(each(&sandbox.report("paused")["faults"], "kind"), json!(["pause", "pause"]));
}
