//! The expected figures were computed apart from this crate, with scipy.

use qscale_odds::{Error, Odds, Setting, cheapest, committee, failure_rate, paper, spread};
use serde_json::json;

fn setting(n: u32, f: u32, q: u32, kappa: u32, synchrony: bool) -> Setting {
    let per_replica = |expected: f64| (expected / f64::from(n)).min(1.0);
    let (factor, fanout) = if synchrony { (1.9, 10.0) } else { (1.45, 6.0) };
    Setting {
        n,
        f,
        q,
        kappa,
        synchrony,
        p_sample: per_replica(3.0 * f64::from(n).sqrt()),
        p_vote: per_replica(factor * f64::from(q)),
        p_prop: per_replica(fanout),
        committee: None,
    }
}

fn odds(n: u32, f: u32, q: u32, kappa: u32, synchrony: bool) -> Odds {
    Odds::new(setting(n, f, q, kappa, synchrony)).unwrap()
}

/// Asserts that `value` rounds to `expected` at the digits that it is written with.
#[track_caller]
fn assert_rounds_to(value: f64, expected: &str) {
    let mantissa = expected.split('e').next().unwrap();
    let digits = mantissa.split_once('.').map_or(0, |(_, fraction)| fraction.len());
    let written = if expected.contains('e') {
        format!("{value:.digits$e}")
    } else {
        format!("{value:.digits$}")
    };
    assert_eq!(written, expected, "from {value}");
}

#[test]
fn partial_synchrony() {
    for (q, f, messages, certify, lucky, violation, kappas) in [
        (49, 50, "13638", "0.98410", "0.055069", "-12.73", [5, 8, 11]),
        (49, 75, "13638", "0.95395", "0.098115", "-9.40", [6, 10, 14]),
        (74, 50, "13674", "0.99678", "0.018574", "-19.00", [4, 6, 8]),
        (74, 75, "13674", "0.98359", "0.045641", "-13.81", [4, 7, 10]),
        (98, 50, "13709", "0.99943", "0.005559", "-25.96", [3, 5, 6]),
        (98, 75, "13709", "0.99462", "0.019824", "-18.63", [4, 6, 8]),
    ] {
        let odds = odds(500, f, q, 5, false);
        let json = serde_json::to_value(&odds).unwrap();
        assert_rounds_to(json["messages_per_epoch"].as_f64().unwrap(), messages);
        assert_rounds_to(json["p_certify"].as_f64().unwrap(), certify);
        assert_rounds_to(json["p_lucky"].as_f64().unwrap(), lucky);
        assert_rounds_to(json["violation_log2"].as_f64().unwrap(), violation);
        assert_eq!(json["kappa_for"], json!({"10": kappas[0], "20": kappas[1], "30": kappas[2]}));
        assert_eq!(odds.warning(), None);
        assert_eq!(serde_json::from_value::<Odds>(json).unwrap(), odds);
    }
}

#[test]
fn synchrony() {
    for (f, certify, lucky) in
        [(100, "0.99977", "5.95e-12"), (150, "0.99085", "2.82e-5"), (200, "0.86328", "0.023118")]
    {
        let odds = odds(500, f, 49, 7, true);
        assert_rounds_to(odds.messages_per_epoch, "19660");
        assert_rounds_to(odds.p_certify, certify);
        assert_rounds_to(odds.p_lucky, lucky);
    }
    assert_rounds_to(odds(500, 200, 49, 7, true).violation_log2.unwrap(), "-32.6");
}

#[test]
fn synchronous_safety_is_no_better_than_its_gossip() {
    for (n, f, kappa) in [(500, 100, 2), (500, 100, 5), (2000, 100, 32)] {
        let odds = odds(n, f, 49, kappa, true);
        let gossip = spread(n - f, odds.setting().p_prop, 1, 3 * (kappa - 1)).unwrap();
        assert_eq!(odds.violation_log2, gossip.miss_log2);
        assert!(odds.violation_log2.unwrap() > f64::from(kappa - 1) * odds.p_lucky.log2());
    }
}

#[test]
fn gossip() {
    let many = spread(500, 0.02, 76, 4).unwrap();
    assert_rounds_to(many.bound, "0.0298");
    assert_rounds_to(many.exact, "0.99999999996");
    let one = spread(500, 0.02, 1, 4).unwrap();
    assert_eq!(one.bound, 0.0);
    assert_rounds_to(one.exact, "0.98159");
    for (p, holders, rounds, exact) in [
        (1.0, 1, 1, 1.0),
        (1.0, 1, 0, 0.0),
        (0.0, 1, 9, 0.0),
        (0.0, 500, 0, 1.0),
        (0.02, 1, 1, 0.0),
    ] {
        assert_eq!(spread(500, p, holders, rounds).unwrap().exact, exact);
    }
}

