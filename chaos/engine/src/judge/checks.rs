//! The expectations and the built-in checks, in the order in which a report gives them.

use super::RunEnd;
use crate::Observer;
use qscale_report::{Check, RunReport, Verdict};
use qscale_scenario::Script;

/// An outcome and one sentence, or `None` from a check that does not apply to this run.
pub type Finding = Option<(Verdict, String)>;

/// All that a check may look at.
pub struct Run<'a> {
    pub script: &'a Script,
    pub observer: &'a Observer,
    pub report: &'a RunReport,
    pub end: &'a RunEnd,
}

impl Run<'_> {
    pub fn checks(&self) -> Vec<Check> {
        let findings = match self.observer.external() {
            Some(log) => self.external_findings(log),
            None => self.findings(),
        };
        let check = |(name, finding): (&str, Finding)| {
            finding.map(|(outcome, detail)| Check { name: name.into(), outcome, detail })
        };
        findings.into_iter().filter_map(check).collect()
    }

    fn findings(&self) -> Vec<(&'static str, Finding)> {
        vec![
            ("replicas", self.replicas()),
            ("safety", self.safety()),
            ("ledgers", self.ledgers()),
            ("application", self.application()),
            ("quorums", self.quorums()),
            ("safe_at_kappa", self.safe_at_kappa()),
            // Before the goals, since it explains any that were missed.
            ("host", self.host()),
            ("progress", self.progress()),
            ("liveness", self.liveness()),
            ("commit_within", self.commit_within()),
            ("max_stall", self.max_stall()),
            ("min_height", self.min_height()),
            ("load_committed", self.load_committed()),
            ("transactions", self.transactions()),
            ("faults", self.faults()),
            ("finished", self.finished()),
        ]
    }
}
