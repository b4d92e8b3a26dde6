//! `junit.xml`, for CI systems.

use std::time::Duration;

use quick_junit::{NonSuccessKind, TestCase, TestCaseStatus, TestSuite};

use crate::text::printable;
use crate::{Check, RunReport, Verdict};

const SUITE: &str = "qscale";

impl RunReport {
    /// One test case per check. An inconclusive one is an error: skipped, it would leave CI green.
    pub fn junit(&self) -> String {
        let mut suite = TestSuite::new(SUITE);
        let (n, seed, epochs) =
            (self.n.to_string(), self.seed.to_string(), self.epochs.to_string());
        let properties = [
            ("n", n.as_str()),
            ("seed", &seed),
            ("epochs", &epochs),
            match &self.node {
                Some(node) => ("node", node.command.as_str()),
                None => ("crypto", self.crypto.as_str()),
            },
            ("digest", &self.digest),
            ("replay", &self.replay),
        ];
        for (name, value) in properties {
            suite.add_property((name, printable(value).as_str()));
        }
        suite.add_test_cases(self.checks.iter().map(|check| test_case(check, &self.replay)));
        // The file may never look better than the verdict, nor hold no test at all.
        if self.checks.iter().all(|check| check.outcome < self.verdict) {
            let detail = self.reasons.join(" ");
            let verdict = Check { name: "verdict".to_owned(), outcome: self.verdict, detail };
            suite.add_test_case(test_case(&verdict, &self.replay));
        }
        suite.set_system_out(self.summary());
        let time = Duration::try_from_secs_f64(self.host.wall_seconds).unwrap_or_default();
        suite.set_time(time);
        let mut document = quick_junit::Report::new(SUITE);
        document.set_time(time).add_test_suite(suite);
        document.to_string().expect("writing text to memory cannot fail")
    }
}

fn test_case(check: &Check, replay: &str) -> TestCase {
    let detail = printable(&check.detail);
    let unmet = |kind| {
        let mut status = TestCaseStatus::non_success(kind);
        status.set_type(check.outcome.name()).set_message(detail.as_str());
        status.set_description(format!("{detail}\nReplay: {}", printable(replay)));
        status
    };
    let status = match check.outcome {
        Verdict::Pass => TestCaseStatus::success(),
        Verdict::Fail => unmet(NonSuccessKind::Failure),
        Verdict::Inconclusive => unmet(NonSuccessKind::Error),
    };
    let mut case = TestCase::new(printable(&check.name), status);
    case.set_classname(SUITE).set_system_out(detail);
    case
}
