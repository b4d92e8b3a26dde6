use std::time::Duration;

use crossterm::event::{KeyCode, KeyEvent, KeyModifiers};

use super::fixtures::*;
use super::{press, screen, showing, type_keys};
use crate::app::{App, Detail, Request, Target, Update};
use crate::{Control, Event, Exit, Mode, Snapshot};

fn command(words: &str) -> Request {
    Request::Send(Control::Command(words.into()))
}

fn requests(snapshot: Snapshot, keys: &str) -> Vec<Request> {
    type_keys(&mut showing(snapshot), keys)
}

fn control(app: &mut App, key: char) {
    app.update(Update::Key(KeyEvent::new(KeyCode::Char(key), KeyModifiers::CONTROL)));
}

#[test]
fn q_quits_except_in_a_prompt_and_ctrl_c_always() {
    for (keys, exit) in [("q", Some(Exit::Quit)), ("?q", Some(Exit::Quit)), (":q", None)] {
        let mut app = showing(stalled());
        type_keys(&mut app, keys);
        assert_eq!(app.exit, exit, "{keys}");
        control(&mut app, 'c');
        assert_eq!(app.exit, Some(Exit::Quit));
    }
}

#[test]
fn nothing_is_sent_before_the_first_snapshot() {
    let mut app = App::new(Mode::Attach);
    assert_eq!(type_keys(&mut app, "xs H\n]q"), []);
    assert_eq!(app.exit, Some(Exit::Quit));
}

#[test]
fn single_keys_send_the_shell_s_words() {
    let expected = ["fault crash who=52", "fault partition groups=0-249/rest", "heal"];
    assert_eq!(requests(calm(500, 60), "khjllxsH"), expected.map(command));
}

#[test]
fn x_crashes_nobody_but_a_replica_in_sight() {
    assert_eq!(requests(calm(500, 60), "\tx"), []);
    assert_eq!(requests(violated(), "Gx"), []);
    assert_eq!(requests(calm(500, 60), "?x"), []);
    let mut app = showing(calm(500, 60));
    control(&mut app, 'x');
    assert!(app.waiting.is_empty());
}

#[test]
fn the_clock_keys_do_not_wait_for_a_snapshot() {
    let pace = |ms| Control::Pace(Duration::from_millis(ms));
    let expected = [Control::Pause, Control::Step, Control::Resume, pace(250), pace(100), pace(50)];
    assert_eq!(requests(calm(4, 60), " n -++"), expected.map(Request::Send));
    assert_eq!(requests(Snapshot { pace: Duration::ZERO, ..calm(4, 60) }, "+"), []);
}

#[test]
fn kappa_stays_in_range() {
    assert_eq!(requests(calm(4, 60), "[[[[[]"), [4, 3, 2, 3].map(Request::Kappa));
    assert_eq!(requests(calm(4, 60), &"]".repeat(40)).pop(), Some(Request::Kappa(32)));
}

#[test]
fn a_failed_command_is_shown_and_can_be_mended() {
    let mut app = showing(calm(500, 60));
    assert_eq!(type_keys(&mut app, ":fault crsh\n"), [command("fault crsh")]);
    assert!(screen(&mut app, 80, 24).contains("fault crsh: waiting"));
    app.update(Update::Answer(Control::Command("fault crsh".into()), Err("no such fault".into())));
    app.update(Update::Answer(Control::Step, Ok("stepped".into())));
    let shown = screen(&mut app, 80, 24);
    assert!(shown.contains("no such fault") && !shown.contains("waiting"), "{shown}");

    type_keys(&mut app, ":");
    for code in
        [KeyCode::Up, KeyCode::Up, KeyCode::Left, KeyCode::Left, KeyCode::Char('a'), KeyCode::End]
    {
        press(&mut app, code);
    }
    type_keys(&mut app, " wrong");
    control(&mut app, 'w');
    assert_eq!(type_keys(&mut app, "who=7\n"), [command("fault crash who=7")]);
    assert!(!screen(&mut app, 80, 24).contains("no such fault"));
}

