//! What people type means what they meant, or draws a tip that works when followed.

use crate::harness::Sandbox;
use crate::job::SMALL;

#[test]
fn a_leading_plus_counts_from_now() {
    let sandbox = Sandbox::new();
    sandbox.up(SMALL);
    sandbox.conductor("wait --height 8").exits(0);
    for (flag, from, reached) in
        [("epoch", "epoch", "epoch"), ("height", "committed_max", "committed_min")]
    {
        let now = |field: &str| sandbox.json("status --json")[field].as_u64().unwrap();
        let before = now(from);
        sandbox.conductor(&format!("wait --{flag} +8")).exits(0);
        assert!(now(reached) >= before + 8, "--{flag}");
    }
    sandbox.conductor("fault partition groups=0-2/rest").exits(0);
    sandbox.conductor("wait --epoch +5").exits(0);
    let status = sandbox.json("status --json");
    assert!(status["health"] == "stalled" && status["stalled_epochs"].as_u64() >= Some(2));
    sandbox.conductor("wait --height +1 --timeout 200ms").exits(1).says("timed out");
}

#[test]
fn a_slip_draws_the_command_that_was_meant() {
    let sandbox = Sandbox::new();
    std::fs::create_dir(sandbox.path("mine")).unwrap();
    sandbox.write("replica-0.toml", "");
    for (slip, meant) in [
        ("up --n 1,000", "up --n 1000"),
        ("sim -n1.000 --epochs=10k --seed 1_000_000", "sim -n1000 --epochs=10000 --seed 1000000"),
        ("hunt --seeds 1e6 --set protocol.q=3", "hunt --seeds 1000000 --set protocol.q=3"),
        ("calc --n '2 000' --p-vote 0,125", "calc --n 2000 --p-vote 0.125"),
        ("calc --p-vote 7%", "calc --p-vote 0.07"),
        ("wait --height +1,000 --timeout 1,500ms", "wait --height +1000 --timeout 1500ms"),
        ("sim \u{2014}n 4", "sim --n 4"),
        ("run --scenario calm", "run calm"),
        ("logs --replica 3 -n 5", "logs 3 --tail 5"),
        ("down mine", "down --dir mine"),
        ("ledger 3", "ledger --replica 3"),
        ("replica replica-0.toml", "replica --config replica-0.toml"),
    ] {
        sandbox.conductor(slip).exits(2).says(&format!("you may mean: conductor {meant}\n"));
    }
    for (slip, tip) in [
        ("sim 500", "--n 500"),
        ("sim protocol.q=3", "--set protocol.q=3"),
        ("resume", "up --resume"),
    ] {
        sandbox.conductor(slip).exits(2).says(tip);
    }
}

#[test]
fn no_tip_leads_elsewhere() {
    let sandbox = Sandbox::new();
    for slip in [
        "sim --n 1,5",
        "sim --n 9,999,999,999",
        "logs --json",
        "init --n 4 --fsync",
        "run --gibberish",
    ] {
        let refused = sandbox.conductor(slip).exits(2);
        assert!(!refused.stderr.contains("tip:"), "{slip}: {}", refused.stderr);
    }
    let listed = sandbox.conductor("scenarios").exits(0).stdout;
    for way in ["--list", "-l", "list"] {
        assert_eq!(sandbox.conductor(&format!("scenarios {way}")).exits(0).stdout, listed);
    }
}
