//! From the observed state to a report and its verdict.

/// An outcome with its sentence, which is written as for `format!`.
macro_rules! found {
    ($outcome:expr, $($sentence:tt)*) => { ($outcome, format!($($sentence)*)) };
}

mod application;
mod checks;
mod external;
mod liveness;
mod safety;
mod validity;

use crate::Halt;
use crate::observer::{Conflict, Observer};
use qscale_report::words::counted;
use qscale_report::{self as report, Engine, RunReport, StoppedBecause, Verdict};
use qscale_scenario::{Keyword, Script};
use std::collections::BTreeMap;

/// How a run ended, and what the host did to it.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct RunEnd {
    /// A death in `halt` outranks this.
    pub stopped_because: StoppedBecause,
    /// Why the conductor ended the run of its own accord, as a clause that follows "because".
    pub cause: Option<String>,
    /// Whether the user was watching, and so may stop it early without making it inconclusive.
    pub is_exploratory: bool,
    pub halt: Option<Halt>,
    pub late_rounds: u64,
    pub lost_datagrams: u64,
}

impl RunEnd {
    pub fn because(stopped_because: StoppedBecause) -> Self {
        Self { stopped_because, ..Self::default() }
    }

    /// Of a run that played to its last epoch, unless this halted it.
    pub fn after(halt: Option<Halt>) -> Self {
        Self { halt, ..Self::default() }
    }

    fn early_sentence(&self, epochs: u64) -> Option<String> {
        Some(format!("The run stopped after epoch {epochs}, because {}.", self.cause.as_ref()?))
    }
}

pub(crate) fn report(script: &Script, observer: &Observer, epochs: u64, end: &RunEnd) -> RunReport {
    let (history, blocks, heights) =
        (observer.history(), observer.blocks(), observer.heights(None));
    let played = observer.epochs.timeline.len();
    let mut stalls = BTreeMap::new();
    for cause in observer.epochs.timeline.iter().filter_map(|entry| entry.stall) {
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
    (report.n, report.seed, report.epochs) = (script.n, script.seed, epochs);
    report.stopped_because = match end.halt {
        Some(Halt::Died { .. }) => StoppedBecause::Death,
        Some(Halt::Interrupted) => StoppedBecause::User,
        None if script.epochs.is_some_and(|last| epochs >= last) => StoppedBecause::Epochs,
        None => end.stopped_because,
    };
    report.engine = Engine::Simulator;
    report.crypto = script.host.crypto.name().into();
    report.clock = script.host.clock.name().into();
    (report.q, report.kappa) = (script.protocol.q, script.protocol.kappa.into());
    report.gst = script.gst;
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
    report.chain.longest_stall = observer.progress.longest_stall;
    report.chain.stalled_since = observer.stalled_since().map(|epoch| epoch.0);
    report.forks = forks.collect();
    report.latency_rounds = latency(observer);
    report.recovery_epochs =
        observer.progress.since_heal.epochs.filter(|_| observer.progress.since_heal.since.0 > 0);
    report.traffic = observer.measures.traffic.per_epoch(played);
    report.rejected = observer
        .measures
        .rejected
        .iter()
        .map(|(reason, count)| (reason.name().into(), *count))
        .collect();
    report.faults = faults(script, observer);
    report.load = observer.transactions().summary(played);
    report.stalls = stalls;
    report.host.round_ms = script.host.round.unwrap_or_default().as_secs_f64() * 1e3;
    report.host.machines = 1;
    report.host.late_rounds = end.late_rounds;
    report.host.lost_datagrams = end.lost_datagrams;
    report.lag_map = observer.epochs.lag_map.render();
    report.timeline = observer.epochs.timeline.clone();
    external::adapt(&mut report, script, observer);
    report.checks = checks::Run { script, observer, report: &report, end }.checks();
    report.verdict = report.checks.iter().map(|check| check.outcome).max().unwrap_or_default();
    report.reasons = reasons(script, observer, &report, end);
    if script.node.is_none() {
        report.pictures = observer.pictures(&report);
    }
    report
}

/// What went wrong, worst first; or for a pass, what held. Then why epochs had no certificate.
fn reasons(script: &Script, observer: &Observer, report: &RunReport, end: &RunEnd) -> Vec<String> {
    let is_telling = |check: &&report::Check| {
        (check.outcome == Verdict::Pass) == (report.verdict == Verdict::Pass)
    };
    let mut telling: Vec<_> = report.checks.iter().filter(is_telling).collect();
    telling.sort_by_key(|check| (std::cmp::Reverse(check.outcome), check.name != "finished"));
    let mut reasons: Vec<_> = telling.into_iter().map(|check| check.detail.clone()).collect();
    if script.epochs.is_none() {
        reasons.splice(0..0, end.early_sentence(report.epochs));
    }
    // A stall is never hidden, and hides no failure either.
    match (report.stall_sentence(), reasons.first_mut()) {
        (Some(stall), Some(first)) if report.verdict != Verdict::Pass || end.cause.is_some() => {
            *first = format!("{first} {stall}");
        }
        (stall, _) => _ = reasons.splice(0..0, stall),
    }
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
                last.clause(script)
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
    let rounds = &observer.measures.latency;
    let at = |quantile| (!rounds.is_empty()).then(|| rounds.value_at_quantile(quantile));
    let buckets = rounds.iter_recorded().map(|bucket| report::LatencyBucket {
        rounds: bucket.value_iterated_to(),
        count: bucket.count_at_value(),
    });
    report::Latency { p50: at(0.5), p99: at(0.99), histogram: buckets.collect() }
}

/// The faults in the scenario's order, then the Byzantine entries.
pub(crate) fn faults(script: &Script, observer: &Observer) -> Vec<report::FaultReport> {
    let line = |kind: &str, description: String, from, until, affected: Option<&u64>| {
        let mut line = report::FaultReport::default();
        (line.kind, line.description) = (kind.into(), description);
        (line.from, line.until, line.affected) = (from, until, affected.copied().unwrap_or(0));
        line
    };
    let faults = script.faults.iter().enumerate().map(|(number, fault)| {
        let (until, affected) = (fault.end(script), observer.faults.affected.get(number));
        let mut line = line(fault.action.kind(), fault.to_string(), fault.from, until, affected);
        line.name.clone_from(&fault.name);
        line
    });
    let roles = script.byzantine.iter().enumerate().map(|(number, entry)| {
        line(
            entry.does,
            entry.to_string(),
            entry.from,
            None,
            observer.faults.affected_by_role.get(number),
        )
    });
    faults.chain(roles).collect()
}
