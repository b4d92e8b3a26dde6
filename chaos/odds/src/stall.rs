//! The chance that a stall goes on, followed epoch by epoch while the faults change.
//!
//! It is the Markov chain of `liveness`, with a leader that is drawn once for its whole tenure.

use crate::error::Error;
use crate::setting::Setting;
use crate::tails::{ln_binomial_pmf, ln_binomial_tails};

/// A replica is taken to have heard a block once the chance that it has not is below this.
const HEARD: f64 = 1e-12;

/// What one epoch can expect when every faulty replica is silent and the network is timely.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct EpochOdds {
    pub p_correct_leader: f64,
    /// The chance that a correct leader's block gets its votes.
    pub p_certify: f64,
    /// The epochs after which every correct replica has heard of a block.
    pub epochs_to_hear: u64,
}

impl EpochOdds {
    /// With a committee, `members` of it are correct: it is drawn once, so that is known.
    pub fn new(setting: &Setting, members: u32) -> Result<Self, Error> {
        setting.validate()?;
        let Setting { n, f, q, p_sample, p_vote, p_prop, .. } = *setting;
        let correct = n - f;
        let unheard = (1.0 - p_prop).powf(3.0 * f64::from(correct.saturating_sub(1)) / 2.0);
        let (p_certify, unreached) = match setting.committee {
            Some(size) => (f64::from(members >= q), f64::from(size < n)),
            None => {
                // A candidate is in the first layer, or gets the block from it or by early gossip.
                let from_one = 1.0 - (1.0 - p_sample) * (1.0 - p_prop);
                let missed = |layer: u32| (1.0 - from_one).powf(layer.into());
                let unreached = (1.0 - p_sample) * (1.0 - p_sample * from_one).powf(correct.into());
                let enough = ln_binomial_tails(correct, p_vote, q);
                let given = |layer: u32| -> f64 {
                    let ln_reach =
                        |more| ln_binomial_pmf(correct - layer, 1.0 - missed(layer), more);
                    // Further from its mean than this, a binomial has less than 2⁻⁶⁴ of its weight.
                    let (rest, mean) =
                        (correct - layer, f64::from(correct - layer) * missed(layer));
                    let spread = 10.0 * mean.sqrt() + 40.0;
                    let left_out = (mean - spread) as u32..=rest.min((mean + spread) as u32);
                    left_out
                        .map(|left_out| rest - left_out)
                        .map(|more| (ln_reach(more) + enough[(layer + more) as usize]).exp())
                        .sum()
                };
                let layers =
                    (0..=correct).map(|m| (m, ln_binomial_pmf(correct, p_sample, m).exp()));
                let likely = layers.filter(|(_, chance)| *chance > HEARD);
                (
                    likely.map(|(layer, chance)| chance * given(layer)).sum::<f64>().min(1.0),
                    unreached,
                )
            }
        };
        let epochs_to_hear = match unreached {
            _ if unreached <= HEARD || correct <= 1 => 0,
            _ if unheard >= 1.0 => u64::MAX,
            _ => ((HEARD / unreached).ln() / unheard.ln()).ceil() as u64,
        };
        Ok(Self { p_correct_leader: f64::from(correct) / f64::from(n), p_certify, epochs_to_hear })
    }
}

/// The chance that a correct protocol has committed nothing so far.
#[derive(Clone, Debug)]
pub struct StallOdds {
    /// By the proposals in the current unbroken run. With none, the leader is faulty.
    run: Vec<f64>,
}

impl StallOdds {
    /// Begins in the worst state, for a commit that needs so many certified blocks in a row.
    pub fn new(blocks: usize) -> Self {
        let mut run = vec![0.0; blocks.max(1) + 1];
        run[0] = 1.0;
        Self { run }
    }

    pub fn chance(&self) -> f64 {
        self.run.iter().sum()
    }

    /// Assumes that the leader is faulty for the rest of its tenure, unless nobody is.
    pub fn doubt_leader(&mut self) {
        let chance = self.chance();
        self.run.fill(0.0);
        self.run[0] = chance;
    }

    /// Plays one more epoch.
    pub fn step(&mut self, odds: &EpochOdds, has_new_leader: bool) {
        let EpochOdds { p_correct_leader: leader, p_certify: each, .. } = *odds;
        let (idle, running) = (self.run[0], self.run[1..].iter().sum::<f64>());
        let (begins, goes_on) = match has_new_leader || leader >= 1.0 {
            true => (leader, leader),
            false => (0.0, 1.0),
        };
        for length in (2..self.run.len()).rev() {
            self.run[length] = self.run[length - 1] * goes_on * each;
        }
        self.run[1] = idle * begins + running * goes_on * (1.0 - each);
        self.run[0] = idle * (1.0 - begins) + running * (1.0 - goes_on);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Odds;

    const PAPER: Setting = Setting {
        n: 500,
        f: 50,
        q: 49,
        kappa: 5,
        synchrony: false,
        p_sample: 0.134_164,
        p_vote: 0.1421,
        p_prop: 0.012,
        committee: None,
    };

    fn after(epochs: u32, tenure: u32, setting: &Setting) -> f64 {
        let (odds, mut stall) = (EpochOdds::new(setting, 0).unwrap(), StallOdds::new(6));
        (0..epochs).for_each(|epoch| stall.step(&odds, epoch % tenure == 0));
        stall.chance()
    }

    #[test]
    fn with_a_tenure_of_one_it_is_what_calc_gives() {
        for epochs in [6, 7, 20, 100] {
            let calculated = 1.0 - Odds::new(PAPER).unwrap().p_commit_within(epochs).unwrap();
            assert!((after(epochs, 1, &PAPER) / calculated - 1.0).abs() < 0.01, "{epochs}");
        }
    }

    #[test]
    fn a_faulty_leader_costs_its_whole_tenure() {
        assert!((after(1000, 1000, &PAPER) - 0.1).abs() < 1e-6);
        assert!((after(2000, 1000, &PAPER) - 0.01).abs() < 1e-6);
    }

    #[test]
    fn a_block_that_reaches_nobody_is_not_expected_to_commit() {
        let unheard = Setting { p_sample: 0.0, p_prop: 0.0, ..PAPER };
        assert!(after(500, 1, &unheard) > 0.999);
        assert_eq!(EpochOdds::new(&unheard, 0).unwrap().epochs_to_hear, u64::MAX);
    }
}
