//! What an application can rely on: an acknowledged transaction is committed exactly once.

use crate::harness::{Outcome, Sandbox, eventually, signal};
use crate::http::Api;
use nix::sys::signal::Signal;
use serde_json::{Value, json};
use std::fs::File;

const LATEST: &str = ".testnet/latest";
/// Seven replicas, of which five certify.
const SEVEN: &str = "--n 7 --set host.crypto=ideal";

fn blocks(sandbox: &Sandbox, arguments: &str) -> Vec<Value> {
    sandbox.json(&format!("ledger --json {arguments}"))["blocks"].as_array().unwrap().clone()
}

/// Waits until each replica has committed these, and checks that it has them once and no others.
#[track_caller]
fn assert_once(sandbox: &Sandbox, replicas: std::ops::Range<u32>, texts: &[&str]) {
    let api = Api::of(&sandbox.json("status --json"));
    let mut expected: Vec<_> = texts.iter().map(hex::encode).collect();
    expected.sort();
    for id in texts.iter().map(|text| qscale_protocol::Hash::of(text.as_bytes())) {
        eventually("a commit", || api.get(&format!("/tx/{id}"))["height"].as_u64());
    }
    // Time for a second copy to land, were there one: every holder retries within twelve epochs.
    sandbox.conductor("wait --commits 15 --timeout 100s").exits(0);
    for replica in replicas {
        let ledger = blocks(sandbox, &format!("--replica {replica}"));
        let found = ledger.iter().flat_map(|block| block["txs"].as_array().unwrap());
        let mut found: Vec<_> = found.map(|tx| tx.as_str().unwrap()).collect();
        found.sort();
        assert_eq!(found, expected, "replica {replica}");
    }
}

/// Stops the testnet, whose own checker must agree.
#[track_caller]
fn assert_passes(sandbox: &Sandbox, committed: u64) -> Value {
    sandbox.conductor("down").exits(0);
    let report = sandbox.report(LATEST);
    assert_eq!(report["verdict"], "pass", "{}", report["reasons"]);
    let counts = ["committed", "duplicates", "lost", "invented"].map(|name| &report["load"][name]);
    assert_eq!(json!(counts), json!([committed, 0, 0, 0]));
    report
}

/// SIGKILL for the conductor and every replica, and then `up --resume`.
fn kill_and_resume(sandbox: &Sandbox, status: &Value) -> Value {
    // Stopped first, so that it sees no death and reaps no process.
    signal(&status["pid"], Signal::SIGSTOP);
    let pids = status["replicas"].as_array().unwrap().iter().map(|replica| &replica["pid"]);
    pids.filter(|pid| !pid.is_null()).for_each(|pid| signal(pid, Signal::SIGKILL));
    signal(&status["pid"], Signal::SIGKILL);
    eventually("the folder's release", || File::open(sandbox.path(LATEST)).ok()?.try_lock().ok());
    sandbox.up("--resume")
}

#[test]
fn the_sides_of_a_partition_differ_and_then_commit_everything_once() {
    let sandbox = Sandbox::new();
    let api = Api::of(&sandbox.up(SEVEN));
    sandbox.conductor("fault partition groups=0/rest").exits(0);
    let cut_off = api.submit("replica=0", "cut off");
    let connected = api.submit("", "connected");
    for replica in [0, 0, 5] {
        api.submit(&format!("replica={replica}"), "repeated");
    }
    let status = |id: &str, query| api.get(&format!("/tx/{id}?{query}"))["status"].clone();
    eventually("the majority's commit", || (status(&connected, "") == "committed").then_some(()));
    assert_eq!(status(&connected, "replica=0"), "pending");
    assert_eq!(status(&cut_off, ""), "pending");
    let (minority, majority) = (blocks(&sandbox, "--replica 0"), blocks(&sandbox, ""));
    assert!(minority.len() < majority.len() && majority.starts_with(&minority));

    sandbox.conductor("heal").exits(0);
    api.submit("replica=0", "connected");
    assert_once(&sandbox, 0..7, &["cut off", "connected", "repeated"]);

    // With no side able to certify, the ledgers stand still and can be compared.
    sandbox.conductor("fault partition groups=0/1/2/3/4/5/6").exits(0);
    let epoch = api.get("/status")["epoch"].as_u64().unwrap();
    sandbox.conductor(&format!("wait --epoch {}", epoch + 3)).exits(0);
    let ledgers = [2, 5, 9, 32].map(|k| blocks(&sandbox, &format!("--replica 3 --kappa {k}")));
    assert!(ledgers.windows(2).all(|pair| pair[0].starts_with(&pair[1])));
    assert!(ledgers[0].len() > ledgers[2].len() && !ledgers[2].is_empty());
    sandbox.conductor("down").exits(0);
    assert_eq!(sandbox.report(LATEST)["load"]["duplicates"], 0);
}

