//! One block or one replica in detail, for the terminal UI's inspector.

use super::snapshot::{block, name, replicas, state};
use crate::engine::Engine;
use qscale_chaos::Director;
use qscale_node::agent::Files;
use qscale_protocol::driver::{Answer, Inspection, Query};
use qscale_protocol::{KAPPAS, NodeId};
use qscale_tui as tui;

const LOG_LINES: usize = 40;

pub fn inspect_block(director: &Director, hash: &str) -> Result<tui::BlockDetail, String> {
    if let Some(log) = director.observer().external() {
        return super::external::inspect_value(log, hash);
    }
    let mut recent = director.observer().blocks().recent();
    let view = recent
        .find(|view| name(&view.header.block.hash) == hash)
        .ok_or("that block is no longer among the recent ones")?;
    let (hash, parent) = (view.header.block.hash.to_string(), view.header.parent.to_string());
    Ok(tui::BlockDetail {
        block: tui::Block { hash, parent, ..block(director, view, &view.committers) },
        voters: replicas(&view.voters),
        holders: replicas(&view.holders),
        committed_by: replicas(&view.committers),
    })
}

pub fn inspect_replica(engine: &mut Engine, node: u32) -> Result<tui::ReplicaDetail, String> {
    // One that is down cannot be asked, and is shown as last seen.
    let inspection = match engine.ask(Some(node), Query::Inspect) {
        Ok(Answer::Inspect(inspection)) => Some(inspection),
        _ => None,
    };
    // If its host does not answer, the last copy is shown.
    let _ = engine.refresh(Files::Journal(NodeId(node)));
    let (node, journal) = (NodeId(node), engine.folder().journal(NodeId(node)));
    let lines: Vec<_> = journal.lines().collect();
    let detail = replica_detail(engine.director(), node, inspection, &lines)?;
    let (pid, address) = (engine.fleet().pid(node), engine.fleet().address(node));
    let address = address.map_or(detail.address.clone(), |address| address.to_string());
    let address = match engine.fleet().other_host(node) {
        Some(host) => format!("{address} on {host}"),
        None => address,
    };
    Ok(tui::ReplicaDetail { pid, address, ..detail })
}

/// All but its process and its address.
pub fn replica_detail(
    director: &Director,
    node: NodeId,
    inspection: Option<Inspection>,
    lines: &[&str],
) -> Result<tui::ReplicaDetail, String> {
    let scenario = director.script();
    let view = director.observer().nodes().get(node.index()).ok_or("there is no such replica")?;
    let lock = inspection.as_ref().map(|inspection| name(&inspection.certified.hash));
    // The observer follows only the ledgers of correct replicas.
    let place = usize::from(scenario.protocol.kappa - KAPPAS.start());
    let committed = inspection.as_ref().and_then(|inspection| inspection.tips.get(place));
    let committed = committed.unwrap_or(&view.committed);
    let says = director.observer().external().and_then(|log| Some(log.state(node)?.words()));
    Ok(tui::ReplicaDetail {
        pid: None,
        address: says.unwrap_or_default(),
        state: state(view),
        behaviour: view.role.map(|role| scenario.byzantine[role].does.to_string()),
        certified: tui::Tip { height: view.certified.0, hash: lock.unwrap_or_default() },
        committed: tui::Tip { height: committed.height.0, hash: name(&committed.hash) },
        pool: inspection.as_ref().map_or(0, |inspection| inspection.pool),
        peers_heard: inspection.as_ref().map_or(0, |inspection| inspection.heard.len() as u32),
        rejected: view
            .rejected
            .iter()
            .map(|(reason, count)| (reason.name().into(), *count))
            .collect(),
        log: lines[lines.len().saturating_sub(LOG_LINES)..]
            .iter()
            .map(ToString::to_string)
            .collect(),
    })
}
