//! Awkward and hostile hosts. Each ends in recovery or in one clear message, with nothing left.

use crate::harness::{CONDUCTOR, Outcome, Sandbox, eventually, signal};
use crate::http::Api;
use crate::job::{Job, SMALL, first_commit, pids, shell};
use nix::sys::signal::Signal::{SIGCONT, SIGSTOP, SIGTERM};
use nix::unistd::geteuid;
use std::fs::{self, File, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;
use std::process::Command;
use std::time::Duration;

const QUICK: &str = "--epochs 8 --set host.crypto=ideal";
const COMMIT: &str = "wait --commits 1 --timeout 100s";

fn run(sandbox: &Sandbox, script: &str) -> Outcome {
    Job::of(&mut shell(sandbox, script)).leaves_nothing()
}

/// Asserts that a run was refused in one line, and left no folder in the way of another try.
#[track_caller]
fn assert_refused(sandbox: &Sandbox, outcome: Outcome, remedy: &str) {
    let outcome = outcome.exits(2).says(remedy);
    let lines = outcome.stderr.lines().filter(|line| !line.starts_with("warning: "));
    assert_eq!(lines.count(), 1, "{}", outcome.stderr);
    assert!(!sandbox.path("run").exists());
}

/// A sandbox for a user who is not root, with `./conductor` in it.
pub fn public_sandbox() -> Sandbox {
    let sandbox = Sandbox::new();
    // By another process: a file that this one has open for writing may refuse to be executed.
    Outcome::of(Command::new("cp").arg(CONDUCTOR).arg(sandbox.path("conductor"))).exits(0);
    for (name, mode) in [("", 0o777), ("conductor", 0o755)] {
        fs::set_permissions(sandbox.path(name), Permissions::from_mode(mode)).unwrap();
    }
    sandbox
}

/// Root is held to neither permissions nor a process limit, so it gives way to an unused id.
pub fn unprivileged(sandbox: &Sandbox, script: &str) -> Job {
    let mut command = shell(sandbox, script);
    if geteuid().is_root() {
        let id = 40_000 + std::process::id() % 20_000;
        command.uid(id).gid(id);
    }
    Job::of(&mut command)
}

#[test]
fn a_low_soft_limit_on_descriptors_is_raised_and_a_hard_one_is_named() {
    let sandbox = Sandbox::new();
    let command = format!("exec \"$0\" run --n 60 {QUICK} --dir run");
    assert_refused(&sandbox, run(&sandbox, &format!("ulimit -n 40; {command}")), "ulimit -n");
    run(&sandbox, &format!("ulimit -Sn 40; {command}")).exits(0);
}

#[test]
fn running_out_of_descriptors_halfway_through_start_up_is_named() {
    let sandbox = Sandbox::new();
    let waste = "for fd in {10..69}; do eval \"exec $fd</dev/null\"; done";
    let script = format!("ulimit -n 100; {waste}; exec \"$0\" run --n 40 {QUICK} --dir run");
    assert_refused(&sandbox, run(&sandbox, &script).says("could not be started"), "ulimit -n");
}

#[test]
fn running_out_of_processes_halfway_through_start_up_is_named() {
    let sandbox = public_sandbox();
    // It takes up part of the user's allowance, which the check before a start cannot see.
    let other = unprivileged(&sandbox, "exec ./conductor up --n 30 --set host.crypto=ideal");
    first_commit(&sandbox);
    let script = format!("ulimit -u 60; exec ./conductor run --n 40 {QUICK} --dir run");
    let outcome = unprivileged(&sandbox, &script).leaves_nothing();
    assert!(!geteuid().is_root() || outcome.stderr.contains("could not be started"), "{outcome:?}");
    assert_refused(&sandbox, outcome, "ulimit -u");
    other.signal(SIGTERM);
    other.leaves_nothing().exits(0);
}

#[test]
fn a_read_only_folder_is_named() {
    let sandbox = public_sandbox();
    fs::create_dir(sandbox.path("locked")).unwrap();
    fs::set_permissions(sandbox.path("locked"), Permissions::from_mode(0o555)).unwrap();
    for verb in ["run", "sim", "up --detach"] {
        for (script, place) in [
            (format!("exec ./conductor {verb} {SMALL} --dir locked"), "locked"),
            (format!("exec ./conductor {verb} {SMALL} --dir locked/run"), "locked/run"),
            (format!("cd locked; exec ../conductor {verb} {SMALL}"), ".testnet"),
        ] {
            let outcome = unprivileged(&sandbox, &script).leaves_nothing();
            assert_refused(&sandbox, outcome.says(place), "Permission denied");
        }
    }
}

#[test]
fn a_full_disk_is_named_at_the_start() {
    let sandbox = Sandbox::new();
    let command = format!("exec \"$0\" run {SMALL} --dir run");
    assert_refused(&sandbox, run(&sandbox, &format!("ulimit -f 0; {command}")), "File too large");
}

#[test]
fn a_disk_that_fills_fails_the_run_and_a_resume_has_all_that_was_acknowledged() {
    let sandbox = Sandbox::new();
    let script = format!("ulimit -f 1024; exec \"$0\" up {SMALL}");
    let job = Job::of(&mut shell(&sandbox, &script));
    first_commit(&sandbox);
    // Cut off, it is alone in knowing what it acknowledges.
    sandbox.conductor("fault partition groups=0/rest").exits(0);
    let submit = |number| sandbox.conductor(&format!("submit {number} --replica 0"));
    let ids: Vec<_> = (0..3).map(|number| submit(number).exits(0).stdout).collect();
    // The limit is on each file, and the replica's log is about to be the one that reaches it.
    // Zeros are what a file that grew without its data holds, so they count as a torn tail.
    let log = File::options().write(true).open(sandbox.path(".testnet/latest/chain/0/log"));
    log.unwrap().set_len(1 << 20).unwrap();
    submit(3).exits(2);
    job.leaves_nothing().exits(1).says("had to stop: cannot write").says("File too large");

    let api = Api::of(&sandbox.up("--resume"));
    sandbox.conductor("heal").exits(0);
    for id in ids {
        eventually("a commit", || api.get(&format!("/tx/{}", id.trim()))["height"].as_u64());
    }
    sandbox.conductor("down").exits(0).says("PASS");
    sandbox.conductor("audit").exits(0);
}

#[test]
fn reports_or_output_that_cannot_be_written_are_no_success() {
    let sandbox = Sandbox::new();
    let limited =
        |arguments: &str| run(&sandbox, &format!("ulimit -f 16; exec \"$0\" {arguments}"));
    let sim = "sim --n 4 --epochs 30 --set host.crypto=ideal";
    limited(&format!("{sim} --dir passed"))
        .exits(2)
        .says("PASS")
        .says("cannot write passed/report.html");
    assert_eq!(sandbox.report("passed")["verdict"], "pass");
    limited(&format!("{sim} --set expect.min_height=99")).exits(1).says("File too large");
    for command in ["scenarios twins", "check", "calc --json", "completions bash", "--help"] {
        let outcome = run(&sandbox, &format!("ulimit -f 0; exec \"$0\" {command} > out"));
        outcome.exits(2).says("cannot write to standard output: File too large");
    }

    sandbox.up(SMALL);
    fs::create_dir(sandbox.path(".testnet/latest/report.json")).unwrap();
    sandbox.conductor("down").exits(2).says("left no report: cannot write");
}

#[test]
fn a_hunt_needs_no_thread_of_its_own() {
    let sandbox = public_sandbox();
    let script = "ulimit -u 1; exec ./conductor hunt --n 4 --seeds 3 --epochs 20";
    unprivileged(&sandbox, script).leaves_nothing().exits(0).says("0 failures in 3 runs");
}

/// Crashes a replica, changes its log, and lets it restart.
fn restart_with(sandbox: &Sandbox, change: impl FnOnce(&mut Vec<u8>)) -> (Job, Outcome) {
    let (job, _) = Job::up(sandbox, SMALL);
    sandbox.conductor("fault crash who=2").exits(0);
    let path = sandbox.path(".testnet/latest/chain/2/log");
    let mut log = fs::read(&path).unwrap();
    change(&mut log);
    fs::write(&path, log).unwrap();
    (job, sandbox.conductor("heal"))
}

#[test]
fn a_replica_recovers_from_a_torn_log() {
    let sandbox = Sandbox::new();
    // The start of a record: the first one's length, its checksum and a little of its payload.
    let (job, healed) = restart_with(&sandbox, |log| log.extend_from_within(8..20));
    healed.exits(0);
    // A second restart reads what was written after the tear.
    for command in [COMMIT, "fault crash who=2", "heal", COMMIT, "down"] {
        sandbox.conductor(command).exits(0);
    }
    job.leaves_nothing().exits(0).says("PASS");
}

#[test]
fn a_damaged_log_fails_the_run_and_is_named() {
    let sandbox = Sandbox::new();
    let (job, healed) = restart_with(&sandbox, |log| log[100] ^= 1);
    let reason = "chain/2/log: the log is damaged at byte";
    job.leaves_nothing().exits(1).says("Replica 2 had to stop").says(reason);
    healed.exits(2).says(reason);

    // The remedy that the message gives. A start that fails in between must not hide the loss.
    fs::remove_file(sandbox.path(".testnet/latest/chain/2/log")).unwrap();
    sandbox.conductor("up --resume --epochs 1").exits(2).says("already played");
    assert!(!sandbox.path(".testnet/latest/chain/2/log").exists());
    sandbox.conductor("up --resume --detach").exits(0).says("the log of replica 2 is missing");
    assert!(!sandbox.path(".testnet/latest/report.json").exists());
    sandbox.conductor("wait --commits 9 --timeout 100s").exits(0).says("running 7/7");
    sandbox.conductor("down").exits(0).says("PASS").says("crash 2");
    assert!(
        fs::read_to_string(sandbox.path(".testnet/latest/scenario.toml"))
            .unwrap()
            .contains("wipe = true")
    );
    sandbox.conductor("audit").exits(0);

    fs::remove_dir_all(sandbox.path(".testnet/latest/chain")).unwrap();
    sandbox.conductor("up --resume").exits(2).says("has no replica's log");
}

#[test]
fn a_crashed_replica_s_deleted_log_is_one_wipe_however_often_the_run_resumes() {
    let sandbox = Sandbox::new();
    sandbox.write(
        "crash.toml",
        "n = 7\nprotocol.kappa = 2\nhost.round = '1ms'\nfault = [{ kind = 'crash', who = 2 }]",
    );
    sandbox.conductor("run crash.toml --epochs 10 --dir run").exits(0);
    fs::remove_file(sandbox.path("run/chain/2/log")).unwrap();
    for epochs in [20, 30] {
        sandbox.conductor(&format!("up --resume --epochs {epochs} --dir run")).exits(0);
        sandbox.conductor("audit --dir run").exits(0).says("replica 2 was wiped");
        let report = sandbox.report("run");
        let affected = report["faults"].as_array().unwrap().iter().map(|fault| &fault["affected"]);
        assert_eq!(affected.collect::<Vec<_>>(), [1, 1]);
    }
}

#[test]
fn a_run_goes_on_after_the_host_was_suspended_past_the_time_limit() {
    let sandbox = Sandbox::new();
    let (job, status) = Job::up(&sandbox, &format!("{SMALL} --set host.stall_timeout=6s"));
    pids(&status).iter().for_each(|pid| signal(pid, SIGSTOP));
    // The conductor is caught waiting for them, and wakes before they do.
    std::thread::sleep(Duration::from_millis(100));
    job.signal(SIGSTOP);
    std::thread::sleep(Duration::from_secs(7));
    job.signal(SIGCONT);
    sandbox.conductor("status").exits(0);
    pids(&status).iter().for_each(|pid| signal(pid, SIGCONT));
    sandbox.conductor(COMMIT).exits(0);
    job.signal(SIGTERM);
    job.leaves_nothing().exits(0).says("PASS");
}

#[test]
fn a_closed_standard_output_stops_up_and_disturbs_nothing_else() {
    let sandbox = Sandbox::new();
    let outcome = run(&sandbox, &format!("set -o pipefail; \"$0\" up {SMALL} | head -n 1"));
    assert!(!outcome.exits(0).stderr.contains("panic"));
    assert_eq!(sandbox.report(".testnet/latest")["n"], 7);

    let commands = [&format!("run --n 4 {QUICK}"), "logs", "check", "scenarios", "--help"];
    for command in commands.into_iter().chain(["completions bash", "down"]) {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let outcome = Outcome::of(sandbox.command(command).stdout(writer)).exits(0);
        assert_eq!(outcome.stderr, "", "{command}");
    }
    assert_eq!(sandbox.report(".testnet/latest")["n"], 4);
    run(&sandbox, &format!("exec \"$0\" run --n 4 {QUICK} <&- >&- 2>&-")).exits(0);
}

#[test]
fn two_testnets_run_side_by_side_one_of_them_at_a_long_path_with_spaces() {
    let sandbox = Sandbox::new();
    let dirs = ["short".into(), format!("'{}end'", "a long name ".repeat(17))];
    for (dir, seed) in dirs.iter().zip(1..) {
        sandbox.conductor(&format!("up --detach {SMALL} --seed {seed} --dir {dir}")).exits(0);
    }
    sandbox.conductor("run --dir short").exits(2).says("conductor down --dir short");
    sandbox.conductor(&format!("fault crash who=0 --dir {}", dirs[1])).exits(0);
    sandbox.conductor("status --dir short").says("running 7/7");
    for dir in &dirs {
        sandbox.conductor(&format!("heal --dir {dir}"));
        sandbox.conductor(&format!("{COMMIT} --dir {dir}")).exits(0);
        sandbox.conductor(&format!("logs 0 --dir {dir}")).exits(0).says("committed h1 ");
        sandbox.conductor(&format!("down --dir {dir}")).exits(0).says("PASS");
    }
}

#[test]
fn a_folder_that_is_not_empty_is_refused_and_left_as_it_was() {
    let sandbox = Sandbox::new();
    fs::create_dir(sandbox.path("mine")).unwrap();
    sandbox.write("mine/notes", "keep");
    for verb in ["run", "sim", "up", "up --detach"] {
        let outcome = sandbox.conductor(&format!("{verb} --n 4 --dir mine")).exits(2);
        assert!(!outcome.says("not empty").stderr.contains("--resume"));
        sandbox.conductor(&format!("{verb} --n 4 --dir mine/notes")).exits(2).says("mine/notes");
    }
    assert_eq!(fs::read_dir(sandbox.path("mine")).unwrap().count(), 1);
    assert_eq!(fs::read(sandbox.path("mine/notes")).unwrap(), b"keep");
}
