//! The time that the patient minority needs to fork the chain.

use serde::{Deserialize, Serialize};

use crate::setting::Setting;
use crate::tails::{NEVER, ln_add, ln_binomial_tails};

/// The attack that `conductor hunt --adversary patient` plays, at the split that suits it best.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Patient {
    /// The correct replicas that it keeps apart.
    pub minority: u32,
    /// Its mean time to conflicting commits, under random leaders.
    pub epochs: f64,
}

/// The mean time if every leader were where the adversary needs one, at the split that suits it best.
pub(crate) fn epochs_to_fork(setting: &Setting) -> Option<f64> {
    if setting.committee.is_some() {
        return None;
    }
    let Setting { n, f, q, kappa, p_vote, .. } = *setting;
    let ln_certify = ln_binomial_tails(n, p_vote, q);
    let ln_epochs = (f..=n)
        .map(|majority| (ln_certify[majority as usize], ln_certify[(n - majority + f) as usize]))
        .filter(|&(majority, minority)| majority > NEVER && minority > NEVER)
        .map(|(majority, minority)| {
            // The majority needs κ−1 certificates in a row; the minority κ−1 at any time.
            let any_time = f64::from(kappa - 1).ln() - minority;
            (1..kappa).map(|k| -f64::from(k) * majority).fold(any_time, ln_add)
        })
        .min_by(f64::total_cmp)?;
    Some(ln_epochs.exp().min(f64::MAX))
}

/// With the leaders as they come. `None` if quorums intersect, and for a committee.
pub(crate) fn patient(setting: &Setting) -> Option<Patient> {
    let Setting { n, f, q, kappa, p_vote, committee, .. } = *setting;
    if committee.is_some() || f == n {
        return None;
    }
    let ln_certify = ln_binomial_tails(n, p_vote, q);
    let (everyone, links) = (ln_certify[n as usize], f64::from(kappa - 1));
    let ln_share = |replicas: u32| (f64::from(replicas) / f64::from(n)).ln();
    // Each attempt opens with an anchor and a first block, and waits until correct leaders will
    // certify that block and the last.
    let wait = (-2.0 * ln_share(n - f)).exp_m1().ln();
    let opening = ln_add(ln_run(everyone, 2), wait);
    // At the end all fetch the rival branch, and commit on it.
    let closing = ln_add(ln_run(everyone, kappa + 1), 0.0);
    let (minority, ln_epochs) = (0..n - f)
        .map(|size| (size, ln_certify[(n - size) as usize], ln_certify[(size + f) as usize]))
        .filter(|&(_, majority, minority)| majority > NEVER && minority > NEVER)
        .map(|(size, majority, minority)| {
            let to_commit = ln_add(ln_run(majority, kappa - 1), opening - links * majority);
            // A rival certificate takes two leaders in a row from the minority's side: one to
            // propose the block, and one to gather its votes without giving the other chain away.
            let to_catch_up = links.ln() - minority - 2.0 * ln_share(size + f);
            (size, ln_add(ln_add(to_commit, to_catch_up), closing))
        })
        .min_by(|a, b| a.1.total_cmp(&b.1))?;
    Some(Patient { minority, epochs: ln_epochs.exp().min(f64::MAX) })
}

/// ln of the mean wait for `length` successes in a row, each with chance e^`ln_chance`.
fn ln_run(ln_chance: f64, length: u32) -> f64 {
    (1..=length).map(|k| -f64::from(k) * ln_chance).fold(NEVER, ln_add)
}
