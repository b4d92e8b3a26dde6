//! All the figures for one setting.

use std::collections::BTreeMap;
use std::fmt;

use serde::{Deserialize, Serialize};

use crate::error::{Error, within};
use crate::limits::MAX_EPOCHS;
use crate::liveness;
use crate::patient::{Patient, epochs_to_fork, patient};
use crate::safety::{self, Violation, depth};
use crate::setting::Setting;
use crate::tails::log2;
use qscale_report::words::{amount, chance, power_of_two};

/// The paper's three targets, in bits.
pub(crate) const TARGETS: [u32; 3] = [10, 20, 30];
/// `commit_within` is given at these multiples of the quickest possible commit.
const HORIZONS: [u32; 4] = [1, 2, 5, 10];
/// An attack that works half the time is not being prevented.
const UNPROTECTED_LOG2: f64 = -1.0;
/// Under this, most epochs fail and runs of κ+1 certificates all but vanish.
const RARELY_CERTIFIES: f64 = 0.5;

/// The odds of one setting. Its JSON is that of `calc --json`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Odds {
    #[serde(flatten)]
    setting: Setting,
    pub messages_per_epoch: f64,
    /// The chance that the correct replicas alone give a block q votes.
    pub p_certify: f64,
    /// The chance of q votes from a group that should be too small to certify.
    pub p_lucky: f64,
    /// Whether a violation is impossible within the model, not merely unlikely.
    pub deterministic: bool,
    /// The chance of conflicting commits in one attempt, at most 0; `None` if deterministic.
    pub violation_log2: Option<f64>,
    /// The patient minority's time if every leader were where it needs one; `None` if quorums
    /// intersect, and for a committee.
    pub epochs_to_fork: Option<f64>,
    /// The same attack with the leaders as they come, which is what runs show.
    pub patient: Option<Patient>,
    /// The least κ for a violation of at most 2^−key; `None` if no κ is enough.
    pub kappa_for: BTreeMap<String, Option<u32>>,
    /// The mean wait for a commit after a stall, with faulty replicas silent; `None` if endless.
    pub epochs_to_commit: Option<f64>,
    /// The mean rounds from a block's proposal to its commit, with faulty replicas silent.
    pub latency_rounds: Option<f64>,
    /// [`Odds::p_commit_within`] at a few horizons.
    pub commit_within: Vec<CommitChance>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct CommitChance {
    pub epochs: u32,
    pub probability: f64,
}

impl Odds {
    pub fn new(setting: Setting) -> Result<Odds, Error> {
        setting.validate()?;
        let p_certify = liveness::p_certify(&setting);
        let ln_lucky = safety::ln_lucky(&setting);
        let mut violation = Violation::new(&setting);
        let violation_log2 = log2(violation.ln(&setting, ln_lucky, setting.kappa));
        let kappa_for =
            TARGETS.map(|bits| (bits.to_string(), violation.kappa_for(&setting, ln_lucky, bits)));
        let commit_within = HORIZONS.map(|multiple| {
            let epochs = multiple * (setting.kappa + 2);
            let probability = liveness::p_commit_within(&setting, p_certify, epochs);
            CommitChance { epochs, probability }
        });
        Ok(Odds {
            setting,
            messages_per_epoch: setting.messages_per_epoch(),
            p_certify,
            p_lucky: ln_lucky.exp(),
            deterministic: violation_log2.is_none(),
            violation_log2,
            epochs_to_fork: epochs_to_fork(&setting),
            patient: patient(&setting),
            kappa_for: kappa_for.into(),
            epochs_to_commit: liveness::epochs_to_commit(&setting, p_certify),
            latency_rounds: liveness::latency_rounds(&setting, p_certify),
            commit_within: commit_within.into(),
        })
    }

    pub fn setting(&self) -> &Setting {
        &self.setting
    }

    /// The chance of a commit within `epochs` of a stall's end, with faulty replicas silent.
    pub fn p_commit_within(&self, epochs: u32) -> Result<f64, Error> {
        within("epochs", epochs, 0..=MAX_EPOCHS)?;
        Ok(liveness::p_commit_within(&self.setting, self.p_certify, epochs))
    }

