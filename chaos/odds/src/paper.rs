//! The paper's figures, computed again and set beside what it prints.

use std::fmt;

use serde::Serialize;

use crate::error::Error;
use crate::limits::KAPPAS;
use crate::odds::TARGETS;
use crate::safety::{self, Violation, depth};
use crate::tails::{ln_hypergeometric_tail, log2};
use crate::{Odds, Setting, committee, gossip};
use qscale_report::words::{amount, chance, power_of_two};

const N: u32 = 500;

/// The table of communication and κ: q, f, messages per epoch, and κ for each target.
const PRINTED_KAPPAS: [(u32, u32, f64, [u32; 3]); 6] = [
    (49, 50, 13_640.0, [5, 9, 13]),
    (49, 75, 13_640.0, [7, 13, 18]),
    (74, 50, 13_678.0, [3, 5, 7]),
    (74, 75, 13_678.0, [4, 7, 9]),
    (98, 50, 13_715.0, [3, 4, 5]),
    (98, 75, 13_715.0, [3, 5, 6]),
];
/// The table of static committees: n, f, size and log₂ of the violation.
const PRINTED_COMMITTEES: [(u32, u32, u32, f64); 8] = [
    (500, 200, 300, -23.0),
    (500, 200, 325, -33.0),
    (500, 200, 350, -50.0),
    (500, 200, 375, -87.0),
    (1000, 400, 550, -49.0),
    (1000, 400, 575, -55.0),
    (1000, 400, 600, -73.0),
    (1000, 400, 625, -81.0),
];
/// The evaluation under synchrony: each f, and the κ for 2⁻³⁰ where the text gives one.
const PRINTED_SYNCHRONY: [(u32, Option<u32>); 3] = [(100, None), (150, None), (200, Some(7))];
/// The gossip example: the fewest holders that the bound covers, the bound, and the exact chance.
const PRINTED_GOSSIP: (u32, f64, f64) = (76, 0.0298, 0.999_999_999_95);

