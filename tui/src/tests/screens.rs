use std::time::Duration;

use insta::assert_snapshot;
use ratatui::style::{Color, Modifier};

use super::fixtures::*;
use super::{buffer, screen, showing, type_keys};
use crate::app::{App, Detail, Target, Update};
use crate::*;

fn inspecting_replica(detail: ReplicaDetail) -> App {
    let mut app = showing(stalled());
    type_keys(&mut app, "\n");
    app.update(Update::Detail(Target::Replica(0), Box::new(Ok(Detail::Replica(detail)))));
    app
}

fn inspecting_block() -> App {
    let mut app = showing(stalled());
    type_keys(&mut app, &format!("/{}\n", hash(26)));
    let detail = Detail::Block(block_detail(block(26, 25, 26, BlockStatus::Certified)));
    app.update(Update::Detail(Target::Block(hash(26)), Box::new(Ok(detail))));
    app
}

fn after(snapshot: Snapshot, keys: &str) -> App {
    let mut app = showing(snapshot);
    type_keys(&mut app, keys);
    app
}

fn failed(error: &str) -> App {
    let mut app = after(calm(500, 60), ":fault crsh\n");
    app.update(Update::Answer(Control::Command("fault crsh".into()), Err(error.into())));
    app
}

/// The cells of the Replicas pane at 120x36, in reading order.
fn cells(app: &mut App) -> String {
    let screen = screen(app, 120, 36);
    let rows = screen.lines().filter_map(|line| line.split('│').nth(1)?.trim().split_once(' '));
    rows.filter(|(label, _)| label.parse::<u32>().is_ok())
        .map(|row| row.1.replace(' ', ""))
        .collect()
}

#[test]
fn each_state_at_both_sizes() {
    let states = [
        ("calm", calm(500, 60)),
        ("stalled", stalled()),
        ("forked", forked()),
        ("violated", violated()),
    ];
    for (name, snapshot) in states {
        let mut app = showing(snapshot);
        assert_snapshot!(format!("{name}_120x36"), screen(&mut app, 120, 36));
        assert_snapshot!(format!("{name}_80x24"), screen(&mut app, 80, 24));
    }
}

#[test]
fn each_page() {
    assert_snapshot!("replica", screen(&mut inspecting_replica(replica_detail()), 80, 24));
    assert_snapshot!("block", screen(&mut inspecting_block(), 80, 24));
    assert_snapshot!("help", screen(&mut after(calm(100, 60), "?"), 80, 24));
    assert_snapshot!("prompt", screen(&mut after(calm(4, 60), ":fault cr"), 80, 24));
    assert_snapshot!(
        "error",
        screen(&mut failed("no fault is called crsh\ndid you mean crash?"), 80, 24)
    );
}

#[test]
fn all_500_replicas_have_a_cell_in_a_split() {
    let mut expected = [['.'; 250], ['1'; 250]].concat();
    (expected[23], expected[89], expected[212]) = ('x', 'L', 'P');
    assert_eq!(cells(&mut showing(stalled())), String::from_iter(expected));
}

#[test]
fn a_grouped_cell_shows_its_worst_replica() {
    let mut snapshot = calm(5000, 60);
    snapshot.processes[4998].lag = 3;
    snapshot.processes[4999].state = ProcessState::Died;
    snapshot.processes[212].lag = 40;
    let cells = cells(&mut showing(snapshot));
    assert!(cells.len() < 5000 && cells.ends_with(".X"), "{cells}");
    assert_eq!(cells.replace('.', ""), "L9X");
}

#[test]
fn branches_keep_their_letters_after_the_fork_has_scrolled_away() {
    let mut app = showing(violated());
    let mut later = violated();
    later.blocks.retain(|block| block.epoch > 8);
    app.update(Update::Snapshot(Box::new(later)));
    let screen = screen(&mut app, 120, 36);
    let row = |epoch| screen.lines().find(|line| line.contains(&hash(epoch)[..4])).unwrap();
    assert!(row(11).contains(" A ") && row(12).contains(" B "), "{screen}");
}

#[test]
fn a_small_screen_still_groups_replicas_by_what_they_committed() {
    let screen = screen(&mut showing(violated()), 80, 24);
    assert!(screen.contains("committed A · 3 replicas: 4-6"), "{screen}");
    assert!(screen.contains("committed B · 3 replicas: 7-9"), "{screen}");
}

#[test]
fn no_page_covers_a_violation() {
    for keys in ["?", "\n", ":", "e", "\t\te"] {
        assert!(
            screen(&mut after(violated(), keys), 80, 24).contains("SAFETY VIOLATION"),
            "{keys}"
        );
    }
    assert!(screen(&mut showing(violated()), 20, 1).contains("VIOLATED"));
}

#[test]
fn without_colour_the_selection_is_still_reversed() {
    let buffer = buffer(&mut showing(stalled()), 120, 36, false);
    assert!(buffer.content.iter().all(|cell| (cell.fg, cell.bg) == (Color::Reset, Color::Reset)));
    let reversed = buffer.content.iter().filter(|cell| cell.modifier.contains(Modifier::REVERSED));
    assert_eq!(reversed.filter(|cell| cell.symbol() == ".").count(), 1);
}

