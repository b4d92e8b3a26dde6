//! What nodes are given, what the faults do to it, and how their commits are judged.

use super::{heard, play, puppet, sandbox};
use crate::harness::eventually;
use serde_json::{Value, json};

/// Each greeting that n0 was given: the round that it was read in, its sender and the round sent.
fn greetings(scenario: &str) -> Vec<(u64, String, u64)> {
    let sandbox = sandbox();
    play(&sandbox, scenario, &puppet("every", "echo $round >&2")).0.exits(0);
    let (mut all, mut unread) = (Vec::new(), Vec::new());
    for line in heard(&sandbox, 0).lines().map(|it| serde_json::from_str::<Value>(it).unwrap()) {
        match line.as_u64() {
            Some(round) => all.extend(unread.drain(..).map(|(src, sent)| (round, src, sent))),
            None => unread.push((
                line["src"].as_str().unwrap().into(),
                line["body"]["round"].as_u64().unwrap(),
            )),
        }
    }
    all
}

/// The rounds in which n0 read n1's greetings, and in which they were sent.
fn from_n1(fault: &str) -> Vec<(u64, u64)> {
    let all = greetings(&format!("epochs = 3\n{fault}")).into_iter();
    all.filter(|(_, src, _)| src == "n1").map(|(read, _, sent)| (read, sent)).collect()
}

