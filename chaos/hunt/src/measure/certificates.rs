//! How often the correct replicas certify a block, and how often half of a split does.

use super::{Section, compare, scenario, share, silent, with_interval};
use crate::{Error, parallel};
use qscale_chaos::{Simulator, weakest_setting};
use qscale_odds::Odds;
use qscale_report::chart::{Axis, Chart, Colour, Point};

const N: u32 = 500;
const FAULTY: [u32; 5] = [0, 50, 75, 125, 166];
const EPOCHS: u32 = 600;

/// The share of proposals that got q votes while only `voters` replicas took part.
fn rate(f: u32, voters: u32) -> Result<Point, Error> {
    let absent = N - voters;
    let report = Simulator::run(&scenario(&format!("n={N} epochs={EPOCHS} {}", silent(absent)))?);
    let proposed = || report.timeline.iter().filter(|epoch| epoch.leader >= absent);
    let certified = proposed().filter(|epoch| epoch.votes >= report.q);
    share(f.into(), certified.count(), proposed().count())
}

pub fn measure() -> Result<Section, Error> {
    let base = scenario(&format!("n={N}"))?;
    let results = parallel::try_map(&FAULTY, |&f| {
        let odds = Odds::new(weakest_setting(&base, f))?;
        Ok([(odds.p_certify, rate(f, N - f)?), (odds.p_lucky, rate(f, (N + f) / 2)?)])
    })?;
    let title = format!("Proposals that get q={} votes at n={N}", base.protocol.q);
    let shares = Axis::linear("share of proposals").between(0.0, 1.0);
    let mut chart = Chart::new(title, Axis::whole("faulty replicas, f"), shares);
    let kinds = [("from n−f correct replicas", Colour::Blue), ("lucky: from (n+f)/2", Colour::Red)];
    for (kind, (name, colour)) in kinds.into_iter().enumerate() {
        compare(&mut chart, name, colour, &results.iter().map(|of| of[kind]).collect::<Vec<_>>());
    }
    let rows = FAULTY.iter().zip(results).map(|(f, pairs)| {
        let cells = pairs.map(|(odds, point)| [format!("{odds:.3}"), with_interval(point, 3)]);
        [vec![f.to_string()], cells.concat()].concat()
    });
    Ok(Section {
        title: "Certificates",
        method: format!(
            "n={N} with the default parameters, {EPOCHS} epochs for each figure. All are silent but \
             n−f replicas, or for a lucky certificate ⌊(n+f)/2⌋."
        ),
        plots: vec![("certificates.svg", chart)],
        columns: &["f", "`p_certify`", "measured", "`p_lucky`", "measured"],
        rows: rows.collect(),
    })
}