#[test]
fn tab_completes_a_command_and_the_name_of_a_fault() {
    let mut snapshot = calm(4, 60);
    snapshot.faults = ["loss-é: drop 5%", "loss-è: drop 9%", "crash 3"].map(String::from).into();
    snapshot.events.push(Event { text: "ended: flap: partition ring".into(), ..Event::default() });
    for (keys, words) in [
        (":r\t3\n", "restart 3"),
        (":h\t\t\n", "heal loss-"),
        (":heal f\tloss-é\t0\n", "heal flap loss-é 0"),
        (":heal c\t\n", "heal c"),
    ] {
        assert_eq!(requests(snapshot.clone(), keys), [command(words)]);
    }
}

#[test]
fn an_empty_or_cancelled_prompt_sends_nothing() {
    assert_eq!(requests(calm(4, 60), ": \n:heal\x1b"), []);
}

#[test]
fn find_selects_a_replica_or_says_why_not() {
    let mut app = showing(calm(500, 60));
    assert_eq!(type_keys(&mut app, "\t/417\nx"), [command("fault crash who=417")]);
    type_keys(&mut app, "/zz\n");
    assert!(screen(&mut app, 80, 24).contains("zz is no replica (0-499)"));
}

#[test]
fn the_inspector_follows_the_selection_and_ignores_late_answers() {
    let mut app = showing(calm(500, 60));
    let inspect = |node| Request::Inspect(Some(Target::Replica(node)));
    assert_eq!(type_keys(&mut app, "\nl"), [inspect(0), inspect(1)]);
    app.update(Update::Detail(Target::Replica(0), Box::new(Ok(Detail::Replica(replica_detail())))));
    assert!(screen(&mut app, 80, 24).contains("Asking"));
    assert_eq!(type_keys(&mut app, "\x1b"), [Request::Inspect(None)]);
}

#[test]
fn a_selected_block_stays_selected_as_the_chain_grows() {
    let mut app = showing(calm(500, 60));
    type_keys(&mut app, "\tjj");
    app.update(Update::Snapshot(Box::new(calm(500, 99))));
    assert!(screen(&mut app, 80, 24).contains(&format!("h58 {}", &hash(58)[..4])));
    assert_eq!(type_keys(&mut app, "\n"), [Request::Inspect(Some(Target::Block(hash(58))))]);
}

#[test]
fn enter_inspects_the_top_block_once_the_selected_one_is_folded_away() {
    let mut earlier = stalled();
    earlier.blocks.retain(|block| block.epoch <= 30);
    let mut app = showing(earlier);
    type_keys(&mut app, "\tj");
    assert_eq!(app.block, Some(hash(29)));
    app.update(Update::Snapshot(Box::new(stalled())));
    assert_eq!(type_keys(&mut app, "\n"), [Request::Inspect(Some(Target::Block(hash(37))))]);
}

#[test]
fn a_key_s_failed_command_can_be_edited_as_the_hint_says() {
    let mut app = showing(calm(500, 60));
    type_keys(&mut app, "x");
    app.update(Update::Answer(Control::Command("fault crash who=0".into()), Err("no".into())));
    assert!(screen(&mut app, 80, 24).contains("↑ to edit it"));
    type_keys(&mut app, ":");
    press(&mut app, KeyCode::Up);
    assert_eq!(type_keys(&mut app, "-3\n"), [command("fault crash who=0-3")]);
}

#[test]
fn scrolled_events_stay_put_as_newer_ones_arrive() {
    let with_events = |epochs: std::ops::Range<u64>| Snapshot {
        events: epochs.map(|epoch| Event { epoch, ..Event::default() }).collect(),
        ..calm(4, 60)
    };
    let mut app = showing(with_events(0..10));
    type_keys(&mut app, "\t\t\tjj");
    for (epochs, skipped) in [(0..10, 2), (3..13, 5), (20..30, 9)] {
        app.update(Update::Snapshot(Box::new(with_events(epochs))));
        assert_eq!(app.events_skipped, skipped);
    }
}
