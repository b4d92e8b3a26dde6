//! The pages on one replica or one block.

use ratatui::style::{Style, Stylize};
use ratatui::text::Line;

use super::labels;
use super::paint::{BAD, faint, hanging};
use crate::app::{Detail, Target};
use crate::{BlockDetail, ProcessState, ReplicaDetail, Replicas, Snapshot, Tip};
use qscale_report::words::counted;

/// Columns for a field's name.
const NAME_WIDTH: usize = 14;

type Fields = Vec<(&'static str, String)>;

/// Returns the title and the lines.
pub fn page(
    snapshot: &Snapshot,
    target: &Target,
    detail: Option<&Result<Detail, String>>,
    width: usize,
) -> (String, Vec<Line<'static>>) {
    let title = match target {
        Target::Block(hash) => format!("Block {}", labels::short(hash)),
        Target::Replica(node) => match snapshot.processes.get(*node as usize) {
            Some(twin) if *node >= snapshot.n => format!("Replica {}, second twin", twin.id),
            _ => format!("Replica {node}"),
        },
    };
    let at_kappa = match snapshot.kappa {
        kappa if kappa == snapshot.view_kappa => String::new(),
        kappa => format!(" (at the run's κ={kappa})"),
    };
    let lines = match detail {
        None => vec![faint("Asking…").into()],
        Some(Err(error)) => hanging(Vec::new(), error, Style::new().fg(BAD), width),
        Some(Ok(Detail::Block(detail))) => table(shown(block(detail, &at_kappa), snapshot), width),
        Some(Ok(Detail::Replica(detail))) => {
            let mut lines = table(shown(replica(detail, &at_kappa), snapshot), width);
            lines.extend([Line::default(), "Log, newest first".bold().into()]);
            let entry = |text: &String| hanging(vec![faint("│ ")], text, Style::new(), width);
            lines.extend(detail.log.iter().rev().flat_map(entry));
            lines.extend(detail.log.is_empty().then(|| faint("empty").into()));
            lines
        }
    };
    (title, lines)
}

/// The fields that another team's nodes have, under their names there.
fn shown(fields: Fields, snapshot: &Snapshot) -> Fields {
    let external = |(name, value): (_, String)| match name {
        "address" => (!value.is_empty()).then_some(("says", value)),
        "hash" => Some(("value", value)),
        "state" | "behaviour" | "committed" | "height" | "epoch" | "transactions"
        | "committed by" => Some((name, value)),
        _ => None,
    };
    if snapshot.is_external() { fields.into_iter().filter_map(external).collect() } else { fields }
}

fn table(fields: Fields, width: usize) -> Vec<Line<'static>> {
    let field = |(name, value): (&str, String)| {
        hanging(vec![faint(format!("{name:NAME_WIDTH$}"))], &value, Style::new(), width)
    };
    fields.into_iter().flat_map(field).collect()
}

fn replica(detail: &ReplicaDetail, at_kappa: &str) -> Fields {
    let tip = |tip: &Tip| match tip.hash.as_str() {
        "" => format!("height {}", tip.height),
        hash => format!("height {}, block {hash}", tip.height),
    };
    let pid = detail.pid.map(|pid| format!(", pid {pid}")).unwrap_or_default();
    let behaviour = detail.behaviour.as_ref().map(|does| format!("Byzantine: {does}"));
    let rejected: Vec<_> =
        detail.rejected.iter().map(|(why, count)| format!("{count} {why}")).collect();
    // Only the replica itself knows these.
    let if_running = |figure| match detail.state {
        ProcessState::Running => figure,
        _ => "unknown".to_owned(),
    };
    vec![
        ("state", format!("{}{pid}", labels::state(detail.state))),
        ("address", detail.address.clone()),
        ("behaviour", behaviour.unwrap_or_else(|| "correct".into())),
        ("locked on", tip(&detail.certified)),
        ("committed", tip(&detail.committed) + at_kappa),
        ("pool", if_running(counted(detail.pool, "transaction"))),
        ("heard lately", if_running(counted(detail.peers_heard.into(), "peer"))),
        ("rejected", if rejected.is_empty() { "nothing".into() } else { rejected.join(", ") }),
    ]
}

fn block(detail: &BlockDetail, at_kappa: &str) -> Fields {
    let who = |replicas: &Replicas| match replicas.count {
        0 => "nobody".to_owned(),
        // The spaces let a long list break between ids.
        count => {
            format!("{}: {}", counted(count.into(), "replica"), replicas.ids.replace(',', ", "))
        }
    };
    let block = &detail.block;
    let twice = if block.equivocation { ", which signed another block for this epoch" } else { "" };
    vec![
        ("status", labels::status(block.status).into()),
        ("hash", block.hash.clone()),
        ("parent", block.parent.clone()),
        ("height", block.height.to_string()),
        ("epoch", block.epoch.to_string()),
        ("proposer", format!("replica {}{twice}", block.proposer)),
        ("transactions", block.txs.to_string()),
        ("votes", format!("{}, with {} needed", block.votes, block.q)),
        ("held by", who(&detail.holders)),
        ("committed by", who(&detail.committed_by) + at_kappa),
        ("voters", who(&detail.voters)),
    ]
}
