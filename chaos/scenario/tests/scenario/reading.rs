use std::time::Duration;

use qscale_scenario::*;

use crate::{EVERYTHING, parse, parse_with};

#[test]
fn every_key_is_read() {
    let ms = Duration::from_millis;
    let Scenario { n, seed, epochs, gst, protocol, host, load, byzantine, faults, expect } =
        parse(EVERYTHING).unwrap();
    assert_eq!((n, seed, epochs, gst), (500, 7, Some(120), Some(40)));
    let change =
        Change { from: 60, q: 74, p_sample: 0.125, p_vote: 1.9 * 74.0 / 500.0, p_prop: 0.02 };
    assert_eq!(
        protocol,
        Protocol {
            model: Model::Synchrony,
            q: 50,
            kappa: 7,
            p_sample: 0.125,
            p_vote: 0.25,
            p_prop: 0.02,
            leaders: Leaders::RoundRobin,
            tenure: 2,
            forward_votes: true,
            commit_rule: CommitRule::Paper,
            committee: None,
            max_block: 2 << 20,
            changes: vec![change],
        }
    );
    assert_eq!(
        host,
        Host {
            clock: Clock::Wall,
            round: Some(ms(1500)),
            crypto: Crypto::Ideal,
            share: false,
            fsync: true,
            socket_buffer: 212_992,
            max_disk: 1_000_000_000,
            stall_timeout: ms(120_000),
        }
    );
    let replay = Some("données.bin".into());
    assert_eq!(load, Some(Load { per_epoch: 200, size: 300, from: 2, until: Some(80), replay }));
    let who = "10%".parse().unwrap();
    assert_eq!(byzantine[0], Byzantine { who, does: Behaviour::Flood { rate: 50 }, from: 3 });
    assert_eq!(
        faults.iter().map(Fault::to_string).collect::<Vec<_>>(),
        [
            "partition 0-249,twins | rest (one way) (held)",
            "delay 50ms..900ms",
            "drop 10% from leader to next-leader",
            "duplicate 100%",
            "corrupt 7% to byzantine",
            "bandwidth 100kB/s from 7",
            "zones 12.5% | rest",
            "crash 20-29 (wiped)",
            "pause leader",
            "skew 30 by -30ms",
        ]
    );
    let FaultKind::Zones { latency, .. } = &faults[6].kind else { panic!("not zones") };
    assert_eq!(latency, &[[ms(0), ms(80)], [ms(90), ms(5)]]);
    assert_eq!((faults[7].from, faults[7].phase, faults[7].until), (5, Phase::Vote, Some(50)));
    assert_eq!(
        expect,
        Expect {
            safety: Safety::Breaks,
            commit_within: Some(20),
            min_height: Some(40),
            safe_at_kappa: Some(12),
        }
    );
}

#[test]
fn defaults_follow_the_size_and_the_model() {
    let numbers = |text: &str| {
        let Protocol { q, p_sample, p_vote, p_prop, .. } = parse(text).unwrap().protocol;
        (q, [p_sample, p_vote, p_prop].map(|p| (p * 1e4).round() as u32))
    };
    assert_eq!(numbers("n = 500"), (49, [1342, 1421, 120]));
    assert_eq!(numbers("n = 500\nprotocol.model = 'synchrony'"), (49, [1342, 1862, 200]));
    assert_eq!(numbers("n = 4"), (3, [10_000; 3]));
    assert_eq!(numbers("n = 100\nprotocol.q = 67"), (67, [3000, 10_000, 600]));
    assert_eq!(numbers("n = 500\nprotocol.committee = 300"), (201, [1342, 10_000, 120]));
}

#[test]
fn quorums_match_their_definitions() {
    for n in 1..200 {
        let (partial, full) = (Model::PartialSynchrony, Model::Synchrony);
        assert_eq!(partial.classical_quorum(n), 2 * n / 3 + 1);
        assert_eq!(Some(partial.tolerated(n)), (0..n).rfind(|f| 3 * f < n));
        assert_eq!(Some(full.tolerated(n)), (0..n).rfind(|f| 2 * f < n));
    }
}

#[test]
fn a_change_keeps_what_it_does_not_name() {
    let text = "protocol.change = [{from = 5, q = 20, p_vote = 0.5}, {from = 9, p_prop = 0.5}]";
    let last = Change { from: 9, q: 20, p_sample: 0.3, p_vote: 0.5, p_prop: 0.5 };
    assert_eq!(parse(text).unwrap().protocol.changes[1], last);
}

#[test]
fn each_command_brings_its_defaults() {
    let defaults = Defaults { epochs: None, crypto: Crypto::Ideal };
    let overrides = Overrides::default();
    let scenario = Scenario::load(None, &overrides, defaults).unwrap();
    assert_eq!((scenario.n, scenario.seed, scenario.epochs), (100, 1, None));
    assert_eq!(scenario.host.crypto, Crypto::Ideal);
    let written = scenario.to_toml();
    assert!(written.starts_with("format = 1\n"));
    assert_eq!(Scenario::parse("", written.as_bytes(), &overrides, defaults), Ok(scenario));
}

#[test]
fn only_the_wall_clock_calibrates() {
    assert_eq!(parse("").unwrap().host.round, Some(Duration::from_millis(100)));
    assert_eq!(parse("host.clock = 'wall'").unwrap().host.round, None);
}

