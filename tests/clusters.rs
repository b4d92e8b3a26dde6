//! Several hosts, through a launcher that starts each agent on this machine with a disk of its own.

use crate::harness::{CONDUCTOR, Sandbox, eventually, signal};
use crate::job::{Job, SMALL, State, pids, state};
use crate::runs::assert_same_run;
use nix::sys::signal::Signal;
use serde_json::{Value, json};
use std::fs;

const HOSTS: &str = "--hosts a,b,c --launch 'sh launch {host}'";
/// The banner stands for a login script that prints.
const LAUNCHER: &str =
    "echo Welcome; mkdir -p $1; echo $$ > $1.pid; export TMPDIR=$PWD/$1; shift; exec \"$@\"";

/// Cuts off the host `a` once it has sent its greeting and a result or two.
const DYING: &str = "test $1 = a || exec sh launch \"$@\"; shift; exec 3<&0; \
                     \"$@\" <&3 | { read -r _; read -r line; echo \"$line\"; dd bs=1 count=150; } &";

fn cluster() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("launch", LAUNCHER);
    sandbox.write("dying", DYING);
    sandbox
}

fn agent(sandbox: &Sandbox, host: &str) -> Value {
    eventually("an agent", || {
        serde_json::from_slice(&fs::read(sandbox.path(&format!("{host}.pid"))).ok()?).ok()
    })
}

fn folders_on_hosts(sandbox: &Sandbox) -> usize {
    ["a", "b", "c"].iter().map(|host| fs::read_dir(sandbox.path(host)).unwrap().count()).sum()
}

fn text(sandbox: &Sandbox, file: &str) -> String {
    fs::read_to_string(sandbox.path(file)).unwrap()
}

#[test]
fn every_fault_plays_on_three_hosts_as_in_the_simulator() {
    let sandbox = cluster();
    sandbox.write("all.toml", include_str!("every_fault.toml"));
    let cuts = "power-cut --n 4 --set host.crypto=ideal --set host.share=false";
    for (name, scenario) in [("all", "all.toml"), ("cuts", cuts)] {
        sandbox
            .conductor(&format!("run {scenario} {HOSTS} --dir {name}"))
            .exits(0)
            .says("3 machines");
        sandbox.conductor(&format!("sim {scenario} --dir sim-{name}")).exits(0);
        assert_same_run(&sandbox.report(name), &sandbox.report(&format!("sim-{name}")), name);
        assert_eq!(sandbox.report(name)["host"]["machines"], 3);
        sandbox.conductor(&format!("audit --dir {name}")).exits(0);
    }
    assert_eq!(folders_on_hosts(&sandbox), 0);
}

#[test]
fn a_live_testnet_takes_commands_by_host_and_replays_and_resumes_on_one_machine() {
    let sandbox = cluster();
    let (job, status) = Job::up(&sandbox, &format!("{SMALL} {HOSTS}"));
    let hosts: Vec<_> =
        status["replicas"].as_array().unwrap().iter().map(|it| &it["host"]).collect();
    assert_eq!(json!(hosts), json!(["a", "a", "a", "b", "b", "c", "c"]));
    sandbox.conductor("status").exits(0).says("host b: 3-4");
    sandbox.conductor("fault crash who=host:d").exits(2).says("no replica runs on the host `d`");
    sandbox.conductor("fault partition groups=host:c/rest").exits(0).says("5-6 | rest");
    sandbox.conductor("heal").exits(0);
    sandbox.conductor("restart host:b").exits(0);
    sandbox.conductor("submit hello --wait").exits(0);
    assert_eq!(sandbox.conductor("logs 3").exits(0).stdout.matches("started as").count(), 2);
    sandbox.conductor("audit").exits(0).says("logs replayed: 7");
    sandbox.conductor("down --check").exits(0);
    job.leaves_nothing().exits(0);

    sandbox.conductor("sim .testnet/latest/scenario.toml --dir sim").exits(0);
    assert_same_run(&sandbox.report(".testnet/latest"), &sandbox.report("sim"), "live");
    sandbox.conductor("explain").exits(0);
    for hosts in ["", "--hosts c,a --launch 'sh launch {host}'"] {
        sandbox.conductor(&format!("up --resume --epochs +10 {hosts}")).exits(0).says("PASS");
    }
    sandbox.conductor("audit").exits(0);
    assert_eq!(folders_on_hosts(&sandbox), 0);
}

