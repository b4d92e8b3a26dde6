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
use qscale_report::{self as report, Engine, Report, Verdict};
use qscale_scenario::{Keyword, Scenario};
use std::collections::BTreeMap;

/// How a run ended, and what the host did to it.
#[derive(Clone, Debug, Default)]
pub struct Ending {
    pub halt: Option<Halt>,
    pub late_rounds: u64,
    pub lost_datagrams: u64,
}

pub(crate) fn report(
    scenario: &Scenario,
    observer: &Observer,
    epochs: u64,
    ending: &Ending,
) -> Report {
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
    let mut report = Report {
        n: scenario.n,
        seed: scenario.seed,
        epochs,
        engine: Engine::Simulator,
        crypto: scenario.host.crypto.name().into(),
        clock: scenario.host.clock.name().into(),
        q: scenario.protocol.q,
        kappa: scenario.protocol.kappa.into(),
        gst: scenario.gst,
        digest: history.digest().to_string(),
        safety: report::Safety {
            violations: history.violations(),
            first: history.first_conflict().map(violation),
            misled_kappa: history.misled_kappa().map(u32::from),
        },
        chain: report::Chain {
            certified_height: heights.certified.0,
            committed_min: heights.committed_min.0,
            committed_max: heights.committed_max.0,
            forks: blocks.fork_count(),
            equivocations: blocks.equivocations(),
        },
        forks: forks.collect(),
        latency_rounds: latency(observer),
        recovery_epochs: observer.recovery.epochs.filter(|_| observer.recovery.since.0 > 0),
        traffic: observer.traffic.per_epoch(played),
        rejected: observer
            .rejected
            .iter()
            .map(|(reason, count)| (reason.name().into(), *count))
            .collect(),
        faults: faults(scenario, observer),
        load: observer.transactions().summary(played),
        stalls,
        host: report::Host {
            round_ms: scenario.host.round.unwrap_or_default().as_secs_f64() * 1e3,
            late_rounds: ending.late_rounds,
            lost_datagrams: ending.lost_datagrams,
            ..Default::default()
        },
        lag_map: observer.lag_map.render(),
        timeline: observer.timeline.clone(),
        ..Report::default()
    };
    report.checks = checks::Run { scenario, observer, report: &report, ending }.checks();
    report.verdict = report.checks.iter().map(|check| check.outcome).max().unwrap_or_default();
    report.reasons = reasons(scenario, observer, &report);
    report
}

/// What went wrong, worst first; or for a pass, what held. Then why epochs had no certificate.
fn reasons(scenario: &Scenario, observer: &Observer, report: &Report) -> Vec<String> {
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
fn faults(scenario: &Scenario, observer: &Observer) -> Vec<report::Fault> {
    let count = |counts: &[u64], number: usize| counts.get(number).copied().unwrap_or(0);
    let faults = scenario.faults.iter().enumerate().map(|(number, fault)| report::Fault {
        kind: fault.kind.name().into(),
        description: fault.to_string(),
        from: fault.from,
        until: fault.end(scenario.gst),
        affected: count(&observer.affected, number),
    });
    let roles = scenario.byzantine.iter().enumerate().map(|(number, entry)| report::Fault {
        kind: entry.does.name().into(),
        description: entry.to_string(),
        from: entry.from,
        until: None,
        affected: count(&observer.misdeeds, number),
    });
    faults.chain(roles).collect()
}