/// The stated p_vote, as a multiple of q/n.
const PARTIAL_SYNCHRONY_FACTOR: f64 = 1.45;
const SYNCHRONY_FACTOR: f64 = 1.9;

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Paper {
    pub partial_synchrony: Vec<KappaRow>,
    pub synchrony: Vec<SynchronyRow>,
    pub committees: Vec<CommitteeRow>,
    pub gossip: GossipRow,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Compared<T> {
    pub computed: T,
    pub printed: T,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct KappaRow {
    pub q: u32,
    pub f: u32,
    pub messages_per_epoch: Compared<f64>,
    /// For 2⁻¹⁰, 2⁻²⁰ and 2⁻³⁰.
    pub kappa_for: Compared<[Option<u32>; 3]>,
    /// The values of p_vote·n/q, from 1 to 2 in steps of 0.01, that give every κ printed for this q.
    pub matching_factors: Vec<f64>,
    /// The patient minority's time at the κ printed for 2⁻³⁰.
    pub epochs_to_fork: Option<f64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct SynchronyRow {
    pub f: u32,
    pub p_certify: f64,
    pub p_lucky: f64,
    /// For 2⁻³⁰.
    pub kappa: Compared<Option<u32>>,
    /// At the computed κ.
    pub violation_log2: Option<f64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct CommitteeRow {
    /// From a search over all integer thresholds.
    pub best: crate::Committee,
    /// From the paper's search over fractions of the size in steps of 0.01.
    pub grid_violation_log2: Compared<Option<f64>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct GossipRow {
    /// The fewest for which the bound is positive.
    pub holders: Compared<u32>,
    pub bound: Compared<f64>,
    pub exact: Compared<f64>,
}

/// Computes the paper's tables and examples from the parameters that it states.
pub fn paper() -> Result<Paper, Error> {
    Ok(Paper {
        partial_synchrony: PRINTED_KAPPAS.into_iter().map(kappa_row).collect::<Result<_, _>>()?,
        synchrony: PRINTED_SYNCHRONY.into_iter().map(synchrony_row).collect::<Result<_, _>>()?,
        committees: PRINTED_COMMITTEES.into_iter().map(committee_row).collect::<Result<_, _>>()?,
        gossip: gossip_row()?,
    })
}

fn setting(q: u32, f: u32, kappa: u32, synchrony: bool, factor: f64) -> Setting {
    let n = f64::from(N);
    let (p_sample, p_vote) = (3.0 / n.sqrt(), factor * f64::from(q) / n);
    let p_prop = if synchrony { 10.0 } else { 6.0 } / n;
    Setting { n: N, f, q, kappa, synchrony, p_sample, p_vote, p_prop, committee: None }
}

fn kappas(setting: &Setting) -> [Option<u32>; 3] {
    let (mut violation, ln_lucky) = (Violation::new(setting), safety::ln_lucky(setting));
    TARGETS.map(|bits| violation.kappa_for(setting, ln_lucky, bits))
}

fn kappa_row((q, f, messages, printed): (u32, u32, f64, [u32; 3])) -> Result<KappaRow, Error> {
    let odds = Odds::new(setting(q, f, printed[2], false, PARTIAL_SYNCHRONY_FACTOR))?;
    let matches = |&factor: &f64| {
        PRINTED_KAPPAS.iter().filter(|row| row.0 == q).all(|&(_, f, _, printed)| {
            kappas(&setting(q, f, printed[2], false, factor)) == printed.map(Some)
        })
    };
    Ok(KappaRow {
        q,
        f,
        messages_per_epoch: Compared { computed: odds.messages_per_epoch, printed: messages },
        kappa_for: Compared { computed: kappas(odds.setting()), printed: printed.map(Some) },
        matching_factors: (100..=200).map(|step| f64::from(step) / 100.0).filter(matches).collect(),
        epochs_to_fork: odds.epochs_to_fork,
    })
}

fn synchrony_row((f, printed): (u32, Option<u32>)) -> Result<SynchronyRow, Error> {
    let deepest = setting(49, f, *KAPPAS.end(), true, SYNCHRONY_FACTOR);
    let [.., computed] = kappas(&deepest);
    let odds = Odds::new(Setting { kappa: computed.unwrap_or(deepest.kappa), ..deepest })?;
    Ok(SynchronyRow {
        f,
        p_certify: odds.p_certify,
        p_lucky: odds.p_lucky,
        kappa: Compared { computed, printed },
        violation_log2: odds.violation_log2,
    })
}

fn committee_row((n, f, size, printed): (u32, u32, u32, f64)) -> Result<CommitteeRow, Error> {
    let best = committee(n, f, size)?;
    // The paper's distribution functions include ⌊size·o⌋, so its threshold is one more than that.
    let on_grid = (0..=100).map(|step| size * step / 100 + 1).rfind(|&t| t <= best.threshold);
    let computed = on_grid.and_then(|t| log2(ln_hypergeometric_tail(n, f, size, t)));
    Ok(CommitteeRow { best, grid_violation_log2: Compared { computed, printed: Some(printed) } })
}

fn gossip_row() -> Result<GossipRow, Error> {
    let (p, rounds) = (10.0 / f64::from(N), 4);
    let holders = (1..N).find(|&holders| gossip::bound(N, p, holders, rounds) > 0.0).unwrap_or(N);
    let spread = gossip::spread(N, p, holders, rounds)?;
    let (printed, bound, exact) = PRINTED_GOSSIP;
    Ok(GossipRow {
        holders: Compared { computed: holders, printed },
        bound: Compared { computed: spread.bound, printed: bound },
        exact: Compared { computed: spread.exact, printed: exact },
    })
}

impl Paper {
    fn write_kappas(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "Partial synchrony, n={N}, p_vote={PARTIAL_SYNCHRONY_FACTOR}·q/n")?;
        writeln!(f, "            messages        κ for 2^-10, -20, -30   matching     epochs")?;
        writeln!(f, "   q    f   here    paper   here        paper       factor      to fork")?;
        for row in &self.partial_synchrony {
            let factors = match row.matching_factors[..] {
                [] => "none".to_owned(),
                [only] => format!("{only:.2}"),
                [first, .., last] => format!("{first:.2}-{last:.2}"),
            };
            writeln!(
                f,
                "{:>4} {:>4}   {:<7} {:<7} {:<11} {:<11} {factors:<9} {:>9}",
                row.q,
                row.f,
                amount(row.messages_per_epoch.computed),
                amount(row.messages_per_epoch.printed),
                row.kappa_for.computed.map(depth).join(", "),
                row.kappa_for.printed.map(depth).join(", "),
                row.epochs_to_fork.map_or("never".into(), amount),
            )?;
        }
        writeln!(f, "The paper's κ come out exactly when p_vote·n/q is the matching factor.")?;
        writeln!(
            f,
            "Epochs to fork estimates a patient adversary with ideal leaders, at the paper's κ for 2^-30."
        )?;
        writeln!(f, "Bytes depend on the encoding, so a run measures them instead.\n")
    }

    fn write_synchrony(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "Synchrony, n={N}, q=49, p_vote={SYNCHRONY_FACTOR}·q/n")?;
        writeln!(f, "   f   p_certify   p_lucky    κ for 2^-30   violation   paper's κ")?;
        for row in &self.synchrony {
            writeln!(
                f,
                "{:>4}   {:<11} {:<10} {:<13} {:<11} {}",
                row.f,
                chance(row.p_certify),
                chance(row.p_lucky),
                depth(row.kappa.computed),
                power_of_two(row.violation_log2),
                row.kappa.printed.map_or("-".into(), |kappa| kappa.to_string()),
            )?;
        }
        writeln!(f)
    }

    fn write_committees(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "Static committee, with the chance of a stall under 2^-30")?;
        writeln!(f, "   n    f  size   threshold   violation   on a 0.01 grid   paper")?;
        for CommitteeRow { best, grid_violation_log2: grid } in &self.committees {
            writeln!(
                f,
                "{:>4} {:>4} {:>5}   {:<11} {:<11} {:<16} {}",
                best.n,
                best.f,
                best.size,
                best.threshold,
                power_of_two(best.violation_log2),
                power_of_two(grid.computed),
                grid.printed.map_or("-".into(), |log2| format!("2^{log2}")),
            )?;
        }
        writeln!(f, "The paper searches the grid; a search over integers does better.\n")
    }
}

impl fmt::Display for Paper {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.write_kappas(f)?;
        self.write_synchrony(f)?;
        self.write_committees(f)?;
        let GossipRow { holders, bound, exact } = self.gossip;
        writeln!(f, "Gossip, n={N}, p=10/n, 4 rounds      here            paper")?;
        writeln!(
            f,
            "  fewest holders for the bound       {:<15} {}",
            holders.computed, holders.printed
        )?;
        writeln!(
            f,
            "  all receive it, the bound          {:<15.4} {}",
            bound.computed, bound.printed
        )?;
        write!(
            f,
            "  all receive it, exactly            {:<15.12} {}",
            exact.computed, exact.printed
        )
    }
}