#[test]
fn a_killed_conductor_leaves_no_process_and_its_run_resumes_from_the_hosts() {
    let sandbox = cluster();
    let (job, _) = Job::up(&sandbox, &format!("{SMALL} {HOSTS}"));
    sandbox.conductor("fault pause who=6 for=3").exits(0);
    let height = sandbox.json("status --json")["committed_max"].as_u64().unwrap();
    job.signal(Signal::SIGKILL);
    job.leaves_nothing();
    sandbox.conductor("explain").exits(2).says("how far it got is not known");
    sandbox.conductor("up --resume").exits(2).says("chain data is on a,b,c");
    let resumed = sandbox.conductor(&format!("up --resume --epochs +10 {HOSTS}")).exits(0);
    assert!(!resumed.stderr.contains("missing"), "{resumed:?}");
    assert!(sandbox.report(".testnet/latest")["chain"]["committed_max"].as_u64().unwrap() > height);
    sandbox.conductor("audit").exits(0).says("logs replayed: 7");
    assert_eq!(folders_on_hosts(&sandbox), 0);
}

#[test]
fn a_lost_host_ends_the_run_by_name_and_resumes_as_wiped() {
    for (how, why) in [(Signal::SIGKILL, "SIGKILL"), (Signal::SIGTERM, "job is cancelled")] {
        let sandbox = cluster();
        let (job, status) = Job::up(&sandbox, &format!("{SMALL} {HOSTS}"));
        signal(&agent(&sandbox, "b"), how);
        job.leaves_nothing().exits(1).says("The host b was lost, with replicas 3-4").says(why);
        assert!(pids(&status).iter().all(|pid| state(pid) == State::Gone));
        assert_eq!(sandbox.report(".testnet/latest")["stopped_because"], "death");
        // An agent that is told to stop still hands over its files.
        let audit = sandbox.conductor("audit").exits(0);
        if how == Signal::SIGTERM {
            audit.says("logs replayed: 7");
            continue;
        }
        audit.says("logs replayed: 5").says("on the host b");
        let others = "--hosts a,c --launch 'sh launch {host}'";
        let resumed = sandbox.conductor(&format!("up --resume --epochs +10 {others}"));
        resumed.exits(0).says("the log of replica 3-4 is missing");
    }
}

#[test]
fn replicas_on_hosts_keep_their_own_time() {
    let sandbox = cluster();
    let wall = "--n 4 --set host.crypto=ideal --set host.clock=wall --set host.round=30ms";
    let (job, _) = Job::up(&sandbox, &format!("{wall} {HOSTS}"));
    sandbox.conductor("restart host:c").exits(0);
    sandbox.conductor("wait --commits 1 --timeout 100s").exits(0);
    job.signal(Signal::SIGINT);
    job.leaves_nothing().exits(0);
}

#[test]
fn what_cannot_work_is_refused_by_name_and_leaves_no_folder() {
    let sandbox = cluster();
    let (run, odd_one) = ("run --n 4 --dir run", "--hosts a,b --launch 'sh odd {host}'");
    for (script, refusal) in [
        (
            "printf 'qscale-agent\\tx\\tversion 9.9\\n'; cat >/dev/null",
            "the host b has version 9.9",
        ),
        ("echo \"error: unrecognized subcommand 'agent'\" >&2", "the host b has an older version"),
        (
            "echo Permission denied >&2; exit 255",
            "(exit status: 255), saying \"Permission denied\"",
        ),
        (
            "\"$@\" </dev/null | head -2; printf '\\377\\377\\377\\377'; cat >/dev/null",
            "over the limit",
        ),
        ("ulimit -n 40; exec \"$@\"", "on the host b: 2 replicas need 50 open files"),
    ] {
        sandbox.write("odd", format!("test $1 = b || exec sh launch \"$@\"; shift; {script}"));
        Job::start(&sandbox, &format!("{run} {odd_one}")).leaves_nothing().exits(2).says(refusal);
    }
    for (flags, refusal) in [
        ("--launch env --hosts=-oProxyCommand=x", "is no host name"),
        ("--launch env --hosts 'a;touch x'", "is no host name"),
        ("--launch env --hosts a,a", "given twice"),
        ("--hosts a --launch no-such-launcher", "cannot run `no-such-launcher` for the host a"),
        ("--launch env --hosts a --node sh", "runs on one machine"),
        ("--set fault.0.kind=crash --set fault.0.who=host:a", "with --hosts or --on"),
    ] {
        sandbox.conductor(&format!("{run} {flags}")).exits(2).says(refusal);
    }
    let mut outside = sandbox.command("run --on slurm");
    crate::harness::Outcome::of(outside.env_remove("SLURM_JOB_NODELIST")).exits(2).says("salloc");
    assert!(!sandbox.path("run").exists());
    assert_eq!(fs::read_dir(sandbox.path("a")).unwrap().count(), 0);
}

