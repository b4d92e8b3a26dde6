//! What can be said of a scenario without playing it: its odds, and all that deserves a warning.

use crate::schedule::NEVER;
use crate::{Rotation, Schedule};
use qscale_odds::{Error, Odds, Setting};
use qscale_protocol::Epoch;
use qscale_scenario::{CommitRule, Model, Script};

#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Advice {
    pub odds: qscale_report::Odds,
    pub warnings: Vec<String>,
}

impl Advice {
    pub fn new(script: &Script) -> Result<Self, Error> {
        if script.node.is_some() {
            return Ok(Self { odds: Default::default(), warnings: script.warnings() });
        }
        let figures = odds_of_run(script)?;
        let rotation = Rotation::of(script).and_then(|rotation| rotation.warning(script));
        let warnings = script.warnings().into_iter().chain(rotation).chain(figures.warning());
        let mut odds = odds_in_report(&figures);
        if script.protocol.commit_rule == CommitRule::Paper {
            odds.violation_log2 = Some(0.0);
            odds.summary = "No safety figure holds for `commit_rule = \"paper\"`: without the \
                            anchor, timing alone can fork the chain, whatever the quorum."
                .into();
        }
        Ok(Self { odds, warnings: warnings.collect() })
    }
}

/// The odds of the run's weakest parameters against all its faulty replicas. With none, it assumes
/// a tenth, as the paper's evaluation does: odds against no adversary would say nothing.
pub fn odds_of_run(script: &Script) -> Result<Odds, Error> {
    let last = script.epochs.map_or(NEVER, |epochs| Epoch(epochs).last_round());
    let f = Some(Schedule::new(script).faulty(last).len()).filter(|f| *f > 0);
    Odds::new(weakest_setting(script, f.unwrap_or(script.n / 10)))
}

/// Of the parameters that are in force at some time, those most likely to let `f` replicas fork.
pub fn weakest_setting(script: &Script, f: u32) -> Setting {
    let first = setting_at(script, 1, f);
    let changes = script.protocol.changes.iter().map(|change| change.from);
    let begun = changes.filter(|from| script.epochs.is_none_or(|last| *from <= last));
    let mut settings = vec![first];
    for setting in begun.map(|from| setting_at(script, from, f)) {
        settings.extend((!settings.contains(&setting)).then_some(setting));
    }
    let mut weakest = match settings[..] {
        [only] => only,
        _ => Setting::weakest(settings).unwrap_or(first),
    };
    // Faults make messages late or lose them. Only a figure that says what it assumes survives that.
    let has_faults = !script.faults.is_empty() || script.nemesis.is_some();
    if has_faults && weakest.synchrony && weakest.violation_log2().is_ok_and(|it| it.is_none()) {
        weakest.synchrony = false;
    }
    weakest
}

/// The parameters in force in this epoch, against `f` faulty replicas.
pub fn setting_at(script: &Script, epoch: u64, f: u32) -> Setting {
    let protocol = &script.protocol;
    let first = (protocol.q, protocol.p_sample, protocol.p_vote, protocol.p_prop);
    let change = protocol.changes.iter().rfind(|change| change.from <= epoch);
    let (q, p_sample, p_vote, p_prop) =
        change.map_or(first, |change| (change.q, change.p_sample, change.p_vote, change.p_prop));
    Setting {
        n: script.n,
        f,
        q,
        kappa: protocol.kappa.into(),
        synchrony: protocol.model == Model::Synchrony,
        p_sample,
        p_vote,
        p_prop,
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
