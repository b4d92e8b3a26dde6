//! Driving a running testnet from the shell.

use crate::harness::{CONDUCTOR, Sandbox, eventually};
use crate::job::{Job, SMALL, State, pids, shell, state};
use crate::runs::assert_same_run;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::Shutdown;
use std::os::unix::net::UnixStream;

const COMMIT: &str = "wait --commits 1 --timeout 100s";

#[test]
fn crash_kills_and_pause_stops_exactly_the_named_processes() {
    use State::{Gone, Running, Stopped};
    let sandbox = Sandbox::new();
    let (job, status) = Job::up(&sandbox, SMALL);
    let before = pids(&status);
    let expect_states = |expected: [State; 7]| {
        let states = || before.iter().map(state).collect::<Vec<_>>();
        eventually(&format!("{expected:?}"), || (states() == expected).then_some(()));
    };

    sandbox.conductor("fault pause who=1,4").exits(0);
    expect_states([Running, Stopped, Running, Running, Stopped, Running, Running]);
    // Only SIGKILL ends a stopped process.
    sandbox.conductor("fault crash who=4-5").exits(0);
    expect_states([Running, Stopped, Running, Running, Gone, Gone, Running]);
    sandbox.conductor("status").says("running 4/7").says("paused: 1\n").says("crashed: 4-5\n");

    sandbox.conductor("heal").exits(0);
    expect_states([Running, Running, Running, Running, Gone, Gone, Running]);
    let after = pids(&sandbox.json("status --json"));
    assert!(after.iter().all(|pid| state(pid) == Running));
    assert_eq!((0..7).filter(|id| before[*id] != after[*id]).collect::<Vec<_>>(), [4, 5]);
    sandbox.conductor(COMMIT).exits(0);
    sandbox.conductor("down").exits(0);
    job.leaves_nothing().exits(0).says("PASS");
}

#[test]
fn a_live_run_replays_from_its_folder() {
    let sandbox = Sandbox::new();
    sandbox.conductor(&format!("up --detach {SMALL} --set load.per_epoch=3")).exits(0);
    sandbox.conductor("wait --height 2 --timeout 100s").exits(0);

    sandbox.conductor("fault partition groups=0-3/rest").exits(0);
    let epoch = sandbox.json("status --json")["epoch"].as_u64().unwrap();
    sandbox.conductor(&format!("wait --epoch {} --timeout 100s", epoch + 5)).exits(0);
    sandbox.conductor("status").exits(0).says("No commits").says("fault: partition 0-3 | rest");
    sandbox.conductor("wait --commits 1 --timeout 100ms").exits(1).says("timed out");
    for command in [
        "fault crash who=leader phase=vote",
        "fault delay by=10ms..50ms",
        "heal",
        "fault pause who=next-leader",
        "fault byzantine who=6 does=forge",
        "heal",
        COMMIT,
        "fault duplicate rate=0.5",
        COMMIT,
    ] {
        sandbox.conductor(command).exits(0);
    }
    sandbox.conductor("down").exits(0).says("PASS");

    let live = sandbox.report(".testnet/latest");
    assert_eq!(live["faults"].as_array().unwrap().len(), 6);
    for verb in ["run", "sim"] {
        sandbox.conductor(&format!("{verb} .testnet/latest/scenario.toml --dir {verb}")).exits(0);
        assert_same_run(&live, &sandbox.report(verb), verb);
    }
}

#[test]
fn a_bad_command_is_refused_and_leaves_no_trace() {
    let sandbox = Sandbox::new();
    sandbox.conductor("status").exits(2).says("conductor up");
    let (_job, _) = Job::up(&sandbox, SMALL);
    for (command, remedy) in [
        ("fault partion groups=0/rest", "partition"),
        ("fault crash who=7", "0 to 6"),
        ("fault drop rat=0.1", "rate"),
        ("fault skew who=1 by=5ms", "wall"),
        ("fault byzantine who=1 does=twin", "twin"),
        ("logs 7", "0 to 6"),
        ("attach", "needs a terminal"),
    ] {
        sandbox.conductor(command).exits(2).says(remedy);
    }
    sandbox.conductor("down").exits(0).says("PASS");
    assert_eq!(sandbox.report(".testnet/latest")["faults"], serde_json::json!([]));
    sandbox.conductor("down").exits(0).says("no testnet is running");
    sandbox.conductor("heal").exits(2).says("no testnet is running");
}

#[test]
fn a_fault_that_its_user_gave_up_on_does_not_strike_when_a_pause_ends() {
    let sandbox = Sandbox::new();
    let (_job, _) = Job::up(&sandbox, SMALL);
    let send = |request: &str| {
        let mut stream =
            UnixStream::connect(sandbox.path(".testnet/latest/tmp/control.sock")).unwrap();
        writeln!(stream, "{request}").unwrap();
        stream
    };
    let ask = |request| BufReader::new(send(request)).lines().next().unwrap().unwrap();
    assert!(ask(r#"{"Control":"Pause"}"#).contains("paused"));
    let mut impatient = send(r#"{"Command":["fault","crash","who=1"]}"#);
    // Requests are served in turn, so the fault is waiting once this is answered.
    assert!(ask(r#"{"InspectReplica":0}"#).contains("Done"));
    impatient.shutdown(Shutdown::Write).unwrap();
    assert_eq!(impatient.read(&mut [0]).unwrap(), 0);
    assert!(ask(r#"{"Control":"Resume"}"#).contains("running"));
    sandbox.conductor(COMMIT).exits(0).says("running 7/7");
}

#[test]
fn logs_are_shown_during_the_run_and_after_it() {
    let sandbox = Sandbox::new();
    let (_job, status) = Job::up(&sandbox, SMALL);
    let started = format!("started as replica 3, pid {}", status["replicas"][3]["pid"]);
    sandbox.conductor("logs 3").exits(0).says(&started).says("committed h1 ");
    let follower = Job::start(&sandbox, "logs 3 --follow");
    sandbox.conductor("wait --commits 20 --timeout 100s").exits(0);
    sandbox.conductor("down").exits(0);
    assert_eq!(follower.leaves_nothing().exits(0).stdout, sandbox.conductor("logs 3").stdout);
    assert_eq!(sandbox.conductor("logs --tail 1").exits(0).stdout.lines().count(), 7);
}

#[test]
fn the_demo_script_drives_a_testnet_to_a_pass() {
    let sandbox = Sandbox::new();
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/../examples/live-demo.sh");
    let mut demo = shell(&sandbox, "exec \"$DEMO\" --n 20 --set host.round=10ms");
    let outcome = Job::of(demo.env("DEMO", script).env("CONDUCTOR", CONDUCTOR)).leaves_nothing();
    outcome.exits(0).says("No commits").says("crashed: ").says("PASS");
    assert_eq!(sandbox.report(".testnet/latest")["faults"].as_array().unwrap().len(), 3);
}