#[test]
fn a_transaction_outlives_its_replica_and_the_run_replays() {
    let sandbox = Sandbox::new();
    let api = Api::of(&sandbox.up(SEVEN));
    // Cut off, it can have told nobody: only its disk has the transaction.
    sandbox.conductor("fault partition groups=2/rest").exits(0);
    api.submit("replica=2", "on disk alone");
    sandbox.conductor("fault crash who=2").exits(0);
    sandbox.conductor("fault byzantine who=6 does=equivocate").exits(0);
    api.submit("replica=1", "among liars");
    sandbox.conductor("wait --commits 1").exits(0);
    sandbox.conductor("heal").exits(0);
    assert_once(&sandbox, 0..6, &["on disk alone", "among liars"]);
    sandbox.conductor("down").exits(0);

    let live = sandbox.report(LATEST);
    assert_eq!(live["load"]["committed"], 2);
    for verb in ["run", "sim"] {
        sandbox.conductor(&format!("{verb} {LATEST}/scenario.toml --dir {verb}"));
        let replay = sandbox.report(verb);
        assert_eq!((&replay["digest"], &replay["verdict"]), (&live["digest"], &live["verdict"]));
    }
    sandbox.write(&format!("{LATEST}/submitted.jsonl"), "{\"format\":1}\n");
    sandbox.conductor(&format!("sim {LATEST}/scenario.toml --dir without"));
    assert_ne!(sandbox.report("without")["digest"], live["digest"]);
}

#[test]
fn silent_leaders_neither_lose_a_transaction_nor_repeat_it() {
    let sandbox = Sandbox::new();
    let leaders = "--set protocol.leaders=round-robin --set protocol.kappa=2";
    let api = Api::of(&sandbox.up(&format!("{SEVEN} {leaders}")));
    // Two in a row, so that both of the leaders that a transaction goes to may be silent.
    sandbox.conductor("fault byzantine who=5-6 does=silent-leader").exits(0);
    let texts: Vec<_> = (0..24).map(|number| format!("number {number}")).collect();
    texts.iter().for_each(|text| _ = api.submit("", text));
    assert_once(&sandbox, 0..5, &texts.iter().map(String::as_str).collect::<Vec<_>>());
    assert_passes(&sandbox, 24);
}

#[test]
fn a_killed_testnet_resumes_with_its_ledger_its_promises_and_its_faults() {
    let sandbox = Sandbox::new();
    let status = sandbox.up("--n 4");
    sandbox.conductor("submit early --wait").exits(0);
    let before = blocks(&sandbox, "");
    Api::of(&status).submit("", "just before the first kill");
    let api = Api::of(&kill_and_resume(&sandbox, &status));
    assert!(blocks(&sandbox, "").starts_with(&before));

    sandbox.conductor("fault partition groups=0/rest").exits(0);
    sandbox.conductor("fault crash who=3").exits(0);
    let status = api.get("/status");
    let id = api.submit("replica=0", "just before the second kill");
    let api = Api::of(&kill_and_resume(&sandbox, &status));
    let epoch = status["epoch"].as_u64().unwrap();
    sandbox.conductor(&format!("wait --epoch {}", epoch + 3)).exits(0);
    let resumed = api.get("/status");
    assert_eq!(resumed["faults"], status["faults"]);
    assert_eq!(resumed["replicas"][3]["state"], "crashed");
    assert_eq!(api.get(&format!("/tx/{id}?replica=1"))["status"], "pending");

    sandbox.conductor("heal").exits(0);
    api.submit("", "early");
    let all = ["early", "just before the first kill", "just before the second kill"];
    assert_once(&sandbox, 0..4, &all);
    assert_passes(&sandbox, 3);

    sandbox.up("--resume");
    sandbox.conductor("submit 'after a clean stop' --wait").exits(0);
    assert_passes(&sandbox, 4);
}