    /// What the safety figure is and what it does not cover, in one or two sentences.
    pub fn summary(&self) -> String {
        let Setting { n, f, q, kappa, synchrony, committee, .. } = self.setting;
        let given = format!("With {f} of {n} replicas faulty");
        let quorum = self.setting.intersecting_quorum();
        if q >= quorum {
            return format!(
                "{given}, any two quorums of {q} share a correct replica, so safety is \
                 deterministic however long the network misbehaves."
            );
        }
        let figure = power_of_two(self.violation_log2);
        let timely = "while every message arrives within its round";
        let claim = match (committee, synchrony) {
            (Some(size), false) => format!(
                "the chance of drawing a committee of {size} that can fork is {figure}, whatever κ"
            ),
            (Some(size), true) => format!(
                "the chance of conflicting commits under a committee of {size} is {figure} {timely}"
            ),
            (None, false) if self.violation_log2.is_some_and(|log2| log2 >= 0.0) => {
                format!("nothing bounds the chance of conflicting commits at κ={kappa}")
            }
            (None, false) => format!(
                "the chance of conflicting commits at κ={kappa} is at most {figure} per attempt, \
                 which holds for short asynchrony only"
            ),
            (None, true) => format!(
                "the chance of conflicting commits at κ={kappa} is {figure} per attempt, which \
                 holds only {timely}"
            ),
        };
        let voters = committee.unwrap_or(n);
        let remedy = if quorum + f <= voters {
            format!("use deterministic quorums (q ≥ {quorum})")
        } else if quorum <= voters {
            format!("use deterministic quorums (q ≥ {quorum}), which so many faulty can stall")
        } else {
            "lower f, as deterministic quorums do not exist with so many faulty".to_owned()
        };
        match self.patient {
            Some(Patient { epochs, .. }) => format!(
                "{given}, {claim}. An adversary that keeps control of the network can retry, and \
                 forks in an estimated {} epochs; to rule that out, {remedy}.",
                amount(epochs)
            ),
            None => format!("{given}, {claim}. For a guarantee, {remedy}."),
        }
    }

    /// A sentence for each way in which the setting is useless: it protects nothing, or it cannot
    /// certify.
    pub fn warning(&self) -> Option<String> {
        let Setting { n, f, q, kappa, .. } = self.setting;
        let mut sentences = Vec::new();
        if self.violation_log2.is_some_and(|log2| log2 >= UNPROTECTED_LOG2) {
            sentences.push(format!(
                "This setting protects nothing against {f} faulty replicas of {n}: at q={q} and \
                 κ={kappa} the bound on conflicting commits is {}.",
                chance(self.violation_log2.map_or(0.0, f64::exp2))
            ));
        }
        if self.p_certify == 0.0 {
            sentences.push(format!(
                "This setting cannot certify a block if {f} of {n} replicas are silent: the rest \
                 never give {q} votes."
            ));
        } else if self.p_certify < RARELY_CERTIFIES {
            sentences.push(format!(
                "This setting can hardly certify a block if {f} of {n} replicas are silent: the \
                 rest give {q} votes with probability {}.",
                chance(self.p_certify)
            ));
        }
        (!sentences.is_empty()).then(|| sentences.join(" "))
    }
}

impl fmt::Display for Odds {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Setting { n, f, q, kappa, p_sample, p_vote, p_prop, .. } = self.setting;
        let model = if self.setting.synchrony { "synchrony" } else { "partial synchrony" };
        writeln!(out, "n={n} f={f} q={q} κ={kappa}, {model}")?;
        match self.setting.committee {
            Some(size) => writeln!(out, "committee={size} p_prop={p_prop:.4}\n")?,
            None => {
                writeln!(out, "p_sample={p_sample:.4} p_vote={p_vote:.4} p_prop={p_prop:.4}\n")?
            }
        }
        let mut row = |name: &str, value: String| writeln!(out, "  {name:<32}{value}");
        row("messages per epoch", amount(self.messages_per_epoch))?;
        row("certificate from correct votes", chance(self.p_certify))?;
        row("lucky certificate", chance(self.p_lucky))?;
        row("violation, one attempt", power_of_two(self.violation_log2))?;
        if let Some((patient, ideal)) = self.patient.zip(self.epochs_to_fork) {
            row("epochs to fork, estimated", amount(patient.epochs))?;
            row("the same with ideal leaders", amount(ideal))?;
        }
        for (bits, &kappa) in &self.kappa_for {
            row(&format!("κ for 2^-{bits}"), depth(kappa))?;
        }
        row("epochs to commit, mean", self.epochs_to_commit.map_or("never".into(), amount))?;
        row("rounds from proposal to commit", self.latency_rounds.map_or("never".into(), amount))?;
        for CommitChance { epochs, probability } in &self.commit_within {
            row(&format!("commit within {epochs} epochs"), chance(*probability))?;
        }
        write!(out, "\n{}", self.summary())?;
        self.warning().map_or(Ok(()), |warning| write!(out, "\nwarning: {warning}"))
    }
}
