//! Sweeps as a user of the library sees them.

use qscale_hunt::sweep::{Estimate, Sweep, SweepError, SweepReport};
use qscale_odds::Odds;
use qscale_report::Verdict;
use qscale_scenario::{Crypto, Defaults, Overrides, Script};
use std::sync::atomic::{AtomicBool, Ordering};

fn sweep(set: &str, vary: &[&str], seeds: Option<u64>) -> Result<Sweep<'static>, SweepError> {
    let set = set.split_whitespace().map(String::from).collect();
    let base = Overrides { n: Some(4), set, ..Overrides::default() };
    let axes = vary.iter().map(|axis| axis.parse()).collect::<Result<_, _>>()?;
    let defaults = Defaults { epochs: Some(10), crypto: Crypto::Ideal };
    Sweep::new(base, axes, seeds, move |overrides| Script::parse("", b"", overrides, defaults))
}

fn play(set: &str, vary: &[&str], seeds: u64) -> SweepReport {
    sweep(set, vary, Some(seeds)).unwrap().run(&AtomicBool::new(false), |_| {})
}

#[track_caller]
fn assert_holds(estimate: Estimate, value: f64) {
    let (low, high) = (estimate.low.unwrap(), estimate.high.unwrap());
    assert!((low..=high).contains(&value), "{value} is outside {estimate:?}");
    assert!(high - low < value / 3.0, "{estimate:?} is too wide to show anything");
}

/// The runs are so short that both figures would be far too low without the blocks still in flight.
#[test]
fn the_figures_are_those_that_calc_gives() {
    let set = "epochs=30 protocol.kappa=3 byzantine.0.does=silent byzantine.0.who=0";
    let sweep = sweep(set, &["n=10"], Some(100)).unwrap();
    let row = &sweep.run(&AtomicBool::new(false), |_| {}).rows[0];
    let odds = Odds::new(qscale_chaos::weakest_setting(&sweep.scenario(0, 1).unwrap(), 1)).unwrap();
    assert_holds(row.latency_rounds, odds.latency_rounds.unwrap());
    assert_holds(row.commits_per_epoch, 0.9 * 0.9 * odds.p_certify);
}

#[test]
fn a_chain_that_never_commits_has_no_latency() {
    let report = play("fault.0.kind=partition fault.0.groups=0-1/rest", &["fault.0.from=1"], 2);
    let row = &report.rows[0];
    assert_eq!((row.commits_per_epoch.mean, row.latency_rounds), (Some(0.0), Estimate::default()));
    assert_eq!((row.inconclusive, report.verdict()), (2, Verdict::Inconclusive));
}

#[test]
fn varied_values_join_the_other_settings_in_any_order() {
    let vary = ["n=5,7", r#"fault.0={kind="crash",who="0,1"},{kind="pause",who="2"}"#, "epochs=20"];
    let set = "fault.1.kind=crash fault.1.who=3 fault.0.until=4 epochs=3";
    let sweep = sweep(set, &vary, None).unwrap();
    assert_eq!((sweep.cells(), sweep.seeds()), (4, 20));
    let shown = |cell| {
        let Script { n, epochs, faults, .. } = sweep.scenario(cell, 1).unwrap();
        (n, epochs, faults[0].to_string(), faults[0].until, faults.len())
    };
    assert_eq!(shown(0), (5, Some(20), "crash 0,1".into(), Some(4), 2));
    assert_eq!(shown(3), (7, Some(20), "pause 2".into(), Some(4), 2));
}

#[test]
fn a_varied_seed_is_one_run_and_shows_what_sim_shows() {
    let sweep = sweep("", &["n=7", "seed=3,8"], None).unwrap();
    let row = &sweep.run(&AtomicBool::new(false), |_| {}).rows[1];
    let bytes =
        qscale_chaos::Simulator::run(&sweep.scenario(1, 8).unwrap()).traffic.bytes_per_epoch;
    assert_eq!((row.runs, row.bytes_per_epoch.low), (1, None));
    assert!((row.bytes_per_epoch.mean.unwrap() - bytes).abs() < 1e-6);
}

#[test]
fn a_stopped_sweep_has_played_every_cell_alike() {
    let (sweep, stop) = (sweep("", &["n=4,5,6"], Some(1_000_000)).unwrap(), AtomicBool::new(false));
    let report = sweep.run(&stop, |so_far| stop.store(so_far.runs >= 6, Ordering::Relaxed));
    let runs: Vec<_> = report.rows.iter().map(|row| row.runs).collect();
    assert!(runs[2] >= 2 && runs[0] - runs[2] <= 1, "{runs:?}");
    assert_eq!((report.complete, report.verdict()), (false, Verdict::Inconclusive));
}

#[test]
fn bad_sweeps_are_refused_by_their_cause() {
    let hundred = (1..=100).map(|value| value.to_string()).collect::<Vec<_>>().join(",");
    let million = ["n", "seed", "epochs"].map(|key| format!("{key}={hundred}"));
    let cases: [(&[&str], u64, &str); 11] = [
        (&["protocol.q"], 1, "write a key and its values"),
        (&["n=4,,5"], 1, "a value of `n` is empty"),
        (&["n=4,5,4"], 1, "`n` has the value 4 twice"),
        (&["fault.0.who=\"1,2"], 1, "never closed"),
        (&["protocol.q=2", "protocol . q=3"], 1, "`protocol . q` is varied twice"),
        (&["n=9,4", "protocol.q=7"], 1, "in the cell n=4 protocol.q=7: `q` "),
        (&["protocol.qq=7"], 1, "unknown key `qq`"),
        (&["host.clock=stepped,wall"], 1, "no wall clock"),
        (&million.each_ref().map(String::as_str), 1, "make 1000000 cells"),
        (&["n=4,5"], u64::MAX, "lower `--seeds`"),
        (&["seed=9223372036854775807"], 2, "past the largest"),
    ];
    for (vary, seeds, cause) in cases {
        let error = sweep("", vary, Some(seeds)).err().unwrap().to_string();
        assert!(error.contains(cause), "{vary:?}: {error}");
    }
}
