//! Tails of distributions as natural logarithms, so that none underflows.

use std::f64::consts::LN_2;

use statrs::distribution::{Binomial, Discrete, Hypergeometric};

/// The logarithm of probability 0.
pub(crate) const NEVER: f64 = f64::NEG_INFINITY;

/// A term this far below a sum, in nats, changes it by less than 10⁻¹³.
const NEGLIGIBLE: f64 = 30.0;

/// A natural logarithm in base 2, with `None` for probability 0.
pub(crate) fn log2(ln: f64) -> Option<f64> {
    (ln > NEVER).then_some(ln / LN_2)
}

/// ln(eᵃ + eᵇ).
pub(crate) fn ln_add(a: f64, b: f64) -> f64 {
    let (low, high) = (a.min(b), a.max(b));
    if low == NEVER || high == f64::INFINITY { high } else { high + (low - high).exp().ln_1p() }
}

/// A sum of terms given as logarithms, at one `exp` a term.
pub(crate) struct LnSum {
    largest: f64,
    /// The sum as a multiple of its largest term.
    multiple: f64,
}

impl LnSum {
    pub(crate) fn new(first: f64) -> Self {
        LnSum { largest: first, multiple: 1.0 }
    }

    pub(crate) fn add(&mut self, term: f64) {
        if term > self.largest {
            self.multiple = self.multiple * (self.largest - term).exp() + 1.0;
            self.largest = term;
        } else if self.feels(term) {
            self.multiple += (term - self.largest).exp();
        }
    }

    pub(crate) fn feels(&self, term: f64) -> bool {
        term > self.largest - NEGLIGIBLE
    }

    /// The sum, as a probability: rounding may not carry it past 1.
    pub(crate) fn ln_probability(&self) -> f64 {
        (self.largest + self.multiple.ln()).min(0.0)
    }
}

/// ln P[X ≥ `least`] for X on `min..=max` with one peak, near `mode`.
fn ln_tail(least: u32, (min, max): (u32, u32), mode: f64, ln_pmf: impl Fn(u64) -> f64) -> f64 {
    if least <= min {
        return 0.0;
    }
    if least > max {
        return NEVER;
    }
    let peak = (mode as u32).clamp(least, max);
    let mut sum = LnSum::new(ln_pmf(peak.into()));
    let mut walk = |away_from_peak: &mut dyn Iterator<Item = u32>| {
        for term in away_from_peak.map(|x| ln_pmf(x.into())) {
            if !sum.feels(term) {
                break;
            }
            sum.add(term);
        }
    };
    walk(&mut (peak + 1..=max));
    walk(&mut (least..peak).rev());
    sum.ln_probability()
}

fn binomial(trials: u32, p: f64) -> Binomial {
    Binomial::new(p, trials.into()).expect("probabilities are validated on the way in")
}

/// ln P[Bin(`trials`, `p`) = `count`].
pub(crate) fn ln_binomial_pmf(trials: u32, p: f64, count: u32) -> f64 {
    binomial(trials, p).ln_pmf(count.into())
}

/// ln P[Bin(`trials`, `p`) ≥ `least`].
pub(crate) fn ln_binomial_tail(trials: u32, p: f64, least: u32) -> f64 {
    let coins = binomial(trials, p);
    ln_tail(least, (0, trials), (f64::from(trials) + 1.0) * p, |x| coins.ln_pmf(x))
}

/// ln P[Bin(m, `p`) ≥ `least`] for every m up to `trials`, for `least` ≥ 1.
pub(crate) fn ln_binomial_tails(trials: u32, p: f64, least: u32) -> Vec<f64> {
    let mut tail = NEVER;
    let mut tails = vec![tail];
    for before in 0..trials {
        // The new coin decides exactly when the earlier ones were one short.
        let decides = binomial(before, p).ln_pmf((least - 1).into()) + p.ln();
        tail = ln_add(tail, decides).min(0.0);
        tails.push(tail);
    }
    tails
}

/// ln P[at least `least` of the `marked` are among `draws` out of `n`].
pub(crate) fn ln_hypergeometric_tail(n: u32, marked: u32, draws: u32, least: u32) -> f64 {
    let urn = Hypergeometric::new(n.into(), marked.into(), draws.into())
        .expect("counts are validated on the way in");
    let support = ((draws + marked).saturating_sub(n), draws.min(marked));
    let mode = f64::from(draws + 1) * f64::from(marked + 1) / f64::from(n + 2);
    ln_tail(least, support, mode, |x| urn.ln_pmf(x))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_recurrence_agrees_with_direct_sums() {
        for p in [0.0, 1e-6, 0.1421, 0.999, 1.0] {
            for (m, tail) in (0..).zip(ln_binomial_tails(300, p, 49)) {
                let direct = ln_binomial_tail(m, p, 49);
                assert!(tail == direct || (tail - direct).abs() < 1e-9, "m={m} p={p}");
            }
        }
    }

    #[test]
    fn a_tail_far_below_the_smallest_float_is_kept() {
        assert!((ln_binomial_tail(2000, 0.01, 2000) - 2000.0 * 0.01_f64.ln()).abs() < 1e-6);
    }
}
