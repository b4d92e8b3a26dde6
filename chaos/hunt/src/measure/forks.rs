//! How often replicas commit conflicting blocks: under schedules, and the patient minority.

use super::{Section, compare, mean, scenario, share, with_interval};
use crate::{Adversary, Error, Hunt, Shard};
use qscale_odds::Odds;
use qscale_report::chart::{Axis, Chart, Colour, Point, Series, Style};
use std::sync::atomic::AtomicBool;

/// Weak enough to fork within seconds, and strong enough that the paper's bound falls with κ.
const WEAK: Setting = Setting { n: 40, f: 4, q: 13 };
const FULL_SIZE: Setting = Setting { n: 500, f: 50, q: 49 };
/// Weak enough to fork under schedules that do not watch the run.
const TINY: Setting = Setting { n: 10, f: 2, q: 4 };
const SCHEDULE_EPOCHS: u32 = 60;
const SCHEDULE_SEEDS: u64 = 1500;
const PATIENT_COLUMNS: &[&str] = &[
    "κ",
    "1 / the paper's bound",
    "`epochs_to_fork`",
    "`patient.epochs`",
    "measured mean",
    "range",
    "forked",
];

#[derive(Clone, Copy)]
struct Setting {
    n: u32,
    f: u32,
    q: u32,
}

fn bound(odds: &Odds) -> f64 {
    odds.violation_log2.map_or(0.0, f64::exp2)
}

pub fn under_schedules() -> Result<Section, Error> {
    let Setting { n, f, q } = TINY;
    let (mut pairs, mut rows) = (Vec::new(), Vec::new());
    for kappa in 2..=5u8 {
        let base = scenario(&format!(
            "n={n} epochs={SCHEDULE_EPOCHS} protocol.q={q} protocol.kappa={kappa}"
        ))?;
        let hunt = Hunt::of(base, Adversary::Schedules, Some(f), SCHEDULE_SEEDS)?;
        let (findings, _) = hunt.play(Shard::WHOLE, &AtomicBool::new(false), |_| {});
        let point = share(kappa.into(), findings.failures as usize, findings.runs as usize)?;
        let bound = bound(&hunt.odds()?);
        pairs.push((bound, point));
        rows.push(vec![kappa.to_string(), format!("{bound:.3}"), with_interval(point, 4)]);
    }
    let title = format!("Forks under generated schedules, n={n} f={f} q={q}");
    let mut chart = Chart::new(title, Axis::whole("κ"), Axis::log("forks per run"));
    compare(&mut chart, "measured", Colour::Blue, &pairs);
    chart.series[0].name = "the paper's bound for one attempt".into();
    Ok(Section {
        title: "Forks under generated schedules",
        method: format!(
            "A hunt over {SCHEDULE_SEEDS} seeds of {SCHEDULE_EPOCHS} epochs at n={n}, f={f} and q={q}."
        ),
        plots: vec![("forks-schedules.svg", chart)],
        columns: &["κ", "the paper's bound", "forks per run"],
        rows,
    })
}

/// Epochs until the patient minority forks one setting.
struct Times {
    by_bound: f64,
    ideal: f64,
    estimated: f64,
    measured: Point,
    row: Vec<String>,
}

fn attack(Setting { n, f, q }: Setting, kappa: u8, seeds: u64) -> Result<Times, Error> {
    let base = scenario(&format!("n={n} protocol.q={q} protocol.kappa={kappa}"))?;
    let hunt = Hunt::of(base, Adversary::Patient, Some(f), seeds)?;
    let (findings, _) = hunt.play(Shard::WHOLE, &AtomicBool::new(false), |_| {});
    let (odds, epochs) = (hunt.odds()?, || findings.failed.iter().map(|failed| failed.epochs));
    let measured = mean(kappa.into(), &epochs().map(|epochs| epochs as f64).collect::<Vec<_>>());
    let (by_bound, ideal) = (bound(&odds).recip(), odds.epochs_to_fork.unwrap_or(f64::INFINITY));
    let estimated = odds.patient.map_or(f64::INFINITY, |patient| patient.epochs);
    let mut row = [kappa.into(), by_bound, ideal, estimated].map(|x| format!("{x:.0}")).to_vec();
    row.extend([
        with_interval(measured, 0),
        format!("{} to {}", epochs().min().unwrap_or(0), epochs().max().unwrap_or(0)),
        format!("{} of {seeds}", findings.failures),
    ]);
    Ok(Times { by_bound, ideal, estimated, measured, row })
}

fn patient_method(Setting { n, f, q }: Setting) -> String {
    format!("Epochs until conflicting commits at n={n}, f={f} and q={q}.")
}

pub fn patient() -> Result<Section, Error> {
    let Setting { n, f, q } = WEAK;
    let runs = [(2, 40), (3, 40), (5, 20), (8, 10), (12, 6)];
    let times = runs.map(|(kappa, seeds)| attack(WEAK, kappa, seeds));
    let times = times.into_iter().collect::<Result<Vec<_>, _>>()?;
    let title = format!("The patient minority's time to fork, n={n} f={f} q={q}");
    let mut chart = Chart::new(title, Axis::whole("κ"), Axis::log("epochs"));
    let line = |name: &str, style, colour, of: fn(&Times) -> f64| {
        let points = times.iter().map(|times| (times.measured.x, of(times)));
        Series::new(name, style, points).coloured(colour)
    };
    chart.series = vec![
        line("1 / the paper's bound", Style::Dashed, Colour::Red, |times| times.by_bound),
        line("epochs_to_fork", Style::Dashed, Colour::Grey, |times| times.ideal),
        line("patient.epochs", Style::Line, Colour::Blue, |times| times.estimated),
        Series::new("measured", Style::Points, times.iter().map(|times| times.measured))
            .coloured(Colour::Blue),
    ];
    Ok(Section {
        title: "The patient minority",
        method: patient_method(WEAK),
        plots: vec![("forks-patient.svg", chart)],
        columns: PATIENT_COLUMNS,
        rows: times.into_iter().map(|times| times.row).collect(),
    })
}

pub fn patient_at_full_size() -> Result<Section, Error> {
    Ok(Section {
        title: "The patient minority at full size",
        method: patient_method(FULL_SIZE),
        plots: Vec::new(),
        columns: PATIENT_COLUMNS,
        rows: vec![attack(FULL_SIZE, 5, 4)?.row],
    })
}
