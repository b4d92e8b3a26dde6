//! A command reaches the testnet that was meant, and learns how it ended.

use crate::harness::{Outcome, Sandbox, eventually, signal};
use crate::job::{Job, SMALL, shell};
use crate::pty::Terminal;
use nix::sys::signal::Signal;
use std::fs::{self, File};
use std::path::PathBuf;

const LATEST: &str = ".testnet/latest";
const SHORT: &str = "--n 4 --epochs 8 --set host.crypto=ideal --set host.round=10ms";

fn latest(sandbox: &Sandbox) -> PathBuf {
    sandbox.path(LATEST).canonicalize().unwrap()
}

fn name(folder: &std::path::Path) -> String {
    format!(".testnet/{}", folder.file_name().unwrap().display())
}

#[test]
fn a_simulation_or_a_hunt_beside_a_testnet_does_not_hide_it() {
    for beside in ["sim --n 4 --epochs 1000000", "hunt --n 4 --seeds 1000000"] {
        let sandbox = Sandbox::new();
        let pid = sandbox.up(SMALL)["pid"].clone();
        let testnet = latest(&sandbox);
        let job = Job::start(&sandbox, beside);
        eventually("its start", || (latest(&sandbox) != testnet).then_some(()));
        // It keeps its folder and takes no more of the processor.
        job.signal(Signal::SIGSTOP);
        let status = sandbox.conductor("status").exits(0).says(&format!("pid: {pid}"));
        assert_eq!(status.stderr, "");
        sandbox.conductor("wait --commits 1").exits(0);
        sandbox.conductor("logs 0").exits(0).says("started as replica 0");
        sandbox.conductor("down --check").exits(0).says("on real processes");
        sandbox.conductor("audit").exits(0).says(&format!("this takes {}", name(&testnet)));
        sandbox.up("--resume");
        assert_eq!(latest(&sandbox), testnet);
    }
}

#[test]
fn a_testnet_is_found_when_the_latest_run_is_deleted() {
    let sandbox = Sandbox::new();
    let pid = sandbox.up(SMALL)["pid"].clone();
    sandbox.conductor(&format!("sim {SHORT}")).exits(0);
    fs::remove_dir_all(latest(&sandbox)).unwrap();
    assert_eq!(sandbox.json("status --json")["pid"], pid);
    fs::remove_file(sandbox.path(LATEST)).unwrap();
    assert_eq!(sandbox.json("status --json")["pid"], pid);
    sandbox.conductor("down").exits(0);
    sandbox.conductor("audit").exits(0);
}

#[test]
fn of_several_testnets_the_latest_is_taken_and_named() {
    let sandbox = Sandbox::new();
    let [(first_pid, first), (second_pid, second)] =
        [(); 2].map(|()| (sandbox.up(SMALL)["pid"].clone(), name(&latest(&sandbox))));
    let taken = format!("this takes {second}; --dir takes another: {first}");
    sandbox.conductor("status").exits(0).says(&taken).says(&format!("pid: {second_pid}"));
    sandbox.conductor("down").exits(0).says(&taken);
    assert_eq!(sandbox.json("status --json")["pid"], first_pid);
    sandbox.conductor("down").exits(0);
    sandbox.conductor("down").exits(0).says(&format!("no testnet is running in {first}\n"));
}

#[test]
fn a_simulations_verdict_is_not_taken_for_a_testnets() {
    let sandbox = Sandbox::new();
    sandbox.conductor(&format!("sim {SHORT}")).exits(0);
    sandbox.conductor("down").exits(0).says("no testnet is running");
    sandbox.conductor("down --check").exits(2).says("no verdict");
}

#[test]
fn a_detached_testnet_keeps_no_lock_or_pipe_of_its_caller() {
    let sandbox = Sandbox::new();
    let lock = File::create(sandbox.path("lock")).unwrap();
    lock.lock().unwrap();
    // The shell's descriptor 200 shares the lock, and its descriptor 9 is a pipe.
    let script = format!("exec 200<&0; exec \"$0\" up -d <(echo seed = 5) {SMALL}");
    Outcome::of(shell(&sandbox, &script).stdin(lock)).exits(0);
    // Another test's child may hold a copy for the instant between its fork and its exec.
    eventually("the lock", || File::open(sandbox.path("lock")).unwrap().try_lock().ok());
    sandbox.conductor("wait --commits 1").exits(0);
    sandbox.conductor("down").exits(0).says("seed 5");
}

