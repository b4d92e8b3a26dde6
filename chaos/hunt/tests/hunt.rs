use qscale_chaos::{Schedule, Simulator, schedule};
use qscale_hunt::{Adversary, Counterexample, Error, Findings, Hunt, Shard};
use qscale_report::Verdict;
use qscale_scenario::{Capacity, Catalog, Crypto, Defaults, Overrides, Script, limits};
use std::sync::atomic::{AtomicBool, Ordering};

const PAPER_RULE: &str = "n=4 epochs=40 protocol.kappa=2 protocol.commit_rule=paper";

static NEVER: AtomicBool = AtomicBool::new(false);

fn base(settings: &str) -> Script {
    let set = settings.split_whitespace().map(String::from).collect();
    let defaults = Defaults { epochs: None, crypto: Crypto::Ideal };
    Script::parse("", b"", &Overrides { set, ..Overrides::default() }, defaults).unwrap()
}

fn hunt(settings: &str, seeds: u64) -> Hunt {
    Hunt::of(base(settings), Adversary::Schedules, None, seeds).unwrap()
}

fn run(hunt: &Hunt) -> (Findings, Option<Counterexample>) {
    hunt.play(Shard::WHOLE, &NEVER, |_| {})
}

fn shard(hunt: &Hunt, shard: &str) -> Findings {
    let findings = hunt.play(shard.parse().unwrap(), &NEVER, |_| {}).0;
    Findings::from_json(findings.to_json().as_bytes()).unwrap()
}

/// Reads a file as `conductor run` does.
fn read(text: &str) -> Script {
    Script::parse("", text.as_bytes(), &Overrides::default(), Defaults::default()).unwrap()
}

fn assert_file_forks(failure: &Counterexample) {
    let scenario = read(&failure.to_toml());
    assert_eq!(scenario, failure.script);
    let report = Simulator::run(&scenario);
    assert_eq!((report.verdict, failure.check.as_str()), (Verdict::Fail, "safety"));
    assert!(report.reasons[0].starts_with(&failure.reason));
}

#[test]
fn power_cuts_take_the_place_of_crashes_and_leave_no_more_faulty_than_the_model_tolerates() {
    for fsync in [true, false] {
        let hunt = hunt(&format!("n=7 epochs=40 host.fsync={fsync}"), 60);
        let has_cut = |it: &Script| it.faults.iter().any(|it| it.action.kind() == "power-cut");
        let scripts: Vec<_> = (1..=60).map(|seed| hunt.script_for(seed)).filter(has_cut).collect();
        assert!(scripts.len() >= 2, "{}", scripts.len());
        for script in scripts {
            assert!(Schedule::new(&script).faulty(schedule::NEVER).len() <= 2);
            assert_ne!(Simulator::run(&script).verdict, Verdict::Fail, "seed {}", script.seed);
        }
    }
}

#[test]
fn finds_and_shrinks_the_fork_of_the_papers_rule() {
    let found = run(&hunt(PAPER_RULE, 200)).1.unwrap();
    let small = found.clone().shrink(&NEVER);
    assert_file_forks(&small);
    assert!(small.script.faults.len() < found.script.faults.len());
    for place in 0..small.script.faults.len() {
        let mut fewer = small.script.clone();
        fewer.faults.remove(place);
        assert_eq!(Simulator::run(&fewer).safety.violations, 0, "fault {place} is not needed");
    }
}

#[test]
fn finds_a_fork_when_quorums_do_not_intersect() {
    let found = run(&hunt("n=7 epochs=40 protocol.kappa=2 protocol.q=3", 100)).1.unwrap();
    assert_file_forks(&found.shrink(&NEVER));
}

#[test]
fn finds_nothing_under_classical_quorums() {
    for n in [4, 5, 7] {
        let (findings, failure) = run(&hunt(&format!("n={n} epochs=40 protocol.kappa=2"), 120));
        assert_eq!((findings.runs, failure), (120, None));
        assert!(findings.runs_with_commits > 100, "the schedules stall the chain");
    }
}

