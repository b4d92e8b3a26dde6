//! `conductor sweep`.

use crate::harness::{CONDUCTOR, Outcome, Sandbox};
use serde_json::{Value, json};
use std::process::Command;

/// Two twins of four are more than the model tolerates, and one is not.
const TWINS: &str = r#"
n = 4
epochs = 30
protocol = { kappa = 2, leaders = "round-robin", tenure = 8 }
byzantine = [{ does = "twin" }]
fault = [{ kind = "partition", groups = ["0-2", "rest"] }]
"#;

#[test]
fn a_failed_cell_prints_the_command_that_replays_it() {
    let sandbox = Sandbox::new();
    sandbox.write("twins.toml", TWINS);
    let shell = |line: &str| {
        let line = format!("conductor() {{ \"$0\" \"$@\"; }}; {line}");
        Outcome::of(Command::new("sh").args(["-c", &line, CONDUCTOR]).current_dir(sandbox.path("")))
    };
    let sweep = r#"sweep /dev/stdin --vary 'byzantine.0.who=0,"0,1"' --seeds 2 --dir "it's a b""#;
    let said = shell(&format!("cat twins.toml | conductor {sweep}")).exits(1).stdout;

    let stored = std::fs::read(sandbox.path("it's a b/sweep.json")).unwrap();
    let rows = &serde_json::from_slice::<Value>(&stored).unwrap()["rows"];
    assert_eq!(rows[1]["set"], json!({"byzantine.0.who": "\"0,1\""}));
    assert_eq!([&rows[0]["failed"], &rows[1]["failed"], &rows[1]["violations"]], [0, 2, 2]);
    assert!(
        ["csv", "html"].iter().all(|it| sandbox.path(&format!("it's a b/sweep.{it}")).exists())
    );

    let example = &rows[1]["example"];
    let replay = example["replay"].as_str().unwrap();
    assert!(said.contains(replay), "{said}");
    shell(replay).exits(1);
    assert_eq!(sandbox.report(".testnet/latest")["reasons"][0], example["reason"]);
}

#[test]
fn a_bad_cell_is_refused_before_anything_is_written() {
    let sandbox = Sandbox::new();
    let outcome = sandbox.conductor("sweep --vary n=100,10 --set protocol.q=49");
    outcome.exits(2).says("in the cell n=10: --set protocol.q=49");
    assert!(!sandbox.path(".testnet").exists());
}
