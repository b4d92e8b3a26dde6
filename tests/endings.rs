//! However a run ends, nothing is left running, and whoever was at fault is named.

use crate::harness::{Sandbox, eventually, signal};
use crate::job::{Job, SMALL, State, first_commit, pids, shell, state, status_when};
use nix::sys::signal::Signal::{SIGHUP, SIGINT, SIGKILL, SIGSTOP, SIGTERM};
use nix::sys::signal::killpg;
use nix::sys::stat::Mode;
use nix::unistd::mkfifo;
use std::fs::File;
use std::os::unix::process::CommandExt;

const LATEST: &str = ".testnet/latest";

#[test]
fn a_signal_ends_up_with_a_report_even_while_a_replica_is_paused() {
    for signal in [SIGINT, SIGTERM, SIGHUP] {
        let sandbox = Sandbox::new();
        let job = Job::of(shell(&sandbox, &format!("exec \"$0\" up {SMALL}")).process_group(0));
        first_commit(&sandbox);
        sandbox.conductor("fault pause who=2").exits(0);
        // As a terminal does for Ctrl-C, to the whole group.
        killpg(job.pid(), signal).unwrap();
        job.leaves_nothing().exits(0).says("PASS");
        assert_eq!(sandbox.report(LATEST)["verdict"], "pass");
        assert!(!sandbox.path(LATEST).join("tmp").exists());
    }
}

#[test]
fn an_interrupted_run_is_inconclusive() {
    let sandbox = Sandbox::new();
    let job = Job::start(&sandbox, &format!("run {SMALL} --epochs 1000000"));
    first_commit(&sandbox);
    job.signal(SIGINT);
    job.leaves_nothing().exits(3).says("stopped after epoch");
    let report = sandbox.report(LATEST);
    assert_eq!(report["epochs"], report["timeline"].as_array().unwrap().len());
}

#[test]
fn a_detached_start_that_is_interrupted_leaves_nothing() {
    let sandbox = Sandbox::new();
    // Opening a named pipe waits for the other end, which holds the start at a known point.
    mkfifo(&sandbox.path("pipe.toml"), Mode::S_IRWXU).unwrap();
    let job = Job::start(&sandbox, &format!("up --detach pipe.toml {SMALL} --dir run"));
    let scenario = File::create(sandbox.path("pipe.toml")).unwrap();
    job.signal(SIGINT);
    eventually("its end", || (state(&job.pid().as_raw().into()) == State::Gone).then_some(()));
    drop(scenario);
    job.leaves_nothing();
    eventually("the folder's removal", || (!sandbox.path("run").exists()).then_some(()));
}

#[test]
fn down_ends_a_run_that_waits_for_a_stuck_replica_and_names_it() {
    let sandbox = Sandbox::new();
    let (job, status) = Job::up(&sandbox, SMALL);
    signal(&pids(&status)[3], SIGSTOP);
    status_when(&sandbox, "a stuck replica", |status| status["replicas"][3]["state"] == "stuck");
    sandbox.conductor("status").says("Waiting for replica 3,");
    sandbox.conductor("down").exits(0).says("waiting for replica 3 ");
    job.leaves_nothing().exits(0);
}

#[test]
fn a_suspended_conductor_is_named_and_down_wakes_it_for_its_report() {
    let sandbox = Sandbox::new();
    let (job, status) = Job::up(&sandbox, SMALL);
    job.signal(SIGSTOP);
    eventually("a stop", || (state(&status["pid"]) == State::Stopped).then_some(()));
    let waited = sandbox.conductor("wait --commits 1 --timeout 100ms").exits(1);
    waited.says(&format!("kill -CONT {}", status["pid"]));
    sandbox.conductor("down").exits(0).says("PASS");
    job.leaves_nothing().exits(0);
}

#[test]
fn down_kills_a_conductor_that_does_not_answer() {
    let sandbox = Sandbox::new();
    let (job, _) = Job::up(&sandbox, SMALL);
    let socket = sandbox.path(".testnet/latest/tmp/control.sock");
    std::fs::remove_file(&socket).unwrap();
    let _deaf = std::os::unix::net::UnixListener::bind(socket).unwrap();
    sandbox.conductor("down").exits(0).says("was killed");
    assert_eq!(job.leaves_nothing().code, None);
}

#[test]
fn a_killed_conductor_takes_even_its_paused_replicas_with_it() {
    for setting in ["", "export QSCALE_PORTABLE=1;"] {
        let sandbox = Sandbox::new();
        let job = Job::of(&mut shell(&sandbox, &format!("{setting} exec \"$0\" up -d {SMALL}")));
        let status = first_commit(&sandbox);
        sandbox.conductor("fault pause who=2").exits(0);
        eventually("a pause", || (state(&pids(&status)[2]) == State::Stopped).then_some(()));
        signal(&status["pid"], SIGKILL);
        job.leaves_nothing();
        for pid in pids(&status).iter().chain([&status["pid"]]) {
            eventually("its end", || (state(pid) == State::Gone).then_some(()));
        }
        sandbox.conductor("status").exits(2).says("no testnet is running").says("--resume");
    }
}

#[test]
fn a_replica_that_is_killed_unasked_fails_the_run_by_name() {
    let sandbox = Sandbox::new();
    let (job, status) = Job::up(&sandbox, SMALL);
    let pid = &pids(&status)[5];
    signal(pid, SIGKILL);
    let reason = format!("Replica 5 (pid {pid}) died unasked");
    job.leaves_nothing().exits(1).says(&reason).says("SIGKILL");
    assert!(sandbox.report(LATEST)["reasons"][0].as_str().unwrap().contains(&reason));
    // Whoever comes back to a testnet that has failed meanwhile is told why.
    sandbox.conductor("status").exits(2).says(&reason);
    sandbox.conductor("down").exits(0).says(&reason);
}

#[test]
fn a_replica_that_is_stuck_past_the_time_limit_fails_the_run_by_name() {
    let sandbox = Sandbox::new();
    let (job, status) = Job::up(&sandbox, &format!("{SMALL} --set host.stall_timeout=6s"));
    let pid = &pids(&status)[5];
    signal(pid, SIGSTOP);
    let reason = format!("Replica 5 (pid {pid}) did not finish round");
    job.leaves_nothing().exits(1).says(&reason).says("host.stall_timeout");
}

#[test]
fn a_run_stops_cleanly_at_its_disk_limit() {
    let sandbox = Sandbox::new();
    let heavy = format!("{SMALL} --set host.max_disk=4MiB --set load.per_epoch=200");
    Job::start(&sandbox, &format!("up {heavy}")).leaves_nothing().exits(0).says("host.max_disk");
    let used = sandbox.report(LATEST)["host"]["disk_bytes"].as_u64().unwrap();
    assert!((2 << 20..5 << 20).contains(&used), "{used} bytes");
    let resume = "up --resume --epochs +10 --set host.max_disk";
    sandbox.conductor(&format!("{resume}=1MiB")).exits(2).says("raise that with --set");
    sandbox.conductor(&format!("{resume}=1GiB")).exits(0).says("The run was resumed after epoch");
    sandbox.conductor(&format!("run {heavy} --epochs 1000")).exits(3).says("host.max_disk");
}
