//! The paper's Markov chain for gossip: each round, each holder tells each other replica with
//! probability p.

use std::fmt;

use serde::Serialize;
use statrs::function::factorial::ln_factorial;

use crate::error::{Error, probability, within};
use crate::limits::{MAX_N, MAX_ROUNDS};
use crate::tails::{LnSum, NEVER, log2};
use qscale_report::words::{chance, counted, power_of_two};

/// The chance of a miss is good to about this share of itself, so a smaller complement is noise.
const RESOLUTION: f64 = 1e-9;

/// The chance that gossip has missed someone, round by round.
///
/// The chain runs backwards and on logarithms. Each step then sums exactly the terms that make up
/// the answer, and can drop those that are negligible beside it, however small the answer is.
pub(crate) struct Gossip {
    holders: usize,
    /// ln(1 − p).
    ln_untold: f64,
    ln_factorial: Vec<f64>,
    /// By number of holders, short of all: ln P[someone is missed] with the latest round count.
    ln_miss_from: Vec<f64>,
    /// By round count: the same from `holders`.
    ln_miss_after: Vec<f64>,
}

impl Gossip {
    pub(crate) fn new(n: u32, p: f64, holders: u32) -> Self {
        Gossip {
            holders: holders as usize,
            ln_untold: (-p).ln_1p(),
            ln_factorial: (0..=n.into()).map(ln_factorial).collect(),
            ln_miss_from: vec![0.0; n as usize],
            ln_miss_after: vec![0.0],
        }
    }

    /// ln P[someone lacks the message after `rounds`].
    pub(crate) fn ln_miss(&mut self, rounds: u32) -> f64 {
        let n = self.ln_miss_from.len();
        if self.holders >= n || (rounds > 0 && self.ln_untold == NEVER) {
            return NEVER;
        }
        if self.ln_untold == 0.0 {
            return 0.0;
        }
        while self.ln_miss_after.len() <= rounds as usize {
            // Upwards in place: a state reads only itself and those above it.
            for holders in self.holders..n {
                self.ln_miss_from[holders] = self.one_round_earlier(holders);
            }
            self.ln_miss_after.push(self.ln_miss_from[self.holders]);
        }
        self.ln_miss_after[rounds as usize]
    }

    fn one_round_earlier(&self, holders: usize) -> f64 {
        let ln_miss = &self.ln_miss_from[holders..];
        let lacking = ln_miss.len();
        let ln_unreached = self.ln_untold * holders as f64;
        let reached = -ln_unreached.exp_m1();
        let ln_reached = reached.ln();
        let ln_factorial = &self.ln_factorial;
        // The binomial's ln_pmf from a table: this is the inner loop.
        let ln_gain = |new: usize| {
            ln_factorial[lacking] - ln_factorial[new] - ln_factorial[lacking - new]
                + new as f64 * ln_reached
                + (lacking - new) as f64 * ln_unreached
        };
        let mode = (((lacking + 1) as f64 * reached) as usize).min(lacking - 1);
        let mut sum = LnSum::new(ln_gain(mode) + ln_miss[mode]);
        // More holders never make a miss likelier, which bounds the rest of each walk.
        for new in (0..mode).rev() {
            let gain = ln_gain(new);
            if !sum.feels(gain + ln_miss[0]) {
                break;
            }
            sum.add(gain + ln_miss[new]);
        }
        for (new, miss) in ln_miss.iter().enumerate().skip(mode + 1) {
            let term = ln_gain(new) + miss;
            if !sum.feels(term) {
                break;
            }
            sum.add(term);
        }
        sum.ln_probability()
    }
}

/// The chance that gossip reaches everyone.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Spread {
    pub n: u32,
    pub p: f64,
    pub holders: u32,
    pub rounds: u32,
    /// The paper's closed-form lower bound, or 0 where that is negative.
    pub bound: f64,
    /// From the Markov chain; 0 if under 10⁻⁹.
    pub exact: f64,
    /// log₂(1 − `exact`), accurate also where `exact` rounds to 1; `None` if nobody can be missed.
    pub miss_log2: Option<f64>,
}

/// The chance that all `n` replicas hold a message after `rounds`, when `holders` start with it.
pub fn spread(n: u32, p: f64, holders: u32, rounds: u32) -> Result<Spread, Error> {
    within("n", n, 1..=MAX_N)?;
    probability("p", p)?;
    within("holders", holders, 1..=n)?;
    within("rounds", rounds, 0..=MAX_ROUNDS)?;
    let ln_miss = Gossip::new(n, p, holders).ln_miss(rounds);
    let exact = -ln_miss.exp_m1();
    Ok(Spread {
        n,
        p,
        holders,
        rounds,
        bound: bound(n, p, holders, rounds),
        exact: if exact < RESOLUTION { 0.0 } else { exact },
        miss_log2: log2(ln_miss),
    })
}

pub(crate) fn bound(n: u32, p: f64, holders: u32, rounds: u32) -> f64 {
    (1.0 - f64::from(n - holders) * (-f64::from(rounds * holders) * p).exp()).max(0.0)
}

impl fmt::Display for Spread {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Spread { n, p, .. } = self;
        let (holders, rounds) =
            (counted(self.holders.into(), "holder"), counted(self.rounds.into(), "round"));
        writeln!(f, "Gossip among {n} replicas with p = {p}, from {holders}, in {rounds}\n")?;
        let vacuous = if self.bound == 0.0 { " (it says nothing here)" } else { "" };
        writeln!(f, "  all receive it, the paper's bound  {}{vacuous}", chance(self.bound))?;
        let exact = if self.exact == 0.0 { "under 1e-9".into() } else { chance(self.exact) };
        writeln!(f, "  all receive it, exactly            {exact}")?;
        write!(f, "  someone is missed                  {}", power_of_two(self.miss_log2))
    }
}

#[cfg(test)]
mod tests {
    use statrs::distribution::{Binomial, Discrete};

    use super::*;
    use crate::tails::ln_add;

    /// The chain as the paper writes it: forwards, with every transition.
    fn ln_miss_in_full(n: usize, p: f64, rounds: u32) -> f64 {
        let mut ln_at = vec![NEVER; n];
        ln_at[1] = 0.0;
        for _ in 0..rounds {
            let mut next = vec![NEVER; n];
            for (from, ln_from) in ln_at.iter().enumerate().skip(1) {
                let unreached = Binomial::new((1.0 - p).powi(from as i32), (n - from) as u64);
                let unreached = unreached.unwrap();
                for (to, ln) in next.iter_mut().enumerate().skip(from) {
                    *ln = ln_add(*ln, ln_from + unreached.ln_pmf((n - to) as u64));
                }
            }
            ln_at = next;
        }
        ln_at.into_iter().fold(NEVER, ln_add)
    }

    #[test]
    fn dropping_terms_loses_nothing_even_beyond_the_range_of_a_float() {
        for (n, p, rounds) in [(120, 0.08, 93), (120, 0.6, 20), (120, 0.001, 40), (2, 0.5, 7)] {
            let (fast, full) =
                (Gossip::new(n, p, 1).ln_miss(rounds), ln_miss_in_full(n as usize, p, rounds));
            assert!((fast - full).abs() < 1e-8, "n={n} p={p}: {fast} against {full}");
        }
        assert_eq!(Gossip::new(120, 0.08, 1).ln_miss(93).exp(), 0.0);
    }
}