#[test]
fn static_committee() {
    for (n, f, size, threshold, violation) in [
        (500, 200, 300, 148, "-23.17"),
        (500, 200, 325, 164, "-35.24"),
        (500, 200, 350, 181, "-56.46"),
        (500, 200, 375, 198, "-98.20"),
        (1000, 400, 550, 284, "-54.44"),
        (1000, 400, 575, 299, "-64.00"),
        (1000, 400, 600, 315, "-77.16"),
        (1000, 400, 625, 330, "-90.55"),
    ] {
        let found = committee(n, f, size).unwrap();
        assert_eq!(found.threshold, threshold);
        assert_rounds_to(found.violation_log2.unwrap(), violation);
        let in_use = Setting { committee: Some(size), ..setting(n, f, threshold, 12, true) };
        assert_rounds_to(Odds::new(in_use).unwrap().violation_log2.unwrap(), violation);
    }
}

#[test]
fn a_committee_in_partial_synchrony_forks_when_its_overlap_can_be_faulty() {
    // Quorums of 3 in 4 overlap in 2, and 28 of the 210 committees hold both faulty replicas.
    let odds = Odds::new(Setting { committee: Some(4), ..setting(10, 2, 3, 5, false) }).unwrap();
    assert!((odds.violation_log2.unwrap().exp2() - 28.0 / 210.0).abs() < 1e-12);
    assert!((odds.p_certify - 182.0 / 210.0).abs() < 1e-12);
    assert!((odds.p_commit_within(10_000).unwrap() - odds.p_certify).abs() < 1e-9);
}

#[test]
fn patient_minority() {
    for (q, f, kappa, epochs) in [
        (49, 50, 5, "1189"),
        (49, 50, 13, "53547"),
        (49, 75, 18, "31777"),
        (74, 50, 7, "42761"),
        (98, 50, 5, "77811"),
    ] {
        assert_rounds_to(odds(500, f, q, kappa, false).epochs_to_fork.unwrap(), epochs);
    }
    let summary = odds(500, 50, 49, 5, false).summary();
    for part in ["2^-12.7", "short asynchrony", "4,250 epochs", "deterministic quorums (q ≥ 276)"]
    {
        assert!(summary.contains(part), "{summary}");
    }
}

#[test]
fn the_papers_tables_come_out() {
    let paper = paper().unwrap();
    for (row, factor) in paper.partial_synchrony.iter().zip([1.5, 1.5, 1.43, 1.43, 1.4, 1.4]) {
        assert!(row.matching_factors.contains(&factor), "{row:?}");
        assert!(!row.matching_factors.contains(&1.45), "{row:?}");
    }
    for row in &paper.committees {
        let grid = row.grid_violation_log2;
        assert_eq!(grid.computed.map(f64::trunc), grid.printed);
    }
    assert_eq!(paper.synchrony[2].kappa.computed, paper.synchrony[2].kappa.printed);
    assert_eq!(paper.gossip.holders.computed, paper.gossip.holders.printed);
    assert!(paper.to_string().contains("5, 8, 11    5, 9, 13"));
}

#[test]
fn the_commit_chain_agrees_with_counting_every_history() {
    let (odds, epochs) = (odds(20, 4, 6, 2, false), 8);
    let (leader, coins) = (0.8, odds.p_certify);
    let mut total = 0.0;
    for history in 0..1_u32 << (2 * epochs) {
        let led = |epoch: u32| history >> (2 * epoch) & 1 == 1;
        let voted = |epoch: u32| history >> (2 * epoch) & 2 == 2;
        let certified = |epoch| led(epoch) && voted(epoch) && led(epoch + 1);
        if (0..epochs - 3).any(|anchor| (anchor..anchor + 3).all(certified)) {
            let weigh = |happened, p: f64| if happened { p } else { 1.0 - p };
            total += (0..epochs)
                .map(|e| weigh(led(e), leader) * weigh(voted(e), coins))
                .product::<f64>();
        }
    }
    assert!((odds.p_commit_within(epochs).unwrap() - total).abs() < 1e-12);
    assert_eq!(odds.p_commit_within(3), Ok(0.0));
    let mean: f64 = (0..1000).map(|k| 1.0 - odds.p_commit_within(k).unwrap()).sum();
    assert!((odds.epochs_to_commit.unwrap() - mean).abs() < 1e-6);
}

#[test]
fn intersecting_quorums_are_deterministic() {
    for synchrony in [false, true] {
        let odds = odds(100, 33, 67, 2, synchrony);
        let json = serde_json::to_value(&odds).unwrap();
        assert_eq!(json["deterministic"], true);
        assert!(json["violation_log2"].is_null() && json["epochs_to_fork"].is_null());
        assert!(odds.summary().contains("safety is deterministic"));
    }
    assert!(!odds(100, 34, 67, 2, false).deterministic);
}