#[test]
fn a_resumed_run_does_not_hold_a_wiped_replica_to_its_promise() {
    let sandbox = Sandbox::new();
    let api = Api::of(&sandbox.up(SEVEN));
    sandbox.conductor("fault partition groups=2/rest").exits(0);
    api.submit("replica=2", "gone with the disk");
    sandbox.conductor("fault crash who=2 wipe=true").exits(0);
    sandbox.conductor("heal").exits(0);
    sandbox.conductor("wait --commits 2").exits(0);
    sandbox.conductor("down").exits(0);
    sandbox.up("--resume");
    sandbox.conductor("wait --commits 1").exits(0);
    assert_eq!(assert_passes(&sandbox, 0)["load"]["pending"], 1);
}

#[test]
fn the_commands_submit_wait_and_print() {
    let sandbox = Sandbox::new();
    sandbox.conductor("submit early").exits(2).says("conductor up");
    sandbox.up("--n 4 --set host.crypto=ideal");
    let piped = |bytes: &[u8], arguments: &str| {
        sandbox.write("input", bytes);
        let input = File::open(sandbox.path("input")).unwrap();
        Outcome::of(sandbox.command(&format!("submit - {arguments}")).stdin(input))
    };
    let done = sandbox.json("submit '\x1b[2J\nh9 forged' --wait --kappa 8 --replica 2 --json");
    assert_eq!((&done["status"], &done["replica"]), (&json!("committed"), &json!(2)));
    piped(&[0xff, 0, 10], "--wait").exits(0).says("committed at height");
    let printed = sandbox.conductor("ledger --certificates").exits(0);
    printed.says(r#""\u{1b}[2J\nh9 forged""#).says("3 B  0xff000a").says("voters ");
    let from = format!("--from {}", done["height"]);
    assert_eq!(blocks(&sandbox, &from)[0]["txs"], json!([hex::encode("\x1b[2J\nh9 forged")]));
    assert!(blocks(&sandbox, "--from 999999").is_empty());

    piped(b"", "").exits(2).says("empty");
    piped(&vec![0; 1 << 20], "").exits(2).says("over 1048572 bytes");
    piped(&vec![0; 9 << 20], "").exits(2).says("fits in no block");
    sandbox.conductor("submit x --kappa 1").exits(2).says("2..=32");
    sandbox.conductor("ledger --replica 4").exits(2).says("ids run from 0 to 3");
    sandbox.conductor("fault partition groups=0-1/rest").exits(0);
    sandbox.conductor("submit stalled --wait --timeout 200ms").exits(1).says("timed out");
}

#[test]
fn the_latest_run_replays_through_its_link_with_its_transactions() {
    let sandbox = Sandbox::new();
    sandbox.up(SEVEN);
    sandbox.conductor("submit hello --wait").exits(0);
    sandbox.conductor("down").exits(0);
    let live = sandbox.report(LATEST);
    sandbox.conductor("run .testnet/latest").exits(2).says("scenario.toml");
    for command in ["run", "sim"] {
        sandbox.conductor(&format!("{command} .testnet/latest/scenario.toml")).exits(0);
        assert_eq!(sandbox.report(LATEST)["digest"], live["digest"]);
    }
}

#[test]
fn a_resume_does_not_turn_an_idle_fault_into_a_pass() {
    let sandbox = Sandbox::new();
    sandbox.up(SEVEN);
    for command in ["fault partition groups=0-6/rest", "fault crash who=1", "heal", "down"] {
        sandbox.conductor(command).exits(0);
    }
    sandbox.up("--resume");
    sandbox.conductor("wait --commits 1").exits(0);
    sandbox.conductor("down").exits(0).says("INCONCLUSIVE").says("touched nothing");
    assert_eq!(sandbox.report(LATEST)["faults"][1]["affected"], 1);
}

#[test]
fn a_resumed_run_finds_the_conflict_that_is_on_disk() {
    for name in ["paper-rule", "twins", "misled-client"] {
        let sandbox = Sandbox::new();
        sandbox.conductor(&format!("run {name} --set host.crypto=ideal")).exits(0);
        let before = sandbox.report(LATEST);
        let epochs = before["epochs"].as_u64().unwrap() + 1;
        sandbox.conductor(&format!("up --resume --epochs {epochs} --set host.round=10ms"));
        let after = sandbox.report(LATEST);
        assert_ne!(after["verdict"], "fail", "{name}: {}", after["reasons"]);
        let first = |report: &Value| {
            ["height", "replicas"].map(|key| report["safety"]["first"][key].clone())
        };
        assert_eq!(first(&after), first(&before), "{name}");
    }
}
