//! Whatever a node does ends in one clear reason, with nothing left running.

use super::{heard, play, puppet, sandbox};
use crate::harness::{Outcome, Sandbox, eventually, signal};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

/// Ignores polite requests, and starts a child and an orphan in a session of its own.
const BREED: &str = "trap '' TERM HUP INT; echo $$ >> pids; sleep 600 & echo $! >> pids
                     (setsid sleep 600 & echo $! >> pids)";

fn survivors(sandbox: &Sandbox) -> Vec<i32> {
    let pids = std::fs::read_to_string(sandbox.path("pids")).unwrap();
    let pids = pids.lines().map(|pid| pid.parse().unwrap());
    pids.filter(|pid| kill(Pid::from_raw(*pid), None).is_ok()).collect()
}

#[test]
fn each_offence_fails_the_run_with_one_reason() {
    let sandbox = sandbox();
    let vote = r#"$(say n0 '"type":"vote"')"#;
    for (act, why) in [
        ("exit 7", "exited unasked (exit status: 7)"),
        ("kill -SEGV $$", "exited unasked (signal: 11 (SIGSEGV))"),
        ("printf 'no newline'; exit", "after `no newline`"),
        (
            r"printf '\033[2J<b>\n'",
            r"wrote a bad line (it is not JSON: expected value at column 1): `\u{1b}[2J<b>`",
        ),
        ("echo", "wrote a bad line (it is empty)"),
        (r#"me=n0; say n0 '"type":"vote"'"#, "its `src` must be n1"),
        (r#"say c0 '"type":"tick_ok","in_reply_to":1'"#, "it owes `tick_ok` with `in_reply_to` 3"),
        ("cat /dev/zero", "more than the limit of 16.0 MiB in one line"),
        (&format!("yes \"{vote}\""), "more than the limit of 200000 lines in one round"),
        (r#"head -c 3000000 /dev/zero > "$dir/big"; sleep 600"#, "filled its folder past"),
    ] {
        let node = puppet("2", &format!("if [ $me != n0 ]; then echo last words >&2; {act}; fi"));
        let (outcome, report) =
            play(&sandbox, "host.max_disk = \"2MB\"\nexpect.min_height = 5", &node);
        assert!(!outcome.exits(1).stdout.contains('\x1b'));
        let [reason] = &report["reasons"].as_array().unwrap()[..] else {
            panic!("{}", report["reasons"])
        };
        let reason = reason.as_str().unwrap();
        assert!(reason.starts_with("Node n1, in round 2, ") && reason.contains(why), "{reason}");
        assert!(reason.ends_with("Its log ends: last words"), "{reason}");
        let page = std::fs::read_to_string(sandbox.path(".testnet/latest/report.html")).unwrap();
        assert!(!page.contains("[2J<b>"));
    }
}

#[test]
fn a_death_replays_and_a_node_that_never_starts_fails_the_run() {
    let sandbox = sandbox();
    let node = puppet("5", "exit 3");
    play(&sandbox, "", &node).0.exits(1);
    sandbox
        .conductor(&format!("run .testnet/latest/scenario.toml {node}"))
        .exits(1)
        .says("Node n0, in round 5, exited");
    sandbox
        .conductor("run --n 2 --node 'sh missing.sh'")
        .exits(1)
        .says("Node n0, as it started, exited")
        .says("missing.sh");
}

#[test]
fn a_node_that_hangs_and_floods_its_log_is_stopped_and_the_log_is_bounded() {
    let sandbox = sandbox();
    let scenario = "n = 1\nhost.stall_timeout = \"1s\"";
    let node = puppet("1", "yes chatter | head -c 3000000 >&2; sleep 600");
    play(&sandbox, scenario, &node).0.exits(1).says("hung: no `tick_ok` came in 1s");
    assert!(heard(&sandbox, 0).len() <= 128 << 10);
}

#[test]
fn no_child_outlives_a_crash_an_exit_or_the_run() {
    let crash = r#"fault = [{ kind = "crash", who = "1", from = 2 }]"#;
    for (scenario, then, code) in [(crash, "", 0), ("n = 1", "; exit", 1)] {
        let sandbox = sandbox();
        play(&sandbox, scenario, &puppet("1", &format!("{BREED}{then}"))).0.exits(code);
        assert_eq!(survivors(&sandbox), [0; 0]);
    }
}

#[test]
fn no_child_outlives_a_killed_conductor() {
    let sandbox = sandbox();
    let status = sandbox.up(&format!("--n 2 {}", puppet("1", BREED)));
    sandbox.conductor("wait --height 2").exits(0);
    sandbox.conductor("fault pause who=0").exits(0);
    assert_eq!(survivors(&sandbox).len(), 6);
    signal(&status["pid"], Signal::SIGKILL);
    eventually("the nodes' end", || survivors(&sandbox).is_empty().then_some(()));
}

#[test]
fn without_a_keeper_the_process_group_is_killed() {
    let sandbox = sandbox();
    let node = puppet("1", "trap '' TERM; (sleep 600; :) & echo $! >> pids; echo $$ >> pids");
    Outcome::of(
        sandbox.command(&format!("run --n 2 --epochs 1 {node}")).env("QSCALE_PORTABLE", "1"),
    )
    .exits(0);
    // An orphan stays a zombie where nobody reaps it.
    let runs = |pid: &i32| {
        std::fs::read_to_string(format!("/proc/{pid}/stat")).is_ok_and(|it| !it.contains(") Z "))
    };
    eventually("the nodes' end", || (!survivors(&sandbox).iter().any(runs)).then_some(()));
}
