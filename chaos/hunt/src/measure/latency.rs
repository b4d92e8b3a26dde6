//! Rounds from a proposal to its commit, against κ and the share of silent replicas.

use super::{Section, compare, mean, scenario, silent, with_interval};
use crate::{Error, parallel};
use qscale_chaos::{Simulator, weakest_setting};
use qscale_odds::Odds;
use qscale_report::chart::{Axis, Chart, Colour};
use qscale_scenario::Script;

const N: u32 = 50;
const Q: u32 = 25;
const KAPPAS: [u8; 4] = [2, 3, 5, 7];
const SILENT: [(u32, Colour); 3] = [(0, Colour::Blue), (5, Colour::Orange), (10, Colour::Red)];
const SEEDS: u64 = 8;
const EPOCHS: u32 = 600;

fn mean_rounds(scenario: &Script) -> f64 {
    let buckets = Simulator::run(scenario).latency_rounds.histogram;
    let rounds: u64 = buckets.iter().map(|bucket| bucket.rounds * bucket.count).sum();
    rounds as f64 / buckets.iter().map(|bucket| bucket.count).sum::<u64>() as f64
}

pub fn measure() -> Result<Section, Error> {
    let mut chart = Chart::new("Mean commit latency", Axis::whole("κ"), Axis::linear("rounds"));
    let (seeds, mut rows) = (Vec::from_iter(1..=SEEDS), Vec::new());
    for (f, colour) in SILENT {
        let (name, mut pairs) = (format!("{}%", 100 * f / N), Vec::new());
        for kappa in KAPPAS {
            let base = scenario(&format!(
                "n={N} epochs={EPOCHS} protocol.q={Q} protocol.kappa={kappa} {}",
                silent(f)
            ))?;
            let predicted =
                Odds::new(weakest_setting(&base, f))?.latency_rounds.unwrap_or(f64::INFINITY);
            let run = |&seed: &u64| Ok(mean_rounds(&base.with_seed(seed)));
            let point = mean(kappa.into(), &parallel::try_map(&seeds, run)?);
            pairs.push((predicted, point));
            let figures = [format!("{predicted:.1}"), with_interval(point, 1)];
            rows.push([[name.clone(), kappa.to_string()], figures].concat());
        }
        compare(&mut chart, &format!("{name} silent"), colour, &pairs);
    }
    Ok(Section {
        title: "Commit latency",
        method: format!(
            "Mean rounds from a block's proposal to each replica's commit, at n={N} and q={Q}, over \
             {SEEDS} seeds of {EPOCHS} epochs."
        ),
        plots: vec![("latency.svg", chart)],
        columns: &["silent", "κ", "predicted", "measured"],
        rows,
    })
}
