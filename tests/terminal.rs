//! The terminal view of a real testnet, on a real pseudo-terminal.

use crate::harness::Sandbox;
use crate::job::{Job, SMALL, State, first_commit, pids, state, status_when};
use crate::pty::Terminal;
use nix::sys::signal::Signal::{SIGCONT, SIGSTOP, SIGTERM};
use qscale_tui::{BlockDetail, Control, Gone, Mode, ReplicaDetail, Snapshot};
use serde_json::Value;
use std::process::Command;

const COMMITS: &str = "wait --commits 30 --timeout 100s";

/// Opens a view, and waits for it to show a chain that commits.
#[track_caller]
fn view(sandbox: &Sandbox, arguments: &str) -> Terminal {
    let mut terminal = Terminal::open(sandbox.command(arguments));
    assert!(!terminal.shows("HEALTHY").is_restored());
    terminal
}

#[track_caller]
fn assert_ended_in_order(sandbox: &Sandbox, status: &Value) {
    assert!(pids(status).iter().all(|pid| state(pid) == State::Gone));
    assert_eq!(sandbox.report(".testnet/latest")["verdict"], "pass");
}

#[test]
fn keys_break_and_heal_the_testnet() {
    let sandbox = Sandbox::new();
    let mut terminal = view(&sandbox, &format!("up {SMALL}"));
    terminal.press("s").shows("STALLED").shows("partition 0-2 | rest").shows("side 2");
    terminal.press("H").shows("HEALTHY").shows("committing again");

    let pid = &pids(&first_commit(&sandbox))[4];
    terminal.press("/4\r").shows("replica 4:");
    terminal.press("\r").shows(&format!("running, pid {pid}")).shows("committed h");
    terminal.press("x").shows("crash 4").hides(&format!("pid {pid}"));
    assert_eq!(state(pid), State::Gone);
    terminal.press("\x1b").hides("Esc close").shows("x crashed 1");

    terminal.press(":fault drop rat=1\r").shows("`rate`");
    terminal.press(":fault duplicate rate=0.5\r").shows("2 faults");
    terminal.press("?").shows("Esc close").press("?").hides("Esc close");
    terminal.press("q").exits(0).shows("PASS");
    assert_eq!(sandbox.report(".testnet/latest")["faults"].as_array().unwrap().len(), 3);
}

#[test]
fn keys_pause_step_and_pace_the_clock_and_change_kappa() {
    let sandbox = Sandbox::new();
    let mut terminal = view(&sandbox, &format!("up {SMALL}"));
    terminal.press(" ").shows("✓ paused");
    let mut round = sandbox.json("status --json")["round"].as_u64().unwrap();
    // On to the end of an epoch, when all have its certificate.
    for step in 0.. {
        terminal.press("n");
        round += 1;
        status_when(&sandbox, "one more round", |status| status["round"] == round);
        if step >= 2 && round.is_multiple_of(3) {
            break;
        }
    }
    let status = sandbox.json("status --json");
    assert_eq!(status["round"], round);

    let certified = status["certified_height"].as_u64().unwrap();
    terminal.shows(&format!("certified {certified}  committed {}", certified - 4));
    terminal.press("[[[").shows("κ 2 (run: 5)");
    terminal.shows(&format!("certified {certified}  committed {}", certified - 1));
    let screen = terminal.shows("╰ ● committed").screen();
    let row = screen.lines().find(|row| row.contains(&format!("● h{} ", certified - 1)));
    assert!(row.unwrap().contains("committed by 7"));
    terminal.press("\tjjj\r").shows("proposer").shows("committed by  nobody (at the run's κ=5)");

    terminal.press("\r-").shows("25ms/round").press(" ").hides("PAUSED");
    status_when(&sandbox, "more rounds", |status| status["round"].as_u64() > Some(round + 3));
}

#[test]
fn twins_show_both_branches_and_who_committed_each() {
    let sandbox = Sandbox::new();
    let mut terminal = Terminal::open(sandbox.command("up twins --epochs 100000"));
    terminal.shows("Replicas").press("+++").shows("SAFETY VIOLATION").shows("! conflict 6");
    // The branch that began first is A, although the other was committed first.
    let sides = ["A  block 49b1 committed by 3 replicas: 7-9", "committed B · 3 replicas: 4-6"];
    terminal.shows(sides[0]).shows(sides[1]);
    terminal.shows("PAUSED").shows("explain --dir").press(" ").hides("PAUSED");
    terminal.shows(" A  certified").shows(" B  certified").shows(sides[0]);
    terminal.press("q").exits(0).shows("Safety broke, as expected");
}

#[test]
fn a_violation_in_the_last_epoch_stays_on_the_screen() {
    let sandbox = Sandbox::new();
    let mut terminal = Terminal::open(sandbox.command("up paper-rule --epochs 8 --pause-at 8"));
    terminal.shows("PAUSED").shows("epoch 7/8 vote").press(" ").shows("SAFETY VIOLATION");
    terminal.shows("epoch 8/8 propose").press("nn").shows("epoch 8/8 vote").shows("PAUSED");
    assert_eq!(sandbox.json("explain --json")["subject"], "violation");
    terminal.press(" ").exits(0).shows("Safety broke, as expected");
}

#[test]
fn a_detached_testnet_pauses_at_a_violation_only_while_somebody_looks() {
    let sandbox = Sandbox::new();
    sandbox.conductor("up paper-rule --pause-at 21").exits(2).says("last epoch, 20");
    sandbox
        .conductor("up paper-rule -d --pause-at 7 --set host.round=10ms")
        .exits(0)
        .says("attach");
    let status = status_when(&sandbox, "the pause", |status| status["paused"] == true);
    assert_eq!(status["round"], 18);
    let mut terminal = Terminal::open(sandbox.command("attach"));
    terminal
        .shows("PAUSED")
        .press(" ")
        .shows("SAFETY VIOLATION")
        .shows("PAUSED")
        .press("q")
        .exits(0);
    sandbox.conductor("wait --epoch 12 --timeout 100s").exits(0);
}

