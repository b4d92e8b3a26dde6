//! A scenario with every default filled in.

use crate::fault::Dice;
use crate::keyword::keywords;
use crate::{ByzantineEntry, Catalog, CommitRule, Crypto, FaultEntry, Host, Leaders, Load};
use crate::{Protocol, Safety};
use qscale_protocol::crypto::Scheme;
use qscale_protocol::{self as protocol, Draws, Epoch, Params, Probability, Rules};
use std::time::Duration;

/// Everything that decides a run. Replica ids are `0..n` and epochs count from 1.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Script {
    pub n: u32,
    /// At most `i64::MAX`, the largest integer of TOML.
    pub seed: u64,
    /// `None` runs until stopped.
    pub epochs: Option<u64>,
    /// Network faults begun earlier end as this epoch begins.
    pub gst: Option<u64>,
    pub protocol: Protocol,
    /// If the replicas are another team's nodes. `protocol` then has its defaults, and means nothing.
    pub node: Option<crate::NodeSettings>,
    pub host: Host,
    pub load: Option<Load>,
    /// What a resumed run submitted before its `load` was changed. It counts only beside a `load`.
    pub earlier_load: Vec<Load>,
    pub byzantine: Vec<ByzantineEntry>,
    pub faults: Vec<FaultEntry>,
    pub nemesis: Option<Nemesis>,
    pub expect: Expectations,
    /// The code behind the names of its faults and behaviours.
    pub catalog: Catalog,
}

/// Draws one fault after another. A run adds each to its script and moves `from` to the next, so
/// the scenario that it stores replays those faults and goes on from there.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Nemesis {
    /// Empty for every kind that can be drawn.
    pub kinds: Vec<String>,
    /// The epoch of its next fault.
    pub from: u64,
    /// The first epoch without its faults.
    pub until: Option<u64>,
}

/// What a run must show in order to pass. The last change is the latest of epoch 1, GST, a
/// parameter change, and the start or end of a fault or a Byzantine entry.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Expectations {
    pub safety: Safety,
    pub liveness: Liveness,
    /// Epochs after the last change until all commit anew.
    pub commit_within: Option<u64>,
    /// After the last change, the most epochs that a running correct replica may go without a commit.
    pub max_stall: Option<u64>,
    /// Committed by every running correct replica at the end.
    pub min_height: Option<u64>,
    /// The share of the submitted transactions that is committed at the end.
    pub load_committed: Option<f64>,
    /// Readers with at least this kappa are not misled, even if safety breaks.
    pub safe_at_kappa: Option<u8>,
}

keywords! {
    /// Whether a stall within the model is expected to stay as short as the odds allow.
    Liveness { Holds = "holds", Breaks = "breaks", Any = "any", }
}

impl Nemesis {
    /// Its faults are named with this and a count.
    pub const PREFIX: &str = "nemesis-";
}

impl Default for Nemesis {
    /// It leaves the chain time for its first commits.
    fn default() -> Self {
        Self { kinds: Vec::new(), from: 10, until: None }
    }
}

impl Default for Expectations {
    fn default() -> Self {
        Self {
            safety: Safety::Holds,
            liveness: Liveness::Holds,
            commit_within: None,
            max_stall: None,
            min_height: None,
            load_committed: None,
            safe_at_kappa: None,
        }
    }
}

impl Expectations {
    /// Drops the limits that were chosen for one set of faults, and are unfair under another.
    pub fn forget_goals(&mut self) {
        (self.commit_within, self.max_stall) = (None, None);
        (self.min_height, self.load_committed) = (None, None);
    }
}

impl FaultEntry {
    /// The epochs between its starts and those that it lasts each time, if it repeats.
    pub fn period(&self, script: &Script) -> Option<(u64, u64)> {
        let every = self.every?.epochs(script.round());
        Some((every, self.lasts?.epochs(script.round()).min(every)))
    }

    /// The first epoch from which it is never in force again. GST ends a network fault that began
    /// earlier, and no such fault of any kind starts again after it.
    pub fn end(&self, script: &Script) -> Option<u64> {
        let gst = script.gst.filter(|gst| self.from < *gst);
        let own_end = match self.period(script) {
            Some((every, lasts)) => self.until.into_iter().chain(gst).min().map(|limit| {
                self.from + limit.saturating_sub(self.from + 1) / every * every + lasts
            }),
            None => self.lasts.map(|lasts| self.from + lasts.epochs(script.round())),
        };
        [own_end, self.until, gst.filter(|_| !self.action.is_process())].into_iter().flatten().min()
    }
}

impl Script {
    pub fn with_seed(&self, seed: u64) -> Self {
        Self { seed, ..self.clone() }
    }

    /// The load in force in an epoch.
    pub fn load_in(&self, epoch: u64) -> Option<&Load> {
        let mut loads = self.earlier_load.iter().chain([self.load.as_ref()?]);
        loads.find(|load| (load.from..load.until.unwrap_or(u64::MAX)).contains(&epoch))
    }

    /// The length of a round, against which delays and times are measured.
    pub fn round(&self) -> Duration {
        self.host.round_length()
    }

    /// Dice for drawing a fault. `spare` are the correct replicas that may all fail at once.
    pub fn dice<'a>(&'a self, spare: &'a [u32], draws: Draws) -> Dice<'a> {
        Dice { n: self.n, model: self.protocol.model, host: &self.host, spare, draws }
    }

    /// How many of its faults the nemesis has drawn.
    pub fn nemesis_faults(&self) -> usize {
        let names = self.faults.iter().filter_map(|fault| fault.name.as_ref());
        names.filter(|name| name.starts_with(Nemesis::PREFIX)).count()
    }

    pub fn scheme(&self) -> Scheme {
        match self.host.crypto {
            Crypto::Bls => Scheme::Bls,
            Crypto::Ideal => Scheme::Ideal,
        }
    }

    /// The protocol's parameters, with each probability turned into a threshold.
    pub fn params(&self) -> Params {
        let file = &self.protocol;
        let rules = |q, p_sample, p_vote, p_prop| Rules {
            q,
            p_sample: Probability::new(p_sample),
            p_vote: Probability::new(p_vote),
            p_prop: Probability::new(p_prop),
        };
        let changes = file.changes.iter();
        Params {
            n: self.n,
            seed: self.seed,
            rules: rules(file.q, file.p_sample, file.p_vote, file.p_prop),
            changes: changes
                .map(|c| (Epoch(c.from), rules(c.q, c.p_sample, c.p_vote, c.p_prop)))
                .collect(),
            leaders: match file.leaders {
                Leaders::Random => protocol::Leaders::Random,
                Leaders::RoundRobin => protocol::Leaders::RoundRobin,
            },
            tenure: file.tenure,
            commit_rule: match file.commit_rule {
                CommitRule::Anchored => protocol::CommitRule::Anchored,
                CommitRule::Paper => protocol::CommitRule::Paper,
            },
            forward_votes: file.forward_votes,
            committee: file.committee,
            max_block: file.max_block,
        }
    }

    /// The certified blocks in a row that a commit needs after a stall: κ, and the anchor.
    pub fn blocks_to_commit(&self) -> u64 {
        u64::from(self.protocol.kappa)
            + u64::from(self.protocol.commit_rule == CommitRule::Anchored)
    }
}