#[test]
fn a_long_run_keeps_its_heights_and_marks_on_80_columns() {
    const LATER: u64 = 999_000;
    let mut s = forked();
    (s.epoch, s.total_epochs) = (s.epoch + LATER, Some(1_000_000));
    for height in [&mut s.certified_height, &mut s.committed_min, &mut s.committed_max] {
        *height += LATER;
    }
    s.blocks.iter_mut().for_each(|block| block.height += LATER);
    let screen = screen(&mut showing(s), 80, 24);
    for part in ["certified 999056  committed 999038-999051", "d891 e58 FORK", "aa01 e61 2×"] {
        assert!(screen.contains(part), "{part}\n{screen}");
    }
}

#[test]
fn the_chain_s_key_has_only_whole_entries() {
    let mut app = showing(calm(100, 60));
    assert!(screen(&mut app, 90, 24).contains("◐ certified ─"));
    assert!(screen(&mut app, 91, 24).contains("○ proposed ╯"));
}

#[test]
fn a_long_command_leaves_room_for_its_error() {
    let mut app = showing(calm(500, 60));
    let words = format!("fault crash who={}", "1,".repeat(1000));
    app.update(Update::Answer(Control::Command(words), Err("an id is missing".into())));
    let screen = screen(&mut app, 80, 24);
    assert!(screen.contains(":fault crash who=1,") && screen.contains("an id is missing"));
}

#[test]
fn the_inspector_lists_the_last_of_10_000_replicas() {
    let mut app = inspecting_block();
    let ids: Vec<_> = (0..10_000).step_by(2).map(|id| id.to_string()).collect();
    let voters = Replicas { count: 5000, ids: ids.join(",") };
    let detail = Detail::Block(BlockDetail { voters, ..BlockDetail::default() });
    app.update(Update::Detail(Target::Block(hash(26)), Box::new(Ok(detail))));
    type_keys(&mut app, "G");
    assert!(screen(&mut app, 80, 24).contains("9998"));
}

#[test]
fn the_pool_and_peers_of_a_replica_that_cannot_be_asked_are_unknown() {
    let paused = ReplicaDetail { state: ProcessState::Paused, ..ReplicaDetail::default() };
    let screen = screen(&mut inspecting_replica(paused), 80, 24);
    assert!(screen.contains("pool          unknown") && screen.contains("lately  unknown"));
}

const NASTY: &str = "\x1b[2Jé\u{9b}\x07\u{202e}日本\r\n\0";

/// Every string is hostile, every number extreme, and the blocks are no tree.
fn absurd() -> Snapshot {
    let mut s = violated();
    let replicas = Replicas { count: u32::MAX, ids: NASTY.repeat(50) };
    let sides = vec![Side { hash: NASTY.into(), replicas }; 30];
    s.violation = Some(Violation { height: u64::MAX, epoch: u64::MAX, sides });
    (s.why, s.faults, s.events[0].text) = (NASTY.repeat(20), vec![NASTY.into()], NASTY.into());
    (s.n, s.q, s.epoch, s.gst, s.pace) = (0, 0, u64::MAX, Some(0), Duration::MAX);
    (s.epochs[0].messages, s.epochs[10].bytes) = (u64::MAX, u64::MAX);
    for (process, far) in s.processes.iter_mut().zip((0..=u32::MAX).rev()) {
        (process.id, process.group, process.branch, process.lag) =
            (far, Some(far), Some(far), u64::MAX);
    }
    s.blocks.extend((20..40).map(|at| block(at, at * 7 % 50, u64::MAX, BlockStatus::Certified)));
    s.blocks.push(Block {
        hash: NASTY.into(),
        parent: NASTY.into(),
        epoch: u64::MAX,
        votes: u32::MAX,
        ..Block::default()
    });
    s
}

#[test]
fn text_stays_text() {
    let detail =
        ReplicaDetail { address: NASTY.into(), log: vec![NASTY.into()], ..replica_detail() };
    for mut app in [showing(absurd()), inspecting_replica(detail), failed(NASTY)] {
        let screen = screen(&mut app, 120, 36);
        assert!(screen.contains("\u{fffd}[2J"), "{screen}");
        assert!(!screen.contains(|c: char| c == '\u{202e}' || c.is_control() && c != '\n'));
    }
}

#[test]
fn no_size_panics() {
    let mut app = showing(violated());
    for width in 1..=84 {
        for height in 1..=26 {
            let screen = screen(&mut app, width, height);
            assert!(width < 12 || screen.contains("VIOLATED"), "{screen}");
        }
    }
}

#[test]
fn no_page_panics_at_an_awkward_size() {
    let mut apps = vec![App::new(Mode::Attach), failed(NASTY), inspecting_block()];
    for keys in ["", "\t", "\t\t", "\t\t\t", "?", ":日本語 fault", "/"] {
        apps.push(after(absurd(), keys));
    }
    apps.extend([showing(forked()), after(forked(), "\t\t"), inspecting_replica(replica_detail())]);
    for app in &mut apps {
        for width in [1, 2, 3, 4, 5, 6, 9, 23, 24, 70] {
            for height in [1, 2, 3, 4, 5, 6, 10, 24] {
                buffer(app, width, height, true);
            }
        }
        assert!(screen(app, 300, 90).trim().len() > 20);
    }
}

#[test]
fn a_snapshot_survives_json_and_is_small() {
    let snapshot = Snapshot { epochs: calm(500, 300).epochs, ..forked() };
    let json = serde_json::to_string(&snapshot).unwrap();
    assert_eq!(serde_json::from_str::<Snapshot>(&json).unwrap(), snapshot);
    assert!(json.len() < 64 * 1024, "{} bytes", json.len());
}
