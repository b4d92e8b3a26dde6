//! Whole runs without faults.

use crate::harness::Sandbox;

#[test]
fn five_hundred_processes_commit_one_chain() {
    let sandbox = Sandbox::new();
    sandbox.conductor("run --n 500 --epochs 12").exits(0).says("PASS");
    let report = sandbox.report(".testnet/latest");
    assert_eq!(report["chain"]["committed_max"], 7);
    assert_eq!(report["latency_rounds"]["p50"], 17);
}