#[test]
fn flags_win_over_set_which_wins_over_the_file() {
    let set = ["n=600", "seed=8", "seed=9", "host.round=50ms", "fault.0.until=20"];
    let overrides =
        Overrides { n: Some(700), seed: None, epochs: Some(0), set: set.map(String::from).into() };
    let scenario =
        Scenario::parse("", EVERYTHING.as_bytes(), &overrides, Defaults::default()).unwrap();
    assert_eq!((scenario.n, scenario.seed, scenario.epochs), (700, 9, Some(0)));
    assert_eq!(scenario.host.round, Some(Duration::from_millis(50)));
    assert_eq!(scenario.faults[0].until, Some(20));
}

#[test]
fn set_adds_and_clears_entries() {
    let file = parse("[[fault]]\nkind = 'partition'\ngroups = ['0-9', 'rest']").unwrap();
    for groups in ["fault.0.groups=0-9/rest", "fault.0.groups=['0-9', 'rest']"] {
        assert_eq!(parse_with("", &["fault.0.kind=partition", groups]).unwrap(), file);
    }
    assert_eq!(parse_with(EVERYTHING, &["fault=[]"]).unwrap().faults, []);
}

#[test]
fn gst_ends_only_earlier_network_faults() {
    let faults = parse(EVERYTHING).unwrap().faults;
    let (partition, delay, crash) = (&faults[0], &faults[1], &faults[7]);
    assert_eq!([10, 20, 40].map(|gst| partition.end(Some(gst))), [Some(30), Some(20), Some(30)]);
    assert_eq!((delay.end(Some(40)), delay.end(None)), (Some(40), None));
    assert_eq!(crash.end(Some(40)), Some(50));
}

#[test]
fn percentages_round_to_the_nearest_but_not_to_nobody() {
    for (text, n, count) in
        [("10%", 500, 50), ("33.3%", 10, 3), ("25%", 10, 3), ("0.0001%", 4, 1), ("0%", 4, 0)]
    {
        let Ok(Term::Percent(percent)) = text.parse() else { panic!("{text}") };
        assert_eq!(percent.of(n), count, "{text} of {n}");
    }
}

#[test]
fn ids_collapse_into_ranges() {
    assert_eq!(Selector::from_ids([5, 1, 0, 2, 2, 7, 8]).unwrap().to_string(), "0-2,5,7-8");
    assert_eq!(Selector::from_ids([]), None);
}

#[test]
fn the_most_faults_survive_being_written() {
    let mut scenario = parse(EVERYTHING).unwrap();
    scenario.faults = vec![scenario.faults[0].clone(); limits::MAX_FAULTS];
    assert!(parse(scenario.to_toml()).unwrap() == scenario);
}

#[test]
fn a_file_that_its_run_could_not_store_is_refused() {
    let fault = format!("{{kind = 'pause', who = '{}0'}},", "0,2,".repeat(41));
    let text = format!("n = 4\nfault = [{}]", fault.repeat(19_000));
    assert!(text.len() < limits::MAX_FILE_BYTES);
    let refusal = parse(text).unwrap_err().to_string();
    assert!(refusal.contains("more than 4 MB, the most that a run stores"), "{refusal}");
}

#[test]
fn a_full_scenario_reads_back_after_a_heal_with_the_longest_settings() {
    let changes = (2..).take(limits::MAX_CHANGES).map(|from| {
        let share = 1.0 / 3e10;
        let shares = format!("p_sample = {share:e}, p_vote = {share:e}, p_prop = {share:e}");
        format!("{{from = {}, q = 3, {shares}}},", limits::MAX_EPOCH - 1000 + from)
    });
    let text = format!(
        "load.replay = '/{}'\nprotocol.change = [{}]\nfault = [{{kind = 'pause', who = '{}0'}}]",
        "a".repeat(4095),
        changes.collect::<String>(),
        "0,2,".repeat(50),
    );
    let mut scenario = parse(text).unwrap();
    let (mut room, fault) = (Room::left_by(&scenario).unwrap(), scenario.faults[0].clone());
    while room.take_fault(&fault).is_ok() {
        scenario.faults.push(fault.clone());
    }
    scenario.faults.iter_mut().for_each(|fault| fault.until = Some(limits::MAX_EPOCH));
    assert!(scenario.to_toml().len() > limits::MAX_ENTRY_BYTES);
    assert!(parse(scenario.to_toml()).unwrap() == scenario);
}

#[test]
fn short_entries_run_out_of_room_by_their_count() {
    let text = "fault = [{kind = 'pause', who = 0}]\nbyzantine = [{who = 1, does = 'silent'}]";
    let scenario = parse(text).unwrap();
    let (fault, entry) = (&scenario.faults[0], &scenario.byzantine[0]);
    let mut room = Room::left_by(&scenario).unwrap();
    (1..limits::MAX_FAULTS).for_each(|_| room.take_fault(fault).unwrap());
    (1..limits::MAX_BYZANTINE).for_each(|_| room.take_byzantine(entry).unwrap());
    assert_eq!(room.take_fault(fault), Err(NoRoom::TooMany(20_000)));
    assert_eq!(room.take_byzantine(entry), Err(NoRoom::TooMany(256)));
}
