//! The chance of conflicting commits in one attempt.

use std::f64::consts::LN_2;

use crate::error::Error;
use crate::gossip::Gossip;
use crate::limits::KAPPAS;
use crate::setting::Setting;
use crate::tails::{ln_binomial_tail, ln_hypergeometric_tail, log2};

impl Setting {
    /// The figure of that name in [`Odds`](crate::Odds), without the cost of the others.
    pub fn violation_log2(&self) -> Result<Option<f64>, Error> {
        self.validate()?;
        Ok(log2(Violation::new(self).ln(self, ln_lucky(self), self.kappa)))
    }

    /// The valid setting with the highest chance of a violation, or else the smallest quorum.
    pub fn weakest(settings: impl IntoIterator<Item = Self>) -> Option<Self> {
        let rated = settings.into_iter().filter_map(|setting| {
            Some((setting.violation_log2().ok()?.unwrap_or(f64::NEG_INFINITY), setting))
        });
        let weakest =
            rated.max_by(|(a, ours), (b, theirs)| a.total_cmp(b).then(theirs.q.cmp(&ours.q)));
        weakest.map(|(_, setting)| setting)
    }
}

/// ln P[a block that should not be certified is]. With a committee: ln P[its draw allows that].
pub(crate) fn ln_lucky(setting: &Setting) -> f64 {
    let Setting { n, f, q, p_vote, .. } = *setting;
    match (setting.committee, setting.synchrony) {
        (None, false) => ln_binomial_tail((n + f) / 2, p_vote, q),
        (None, true) => ln_binomial_tail(f, p_vote, q),
        // Two quorums share 2q − size members, who must all be faulty.
        (Some(size), false) => ln_hypergeometric_tail(n, f, size, (2 * q).saturating_sub(size)),
        (Some(size), true) => ln_hypergeometric_tail(n, f, size, q),
    }
}

/// The chance of a violation in one attempt. It keeps the gossip chain, which is the costly part
/// and depends on neither q nor κ.
pub(crate) struct Violation {
    gossip: Gossip,
}

impl Violation {
    pub(crate) fn new(setting: &Setting) -> Self {
        Violation { gossip: Gossip::new(setting.n - setting.f, setting.p_prop, 1) }
    }

    pub(crate) fn ln(&mut self, setting: &Setting, ln_lucky: f64, kappa: u32) -> f64 {
        let by_luck = by_luck(setting, ln_lucky, kappa);
        if rests_on_gossip(setting) {
            by_luck.max(self.gossip.ln_miss(3 * (kappa - 1)))
        } else {
            by_luck
        }
    }

    /// The least κ whose chance of a violation is at most 2^−`bits`.
    pub(crate) fn kappa_for(&mut self, setting: &Setting, ln_lucky: f64, bits: u32) -> Option<u32> {
        let target = -f64::from(bits) * LN_2;
        // Luck first, so that the chain runs only as far as it can matter.
        KAPPAS
            .filter(|&kappa| by_luck(setting, ln_lucky, kappa) <= target)
            .find(|&kappa| self.ln(setting, ln_lucky, kappa) <= target)
    }
}

fn by_luck(setting: &Setting, ln_lucky: f64, kappa: u32) -> f64 {
    let links = f64::from(kappa - 1);
    match (setting.committee, setting.synchrony) {
        // A static committee is drawn once, so waiting longer buys nothing.
        (Some(_), _) => ln_lucky,
        (None, true) => links * ln_lucky,
        (None, false) => (links * (LN_2 + ln_lucky)).min(0.0),
    }
}

fn rests_on_gossip(setting: &Setting) -> bool {
    setting.synchrony && setting.q < setting.intersecting_quorum()
}

/// A κ, or that none is deep enough.
pub(crate) fn depth(kappa: Option<u32>) -> String {
    kappa.map_or("none".into(), |kappa| kappa.to_string())
}
