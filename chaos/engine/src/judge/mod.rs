//! From the observed state to a report and its verdict.

/// An outcome with its sentence, which is written as for `format!`.
macro_rules! found {
    ($outcome:expr, $($sentence:tt)*) => { ($outcome, format!($($sentence)*)) };
}

mod checks;
mod liveness;
mod safety;
mod validity;

use crate::Halt;
use crate::observer::{Conflict, Observer};
use crate::words::counted;
use qscale_report::{self as report, Engine, RunReport, Verdict};
use qscale_scenario::{Keyword, Script};
use std::collections::BTreeMap;

/// How a run ended, and what the host did to it.
#[derive(Clone, Debug, Default)]
pub struct Ending {
    pub halt: Option<Halt>,
    pub late_rounds: u64,
    pub lost_datagrams: u64,
}

pub(crate) fn report(
    scenario: &Script,
    observer: &Observer,
    epochs: u64,
    ending: &Ending,
) -> RunReport {
    let (history, blocks, heights) =
        (observer.history(), observer.blocks(), observer.heights(None));
    let played = observer.timeline.len();
    let mut stalls = BTreeMap::new();
    for cause in observer.timeline.iter().filter_map(|entry| entry.stall) {
        *stalls.entry(cause).or_default() += 1;
    }
    let forks =
        blocks.forks.iter().take(report::Fork::MAX_LISTED).map(|(height, (epoch, hashes))| {
            report::Fork {
                height: height.0,
                epoch: epoch.0,
                hashes: hashes.iter().map(ToString::to_string).collect(),
            }
        });
    let mut report = RunReport::default();
    report.version = env!("CARGO_PKG_VERSION").into();
    (report.n, report.seed, report.epochs) = (scenario.n, scenario.seed, epochs);
    report.engine = Engine::Simulator;
    report.crypto = scenario.host.crypto.name().into();
    report.clock = scenario.host.clock.name().into();
    (report.q, report.kappa) = (scenario.protocol.q, scenario.protocol.kappa.into());
    report.gst = scenario.gst;
    report.digest = history.digest().to_string();
    report.safety = report::Safety {
        violations: history.violations(),
        first: history.first_conflict().map(violation),
        misled_kappa: history.misled_kappa().map(u32::from),
    };
    report.chain.certified_height = heights.certified.0;
    report.chain.committed_min = heights.committed_min.0;
    report.chain.committed_max = heights.committed_max.0;
    report.chain.forks = blocks.fork_count();
    report.chain.equivocations = blocks.equivocations();
    report.forks = forks.collect();
    report.latency_rounds = latency(observer);
    report.recovery_epochs = observer.recovery.epochs.filter(|_| observer.recovery.since.0 > 0);
    report.traffic = observer.traffic.per_epoch(played);
    report.rejected =
        observer.rejected.iter().map(|(reason, count)| (reason.name().into(), *count)).collect();
    report.faults = faults(scenario, observer);
    report.load = observer.transactions().summary(played);
    report.stalls = stalls;
    report.host.round_ms = scenario.host.round.unwrap_or_default().as_secs_f64() * 1e3;
    report.host.late_rounds = ending.late_rounds;
    report.host.lost_datagrams = ending.lost_datagrams;
    report.lag_map = observer.lag_map.render();
    report.timeline = observer.timeline.clone();
    report.checks = checks::Run { scenario, observer, report: &report, ending }.checks();
    report.verdict = report.checks.iter().map(|check| check.outcome).max().unwrap_or_default();
    report.reasons = reasons(scenario, observer, &report);
    report
}

/// What went wrong, worst first; or for a pass, what held. Then why epochs had no certificate.
fn reasons(scenario: &Script, observer: &Observer, report: &RunReport) -> Vec<String> {
    let is_telling = |check: &&report::Check| {
        (check.outcome == Verdict::Pass) == (report.verdict == Verdict::Pass)
    };
    let mut telling: Vec<_> = report.checks.iter().filter(is_telling).collect();
    telling.sort_by_key(|check| std::cmp::Reverse(check.outcome));
    let mut reasons: Vec<_> = telling.into_iter().map(|check| check.detail.clone()).collect();
    // On the wall clock, an epoch whose votes were reported late may have got its certificate after all.
    if let Some(last) = observer.last_stall().filter(|_| !report.stalls.is_empty()) {
        let mut causes: Vec<_> = report.stalls.iter().collect();
        causes.sort_by_key(|(_, epochs)| std::cmp::Reverse(**epochs));
        let causes = match causes[..] {
            [(cause, _)] => format!(", because {}", cause.phrase()),
            _ => {
                let each =
                    causes.iter().map(|(cause, n)| format!("{n} because {}", cause.phrase()));
                format!(": {}", each.collect::<Vec<_>>().join(", "))
            }
        };
        let total: u64 = report.stalls.values().sum();
        let played = counted(report.timeline.len() as u64, "epoch");
        reasons.push(format!("{total} of {played} got no certificate{causes}."));
        if report.verdict != Verdict::Pass {
            reasons.push(format!(
                "In epoch {}, the last of them, {}.",
                last.epoch,
                last.describe(scenario)
            ));
        }
    }
    reasons
}

fn violation(conflict: &Conflict) -> report::Violation {
    let side = |(hash, who): &(qscale_protocol::Hash, crate::NodeSet)| report::Side {
        hash: hash.to_string(),
        replicas: who.iter().map(|node| node.0).collect(),
    };
    let sides: Vec<_> = conflict.sides.iter().map(side).collect();
    let mut replicas: Vec<_> = sides.iter().flat_map(|side| side.replicas.clone()).collect();
    replicas.sort_unstable();
    report::Violation {
        height: conflict.height.0,
        epoch: conflict.epoch.0,
        replicas,
        hashes: sides.iter().map(|side| side.hash.clone()).collect(),
        sides,
    }
}

fn latency(observer: &Observer) -> report::Latency {
    let rounds = &observer.latency;
    let at = |quantile| (!rounds.is_empty()).then(|| rounds.value_at_quantile(quantile));
    let buckets = rounds.iter_recorded().map(|bucket| report::LatencyBucket {
        rounds: bucket.value_iterated_to(),
        count: bucket.count_at_value(),
    });
    report::Latency { p50: at(0.5), p99: at(0.99), histogram: buckets.collect() }
}

/// The faults in the scenario's order, then the Byzantine entries.
fn faults(scenario: &Script, observer: &Observer) -> Vec<report::FaultReport> {
    let line = |kind: &str, description: String, from, until, affected: Option<&u64>| {
        let mut line = report::FaultReport::default();
        (line.kind, line.description) = (kind.into(), description);
        (line.from, line.until, line.affected) = (from, until, affected.copied().unwrap_or(0));
        line
    };
    let faults = scenario.faults.iter().enumerate().map(|(number, fault)| {
        let (until, affected) = (fault.end(scenario.gst), observer.affected.get(number));
        line(fault.kind.name(), fault.to_string(), fault.from, until, affected)
    });
    let roles = scenario.byzantine.iter().enumerate().map(|(number, entry)| {
        line(entry.does.name(), entry.to_string(), entry.from, None, observer.misdeeds.get(number))
    });
    faults.chain(roles).collect()
}
