//! `up --resume` keeps the past: its reports, and the truth of its scenario.

use crate::harness::Sandbox;
use serde_json::Value;

const LATEST: &str = ".testnet/latest";
const FIRST: &str = "run --n 4 --epochs 20 --set host.crypto=ideal --set host.round=1ms";

fn stored(sandbox: &Sandbox, name: &str) -> String {
    std::fs::read_to_string(sandbox.path(LATEST).join(name)).unwrap()
}

#[test]
fn a_changed_load_begins_with_the_resume_and_invents_nothing() {
    let sandbox = Sandbox::new();
    sandbox.conductor(&format!("{FIRST} --set load.per_epoch=5")).exits(0);
    let first = sandbox.report(LATEST);
    let resumed = sandbox.conductor("up --resume --epochs 40 --set load.per_epoch=2").exits(0);
    resumed.says("PASS").says("takes effect in epoch 21");
    sandbox.conductor("up --resume --epochs +10 --set load.size=64").exits(0).says("PASS");
    // A resume that changes nothing must still know of all three loads.
    sandbox.conductor("up --resume --epochs +10").exits(0).says("PASS");
    assert_eq!(sandbox.report(LATEST)["epochs"], 60);
    assert_eq!(sandbox.report(LATEST)["load"]["invented"], 0);

    let replay = |flags: &str| sandbox.json(&format!("sim {LATEST}/scenario.toml --json {flags}"));
    assert_eq!(replay("--dir whole")["load"]["submitted"], 20 * 5 + 40 * 2);
    assert_eq!(replay("--dir start --epochs 20")["digest"], first["digest"]);
}

#[test]
fn a_fault_that_is_set_on_a_resume_begins_with_it() {
    let sandbox = Sandbox::new();
    sandbox.conductor(FIRST).exits(0);
    let scenario = stored(&sandbox, "scenario.toml");
    let crash = "up --resume --epochs 50 --set fault.0.kind=crash --set fault.0.who=1";
    sandbox.conductor(&format!("{crash} --set fault.0.until=9")).exits(2).says("a later `until`");
    assert_eq!(stored(&sandbox, "scenario.toml"), scenario);
    assert_eq!(sandbox.report(LATEST)["epochs"], 20);

    sandbox.conductor(&format!("{crash} --set fault.0.until=25")).exits(0).says("PASS");
    let fault = &sandbox.report(LATEST)["faults"][0];
    assert_eq!([&fault["from"], &fault["until"], &fault["affected"]], [21, 25, 1]);
}

#[test]
fn each_resume_keeps_the_reports_before_it() {
    let sandbox = Sandbox::new();
    sandbox.conductor(FIRST).exits(0);
    let names = ["report.json", "report.html", "junit.xml", "scenario.toml"];
    let first = names.map(|name| stored(&sandbox, name));
    for epochs in [30, 40] {
        sandbox.conductor(&format!("up --resume --epochs {epochs}")).exits(0);
    }
    assert_eq!(names.map(|name| stored(&sandbox, &name.replace('.', "-1."))), first);
    let second: Value = serde_json::from_str(&stored(&sandbox, "report-2.json")).unwrap();
    assert_eq!([&second["epochs"], &sandbox.report(LATEST)["epochs"]], [30, 40]);
}

#[test]
fn with_json_the_report_is_all_that_is_printed_and_every_file_has_the_version() {
    for (verb, scenario, code) in [("run", "", 0), ("sim", "--set expect.min_height=99", 1)] {
        let sandbox = Sandbox::new();
        let flags = FIRST.trim_start_matches("run");
        let printed = sandbox.conductor(&format!("{verb} {flags} {scenario} --json")).exits(code);
        assert_eq!(printed.stdout, stored(&sandbox, "report.json"));
    }
    let sandbox = Sandbox::new();
    sandbox.conductor(FIRST).exits(0);
    for name in ["genesis.json", "report.json"] {
        let json: Value = serde_json::from_str(&stored(&sandbox, name)).unwrap();
        assert_eq!(json["version"], env!("CARGO_PKG_VERSION"), "{name}");
    }
}
