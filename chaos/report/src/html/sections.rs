//! The page's text and tables.

use std::cmp::Reverse;

use super::markup::{Cell, aside, card, facts, list, paragraph, table, tile};
use crate::phrases::IDEAL_CRYPTO;
use crate::text::escape;
use crate::words::{bytes, count, counted, ids, mean, percentiles, short_hash, span};
use crate::{Engine, RunReport, Verdict};

/// The forks of one split come in a row, and the first few show where it began.
const FORKS_SHOWN: usize = 10;

pub(super) fn header(report: &RunReport) -> String {
    let verdict = report.verdict;
    let clock = format!("{} clock", report.clock);
    let crypto = if report.crypto == "bls" { "BLS" } else { &report.crypto };
    let setup = aside(&match &report.node {
        Some(node) => format!("{}, tolerating {} faults", report.headline(), node.tolerates),
        None => format!("{}, {clock}, {} cryptography", report.headline(), crypto),
    });
    let ideal = if report.has_ideal_crypto() { aside(IDEAL_CRYPTO) } else { String::new() };
    format!(
        "<header class=\"{verdict}\"><h1><span class=\"badge\">{verdict}</span> QScale testnet run</h1>\n\
         {setup}{}{ideal}<h2>Replay this run</h2><pre>{}</pre></header>\n",
        list(&report.reasons),
        escape(&report.replay),
    )
}

pub(super) fn conflict(report: &RunReport) -> String {
    let sentences = [report.conflict_sentence(), report.misled_sentence()];
    let text: String = sentences.iter().flatten().map(|sentence| paragraph(sentence)).collect();
    let Some(first) = &report.safety.first else {
        return card("Shallow readers were misled", Some(Verdict::Inconclusive), &text);
    };
    let sides = first.sides.iter().map(|side| {
        let replicas = counted(side.replicas.len() as u64, "replica");
        [Cell::Code(report.side_name(side)), Cell::Text(replicas), Cell::Code(ids(&side.replicas))]
    });
    let sides = table(
        [if report.node.is_some() { "value" } else { "block" }, "committed by", "ids"],
        sides,
    );
    card("Safety was violated", Some(Verdict::Fail), &(text + &sides))
}

pub(super) fn warnings(report: &RunReport) -> String {
    card("Warnings", Some(Verdict::Inconclusive), &list(&report.warnings))
}

pub(super) fn tiles(report: &RunReport) -> String {
    let RunReport { chain, safety, latency_rounds: latency, traffic, .. } = report;
    let or_dash = |value: Option<u64>, unit| value.map_or("–".to_owned(), |n| counted(n, unit));
    let recovery = match report.recovery_epochs {
        Some(_) => "until all committed anew",
        None if was_recovery_due(report) => "none seen",
        None if report.faults.is_empty() => "no fault to recover from",
        None => "no fault ended",
    };
    let of_qscale = |note: String| if report.node.is_some() { String::new() } else { note };
    let tiles = [
        tile(
            "Committed height",
            &span(chain.committed_min, chain.committed_max),
            &of_qscale(format!("certified {}", count(chain.certified_height))),
            None,
        ),
        tile(
            "Conflicting commits",
            &count(safety.violations),
            &of_qscale(counted(chain.forks, "certified fork")),
            (safety.violations > 0).then_some(Verdict::Fail),
        ),
        of_qscale(tile(
            "Median latency",
            &or_dash(latency.p50, "round"),
            &latency.p99.map_or("nothing committed".to_owned(), |n| format!("p99 {}", count(n))),
            None,
        )),
        tile("Recovery", &or_dash(report.recovery_epochs, "epoch"), recovery, None),
        tile(
            "Messages per epoch",
            &mean(traffic.messages_per_epoch),
            &bytes(traffic.bytes_per_epoch),
            None,
        ),
    ];
    format!("<div class=\"tiles\">\n{}</div>\n", tiles.concat())
}

