//! `conductor ls` and `conductor clean`.

use crate::harness::{Sandbox, eventually};
use serde_json::{Value, json};
use std::fs;
use std::os::unix::fs::symlink;
use std::process::Stdio;

const SMALL: &str = "--n 4 --set host.crypto=ideal";

fn listed(sandbox: &Sandbox) -> Value {
    let runs = sandbox.json("ls --json");
    let brief = |run: &Value| json!([run["kind"], run["running"], run["verdict"]]);
    runs.as_array().unwrap().iter().map(brief).collect()
}

#[test]
fn clean_deletes_finished_runs_and_nothing_else() {
    let sandbox = Sandbox::new();
    sandbox.conductor("clean").exits(0);
    assert_eq!(listed(&sandbox), json!([]));

    sandbox.up(SMALL);
    sandbox.conductor(&format!("run {SMALL} --epochs 2")).exits(3);
    sandbox.conductor("hunt --n 4 --epochs 20 --seeds 2").exits(0);
    sandbox.conductor("sweep --n 4 --epochs 9 --seeds 1 --vary expect.min_height=50").exits(1);
    let mut endless = sandbox.command("hunt --n 4 --seeds 1000000000");
    let mut endless = endless.stdout(Stdio::null()).spawn().unwrap();
    eventually("the hunt", || (listed(&sandbox)[4] == json!(["hunt", true, null])).then_some(()));
    endless.kill().and_then(|()| endless.wait()).unwrap();
    sandbox.conductor(&format!("sim {SMALL} --epochs 9")).exits(0);

    // A user's own files, some with a run's names, and a run elsewhere that links lead to.
    sandbox.conductor(&format!("sim {SMALL} --epochs 9 --dir outside")).exits(0);
    sandbox.conductor("init --n 4 --dir .testnet/standalone").exits(0);
    fs::create_dir_all(sandbox.path(".testnet/mine/tmp")).unwrap();
    let own = ["notes.txt", "mine/scenario.toml", "mine/report.json", "mine/hunt.json"];
    own.iter().for_each(|name| sandbox.write(&format!(".testnet/{name}"), "{}"));
    for link in [".testnet/2020-01-01T00-00-00Z", ".testnet/latest/inner"] {
        symlink(sandbox.path("outside"), sandbox.path(link)).unwrap();
    }

    let (up, sim) = (json!(["testnet", true, null]), json!(["sim", false, "pass"]));
    let (run, hunt) = (json!(["testnet", false, "inconclusive"]), json!(["hunt", false, "pass"]));
    let (sweep, killed) = (json!(["sweep", false, "fail"]), json!(["hunt", false, null]));
    assert_eq!(listed(&sandbox), json!([up, run, hunt, sweep, killed, sim]));
    sandbox.conductor("ls").exits(0).says("testnet  running").says("hunt     no report");

    sandbox.conductor("clean --keep 2").exits(0).says("Runs deleted: 3");
    assert_eq!(listed(&sandbox), json!([up, killed, sim]));
    sandbox.conductor("clean").exits(0);
    assert_eq!(listed(&sandbox), json!([up]));
    sandbox.conductor("down --dir .testnet/latest").exits(0);
    sandbox.conductor("clean").exits(0);

    assert!(!sandbox.path(".testnet/latest").is_symlink());
    let others = ["standalone/genesis.json", "2020-01-01T00-00-00Z/report.json"];
    assert!(own.iter().chain(&others).all(|name| sandbox.path(".testnet").join(name).exists()));
}

#[test]
fn clean_does_not_follow_a_linked_home() {
    let sandbox = Sandbox::new();
    sandbox.conductor(&format!("sim {SMALL} --epochs 9 --dir outside/run")).exits(0);
    symlink("outside", sandbox.path(".testnet")).unwrap();
    sandbox.conductor("clean").exits(2).says("is a link");
    assert!(sandbox.path("outside/run/report.json").exists());
}
