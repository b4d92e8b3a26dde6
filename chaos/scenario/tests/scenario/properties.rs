use std::time::Duration;

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::RngSeed;
use qscale_scenario::{Command, Error, FaultKind, Offset, Scenario, Selector, limits};

use crate::{EVERYTHING, parse, parse_with};

const SELECTOR: &str = "([0-9]{1,2}|[0-4]-[5-9][0-9]?|[0-9]{1,2}(\\.[0-9]{1,4})?%|all|rest|twins|leader|next-leader|byzantine)";
const ODD: &str = "[-+0-9.,/%=\\[\\]{}'\" a-z\t\n\x1b\u{9b}é世\u{301}\u{200d}😀]{0,12}";

/// Either a scenario that survives being written, or a message that is safe to print.
fn check(result: Result<Scenario, Error>) {
    match result {
        Ok(scenario) => {
            assert!(scenario.warnings().iter().all(|line| !line.contains(char::is_control)));
            assert_eq!(parse(scenario.to_toml()), Ok(scenario));
        }
        Err(error) => assert!(error.to_string().chars().all(|c| c == '\n' || !c.is_control())),
    }
}

fn value() -> impl Strategy<Value = String> {
    prop_oneof![SELECTOR, ODD, "-?[0-9]{1,21}", "[0-9.]{1,4}(ms|s|y|kB|EiB|%|e-9)(\\.\\.9s)?"]
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn any_bytes(bytes in vec(any::<u8>(), 0..400)) {
        check(parse(bytes));
    }

    #[test]
    fn any_long_line(parts in vec(ODD, 0..60), at in any::<Index>()) {
        let mut parts: Vec<_> =
            parts.iter().map(|part| part.replace(['\'', '\n', '\x1b'], "")).collect();
        parts.insert(at.index(parts.len() + 1), "'x".into());
        check(parse(format!("n = '{}'", parts.concat())));
    }

    #[test]
    fn any_edit_of_a_file(at in any::<Index>(), cut in 0..6usize, text in value()) {
        let mut bytes = EVERYTHING.as_bytes().to_vec();
        let start = at.index(bytes.len() - cut);
        bytes.splice(start..start + cut, text.bytes());
        check(parse(bytes));
    }

    #[test]
    fn any_setting(
        key in prop_oneof![
            "n|seed|epochs|gst|protocol\\.(q|p_vote|committee|max_block)|load\\.(size|replay)",
            "fault\\.[0-9]\\.(who|by|rate|limit|groups|latency|until)(\\.[01])?",
            ODD,
        ],
        value in value(),
    ) {
        check(parse_with(EVERYTHING, &[&format!("{key}={value}")]));
    }

    #[test]
    fn any_command_keeps_the_scenario_valid(
        (kind, key) in select(vec![
            ("partition", "groups"), ("delay", "by"), ("drop", "rate"), ("bandwidth", "limit"),
            ("crash", "who"), ("skew who=1", "by"), ("zones groups=1/2", "latency"),
            ("byzantine does=silent", "who"),
        ]),
        values in vec(value(), 1..3),
    ) {
        let mut scenario = parse(EVERYTHING).unwrap();
        let setting = format!("{key}={}", values.join("/"));
        let words: Vec<_> = kind.split(' ').chain([setting.as_str()]).collect();
        match Command::parse(&words, &scenario) {
            Ok(Command::Fault(fault)) => scenario.faults.push(fault),
            Ok(Command::Byzantine(entry)) => scenario.byzantine.push(entry),
            Ok(Command::Heal) => panic!("{words:?} is no heal"),
            Err(error) => prop_assert!(!error.to_string().contains(char::is_control)),
        }
        check(Ok(scenario));
    }

    #[test]
    fn selectors_round_trip(terms in vec(SELECTOR, 1..5), odd in ODD) {
        let valid: Selector = terms.join(",").parse().unwrap();
        for selector in odd.parse().into_iter().chain([valid]) {
            prop_assert_eq!(selector.to_string().parse(), Ok(selector));
        }
    }

    #[test]
    fn numbers_round_trip_exactly(
        seed in 0..=limits::MAX_SEED,
        share in prop_oneof![0.0..=1.0, (0..=1f64.to_bits()).prop_map(f64::from_bits)],
        nanos in (1..86_400u64, 0..10u32).prop_map(|(digits, zeros)| digits * 10u64.pow(zeros)),
        max_disk in limits::DISK_BYTES,
        replay in "[a-z'\"\\\\ #é]{1,9}",
    ) {
        let mut scenario = parse(EVERYTHING).unwrap();
        scenario.seed = seed;
        scenario.protocol.p_vote = share;
        scenario.host.max_disk = max_disk;
        scenario.load.as_mut().unwrap().replay = Some(replay.into());
        let by = Offset::Behind(Duration::from_nanos(nanos));
        scenario.faults[9].kind = FaultKind::Skew { who: "1".parse().unwrap(), by };
        check(Ok(scenario));
    }
}