#[test]
fn a_real_folder_named_latest_is_kept_and_can_be_replayed() {
    for verb in ["sim", "run"] {
        let sandbox = Sandbox::new();
        let copy = concat!(env!("CARGO_MANIFEST_DIR"), "/../tests/released/0.1.0/run");
        let script = format!("mkdir .testnet && cp -R '{copy}' {LATEST}");
        Outcome::of(&mut shell(&sandbox, &script)).exits(0);
        let stored = sandbox.report(LATEST);
        let said = sandbox.conductor(&format!("{verb} {LATEST}/scenario.toml")).exits(0).stderr;
        let (_, kept) = said.lines().next().unwrap().split_once("it is now ").unwrap();
        assert_eq!(sandbox.report(kept), stored);
        sandbox.conductor(&format!("audit --dir {kept}")).exits(0);
        assert!(sandbox.path(LATEST).is_symlink());
        assert_eq!(sandbox.report(LATEST)["digest"], stored["digest"]);
    }
}

#[test]
fn the_runs_are_kept_out_of_version_control() {
    for dir in ["", "--dir .testnet/mine"] {
        let sandbox = Sandbox::new();
        sandbox.conductor(&format!("sim {SHORT} {dir}")).exits(0);
        let ignored = || fs::read_to_string(sandbox.path(".testnet/.gitignore")).unwrap();
        assert_eq!(ignored(), "*\n");
        sandbox.write(".testnet/.gitignore", "chain\n");
        sandbox.conductor(&format!("sim {SHORT}")).exits(0);
        assert_eq!(ignored(), "chain\n");
    }
}

/// Starts a testnet that ends by itself, and waits for that.
fn ended(arguments: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.conductor(&format!("up --detach {arguments}")).exits(0);
    let waited = sandbox.conductor("wait --epoch 1000000");
    // Which of the two depends on whether it was still running.
    assert!(matches!(waited.code, Some(1 | 2)), "{waited:?}");
    eventually("the folder's release", || File::open(sandbox.path(LATEST)).ok()?.try_lock().ok());
    sandbox.write("waited", waited.stderr);
    sandbox
}

#[test]
fn wait_and_down_say_how_a_detached_run_ended() {
    let broken = "paper-rule --set host.round=1ms --set expect.safety=holds";
    let full = format!("{SMALL} --set host.max_disk=2MiB --set load.per_epoch=200");
    for (arguments, code, verdict, words) in [
        (broken, 1, "FAIL", "Its run failed: Safety broke in epoch 8"),
        (&full, 0, "PASS", "host.max_disk"),
        (&format!("{full} --epochs 10000"), 3, "INCONCLUSIVE", "host.max_disk"),
        (SHORT, 0, "PASS", "after epoch 8, which was its last"),
    ] {
        let sandbox = ended(arguments);
        let waited = fs::read_to_string(sandbox.path("waited")).unwrap();
        assert!(waited.contains(words), "{waited}");
        sandbox.conductor("down").exits(0).says(verdict).says(words);
        sandbox.conductor("down --check").exits(code).says(verdict).says(words);
    }
}

#[test]
fn down_check_gives_the_verdict_of_a_running_testnet_and_none_for_a_killed_one() {
    let sandbox = Sandbox::new();
    sandbox.up("paper-rule --epochs 1000000 --set expect.safety=holds");
    sandbox.conductor("wait --epoch 10").exits(0);
    sandbox.conductor("down --check").exits(1).says("Safety broke");

    signal(&sandbox.up(SMALL)["pid"], Signal::SIGKILL);
    eventually("the folder's release", || File::open(sandbox.path(LATEST)).ok()?.try_lock().ok());
    sandbox.conductor("down").exits(0).says("its conductor was killed");
    sandbox.conductor("down --check").exits(2).says("no verdict");
}

#[test]
fn attach_prints_plain_lines_on_a_dumb_terminal() {
    let sandbox = Sandbox::new();
    sandbox.up(SMALL);
    let mut command = sandbox.command("attach");
    command.env("TERM", "dumb");
    let mut terminal = Terminal::open(command);
    terminal.shows("running 7/7");
    assert!(terminal.is_restored(), "it has taken over the screen");
    sandbox.conductor("down").exits(0);
    terminal.shows("the testnet has ended").exits(0);
}
