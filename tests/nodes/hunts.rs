//! Hunts and sweeps on another team's nodes.

use super::{PAXOS, puppet, sandbox};
use crate::harness::Sandbox;
use qscale_chaos::Schedule;
use qscale_hunt::{Adversary, Hunt};
use qscale_protocol::Round;
use qscale_scenario::{Defaults, Overrides, Script};
use serde_json::Value;

fn read(sandbox: &Sandbox, name: &str) -> String {
    std::fs::read_to_string(sandbox.path(name)).unwrap()
}

#[test]
fn a_hunt_stays_within_what_the_nodes_tolerate_and_its_files_read_back() {
    for (n, tolerates, f) in
        [(1, "crash", 0), (5, "crash", 2), (4, "byzantine", 1), (7, "byzantine", 2)]
    {
        let parse = |text: &str| {
            Script::parse("", text.as_bytes(), &Overrides::default(), Defaults::default()).unwrap()
        };
        let hunt = Hunt::of(
            parse(&format!("n = {n}\nnode.tolerates = \"{tolerates}\"")),
            Adversary::Schedules,
            None,
            1,
        )
        .unwrap();
        let mut most = [0; 2];
        for script in (0..40).map(|seed| hunt.script_for(seed)) {
            assert_eq!(parse(&script.to_toml()).to_toml(), script.to_toml());
            assert_eq!(script.expect.commit_within, Some(30));
            let schedule = Schedule::new(&script);
            for round in (1..=3 * script.epochs.unwrap()).map(Round) {
                let (active, mut faulty): (Vec<_>, _) =
                    (schedule.active(round).collect(), schedule.faulty(round));
                most[0] = most[0].max(faulty.len());
                faulty.extend(
                    schedule.nodes().filter(|node| active.iter().any(|it| it.stops(*node))),
                );
                most[1] = most[1].max(faulty.len());
            }
        }
        assert_eq!(most, [if tolerates == "crash" { 0 } else { f }, f]);
    }
}

#[test]
fn the_tutorial_finds_shrinks_and_replays_its_bug() {
    let sandbox = sandbox();
    let hunt = "hunt --n 4 --epochs 30 --seed 2 --seeds 1 --node 'python3 paxos.py'";
    sandbox.conductor(hunt).exits(0).says("0 failures in 1 run");
    sandbox.write("paxos.py", PAXOS.replace("// 2 + 1", "// 2"));
    sandbox
        .conductor(&format!("{hunt} --dir found"))
        .exits(1)
        .says("Agreement broke")
        .says("failure.toml --node 'python3 paxos.py'");
    assert!(read(&sandbox, "found/failure.toml").matches("[[fault]]").count() <= 2);
    sandbox
        .conductor("run found/failure.toml --node 'python3 paxos.py'")
        .exits(1)
        .says("Agreement broke");
}

#[test]
fn a_hunt_finds_a_node_that_only_stalls() {
    let sandbox = sandbox();
    // After a restart it never commits again.
    let node = puppet("every", "[ $reply = 2 ] && [ $round -gt 1 ] && height=9999");
    let hunt = format!(
        "hunt --n 3 --epochs 16 --seed 5 --seeds 1 --set expect.commit_within=3 --dir found {node}"
    );
    sandbox.conductor(&hunt).exits(1).says("Nothing new was committed");
    let failure = read(&sandbox, "found/failure.toml");
    assert_eq!(
        (failure.matches("[[fault]]").count(), failure.matches("kind = \"crash\"").count()),
        (1, 1),
        "{failure}"
    );
    sandbox
        .conductor(&format!("run found/failure.toml {node}"))
        .exits(1)
        .says("Nothing new was committed");
}

#[test]
fn a_hunt_names_a_node_that_is_not_deterministic_and_gives_up() {
    let sandbox = sandbox();
    let node = puppet("7", r#"[ $me = n1 ] && say n2 "\"type\":\"pid\",\"pid\":$$""#);
    let outcome = sandbox.conductor(&format!("hunt --n 3 --epochs 4 --dir found {node}")).exits(1);
    outcome
        .says("Node n1 is not deterministic: in round 7")
        .says("line 1 of its output")
        .says("play it twice")
        .says("Stopped after 1 of 1000");
    assert!(read(&sandbox, "found/hunt.json").contains("determinism"));
    sandbox.conductor(&format!("explain {node} --dir found")).says("or is not deterministic");
    sandbox.conductor(&format!("run found/failure.toml {node} --dir first")).exits(0);
    sandbox.conductor(&format!("run first/scenario.toml {node}")).says("is not deterministic");
    sandbox
        .conductor(&format!("hunt --n 3 --adversary patient {node}"))
        .exits(2)
        .says("takes no --node");
    sandbox.conductor(&format!("hunt --n 4 --f 2 {node}")).exits(2).says("at most 1 of 4");
}

#[test]
fn a_death_that_a_hunt_found_is_explained_without_the_program() {
    let sandbox = sandbox();
    let node = puppet("every", "[ $reply = 2 ] && [ $round -gt 1 ] && echo amnesia >&2 && exit 3");
    sandbox
        .conductor(&format!(
            "hunt --n 3 --epochs 16 --seed 5 --seeds 1 --set expect.commit_within=3 {node}"
        ))
        .exits(1);
    let story = sandbox.conductor("explain").exits(0);
    let story = story.says("exited unasked (exit status: 3). Its log ends: ").says("amnesia");
    assert_eq!(sandbox.conductor(&format!("explain {node}")).stdout, story.stdout);
}

#[test]
fn a_sweep_plays_nodes() {
    let sandbox = sandbox();
    let sweep = format!(
        "sweep --epochs 4 --seeds 2 --vary n=2,3 --dir out {}",
        puppet("9", "[ $me = n2 ] && exit")
    );
    sandbox
        .conductor(&sweep)
        .exits(1)
        .says("Node n2, in round 9, exited")
        .says("conductor run --node");
    let report: Value = serde_json::from_str(&read(&sandbox, "out/sweep.json")).unwrap();
    let [two, three] = [0, 1].map(|row| &report["rows"][row]);
    assert_eq!((&two["failed"], &three["failed"]), (&0.into(), &2.into()));
    assert_eq!(
        (&two["commits_per_epoch"]["mean"], &two["messages_per_epoch"]["mean"]),
        (&3.0.into(), &3.0.into())
    );
}

#[test]
fn the_manual_lists_the_first_node_as_it_is() {
    assert!(include_str!("../../docs/nodes.md").contains(PAXOS));
}
