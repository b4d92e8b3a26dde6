//! What the terminal UI is shown of another team's nodes, in the place of what only QScale has.

use super::snapshot::{name, replicas};
use qscale_chaos::Observer;
use qscale_chaos::external::excerpt;
use qscale_chaos::observer::{ExternalLog, ValueView};
use qscale_tui as tui;

/// Enough to fill a tall screen.
const VALUES: usize = 64;
/// Two of them must leave room for the hint on how to go on.
const VALUE_CHARS: usize = 24;

pub(super) fn adapt(snapshot: tui::Snapshot, observer: &Observer) -> tui::Snapshot {
    let Some(log) = observer.external() else { return snapshot };
    tui::Snapshot {
        q: 0,
        kappa: 0,
        view_kappa: 0,
        ideal_crypto: false,
        leader: observer.named_leader().map_or(u32::MAX, |leader| leader.0),
        next_leader: u32::MAX,
        blocks: log.values().rev().take(VALUES).map(block).collect(),
        why: rivals(observer).unwrap_or(snapshot.why),
        ..snapshot
    }
}

/// The values behind the letters of a violation. The banner has only their hashes.
pub(super) fn rivals(observer: &Observer) -> Option<String> {
    let (log, sides) = (observer.external()?, observer.lettered_sides());
    let shown = |side: usize| {
        let view = log.values().find(|view| view.header.block.hash == sides[side].0)?;
        Some(excerpt(&view.shown, VALUE_CHARS))
    };
    (sides.len() >= 2).then_some(())?;
    Some(format!("A is \"{}\", and B is \"{}\".", shown(0)?, shown(1)?))
}

fn block(view: &ValueView) -> tui::Block {
    tui::Block {
        hash: name(&view.header.block.hash),
        parent: name(&view.header.parent),
        height: view.header.block.height.0,
        epoch: view.header.block.epoch.0,
        txs: view.header.transactions,
        status: tui::BlockStatus::Committed,
        committed_by: view.committers.len(),
        ..tui::Block::default()
    }
}

pub(super) fn inspect_value(log: &ExternalLog, hash: &str) -> Result<tui::BlockDetail, String> {
    let view = log.values().rfind(|view| name(&view.header.block.hash) == hash);
    let view = view.ok_or("that value is no longer among the recent ones")?;
    Ok(tui::BlockDetail {
        block: tui::Block { hash: view.shown.clone(), ..block(view) },
        committed_by: replicas(&view.committers),
        ..tui::BlockDetail::default()
    })
}
