//! Correct code breaks no rule, so these tests alter what one replica reports.

use crate::Run;
use crate::qscale::{BUDGET_BYTES, Recorder};
use crate::setting::Setting;
use qscale_chaos::listener::{Listener, Read, Sent};
use qscale_protocol::driver::RoundReport;
use qscale_protocol::{Ballot, Event, Height, NodeId};
use qscale_scenario::{Defaults, Overrides, Script};

/// Replica 2 leads epochs 3, 7, 11 and 15, and is behind in 11. Replica 3 restarts in epoch 14.
const SCENARIO: &str = r#"
    n = 4
    epochs = 16
    host.crypto = "ideal"
    protocol = { kappa = 2, leaders = "round-robin" }
    fault = [
        { kind = "partition", groups = ["2", "rest"], from = 8, until = 11 },
        { kind = "crash", who = "3", from = 13, until = 14 },
    ]
"#;

type Edit = fn(&mut RoundReport);

struct Altered<'a>(&'a mut Recorder, (u32, u64, Edit));

impl Listener for Altered<'_> {
    fn read(&mut self, message: &Read) {
        self.0.read(message);
    }

    fn sent(&mut self, message: &Sent) {
        self.0.sent(message);
    }

    fn reported(&mut self, node: NodeId, report: &RoundReport) {
        let (mut report, (id, round, edit)) = (report.clone(), self.1);
        if (id, round) == (node.0, report.round.0) {
            edit(&mut report);
        }
        self.0.reported(node, &report);
    }
}

fn first_broken(change: (u32, u64, Edit)) -> Option<crate::Step> {
    let script = Script::parse("", SCENARIO.as_bytes(), &Overrides::default(), Defaults::default());
    let mut replay = Run::new(script.unwrap()).replay().unwrap();
    let mut recorder = Recorder::new(Setting::new(replay.director()), BUDGET_BYTES);
    loop {
        let round = replay.director().next_round();
        recorder.begin_round(round);
        if !replay.step(Some(&mut Altered(&mut recorder, change))).unwrap() {
            return recorder.broken_rule();
        }
        recorder.end_round(round, &mut replay, &[]);
    }
}

fn without(report: &mut RoundReport, is_dropped: fn(&Event) -> bool) {
    report.events.retain(|event| !is_dropped(event));
}

#[test]
fn each_broken_rule_is_put_to_its_replica_and_epoch() {
    assert_eq!(first_broken((0, 0, |_| {})), None);
    let cases: [(u32, u64, Edit, &str); 9] = [
        (3, 40, |it| it.certified = Height(1), "restarted from its disk with its lock at height 1"),
        (1, 12, |it| it.certified = Height(9), "though it was locked at height 9"),
        (1, 12, |it| it.events.extend(it.events.last().cloned()), "voted a second time"),
        (1, 12, |it| it.events = vec![Event::Ballot(Ballot::Locked)], "refused to vote"),
        (1, 12, |it| it.events = vec![Event::Ballot(Ballot::NoProposal)], "had accepted it"),
        (2, 7, |it| without(it, |it| matches!(it, Event::Proposed(_))), "never signed"),
        (2, 7, |it| it.certified = Height(3), "held a certified block at height 3"),
        (
            2,
            7,
            |it| without(it, |it| matches!(it, Event::Certified(_) | Event::Committed(_))),
            "had no certificate",
        ),
        (1, 11, |it| without(it, |it| matches!(it, Event::Certified(_))), "in a row from there"),
    ];
    for (id, round, edit, words) in cases {
        let step = first_broken((id, round, edit)).expect(words);
        assert_eq!((step.epoch, &step.replicas[..]), (round.div_ceil(3), &[id][..]), "{step:?}");
        assert!(step.text.contains(words), "{step:?}");
    }
}