#[test]
fn schedules_are_valid_and_stay_within_the_model() {
    let given = "byzantine.0.who=10% byzantine.0.does=silent";
    for (settings, tolerated) in [("n=1", 0), ("n=10", 3), ("n=9 protocol.model=synchrony", 4)] {
        let given = if tolerated > 0 { given } else { "" };
        let hunt = hunt(&format!("{settings} epochs=30 gst=15 {given}"), 1);
        let schedules: Vec<_> = (0..200).map(|seed| hunt.script_for(seed)).collect();
        assert_eq!(
            schedules.iter().map(|s| Schedule::new(s).faulty(schedule::NEVER).len()).max(),
            Some(tolerated)
        );
        for schedule in schedules {
            assert_eq!(read(&schedule.to_toml()), schedule);
            for fault in &schedule.faults {
                assert!(fault.until.map_or(fault.from >= 15, |until| until <= 15));
                assert!(
                    fault.action.is_process()
                        || fault.from >= 15
                        || !settings.contains("synchrony")
                );
            }
        }
    }
}

#[test]
fn a_schedule_adds_only_what_its_file_can_hold() {
    let who = "0,".repeat(100) + "0";
    let mut full = base(&format!("n=10 epochs=200 fault.0.kind=pause fault.0.who={who}"));
    let mut room = Capacity::left_by(&full).unwrap();
    while room.take_fault(&full.faults[0]).is_ok() {
        full.faults.push(full.faults[0].clone());
    }
    let hunt = Hunt::of(full, Adversary::Schedules, None, 1).unwrap();
    assert!((1..=3).all(|seed| Capacity::left_by(&hunt.script_for(seed)).is_ok()));
}

#[test]
fn every_behaviour_gets_its_share_of_the_schedules() {
    let hunt = hunt("n=10 epochs=30", 1);
    let schedules: Vec<_> = (1..=1000).map(|seed| hunt.script_for(seed)).collect();
    for name in Catalog::default().behaviour_names() {
        let has_it = |s: &&Script| s.byzantine.iter().any(|entry| entry.does == name);
        let count = schedules.iter().filter(has_it).count();
        assert!(count >= 25, "only {count} schedules have `{name}`");
    }
}

#[test]
fn a_failure_with_the_most_faults_can_be_read_back() {
    let mut scenario = base(
        "n=500 epochs=200000 fault.0.kind=partition fault.0.from=100000 fault.0.until=100012 \
         fault.0.groups=280-301,303-340,342-377,379-405,407-450,452-470,472-499,twins/rest",
    );
    let found = run(&hunt(PAPER_RULE, 200)).1.unwrap();
    let failure = |script| {
        let mut failure = found.clone();
        failure.script = script;
        failure
    };
    assert!(failure(scenario.clone()).to_toml().contains("# Epochs 100000 to 100007 are led by"));
    scenario.faults = vec![scenario.faults[0].clone(); limits::MAX_FAULTS];
    let text = failure(scenario.clone()).to_toml();
    assert!(read(&text) == scenario && !text.contains("are led by"));
}

#[test]
fn liveness_is_judged_fairly() {
    let fair = "n=4 epochs=20 protocol.kappa=2 expect.commit_within=10 expect.min_height=15";
    assert_eq!(run(&hunt(fair, 100)).1, None);
    let impossible = run(&hunt("n=4 epochs=20 expect.commit_within=2", 40)).1.unwrap();
    assert_eq!(impossible.shrink(&NEVER).check, "commit_within");
}

#[test]
fn a_stall_is_found_and_shrunk_like_a_fork() {
    let stalling = "n=7 epochs=100 protocol.leaders=round-robin fault.0.kind=crash fault.0.who=6";
    let hunt = Hunt::of(base(stalling), Adversary::Schedules, Some(0), 3).unwrap();
    let found = run(&hunt).1.unwrap();
    let small = found.clone().shrink(&NEVER);
    assert_eq!((small.check.as_str(), small.script.faults.len()), ("liveness", 1));
    assert!(found.script.faults.len() > 1 && small.script.epochs > Some(100));
    let report = Simulator::run(&read(&small.to_toml()));
    assert!(report.verdict == Verdict::Fail && report.reasons[0].starts_with(&small.reason));
}

