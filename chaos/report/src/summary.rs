//! The few lines printed when a run ends.

use crate::phrases::IDEAL_CRYPTO;
use crate::text::printable;
use crate::words::{bytes, count, counted, ids, mean, percentiles, span};
use crate::{Engine, RunReport, Verdict};

/// Lines for one topic; the rest are counted, so that the verdict stays on screen.
const MAX_LINES: usize = 6;

impl RunReport {
    /// The verdict, the main figures and the replay command, as plain lines that end in a newline.
    pub fn summary(&self) -> String {
        let mut out = format!("{}  {}\n", self.verdict.name().to_uppercase(), self.headline());
        let mut topic = |label: &str, lines: Vec<String>| {
            for (at, line) in lines.iter().take(MAX_LINES).enumerate() {
                out += &format!("  {:<9} {}\n", if at == 0 { label } else { "" }, printable(line));
            }
            if lines.len() > MAX_LINES {
                out +=
                    &format!("  {:<9} and {} more in report.json\n", "", lines.len() - MAX_LINES);
            }
        };
        topic("why", why(self));
        topic("safety", safety(self));
        topic("chain", vec![chain(self)]);
        let latency = percentiles(self.latency_rounds.p50, self.latency_rounds.p99);
        topic("latency", Vec::from_iter(latency.map(|text| text + " from proposal to commit")));
        topic("faults", faults(self));
        topic("stalls", stalls(self));
        topic("recovery", Vec::from_iter(self.recovery_epochs.map(|n| counted(n, "epoch"))));
        topic("load", Vec::from_iter(load(self)));
        topic("traffic", vec![traffic(self)]);
        topic("host", vec![host(self)]);
        topic("odds", unless_empty(&self.odds.summary));
        topic("warning", self.warnings.clone());
        topic("note", Vec::from_iter(self.has_ideal_crypto().then(|| IDEAL_CRYPTO.to_owned())));
        topic("digest", unless_empty(&self.digest));
        topic("replay", unless_empty(&self.replay));
        out
    }
}

fn unless_empty(text: &str) -> Vec<String> {
    if text.is_empty() { Vec::new() } else { vec![text.to_owned()] }
}

fn why(report: &RunReport) -> Vec<String> {
    if !report.reasons.is_empty() {
        return report.reasons.clone();
    }
    let unmet = report.checks.iter().filter(|check| check.outcome != Verdict::Pass);
    unmet.map(|check| format!("{}: {}", check.name, check.detail)).collect()
}

fn safety(report: &RunReport) -> Vec<String> {
    let sides = report.safety.first.iter().flat_map(|first| &first.sides);
    let sides = sides.map(|side| {
        let (hash, who) = (report.side_name(side), &side.replicas);
        match who.len() as u64 {
            0 => format!("{hash}, which no correct replica holds now"),
            count => format!("{hash} by {}: {}", counted(count, "replica"), ids(who)),
        }
    });
    report.conflict_sentence().into_iter().chain(sides).chain(report.misled_sentence()).collect()
}

fn chain(report: &RunReport) -> String {
    let chain = &report.chain;
    if report.node.is_some() {
        let (committed, conflicts) =
            (span(chain.committed_min, chain.committed_max), report.safety.violations);
        return format!("committed {committed}, {}", counted(conflicts, "conflict"));
    }
    format!(
        "committed {}, certified {}, {}, {}, {}",
        span(chain.committed_min, chain.committed_max),
        count(chain.certified_height),
        counted(report.safety.violations, "conflict"),
        counted(chain.forks, "fork"),
        counted(chain.equivocations, "equivocation"),
    )
}

fn faults(report: &RunReport) -> Vec<String> {
    let faults = report.faults.iter();
    faults
        .map(|f| {
            format!("{}, {}: affected {}", f.title(), f.period(report.epochs), count(f.affected))
        })
        .collect()
}

fn stalls(report: &RunReport) -> Vec<String> {
    let stalls = report.ranked_stalls().into_iter();
    stalls.map(|(cause, n)| format!("{}: {}", counted(n, "epoch"), cause.phrase())).collect()
}

fn load(report: &RunReport) -> Option<String> {
    let load = &report.load;
    let mut parts = vec![
        format!(
            "{} of {} committed",
            count(load.committed),
            counted(load.submitted, "transaction")
        ),
        format!("{} per epoch", mean(load.per_epoch)),
    ];
    parts.extend(load.per_second.map(|rate| format!("{} per second", mean(rate))));
    parts.extend(percentiles(load.latency_rounds.p50, load.latency_rounds.p99));
    let others = nonzero(&[
        (load.pending, "pending"),
        (load.refused, "refused"),
        (load.lost, "lost"),
        (load.duplicates, "repeated"),
        (load.invented, "invented"),
    ]);
    (load.submitted > 0 || !others.is_empty()).then(|| [parts, others].concat().join(", "))
}

fn traffic(report: &RunReport) -> String {
    let traffic = &report.traffic;
    let (messages, bytes) = (mean(traffic.messages_per_epoch), bytes(traffic.bytes_per_epoch));
    format!("{messages} messages and {bytes} per epoch")
}

fn host(report: &RunReport) -> String {
    let host = &report.host;
    let mut parts = vec![format!("{:.1} s wall, {:.1} s CPU", host.wall_seconds, host.cpu_seconds)];
    if report.engine == Engine::Processes && host.peak_pss_mib > 0.0 {
        parts.push(format!("{} MiB at peak", mean(host.peak_pss_mib)));
    }
    parts.extend((host.machines > 1).then(|| format!("{} machines", host.machines)));
    let troubles = [
        (host.late_rounds, "round", "late"),
        (host.lost_datagrams, "datagram", "lost"),
        (host.repaired_datagrams, "datagram", "sent again"),
    ];
    let troubles = troubles.into_iter().filter(|(n, ..)| *n > 0);
    parts.extend(troubles.map(|(n, noun, fate)| format!("{} {fate}", counted(n, noun))));
    parts.join(", ")
}

fn nonzero(counts: &[(u64, &str)]) -> Vec<String> {
    let counts = counts.iter().filter(|(n, _)| *n > 0);
    counts.map(|(n, what)| format!("{} {what}", count(*n))).collect()
}
