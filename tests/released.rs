//! What a release stored, in `tests/released`, opens whole and plays as it did.

use crate::harness::Sandbox;
use crate::runs::assert_same_run;
use crate::standalone::{Replica, edit_genesis};
use serde_json::{Value, json};
use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

const STORED: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../tests/released/0.1.0");

/// A sandbox with a copy of all that the release stored.
fn stored() -> Sandbox {
    fn copy(from: &Path, to: &Path) {
        if from.is_dir() {
            fs::create_dir_all(to).unwrap();
            let names = fs::read_dir(from).unwrap().map(|entry| entry.unwrap().file_name());
            names.for_each(|name| copy(&from.join(&name), &to.join(&name)));
        } else {
            fs::copy(from, to).unwrap();
        }
    }
    let sandbox = Sandbox::new();
    copy(STORED.as_ref(), &sandbox.path(""));
    sandbox
}

fn text(sandbox: &Sandbox, name: &str) -> String {
    fs::read_to_string(sandbox.path(name)).unwrap()
}

fn json(sandbox: &Sandbox, name: &str) -> Value {
    serde_json::from_str(&text(sandbox, name)).unwrap()
}

/// Today's JSON may have more fields, at any depth, but none of the release's is lost or changed.
#[track_caller]
fn assert_keeps(today: &Value, released: &Value, path: &str) {
    match (today, released) {
        (Value::Object(today), Value::Object(released)) => {
            for (key, value) in released {
                let kept = today.get(key).unwrap_or_else(|| panic!("{path}.{key} is lost"));
                assert_keeps(kept, value, &format!("{path}.{key}"));
            }
        }
        (Value::Array(today), Value::Array(released)) if today.len() == released.len() => {
            today.iter().zip(released).for_each(|(kept, value)| assert_keeps(kept, value, path));
        }
        _ => assert_eq!(today, released, "{path}"),
    }
}

#[test]
fn its_report_and_its_scenario_open_whole() {
    let sandbox = stored();
    let released = sandbox.report("run");
    let report: qscale_report::RunReport = serde_json::from_value(released.clone()).unwrap();
    assert_keeps(&serde_json::to_value(report).unwrap(), &released, "report");

    let as_json = |toml: &str| json!(toml.parse::<toml::Table>().unwrap());
    let mut resolved = as_json(&sandbox.conductor("check run/scenario.toml").exits(0).stdout);
    let replay = resolved["load"]["replay"].take();
    assert!(replay.as_str().unwrap().ends_with("submitted.jsonl"));
    resolved["load"]["replay"] = json!("submitted.jsonl");
    assert_keeps(&resolved, &as_json(&text(&sandbox, "run/scenario.toml")), "scenario");
    sandbox.conductor("logs 3 --dir run").exits(0).says("committed h");
}

#[test]
fn its_run_replays_to_the_same_digest_on_both_engines() {
    let sandbox = stored();
    let released = sandbox.report("run");
    for verb in ["sim", "run"] {
        sandbox.conductor(&format!("{verb} run/scenario.toml --dir by-{verb}")).exits(0);
        let today = sandbox.report(&format!("by-{verb}"));
        for field in ["digest", "verdict", "timeline", "chain", "faults", "safety"] {
            assert_keeps(&today[field], &released[field], field);
        }
    }
    assert_same_run(&sandbox.report("by-sim"), &sandbox.report("by-run"), "the released run");
    let genesis = |dir| json(&sandbox, &format!("{dir}/genesis.json"));
    assert_keeps(&genesis("by-run"), &genesis("run"), "genesis");
}

#[test]
fn its_run_audits_and_resumes_with_its_ledger() {
    let sandbox = stored();
    let audit = sandbox.conductor("audit --dir run").exits(0).says("the longest has height 11");
    audit.says("logs replayed: 4, objects checked: 26, ledgers compared: 4");

    sandbox.up("--resume --dir run");
    sandbox.conductor("wait --height 14 --dir run").exits(0);
    let ledger = sandbox.conductor("ledger --replica 3 --dir run").exits(0);
    ledger.says("first").says("second, from outside");
    sandbox.conductor("down --dir run").exits(0).says("PASS");
    assert_eq!(sandbox.report("run")["timeline"][0]["epoch"], 17);
    sandbox.conductor("audit --dir run").exits(0).says("ledgers compared: 4");
}

#[test]
fn its_standalone_replicas_go_on_from_their_chains() {
    let sandbox = stored();
    sandbox.conductor("audit --dir net").exits(0).says("the longest has height 4");
    // Git keeps no modes, and the stored ports and start were those of another host and day.
    for key in ["net/replica-0.key", "net/replica-1.key"] {
        fs::set_permissions(sandbox.path(key), Permissions::from_mode(0o600)).unwrap();
    }
    let fresh = json(&crate::standalone::init(2), "net/genesis.json");
    edit_genesis(&sandbox, |genesis| {
        genesis["network"]["addresses"] = fresh["network"]["addresses"].clone();
        genesis["network"]["start"] = json!("2020-01-01T00:00:00Z");
    });
    let mut replicas = [0, 1].map(|id| Replica::start(&sandbox, id));
    replicas.iter_mut().for_each(|replica| _ = replica.commits_past(4));
    assert!(text(&sandbox, "0.out").contains("and h4 committed"));
    sandbox.conductor("audit --dir net").exits(0).says("ledgers compared: 2");
}

#[test]
fn its_hunt_shards_merge_and_their_failures_still_fail() {
    let sandbox = stored();
    let merged = sandbox.conductor("hunt --merge hunt-1 hunt-2/hunt.json --dir merged").exits(1);
    merged.says("2 failures in 100 runs");
    assert_keeps(&json(&sandbox, "merged/hunt.json"), &json(&sandbox, "merged-hunt.json"), "hunt");
    for shard in ["hunt-1", "hunt-2"] {
        let failure = text(&sandbox, &format!("{shard}/failure.toml"));
        let reason = failure.lines().nth(1).unwrap().trim_start_matches("# ");
        sandbox.conductor(&format!("sim {shard}/failure.toml")).exits(1).says(reason);
    }
}

/// The engine's tests compare the digests with ideal cryptography, at every size.
fn assert_bls_digests(is_wanted: impl Fn(&str) -> bool) {
    let digests = fs::read_to_string(format!("{STORED}/digests.txt")).unwrap();
    let rows = digests.lines().filter(|line| !line.starts_with('#'));
    let rows = rows.map(|row| row.split_whitespace().collect::<Vec<_>>());
    let wanted: Vec<_> = rows.filter(|row| is_wanted(row[0])).collect();
    assert!(!wanted.is_empty());
    for row in wanted {
        let sandbox = Sandbox::new();
        sandbox.conductor(&format!("sim {} --set host.crypto=bls --dir run", row[0]));
        assert_eq!(sandbox.report("run")["digest"], row[2], "{}", row[0]);
    }
}

#[test]
fn small_built_in_scenarios_keep_their_digests_with_bls() {
    assert_bls_digests(|name| ["paper-rule", "misled-client"].contains(&name));
}

#[test]
#[ignore = "takes a minute"]
fn all_built_in_scenarios_keep_their_digests_with_bls() {
    assert_bls_digests(|_| true);
}