/// Whether the run resumed, reached GST or saw a fault end, which is when the count begins.
fn was_recovery_due(report: &RunReport) -> bool {
    let is_resumed = report.timeline.first().is_some_and(|entry| entry.epoch > 1);
    let mut ends = report.faults.iter().filter_map(|fault| fault.until).chain(report.gst);
    is_resumed || ends.any(|epoch| epoch <= report.epochs)
}

pub(super) fn checks(report: &RunReport) -> String {
    let mut checks: Vec<_> = report.checks.iter().collect();
    checks.sort_by_key(|check| Reverse(check.outcome));
    let rows = checks.into_iter().map(|check| {
        let outcome = Cell::Toned(check.outcome, check.outcome.to_string());
        [outcome, Cell::Text(check.name.clone()), Cell::Text(check.detail.clone())]
    });
    card("Checks", None, &table(["", "", ""], rows))
}

pub(super) fn faults(report: &RunReport) -> String {
    let rows = report.faults.iter().map(|fault| {
        let affected = if fault.affected == 0 { "nothing".into() } else { count(fault.affected) };
        [
            Cell::Text(fault.title().into()),
            Cell::Text(fault.period(report.epochs)),
            Cell::Number(affected),
        ]
    });
    card("Faults", None, &table(["fault", "in force", "messages or processes affected"], rows))
}

pub(super) fn forks(report: &RunReport) -> String {
    if report.node.is_some() {
        return states(report);
    }
    let text = aside(&format!(
        "{} had two certified blocks, and {} two signed proposals. A fork is harmless unless both \
         sides are committed.",
        counted(report.chain.forks, "height"),
        counted(report.chain.equivocations, "epoch"),
    ));
    let rows = report.forks.iter().take(FORKS_SHOWN).map(|fork| {
        let hashes: Vec<_> = fork.hashes.iter().map(|hash| short_hash(hash)).collect();
        let [height, epoch] = [fork.height, fork.epoch].map(|n| Cell::Text(count(n)));
        [height, epoch, Cell::Code(hashes.join(" | "))]
    });
    let mut markup = text + &table(["height", "seen in epoch", "blocks"], rows);
    if report.forks.len() > FORKS_SHOWN {
        markup += &aside(&format!("These are the first {FORKS_SHOWN}; report.json lists more."));
    }
    card("Forks", None, &markup)
}

/// What another team's nodes last said of themselves.
fn states(report: &RunReport) -> String {
    /// A page has no room for hundreds; `report.json` has them all.
    const SHOWN: usize = 16;
    let states = report.node.iter().flat_map(|node| node.states.iter().enumerate());
    let rows = states.filter(|(_, keys)| !keys.is_empty()).take(SHOWN).map(|(process, keys)| {
        let keys: Vec<_> = keys.iter().map(|(key, value)| format!("{key}: {value}")).collect();
        [Cell::Text(process.to_string()), Cell::Text(keys.join(", ").chars().take(400).collect())]
    });
    card("The nodes' last states", None, &table(["process", "state"], rows))
}

pub(super) fn stalls(report: &RunReport) -> String {
    let rows = report.ranked_stalls().into_iter().map(|(cause, epochs)| {
        // Not of `report.epochs`, which includes those before a resume.
        let share = epochs as f64 / report.timeline.len() as f64;
        [Cell::Text(cause.phrase().into()), Cell::Share(count(epochs), share)]
    });
    card("Epochs without a certificate", None, &table(["because", "epochs"], rows))
}

pub(super) fn traffic(report: &RunReport) -> String {
    let traffic = &report.traffic;
    let row = |name: &str, messages: f64, size: f64| {
        let share = Cell::Share(bytes(size), size / traffic.bytes_per_epoch);
        [Cell::Text(name.into()), Cell::Number(mean(messages)), share]
    };
    let mut kinds: Vec<_> = traffic.by_kind.iter().collect();
    kinds.sort_by(|a, b| b.1.bytes_per_epoch.total_cmp(&a.1.bytes_per_epoch));
    let kinds =
        kinds.into_iter().map(|(name, k)| row(name, k.messages_per_epoch, k.bytes_per_epoch));
    let rows = kinds.chain([row("all", traffic.messages_per_epoch, traffic.bytes_per_epoch)]);
    let senders = aside(&format!(
        "An epoch's leader sends {} messages and {}. Averaged over all epochs, the busiest replica sends {} and {}.",
        mean(traffic.leader_messages_per_epoch),
        bytes(traffic.leader_bytes_per_epoch),
        mean(traffic.busiest_messages_per_epoch),
        bytes(traffic.busiest_bytes_per_epoch),
    ));
    card(
        "Traffic per epoch, by kind",
        None,
        &(table(["kind", "messages", "bytes"], rows) + &senders),
    )
}

