//! The seeded transactions of `[load]`.

use qscale_protocol::{AppPanic, Draws, Hasher, Round, Transaction};
use qscale_scenario::Script;

/// This round's third of the epoch's transactions, each with a draw that picks its replica.
pub fn transactions(script: &Script, round: Round) -> Result<Vec<(u64, Transaction)>, AppPanic> {
    let epoch = round.epoch().0;
    let Some(load) = script.load_in(epoch) else { return Ok(Vec::new()) };
    let mut draws = Draws::new(Hasher::new("qscale/load").with(&(script.seed, round)).finish());
    let numbers = (round.phase() as u64..load.per_epoch.into()).step_by(3);
    numbers
        .map(|number| {
            // The epoch and the number make it unique; a scenario allows no size too small for them.
            let own = script.catalog.app().transaction(epoch << 32 | number, &mut draws)?;
            let bytes = own.unwrap_or_else(|| {
                let mut bytes = [epoch.to_le_bytes(), number.to_le_bytes()].concat();
                bytes.resize(load.size as usize, 0);
                draws.fill(&mut bytes[16..]);
                bytes
            });
            Ok((draws.word(), Transaction::new(bytes)))
        })
        .collect()
}
