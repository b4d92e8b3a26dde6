//! `--node`: another team's program under the same faults and the same judge.

mod conversation;
mod hunts;
mod replays;
mod strangers;

use crate::harness::{Outcome, Sandbox};
use serde_json::Value;

const PUPPET: &str = include_str!("puppet.sh");
const PAXOS: &str = include_str!("../../examples/nodes/paxos.py");

/// A sandbox with `puppet.sh` and `paxos.py` in it.
fn sandbox() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("puppet.sh", PUPPET);
    sandbox.write("paxos.py", PAXOS);
    sandbox
}

/// The flag for a puppet that runs `act` in `round`, which may also be `every`.
fn puppet(round: &str, act: &str) -> String {
    let command = shlex::try_join(["sh", "puppet.sh", round, act]).unwrap();
    format!("--node {}", shlex::try_quote(&command).unwrap())
}

/// Plays a scenario of three nodes and four epochs, unless it says otherwise.
fn play(sandbox: &Sandbox, scenario: &str, node: &str) -> (Outcome, Value) {
    let unset = |key: &&str| !scenario.lines().any(|line| line.trim().starts_with(&key[..3]));
    let defaults: Vec<_> = ["n = 3", "epochs = 4"].into_iter().filter(unset).collect();
    sandbox.write("test.toml", format!("{}\n{scenario}", defaults.join("\n")));
    (sandbox.conductor(&format!("run test.toml {node}")), sandbox.report(".testnet/latest"))
}

/// What a puppet was given, apart from its ticks.
fn heard(sandbox: &Sandbox, process: u32) -> String {
    std::fs::read_to_string(sandbox.path(&format!(".testnet/latest/logs/{process}.log"))).unwrap()
}