#[test]
fn a_varied_protocol_stays_safe_and_live() {
    for n in [4, 7] {
        let hunt = hunt(&format!("n={n} epochs=40"), 60).vary_protocol(true);
        let (findings, failure) = run(&hunt);
        assert_eq!((findings.vary_protocol, failure), (true, None));
    }
    let hunt = hunt("n=9 epochs=40", 1).vary_protocol(true);
    let scripts: Vec<_> = (0..200).map(|seed| hunt.script_for(seed)).collect();
    for script in &scripts {
        assert_eq!(&read(&script.to_toml()), script);
        let advice = qscale_chaos::Advice::new(script).unwrap();
        assert_eq!(advice.odds.violation_log2, None);
        assert!(!advice.warnings.iter().any(|warning| warning.contains("rotation")));
    }
    for key in [
        "tenure = 1000",
        "round-robin",
        "forward_votes = true",
        "committee",
        "change]]",
        "every =",
        "only =",
        "shape =",
    ] {
        assert!(scripts.iter().filter(|it| it.to_toml().contains(key)).count() >= 8, "{key}");
    }
    let lasting = |script: &&Script| script.faults.iter().any(|fault| fault.until.is_none());
    assert!(scripts.iter().filter(lasting).count() >= 20);
}

#[test]
fn shards_merge_to_the_whole() {
    let hunt = hunt(PAPER_RULE, 100);
    let whole = run(&hunt).0;
    let mut merged = shard(&hunt, "3/3");
    assert_eq!(merged.runs, 34);
    for part in ["2/3", "1/3"] {
        merged.merge(shard(&hunt, part)).unwrap();
    }
    assert!(whole.failures > 0);
    assert_eq!((merged.runs, merged.epochs, merged.failed), (100, whole.epochs, whole.failed));
}

#[test]
fn merging_refuses_overlaps_and_strangers() {
    let ours = hunt("n=4 epochs=10", 4);
    let refusal = |other| shard(&ours, "0/2").merge(other).unwrap_err().to_string();
    assert_eq!(refusal(shard(&ours, "2/2")), "shard 0/2 is given twice");
    assert!(refusal(shard(&ours, "1/3")).contains("number of shards"));
    assert!(refusal(shard(&hunt("n=5 epochs=10", 4), "1/2")).contains("scenario"));

    let json = shard(&ours, "0/2").to_json();
    let edited = |from, to| Findings::from_json(json.replacen(from, to, 1).as_bytes());
    assert!(matches!(edited("\"format\": 1", "\"format\": 2"), Err(Error::Format(2))));
    assert!(matches!(edited("\"runs\": 2", "\"runs\": 3"), Err(Error::NotFindings(_))));
    assert!(["3/2", "0/0", "1", "-1/2"].iter().all(|text| text.parse::<Shard>().is_err()));
}

#[test]
fn a_stopped_hunt_reports_its_first_seeds() {
    let stop = AtomicBool::new(false);
    let stop_after_30 = |so_far: &Findings| stop.store(so_far.runs >= 30, Ordering::Relaxed);
    let stopped = hunt(PAPER_RULE, 1_000_000).play(Shard::WHOLE, &stop, stop_after_30).0;
    let whole = run(&hunt(PAPER_RULE, stopped.runs)).0;
    assert_eq!((stopped.epochs, stopped.failed), (whole.epochs, whole.failed));
}

#[test]
fn the_patient_minority_forks_in_about_the_estimated_time() {
    let weak = base("n=20 protocol.q=7 protocol.kappa=3");
    let hunt = Hunt::of(weak, Adversary::Patient, Some(2), 30).unwrap();
    let (findings, first) = run(&hunt);
    assert_eq!(findings.failures, 30);
    assert_file_forks(&first.unwrap());
    let estimate = hunt.odds().unwrap().patient.unwrap().epochs;
    let ratio = findings.epochs_per_failure().unwrap() / estimate;
    assert!((0.7..1.4).contains(&ratio), "it took {ratio} times the estimate");
}

#[test]
fn the_patient_minority_cannot_fork_classical_quorums() {
    let hunt = Hunt::of(base("n=10 epochs=200 protocol.kappa=2"), Adversary::Patient, Some(3), 4);
    let findings = run(&hunt.unwrap()).0;
    assert_eq!((findings.runs, findings.failures), (4, 0));
}
