//! The calculated odds of a scenario's setting.

use crate::Schedule;
use qscale_odds::{Odds, Setting};
use qscale_scenario::{Model, Script};

/// The odds of the scenario's first parameters against its faulty replicas. With none, it assumes
/// a tenth, as the paper's evaluation does: odds against no adversary would say nothing.
pub fn odds(scenario: &Script) -> Result<Odds, qscale_odds::Error> {
    let f = Some(Schedule::new(scenario).faulty()).filter(|f| *f > 0);
    Odds::new(setting(scenario, f.unwrap_or(scenario.n / 10)))
}

/// The scenario's first parameters, against `f` faulty replicas.
pub fn setting(scenario: &Script, f: u32) -> Setting {
    let protocol = &scenario.protocol;
    Setting {
        n: scenario.n,
        f,
        q: protocol.q,
        kappa: protocol.kappa.into(),
        synchrony: protocol.model == Model::Synchrony,
        p_sample: protocol.p_sample,
        p_vote: protocol.p_vote,
        p_prop: protocol.p_prop,
        committee: protocol.committee,
    }
}

pub fn odds_in_report(odds: &Odds) -> qscale_report::Odds {
    qscale_report::Odds {
        f: odds.setting().f,
        p_certify: odds.p_certify,
        p_lucky: odds.p_lucky,
        violation_log2: odds.violation_log2,
        epochs_to_fork: odds.epochs_to_fork,
        summary: odds.summary(),
    }
}
