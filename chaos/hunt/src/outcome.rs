//! What one seed showed, in a form that can be sent to another machine.

use crate::Counterexample;
use crate::trial::Trial;
use qscale_scenario::{Defaults, Overrides, Script};
use serde::{Deserialize, Serialize};

/// The result of one seed, for [`Workers`](crate::Workers).
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Outcome {
    epochs: u64,
    has_committed: bool,
    failure: Option<Failure>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Failure {
    scenario: String,
    check: String,
    reason: String,
}

impl Outcome {
    pub(crate) fn of(Trial { epochs, has_committed, failure }: Trial) -> Self {
        let failure = failure.map(|Counterexample { script, check, reason }| Failure {
            scenario: script.to_toml(),
            check,
            reason,
        });
        Self { epochs, has_committed, failure }
    }

    /// `None` if its scenario cannot be read back, as when it is longer than a file may be.
    pub(crate) fn into_trial(self, base: &Script) -> Option<Trial> {
        let read = |Failure { scenario, check, reason }| {
            let defaults = Defaults { epochs: None, ..Defaults::default() };
            let script =
                base.catalog.parse("", scenario.as_bytes(), &Overrides::default(), defaults);
            script.map(|script| Counterexample { script, check, reason })
        };
        let failure = self.failure.map(read).transpose().ok()?;
        Some(Trial { epochs: self.epochs, has_committed: self.has_committed, failure })
    }
}