#[test]
fn messages_arrive_untouched_in_the_next_round_and_in_a_fixed_order() {
    let expected =
        [2, 3].map(|round| ["n0", "n1", "n2"].map(|src| (round, src.to_owned(), round - 1)));
    assert_eq!(greetings("epochs = 1"), expected.concat());
    let sandbox = sandbox();
    let (_, report) = play(&sandbox, "load = { per_epoch = 3, size = 16 }\nn = 1", &puppet("", ""));
    let log = heard(&sandbox, 0);
    assert!(
        log.contains(r#"{"src":"n0","dest":"n0","body":{"type":"hello", "round": 1}}"#),
        "{log}"
    );
    assert_eq!(log.matches(r#""body":{"type":"submit","tx":""#).count(), 12);
    assert_eq!(report["load"]["submitted"], 12);
}

#[test]
fn faults_work_on_them_as_on_replicas() {
    let fault = |keys: &str| from_n1(&format!("fault = [{{ from = 2, until = 3, {keys} }}]"));
    let around =
        |middle: &[(u64, u64)]| [&[(2, 1), (3, 2), (4, 3)], middle, &[(8, 7), (9, 8)]].concat();
    let split = r#"kind = "partition", groups = ["0", "rest"]"#;
    assert_eq!(fault(split), around(&[]));
    assert_eq!(fault(&format!("{split}, hold = true")), around(&[(7, 4), (7, 5), (7, 6)]));
    assert_eq!(fault(r#"kind = "delay", by = "100ms""#), around(&[(6, 4), (7, 5), (7, 6)]));
    let twice = [(5, 4), (5, 4), (6, 5), (6, 5), (7, 6), (7, 6)];
    assert_eq!(fault(r#"kind = "duplicate", rate = 1, only = "hello""#), around(&twice));
    // What was on its way to a paused node waits for it, and a crash loses that too.
    assert_eq!(fault(r#"kind = "pause", who = "0""#), [(2, 1), (3, 2), (7, 3), (8, 7), (9, 8)]);
    assert_eq!(fault(r#"kind = "crash", who = "0""#), [(2, 1), (3, 2), (8, 7), (9, 8)]);
    assert_eq!(
        from_n1(r#"byzantine = [{ who = "1", does = "silent", from = 2 }]"#),
        around(&[])[..3]
    );
    assert_eq!(from_n1(r#"byzantine = [{ who = "1", does = "twin" }]"#).len(), 16);
    let other_type = r#"fault = [{ kind = "drop", rate = 1, only = "vote" }]"#;
    play(&sandbox(), other_type, &puppet("", "")).0.exits(3).says("A fault touched nothing");
}

#[test]
fn a_folder_survives_a_crash_and_not_a_wipe() {
    let sandbox = sandbox();
    let scenario = r#"fault = [{ kind = "crash", who = "1", from = 2, until = 3 },
                               { kind = "crash", who = "2", from = 2, until = 3, wipe = true }]"#;
    let node =
        puppet("every", r#"[ $round = 1 ] && touch "$dir/mark"; [ $round = 7 ] && ls "$dir" >&2"#);
    play(&sandbox, scenario, &node).0.exits(0).says("allows neither");
    assert_eq!([heard(&sandbox, 1), heard(&sandbox, 2)], ["mark\n", ""]);
}

#[test]
fn the_leader_selector_follows_what_most_nodes_say() {
    let sandbox = sandbox();
    let name = r#"[ $round -lt 5 ] && l=n1 || l=n2; [ $me = n0 ] && l=n0; echo $round >&2
                  say c0 "\"type\":\"state\",\"leader\":\"$l\",\"term\":$round""#;
    let scenario = r#"epochs = 5
        fault = [{ kind = "pause", who = "leader", from = 2, for = 1, every = 2 }]"#;
    let (outcome, report) = play(&sandbox, scenario, &puppet("every", name));
    outcome.exits(0);
    let missed = |node| {
        Vec::from_iter(
            (1..=15)
                .filter(|round| !heard(&sandbox, node).lines().any(|it| it == round.to_string())),
        )
    };
    assert_eq!([missed(0), missed(1), missed(2)], [vec![], vec![4, 5, 6], vec![10, 11, 12]]);
    assert_eq!(report["node"]["states"][1], json!({ "leader": "n2", "term": 15 }));
}

#[test]
fn each_check_can_fail() {
    let sandbox = sandbox();
    let fails = |scenario: &str, round: &str, act: &str, check: &str, reason: &str| {
        let (outcome, report) = play(&sandbox, scenario, &puppet(round, act));
        outcome.exits(1);
        let mut checks = report["checks"].as_array().unwrap().iter();
        assert_eq!(checks.find(|it| it["outcome"] == "fail").unwrap()["name"], check);
        assert!(report["reasons"][0].as_str().unwrap().contains(reason), "{}", report["reasons"]);
        report
    };
    let rival = "[ $me = n2 ] && commit 5 other && height=5";
    let report = fails(
        "",
        "5",
        rival,
        "safety",
        r#"replicas 0-1 committed "v5", and replica 2 committed "other""#,
    );
    assert_eq!(report["safety"]["violations"], 1);
    let restart = "n = 1\nfault = [{ kind = \"crash\", who = \"0\", from = 2, until = 3 }]";
    fails(restart, "7", "commit 1 new; height=1", "safety", r#"replica 0 later committed "new""#);
    fails("", "3", "[ $me = n1 ] && height=3", "validity", "in round 4 node n1 skipped height 3");
    fails(restart, "7", "height=4", "validity", "skipped height 4");
    fails("", "2", r#"[ $me = n2 ] && commit 2 v2 '"00ff"'"#, "validity", "nobody submitted");
    fails("expect.commit_within = 2", "1", "height=99", "commit_within", "Nothing new");
    fails(
        "expect.max_stall = 1",
        "4",
        "[ $me = n1 ] && height=99",
        "max_stall",
        "replica 1 went 3 epochs",
    );
    fails("expect.min_height = 13", "", "", "min_height", "the lowest is at 12");
    // A restart may begin again at any height up to the last plus one, and a twin may say anything.
    play(&sandbox, restart, &puppet("7", "height=3")).0.exits(0);
    play(&sandbox, r#"byzantine = [{ who = "2", does = "twin" }]"#, &puppet("5", rival)).0.exits(0);
}

#[test]
fn what_needs_qscale_is_refused_by_name_and_left_out_of_reports() {
    let sandbox = sandbox();
    let node = puppet("", "");
    for (set, word) in [
        ("protocol.q=3", "`protocol.q`"),
        ("host.crypto=ideal", "`host.crypto`"),
        ("host.clock=wall", "`host.clock`"),
        ("expect.safe_at_kappa=3", "`expect.safe_at_kappa`"),
        ("fault.0.kind=corrupt --set fault.0.rate=1", "`corrupt`"),
        ("fault.0.kind=crash --set fault.0.who=next-leader", "`next-leader`"),
        ("byzantine.0.who=1 --set byzantine.0.does=equivocate", "`equivocate`"),
    ] {
        sandbox
            .conductor(&format!("run {node} --set {set}"))
            .exits(2)
            .says(&format!("{word} needs QScale's insides"));
    }
    sandbox
        .conductor(&format!("run {node} --set node.command=sh"))
        .exits(2)
        .says("never names a program");
    sandbox.conductor("run --node no-such-node").exits(2).says("on the PATH");
    sandbox.conductor(&format!("sim {node}")).exits(2).says("run --node");

    let (outcome, report) = play(&sandbox, "", &node);
    let page = std::fs::read_to_string(sandbox.path(".testnet/latest/report.html")).unwrap();
    for view in [outcome.stdout, page, report.to_string()] {
        for word in ["certif", "κ", "kappa", "odds", "votes", "crypto", "datagram"] {
            assert!(!view.to_lowercase().contains(word), "{word} in {view}");
        }
    }
    assert_eq!(report["traffic"]["by_kind"]["hello"]["messages_per_epoch"], 6.0);
    sandbox.conductor("run .testnet/latest/scenario.toml").exits(2).says("--node COMMAND");
    sandbox.conductor("up --resume").exits(2).says("cannot be resumed");
}

#[test]
fn a_replay_says_where_a_node_is_not_deterministic() {
    let sandbox = sandbox();
    let (_, report) =
        play(&sandbox, "", &puppet("5", r#"[ $me = n1 ] && say n2 "\"type\":\"pid\",\"pid\":$$""#));
    let replay = report["replay"].as_str().unwrap().strip_prefix("conductor ").unwrap();
    sandbox
        .conductor(replay)
        .says("not deterministic")
        .says("Of process 1, in round 5")
        .says("line 1 of its output");
}

#[test]
fn a_live_testnet_of_paxos_takes_faults_and_transactions_and_replays() {
    let sandbox = sandbox();
    let status = sandbox.up("--n 3 --node 'python3 paxos.py'");
    assert_eq!((&status["node"], status.get("kappa")), (&json!("python3 paxos.py"), None));
    sandbox.conductor("submit hello --wait").exits(0).says("committed at height");
    sandbox.conductor("ledger").exits(2).says("no ledger of blocks");
    sandbox.conductor("fault crash who=leader").exits(0);
    let status = sandbox.json("status --json");
    let mut replicas = status["replicas"].as_array().unwrap().iter();
    assert!(replicas.find(|it| it["state"] == "crashed").unwrap()["says"]["promised"].is_u64());
    sandbox.conductor("wait --commits 1").exits(0);
    sandbox.conductor("fault partition groups=0/1/2").exits(0);
    eventually("a stall", || (sandbox.json("status --json")["health"] == "stalled").then_some(()));
    sandbox.conductor("heal").exits(0);
    sandbox.conductor("wait --commits 1").exits(0);
    sandbox.conductor("down").exits(0);
    let live = sandbox.report(".testnet/latest");
    let replayed =
        sandbox.conductor("run .testnet/latest/scenario.toml --node 'python3 paxos.py'").exits(0);
    assert!(!replayed.says(live["digest"].as_str().unwrap()).stdout.contains("deterministic"));
}

#[test]
fn the_library_drives_nodes() {
    let sandbox = sandbox();
    let command = shlex::try_join(["python3", sandbox.path("paxos.py").to_str().unwrap()]).unwrap();
    let mut net = qscale_conductor::Testnet::builder().n(3).nodes(&command).unwrap();
    net.fault("partition groups=0/rest").unwrap();
    net.run_epochs(1).unwrap();
    let id = net.submit("hello").unwrap();
    assert!(net.wait_transaction(id).unwrap() > 0);
    net.heal().unwrap();
    net.wait_commits(1).unwrap();
    assert_eq!(net.status().pids.len(), 3);
    net.finish().unwrap().assert_pass();
}
