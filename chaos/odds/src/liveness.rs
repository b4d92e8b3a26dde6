//! How soon the chain commits when every faulty replica is silent and the network is timely.
//!
//! An epoch's block is certified when its leader is correct, q correct replicas win the coin, and
//! the next leader is correct. A commit needs κ+1 such epochs in a row: the anchor and κ more. The
//! Markov chain's state is the number of proposals in the current unbroken run, and a commit is
//! seen with proposal κ+2.

use crate::setting::Setting;
use crate::tails::{ln_binomial_tail, ln_hypergeometric_tail};

/// The chance that the correct replicas alone give q votes.
pub(crate) fn p_certify(setting: &Setting) -> f64 {
    let Setting { n, f, q, p_vote, .. } = *setting;
    match setting.committee {
        Some(size) => ln_hypergeometric_tail(n, n - f, size, q).exp(),
        None => ln_binomial_tail(n - f, p_vote, q).exp(),
    }
}

fn p_correct_leader(setting: &Setting) -> f64 {
    f64::from(setting.n - setting.f) / f64::from(setting.n)
}

/// The chance of a commit in the first `epochs` after a stall.
pub(crate) fn p_commit_within(setting: &Setting, p_certify: f64, epochs: u32) -> f64 {
    // A committee's luck is drawn once; a sample's in every epoch.
    let (once, each) =
        if setting.committee.is_some() { (p_certify, 1.0) } else { (1.0, p_certify) };
    let leader = p_correct_leader(setting);
    let mut run = vec![0.0; setting.kappa as usize + 2];
    run[0] = 1.0;
    let mut committed = 0.0;
    for _ in 0..epochs {
        let (idle, running) = (run[0], run[1..].iter().sum::<f64>());
        if idle + running < f64::EPSILON {
            break;
        }
        committed += run[run.len() - 1] * leader * each;
        for length in (2..run.len()).rev() {
            run[length] = run[length - 1] * leader * each;
        }
        run[1] = leader * (idle + running * (1.0 - each));
        run[0] = (1.0 - leader) * (idle + running);
    }
    once * f64::min(committed, 1.0)
}

/// The same chain's mean time to a commit; `None` if it never commits. For a committee, the mean
/// given that its draw can certify.
pub(crate) fn epochs_to_commit(setting: &Setting, p_certify: f64) -> Option<f64> {
    let leader = p_correct_leader(setting);
    let each = if setting.committee.is_some() { p_certify.ceil() } else { p_certify };
    let epochs = (0..=setting.kappa as i32 + 1).map(|k| (leader * each).powi(-k)).sum::<f64>();
    Some(epochs / leader).filter(|mean| mean.is_finite())
}

/// The mean rounds from the proposal of a block that gets certified to its commit everywhere.
pub(crate) fn latency_rounds(setting: &Setting, p_certify: f64) -> Option<f64> {
    let after_stall = epochs_to_commit(setting, p_certify)?;
    let each = if setting.committee.is_some() { 1.0 } else { p_certify };
    let goes_on = p_correct_leader(setting) * each;
    // The mean epochs until so many more certificates in a row, or a whole new run if that breaks.
    let wait = |more: u32| {
        let tried: f64 = (0..more as i32).map(|k| goes_on.powi(k)).sum();
        tried * ((1.0 - goes_on) * after_stall + each)
    };
    // A block that has no anchor is the anchor of the next.
    let epochs = 1.0 + goes_on * wait(setting.kappa - 1) + (1.0 - goes_on) * wait(setting.kappa);
    // The proposal that shows the last certificate reaches its first layer in one round, and the
    // rest in two.
    let first_layer =
        setting.committee.map_or(setting.p_sample, |size| f64::from(size) / f64::from(setting.n));
    Some(3.0 * epochs + 2.0 - first_layer).filter(|rounds| rounds.is_finite())
}