pub(super) fn odds(report: &RunReport) -> String {
    let odds = &report.odds;
    if odds.summary.is_empty() {
        return String::new();
    }
    let figures = aside(&format!(
        "With f={}, the correct replicas alone certify a block with probability {}, and a group \
         that should be too small does with probability {}. These are calculated, not measured.",
        odds.f,
        chance(odds.p_certify),
        chance(odds.p_lucky),
    ));
    card("The odds of this setting", None, &(paragraph(&odds.summary) + &figures))
}

/// A probability, never rounded to a certainty.
fn chance(p: f64) -> String {
    if p > 0.0 && p < 1e-3 {
        format!("{p:.2e}")
    } else if p > 0.9999 && p < 1.0 {
        "over 0.9999".to_owned()
    } else {
        format!("{p:.4}")
    }
}

pub(super) fn load(report: &RunReport) -> String {
    let load = &report.load;
    if [load.submitted, load.refused, load.committed, load.invented] == [0; 4] {
        return String::new();
    }
    let mut rows = vec![
        ("submitted", count(load.submitted)),
        ("committed", count(load.committed)),
        ("pending, refused", format!("{}, {}", count(load.pending), count(load.refused))),
        (
            "lost, repeated, invented",
            [load.lost, load.duplicates, load.invented].map(count).join(", "),
        ),
        ("per epoch", mean(load.per_epoch)),
    ];
    if report.node.is_some() {
        rows.splice(
            2..4,
            [
                ("pending", count(load.pending)),
                ("repeated, invented", [load.duplicates, load.invented].map(count).join(", ")),
            ],
        );
    }
    rows.extend(load.per_second.map(|rate| ("per second", mean(rate))));
    let latency = percentiles(load.latency_rounds.p50, load.latency_rounds.p99);
    rows.extend(latency.map(|latency| ("from submission to commit", latency)));
    card("Transactions", None, &facts(rows))
}

pub(super) fn host(report: &RunReport) -> String {
    let host = &report.host;
    let seconds = |value: f64| format!("{value:.1} s");
    let mut rows = vec![
        ("wall time", seconds(host.wall_seconds)),
        ("CPU time", seconds(host.cpu_seconds)),
        ("round", format!("{} ms", mean(host.round_ms))),
    ];
    if report.engine == Engine::Processes {
        let datagrams = [host.repaired_datagrams, host.lost_datagrams].map(count).join(", ");
        rows.extend([
            ("machines", count(host.machines.into())),
            ("start-up", seconds(host.startup_seconds)),
            ("peak memory (PSS)", format!("{} MiB", mean(host.peak_pss_mib))),
            ("disk", bytes(host.disk_bytes as f64)),
            ("late rounds", count(host.late_rounds)),
            ("datagrams sent again, lost", datagrams),
        ]);
    }
    rows.retain(|(name, _)| {
        report.node.is_none() || !(name.contains("datagrams") || name.contains("late"))
    });
    card("Host", None, &facts(rows))
}

pub(super) fn rejected(report: &RunReport) -> String {
    let mut reasons: Vec<_> = report.rejected.iter().filter(|(_, n)| **n > 0).collect();
    reasons.sort_by_key(|(_, n)| Reverse(**n));
    let rows = reasons.into_iter().map(|(reason, n)| (reason.as_str(), count(*n)));
    card("Messages refused by correct replicas", None, &facts(rows))
}
