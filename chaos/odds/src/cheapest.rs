//! The search for the q and κ that reach a safety target at the least cost.

use std::collections::BTreeMap;
use std::fmt;

use serde::Serialize;

use crate::error::{Error, within};
use crate::limits::{KAPPAS, MAX_BITS};
use crate::liveness;
use crate::patient::epochs_to_fork;
use crate::safety::{self, Violation};
use crate::setting::Setting;
use crate::tails::log2;
use qscale_report::words::{amount, power_of_two};

/// The ways to reach a target.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Cheapest {
    pub target_bits: u32,
    /// The choice with the least `cost`.
    pub best: Choice,
    /// The cheapest q for each κ, as long as a greater κ allows a smaller q.
    pub choices: Vec<Choice>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Choice {
    pub q: u32,
    pub kappa: u32,
    pub p_vote: f64,
    pub p_certify: f64,
    pub violation_log2: Option<f64>,
    pub epochs_to_fork: Option<f64>,
    pub epochs_to_commit: f64,
    /// q × `epochs_to_commit`: the votes in the certificates that a commit waits for. Messages
    /// hardly depend on q, but a certificate's bytes and the work to check it grow with it.
    pub cost: f64,
}

/// Searches all q and κ for a violation of at most 2^−`target_bits`. The `q`, `kappa` and `p_vote`
/// of `setting` are not used; `p_vote` gives the coin's probability for each q.
pub fn cheapest(
    setting: Setting,
    target_bits: u32,
    p_vote: impl Fn(u32) -> f64,
) -> Result<Cheapest, Error> {
    if setting.committee.is_some() {
        return Err(Error::CommitteeHasNoCoin);
    }
    within("the target in bits", target_bits, 1..=MAX_BITS)?;
    let shallowest = *KAPPAS.start();
    let with = |q, kappa| Setting { q, kappa, p_vote: p_vote(q), ..setting };
    with(1, shallowest).validate()?;
    let mut violation = Violation::new(&setting);
    let mut by_kappa = BTreeMap::<u32, Choice>::new();
    for q in 1..=setting.n {
        // No commit comes sooner than κ+2 epochs, so from here on every q costs more.
        if by_kappa.get(&shallowest).is_some_and(|c| f64::from(q * (shallowest + 2)) >= c.cost) {
            break;
        }
        let trial = with(q, shallowest);
        trial.validate()?;
        let ln_lucky = safety::ln_lucky(&trial);
        let Some(kappa) = violation.kappa_for(&trial, ln_lucky, target_bits) else { continue };
        let trial = Setting { kappa, ..trial };
        let p_certify = liveness::p_certify(&trial);
        let Some(epochs_to_commit) = liveness::epochs_to_commit(&trial, p_certify) else {
            continue;
        };
        let cost = f64::from(q) * epochs_to_commit;
        if cost < by_kappa.get(&kappa).map_or(f64::INFINITY, |known| known.cost) {
            let choice = Choice {
                q,
                kappa,
                p_vote: trial.p_vote,
                p_certify,
                violation_log2: log2(violation.ln(&trial, ln_lucky, kappa)),
                epochs_to_fork: None,
                epochs_to_commit,
                cost,
            };
            by_kappa.insert(kappa, choice);
        }
    }
    let mut choices: Vec<Choice> = Vec::new();
    for choice in by_kappa.into_values() {
        if choices.last().is_none_or(|last| choice.q < last.q || choice.cost < last.cost) {
            let epochs_to_fork = epochs_to_fork(&with(choice.q, choice.kappa));
            choices.push(Choice { epochs_to_fork, ..choice });
        }
    }
    let out_of_reach = Error::TargetOutOfReach { bits: target_bits, n: setting.n, f: setting.f };
    let best = *choices.iter().min_by(|a, b| a.cost.total_cmp(&b.cost)).ok_or(out_of_reach)?;
    Ok(Cheapest { target_bits, best, choices })
}

impl fmt::Display for Cheapest {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Cheapest { target_bits, best, .. } = self;
        writeln!(
            f,
            "The cheapest way to 2^-{target_bits} is q={} with κ={}.\n",
            best.q, best.kappa
        )?;
        writeln!(
            f,
            "    κ      q  p_vote  violation  epochs to commit        cost  epochs_to_fork"
        )?;
        for choice in &self.choices {
            writeln!(
                f,
                "{} {:>3} {:>6} {:>7.4} {:>10} {:>17} {:>11} {:>15}",
                if choice == best { '*' } else { ' ' },
                choice.kappa,
                choice.q,
                choice.p_vote,
                power_of_two(choice.violation_log2),
                amount(choice.epochs_to_commit),
                amount(choice.cost),
                choice.epochs_to_fork.map_or("never".into(), amount),
            )?;
        }
        write!(
            f,
            "\nCost is q times the mean epochs to a commit with the faulty replicas silent.\n\
             The violation counts one attempt; epochs_to_fork is a patient adversary's time with ideal leaders,\n\
             and under random leaders it takes some times longer."
        )
    }
}
