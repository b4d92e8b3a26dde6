//! How many rounds gossip alone takes to bring one proposal to everyone.

use super::{Section, compare, scenario, share, with_interval};
use crate::{Error, parallel};
use qscale_chaos::{Director, Simulator};
use qscale_odds::spread;
use qscale_protocol::NodeId;
use qscale_report::chart::{Axis, Chart, Colour};

const N: u32 = 500;
const TRIALS: u64 = 200;
const ROUNDS: std::ops::RangeInclusive<u32> = 3..=7;
/// The default under synchrony, and under partial synchrony.
const CHANCES: [(f64, Colour); 2] = [(0.02, Colour::Blue), (0.012, Colour::Orange)];

/// The rounds of gossip after which all held the proposal, if that is within [`ROUNDS`].
fn rounds_to_cover(p: f64, seed: u64) -> Result<Option<u32>, Error> {
    // Replica 0 leads throughout, proposes once, and has no sample to send it to.
    let mut director = Director::new(scenario(&format!(
        "n={N} seed={seed} protocol.p_prop={p} protocol.p_sample=0 protocol.tenure=100 \
         protocol.leaders=round-robin byzantine.0.who=0 byzantine.0.does=silent-leader \
         byzantine.0.from=2"
    ))?);
    let mut simulator = Simulator::new(&director);
    // It proposes in round 1 and first gossips in round 2, which others read in round 3.
    for round in 1..=ROUNDS.end() + 2 {
        director.step(&mut simulator)?;
        let mut replicas = (0..N).filter_map(|id| simulator.replica(NodeId(id)));
        if replicas.all(|replica| replica.highest_proposal().is_some()) {
            return Ok(Some(round.saturating_sub(2)));
        }
    }
    Ok(None)
}

pub fn measure() -> Result<Section, Error> {
    let title = format!("Gossip from one holder reaches all {N} replicas");
    let shares = Axis::linear("share of trials").between(0.0, 1.0);
    let mut chart = Chart::new(title, Axis::whole("rounds"), shares);
    let (seeds, mut rows) = (Vec::from_iter(1..=TRIALS), Vec::new());
    for (p, colour) in CHANCES {
        let took = parallel::try_map(&seeds, |seed| rounds_to_cover(p, *seed))?;
        let mut pairs = Vec::new();
        for rounds in ROUNDS {
            let covered = took.iter().flatten().filter(|took| **took <= rounds).count();
            let (odds, point) =
                (spread(N, p, 1, rounds)?, share(rounds.into(), covered, took.len())?);
            pairs.push((odds.exact, point));
            let figures = [odds.bound, odds.exact].map(|chance| format!("{chance:.3}"));
            let setting = [p.to_string(), rounds.to_string()];
            rows.push([&setting[..], &figures, &[with_interval(point, 3)]].concat());
        }
        compare(&mut chart, &format!("p_prop = {p}"), colour, &pairs);
    }
    Ok(Section {
        title: "Gossip",
        method: format!(
            "The chance that all {N} replicas hold a proposal that one had, in {TRIALS} trials."
        ),
        plots: vec![("gossip.svg", chart)],
        columns: &["`p_prop`", "rounds", "the paper's bound", "exact", "measured"],
        rows,
    })
}
