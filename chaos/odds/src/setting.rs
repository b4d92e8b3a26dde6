//! The parameters that the odds depend on.

use serde::{Deserialize, Serialize};

use crate::error::{Error, probability, within};
use crate::limits::{KAPPAS, MAX_N};

/// Protocol parameters with every default resolved, and the number of faulty replicas to assume.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Setting {
    pub n: u32,
    /// May exceed what the model tolerates: that earns a warning, not an error.
    pub f: u32,
    pub q: u32,
    pub kappa: u32,
    /// The synchronous model, rather than partial synchrony.
    pub synchrony: bool,
    pub p_sample: f64,
    pub p_vote: f64,
    pub p_prop: f64,
    /// The size of a static committee. All its members vote, so `p_vote` and `p_sample` are unused.
    pub committee: Option<u32>,
}

impl Setting {
    pub(crate) fn validate(&self) -> Result<(), Error> {
        within("n", self.n, 1..=MAX_N)?;
        within("f", self.f, 0..=self.n)?;
        if let Some(size) = self.committee {
            within("committee", size, 1..=self.n)?;
        }
        within("q", self.q, 1..=self.committee.unwrap_or(self.n))?;
        within("kappa", self.kappa, KAPPAS)?;
        probability("p_sample", self.p_sample)?;
        probability("p_vote", self.p_vote)?;
        probability("p_prop", self.p_prop)
    }

    /// Expected messages in an epoch, counted as the paper does.
    pub(crate) fn messages_per_epoch(&self) -> f64 {
        let n = f64::from(self.n);
        let gossip = 3.0 * n * n * self.p_prop;
        let sample = n * self.p_sample;
        match self.committee {
            // A proposal to each member and a vote back.
            Some(size) => 2.0 * f64::from(size) + gossip,
            None => sample + sample * sample + n * self.p_vote + gossip,
        }
    }

    /// The least q at which any two quorums share a correct replica.
    pub(crate) fn intersecting_quorum(&self) -> u32 {
        (self.committee.unwrap_or(self.n) + self.f) / 2 + 1
    }
}