#[test]
fn a_replay_steps_both_ways_and_jumps() {
    let sandbox = Sandbox::new();
    sandbox.conductor("sim paper-rule").exits(0);
    sandbox.conductor("replay").exits(2).says("needs a terminal");
    let mut terminal = Terminal::open(sandbox.command("replay --epoch 3"));
    terminal.shows("epoch 3/20 propose").press("b").shows("epoch 2/20 vote");
    terminal.press("f").shows("epoch 8/20 vote").shows("SAFETY VIOLATION");
    terminal.press("B").shows("epoch 7/20 vote").hides("SAFETY VIOLATION");
    terminal.press("n").shows("epoch 8/20 propose").shows("A  block 291b");
    terminal.press(":1\r").shows("Nothing yet.").hides("Press s");
    terminal.press(":21\r").shows("there is no epoch 21").press("x").shows("cannot be changed");
    // The inspector shows the replica as it was in the round in view.
    terminal
        .press(":5\r")
        .shows("epoch 5/20 propose")
        .press("/0\r")
        .shows("replica 0:")
        .press("\r");
    terminal.shows("height 2, block").press("b").shows("epoch 4/20 vote").hides("height 2, block");
    terminal.press("\r").hides("Esc close").press("]").shows("κ 3 (run: 2)");
    terminal.press("++++ ").shows("epoch 20/20 vote").shows("PAUSED");
    assert!(terminal.press("q").exits(0).is_restored());
}

#[test]
fn quitting_up_restores_the_terminal_and_stops_the_testnet() {
    let ways: [fn(&mut Terminal); 3] =
        [|it| _ = it.press("q"), |it| _ = it.press("\x03"), |it| it.signal(SIGTERM)];
    for quit in ways {
        let sandbox = Sandbox::new();
        let mut terminal = view(&sandbox, &format!("up {SMALL}"));
        let status = first_commit(&sandbox);
        quit(&mut terminal);
        assert!(terminal.exits(0).shows("PASS").is_restored());
        assert_ended_in_order(&sandbox, &status);
    }
}

#[test]
fn up_stops_its_testnet_when_the_terminal_disappears() {
    let sandbox = Sandbox::new();
    let mut terminal = view(&sandbox, &format!("up {SMALL}"));
    let status = first_commit(&sandbox);
    terminal.close_window();
    terminal.exits(0);
    assert_ended_in_order(&sandbox, &status);
}

#[test]
fn viewers_come_and_go_while_the_testnet_runs_on() {
    let sandbox = Sandbox::new();
    let (job, _) = Job::up(&sandbox, SMALL);
    let [mut first, mut second, mut third, mut fourth, mut last] =
        [(); 5].map(|()| view(&sandbox, "attach"));
    first.press("s");
    second.shows("STALLED").press("H");
    first.shows("committing again");

    assert!(first.press("q").exits(0).is_restored());
    assert!(second.press("\x03").exits(0).is_restored());
    third.signal(SIGTERM);
    assert!(third.exits(0).is_restored());
    fourth.close_window();
    fourth.exits(0);
    sandbox.conductor("wait --commits 1 --timeout 100s").exits(0);

    sandbox.conductor("down").exits(0);
    assert!(last.exits(0).shows("the testnet has ended").is_restored());
    job.leaves_nothing().exits(0);
}

#[test]
fn a_frozen_terminal_and_a_suspended_viewer_do_not_hold_up_the_testnet() {
    let sandbox = Sandbox::new();
    let (mut up, mut attached) = (view(&sandbox, &format!("up {SMALL}")), view(&sandbox, "attach"));
    up.freeze(true);
    attached.signal(SIGSTOP);
    for command in [COMMITS, "fault crash who=3", "heal", COMMITS] {
        sandbox.conductor(command).exits(0);
    }
    attached.signal(SIGCONT);
    attached.shows("ended: crash 3");

    // Nor does it keep `down` from getting a report.
    sandbox.conductor("down").exits(0).says("PASS");
    up.freeze(false);
    assert!(up.exits(0).is_restored());
}

#[derive(Clone)]
struct Broken;

impl qscale_tui::Testnet for Broken {
    fn snapshot(&mut self, _: Option<u8>) -> Result<Snapshot, Gone> {
        panic!("a bug under the view")
    }

    fn inspect_replica(&mut self, _: u32) -> Result<ReplicaDetail, String> {
        unreachable!()
    }

    fn inspect_block(&mut self, _: &str) -> Result<BlockDetail, String> {
        unreachable!()
    }

    fn send(&mut self, _: Control) -> Result<String, String> {
        unreachable!()
    }
}

/// This test starts itself again on a terminal, to be the program that panics.
#[test]
fn a_panic_restores_the_terminal_and_stays_readable() {
    const INNER: &str = "QSCALE_TEST_PANICKING_VIEW";
    if std::env::var_os(INNER).is_some() {
        return assert!(qscale_tui::run(Broken, Mode::Attach, &false.into()).is_err());
    }
    let mut command = Command::new(std::env::current_exe().unwrap());
    command.args(["--nocapture", "a_panic_restores_the_terminal"]).env(INNER, "1");
    command.env("RUST_BACKTRACE", "0");
    assert!(Terminal::open(command).exits(0).shows("a bug under the view").is_restored());
}