#[test]
fn useless_settings_are_warned_of() {
    let twins = odds(10, 4, 7, 2, false);
    assert_eq!(twins.violation_log2, Some(0.0));
    assert_eq!(twins.kappa_for["10"], None);
    let warning = twins.warning().unwrap();
    assert!(warning.contains("protects nothing") && warning.contains("cannot certify"));
    let starved = Odds::new(Setting { p_vote: 0.08, ..setting(500, 50, 49, 5, false) }).unwrap();
    assert!(starved.warning().unwrap().contains("can hardly certify"));
}

#[test]
fn the_ideal_time_to_fork_is_shown_only_beside_the_estimate() {
    let shown = |f| {
        let text = odds(5, f, 4, 5, false).to_string();
        ["epochs to fork, estimated", "the same with ideal leaders"].map(|row| text.contains(row))
    };
    assert_eq!((shown(3), shown(5)), ([true; 2], [false; 2]));
}

#[test]
fn no_corner_yields_a_number_that_json_cannot_hold() {
    for (n, q) in [(1, 1), (2, 1), (7, 4), (7, 7), (60, 30)] {
        for f in [0, n / 3, n] {
            for p in [0.0, 1e-300, 0.5, 1.0] {
                for (synchrony, committee) in
                    [(false, None), (true, None), (false, Some(q)), (true, Some(n))]
                {
                    let base = setting(n, f, q, 32, synchrony);
                    let odds = Odds::new(Setting { p_vote: p, p_prop: p, committee, ..base });
                    let odds = odds.unwrap();
                    let json = serde_json::to_value(&odds).unwrap();
                    assert_eq!(serde_json::from_value::<Odds>(json).unwrap(), odds);
                    assert!(odds.violation_log2.is_none_or(|log2| log2 <= 0.0));
                    assert!(!odds.to_string().contains("NaN"));
                }
            }
        }
    }
}

#[test]
fn the_cheapest_choice_beats_every_other() {
    for synchrony in [false, true] {
        let at = |q, kappa| setting(60, 9, q, kappa, synchrony);
        let found = cheapest(at(1, 2), 20, |q| at(q, 2).p_vote).unwrap();
        let least = (1..=60)
            .flat_map(|q| (2..=32).map(move |kappa| Odds::new(at(q, kappa)).unwrap()))
            .filter(|odds| odds.violation_log2.is_none_or(|log2| log2 <= -20.0))
            .filter_map(|odds| Some(f64::from(odds.setting().q) * odds.epochs_to_commit?))
            .fold(f64::INFINITY, f64::min);
        assert_eq!(found.best.cost, least);
        assert!(found.choices.iter().all(|c| c.violation_log2.is_none_or(|log2| log2 <= -20.0)));
    }
}

#[test]
fn wilsons_interval() {
    for (failures, runs, low, high) in [(81, 263, "0.2553", "0.3662"), (0, 20, "0.0000", "0.1611")]
    {
        let rate = failure_rate(failures, runs).unwrap();
        assert_rounds_to(rate.low, low);
        assert_rounds_to(rate.high, high);
    }
    assert_eq!(failure_rate(5, 5).unwrap().high, 1.0);
}

#[test]
fn bad_inputs_name_their_cause() {
    let good = setting(500, 50, 49, 5, false);
    let refused = |bad| Odds::new(bad).unwrap_err();
    let cases: [(Error, &str); 14] = [
        (refused(Setting { n: 0, ..good }), "n is 0"),
        (refused(Setting { f: 501, ..good }), "f is 501, but must be from 0 to 500"),
        (refused(Setting { q: 0, ..good }), "q is 0"),
        (refused(Setting { committee: Some(40), ..good }), "q is 49, but must be from 1 to 40"),
        (refused(Setting { kappa: 33, ..good }), "kappa is 33"),
        (refused(Setting { p_vote: f64::NAN, ..good }), "p_vote is NaN"),
        (spread(500, 1.5, 1, 4).unwrap_err(), "p is 1.5"),
        (spread(500, 0.5, 0, 4).unwrap_err(), "holders is 0"),
        (spread(500, 0.5, 1, u32::MAX).unwrap_err(), "rounds is"),
        (committee(500, 200, 501).unwrap_err(), "size is 501"),
        (committee(500, 200, 5).unwrap_err(), "make it larger"),
        (cheapest(Setting { f: 300, ..good }, 30, |_| 1.0).unwrap_err(), "no q and no κ"),
        (cheapest(good, 30, f64::from).unwrap_err(), "p_vote is 2"),
        (failure_rate(0, 0).unwrap_err(), "runs is 0"),
    ];
    for (error, cause) in cases {
        assert!(error.to_string().contains(cause), "{error}");
    }
}