#[test]
fn a_hunt_and_a_sweep_give_the_results_of_one_machine_though_a_worker_dies() {
    let sandbox = cluster();
    let dying = "--hosts a,b --launch 'sh dying {host}'";
    for (command, code, files) in [
        (
            "hunt --n 4 --set protocol.q=2 --set protocol.kappa=2 --epochs 60 --seeds 60",
            1,
            ["hunt.json", "failure.toml"],
        ),
        (
            "sweep --n 7 --epochs 10 --vary protocol.kappa=2,3 --seeds 30",
            0,
            ["sweep.json", "sweep.csv"],
        ),
    ] {
        let verb = command.split(' ').next().unwrap();
        sandbox.conductor(&format!("{command} --dir {verb}-here")).exits(code);
        let job = Job::start(&sandbox, &format!("{command} --dir {verb}-there {dying}"));
        job.leaves_nothing().exits(code).says("the host a was lost");
        for file in files {
            let [here, there] =
                ["here", "there"].map(|it| text(&sandbox, &format!("{verb}-{it}/{file}")));
            assert_eq!(here, there, "{file}");
        }
    }
}

#[test]
fn a_hunt_goes_on_without_a_host_that_dies_while_it_gets_ready() {
    let sandbox = cluster();
    // The agent greets, and then finds its input closed.
    sandbox.write(
        "deaf",
        "test $1 = a || exec sh launch \"$@\"; shift; exec 3<&0; head -c 100 <&3 | \"$@\"",
    );
    let hunt = |hosts| {
        format!("hunt --n 4 --epochs 20 --seeds 4 --hosts {hosts} --launch 'sh deaf {{host}}'")
    };
    sandbox.conductor(&hunt("a,b")).exits(0).says("the host a was lost").says("on 1 host");
    sandbox.conductor(&hunt("a")).exits(2).says("on the host a");
}

#[test]
fn a_shard_that_is_stopped_looks_unfinished_and_goes_on_in_its_folder() {
    let sandbox = cluster();
    let hunt = "hunt --n 4 --epochs 10 --seeds 600 --shard 1/2";
    // Its one worker is gone after some results, so it is cut short however fast this machine is.
    let cut =
        Job::start(&sandbox, &format!("{hunt} --dir shard --hosts a --launch 'sh dying {{host}}'"));
    cut.leaves_nothing().exits(3).says("No host is left").says("Stopped after");
    assert!(text(&sandbox, "shard/hunt.json").contains("\"complete\": false"));
    sandbox.conductor("hunt --merge shard --dir merged").exits(3);
    sandbox.conductor(&format!("{hunt} --seed 2 --dir shard")).exits(2).says("first seed differs");
    sandbox.conductor(&format!("{hunt} --dir shard")).exits(0).says("Going on after");
    sandbox.conductor(&format!("{hunt} --dir whole")).exits(0);
    assert_eq!(text(&sandbox, "shard/hunt.json"), text(&sandbox, "whole/hunt.json"));

    let endless = Job::start(&sandbox, "hunt --n 4 --seeds 1000000000 --shard 0/2 --dir endless");
    eventually("its folder", || sandbox.path("endless").exists().then_some(()));
    endless.signal(Signal::SIGTERM);
    endless.leaves_nothing().exits(3).says("Stopped after");
}

#[test]
fn the_library_runs_on_hosts() {
    let sandbox = cluster();
    let launch = format!("env TMPDIR={}", sandbox.path("").display());
    let builder = qscale_conductor::Testnet::builder().n(7).epochs(20).set("host.crypto=ideal");
    let mut net = builder.hosts(["a", "b"], &launch).processes(CONDUCTOR).unwrap();
    net.fault("pause who=host:b for=2").unwrap();
    let outcome = net.finish().unwrap();
    outcome.assert_pass();
    assert_eq!((outcome.host.machines, outcome.faults[0].affected), (2, 3));
}
