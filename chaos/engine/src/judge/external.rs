//! The report and the checks of a run of another team's nodes.

use super::checks::{Finding, Run};
use crate::observer::{ExternalLog, Invalid, Observer};
use qscale_protocol::NodeId;
use qscale_report::Verdict::{Fail, Inconclusive, Pass};
use qscale_report::words::{counted, replicas};
use qscale_report::{KindTraffic, NodeReport, RunReport, Side, Traffic, Violation};
use qscale_scenario::{Keyword, Safety, Script};

/// Puts what is known of such nodes in the place of what only QScale has.
pub(super) fn adapt(report: &mut RunReport, script: &Script, observer: &Observer) {
    let (Some(settings), Some(log)) = (&script.node, observer.external()) else { return };
    let mut node = NodeReport::default();
    node.tolerates = settings.tolerates.name().into();
    node.values =
        log.rivals.iter().map(|(hash, shown)| (hash.to_string(), shown.clone())).collect();
    let nodes = (0..observer.nodes().len() as u32).map(NodeId);
    node.states =
        nodes.map(|node| log.state(node).map(|state| state.keys()).unwrap_or_default()).collect();
    report.node = Some(node);
    (report.q, report.kappa, report.crypto) = Default::default();
    report.safety.first.iter_mut().for_each(|first| first.replicas.dedup());
    report.traffic = traffic(log, report.timeline.len());
}

fn traffic(log: &ExternalLog, epochs: usize) -> Traffic {
    let mean = |total: u64| total as f64 / epochs.max(1) as f64;
    let (messages, bytes) = (log.sent().map(|sent| sent.0), log.sent().map(|sent| sent.1));
    let kind = |(name, messages, bytes): (&str, _, _)| {
        (
            name.into(),
            KindTraffic { messages_per_epoch: mean(messages), bytes_per_epoch: mean(bytes) },
        )
    };
    Traffic {
        messages_per_epoch: mean(messages.clone().sum()),
        bytes_per_epoch: mean(bytes.clone().sum()),
        leader_messages_per_epoch: mean(log.leaders_sent.0),
        leader_bytes_per_epoch: mean(log.leaders_sent.1),
        busiest_messages_per_epoch: mean(messages.max().unwrap_or(0)),
        busiest_bytes_per_epoch: mean(bytes.max().unwrap_or(0)),
        by_kind: log.traffic().map(kind).collect(),
    }
}

impl Run<'_> {
    pub(super) fn external_findings(&self, log: &ExternalLog) -> Vec<(&'static str, Finding)> {
        // The goals that a dead node made the run miss would only hide that one reason.
        if let Some(death) = self.replicas() {
            let failed = |finding: Finding| finding.filter(|(outcome, _)| *outcome == Fail);
            let (safety, validity) = (failed(self.agreement()), failed(self.validity(log)));
            return vec![("replicas", Some(death)), ("safety", safety), ("validity", validity)];
        }
        vec![
            ("safety", self.agreement()),
            ("validity", self.validity(log)),
            ("progress", self.external_progress()),
            ("commit_within", self.commit_within()),
            ("max_stall", self.max_stall()),
            ("min_height", self.min_height()),
            ("load_committed", self.load_committed()),
            ("faults", self.faults()),
            ("finished", self.finished()),
        ]
    }

    fn agreement(&self) -> Finding {
        let held = "No two correct nodes committed different values at one height";
        Some(match (&self.report.safety.first, self.script.expect.safety) {
            (None, Safety::Holds) => found!(Pass, "{held}."),
            (None, Safety::Breaks) => {
                found!(self.missed(), "{held}, but the scenario expects safety to break.")
            }
            (Some(first), Safety::Holds) => {
                found!(Fail, "Agreement broke {}.", self.disagreement(first))
            }
            (Some(first), Safety::Breaks) => {
                found!(Pass, "Agreement broke, as expected, {}.", self.disagreement(first))
            }
        })
    }

    fn disagreement(&self, violation: &Violation) -> String {
        /// With every node on a side of its own, the first few say enough.
        const NAMED_SIDES: usize = 4;
        let sides = violation.sides.iter().take(NAMED_SIDES).enumerate().map(|(place, side)| {
            let is_own =
                |earlier: &Side| earlier.replicas.iter().any(|id| side.replicas.contains(id));
            let then = if violation.sides[..place].iter().any(is_own) { " later" } else { "" };
            let who = match side.replicas[..] {
                [] => "a node that has since lost its log".into(),
                _ => replicas(&side.replicas),
            };
            format!("{who}{then} committed {}", self.report.side_name(side))
        });
        let sides = sides.collect::<Vec<_>>().join(", and ");
        format!("in epoch {} at height {}: {sides}", violation.epoch, violation.height)
    }

    fn validity(&self, log: &ExternalLog) -> Finding {
        let Some((node, round, height, invalid)) = log.first_invalid else {
            return Some(found!(Pass, "No node skipped a height or invented a transaction."));
        };
        let what = match invalid {
            Invalid::Skipped { .. } if height.0 == 0 => {
                "committed height 0, and heights count from 1".into()
            }
            Invalid::Skipped { after } => {
                format!("skipped height {}: it committed height {height}", after.next())
            }
            Invalid::Invented(id) => format!(
                "committed a transaction that nobody submitted, at height {height}; its SHA-256 begins with {}",
                id.short()
            ),
        };
        Some(found!(Fail, "Validity broke: in round {round} node n{node} {what}."))
    }

    fn external_progress(&self) -> Finding {
        let (reached, chain) = (self.observer.history().height(), &self.report.chain);
        Some(match (chain.committed_min, chain.committed_max) {
            _ if reached.0 == 0 => found!(
                Inconclusive,
                "No correct node committed anything in {}, so the run proves nothing: {}.",
                counted(self.report.epochs, "epoch"),
                self.observer.external_stall_cause(self.script)
            ),
            (_, 0) => found!(
                Pass,
                "The log reached height {reached}, but no running correct node has it at the end."
            ),
            (low, high) if low == high => {
                found!(Pass, "Every running correct node committed height {low}.")
            }
            (low, high) => {
                found!(Pass, "The running correct nodes committed heights {low} to {high}.")
            }
        })
    }
}
