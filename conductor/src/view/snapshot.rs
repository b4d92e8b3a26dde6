//! The observed state, in the terms of the terminal UI.

use crate::engine::active_faults;
use qscale_chaos::observer::{BlockView, Health, NodeView, RunEvent, Severity, State};
use qscale_chaos::{Director, NodeSet, ranges};
use qscale_protocol::{BlockRef, Epoch, Hash, KAPPAS, NodeId, Phase};
use qscale_scenario::{Clock, Crypto};
use qscale_tui as tui;
use std::cmp::Reverse;
use std::collections::HashMap;

/// The view names a block by this many hex digits.
const HASH_DIGITS: usize = 16;

pub(super) fn name(hash: &Hash) -> String {
    hex::encode(&hash.0[..HASH_DIGITS / 2])
}

pub(super) fn replicas(nodes: &NodeSet) -> tui::Replicas {
    tui::Replicas { count: nodes.len(), ids: ranges(nodes.iter().map(|node| node.0)) }
}

pub(super) fn state(view: &NodeView) -> tui::ProcessState {
    match view.state {
        State::Running => tui::ProcessState::Running,
        State::Paused => tui::ProcessState::Paused,
        State::Crashed => tui::ProcessState::Crashed,
        State::Died => tui::ProcessState::Died,
    }
}

/// For each block, the replicas whose highest certified block is that one or extends it.
fn followers<'a>(blocks: impl Iterator<Item = &'a BlockView>) -> HashMap<Hash, NodeSet> {
    let mut certified: Vec<_> = blocks.filter(|view| view.is_certified).collect();
    certified.sort_by_key(|view| Reverse(view.header.block.height));
    let (mut followers, mut placed) = (HashMap::<_, NodeSet>::new(), NodeSet::default());
    for view in certified {
        let own = followers.entry(view.header.block.hash).or_default();
        own.extend(view.holders.iter().filter(|node| placed.insert(*node)));
        let own = own.clone();
        followers.entry(view.header.parent).or_default().extend(own.iter());
    }
    followers
}

/// The view's badge already names the health that some sentences begin with.
fn without_label(sentence: String) -> String {
    let rest = ["Healthy: ", "Starting: "].iter().find_map(|label| sentence.strip_prefix(label));
    let Some(mut rest) = rest.map(str::chars) else { return sentence };
    rest.next().into_iter().flat_map(char::to_uppercase).chain(rest).collect()
}

/// All that does not depend on the host, with commits judged by `kappa` or else by the run's own.
pub fn observed<'a>(
    director: &Director,
    events: impl Iterator<Item = &'a (Epoch, RunEvent)>,
    kappa: Option<u8>,
) -> tui::Snapshot {
    let (scenario, observer) = (director.script(), director.observer());
    let params = &director.schedule().borrow().params;
    let kappa = kappa.filter(|kappa| KAPPAS.contains(kappa) && *kappa != scenario.protocol.kappa);
    let (epoch, heights) = (observer.round().epoch(), observer.heights(kappa));
    let epochs = observer.recent_epochs().iter().map(|stats| tui::EpochStats {
        epoch: stats.epoch.0,
        votes: stats.votes,
        q: stats.q,
        commits: stats.commits,
        latency_rounds: stats.latency_rounds,
        messages: stats.messages,
        bytes: stats.bytes,
        txs: stats.transactions,
    });
    let events = events.map(|(epoch, event)| tui::Event {
        epoch: epoch.0,
        severity: match event.severity() {
            Severity::Routine => tui::Severity::Info,
            Severity::Good => tui::Severity::Good,
            Severity::Warning => tui::Severity::Warning,
            Severity::Error => tui::Severity::Error,
        },
        text: event.to_string(),
    });
    let snapshot = tui::Snapshot {
        n: scenario.n,
        q: params.rules_at(epoch).q,
        kappa: scenario.protocol.kappa,
        view_kappa: kappa.unwrap_or(scenario.protocol.kappa),
        ideal_crypto: scenario.host.crypto == Crypto::Ideal,
        clock: if scenario.host.clock == Clock::Wall {
            tui::Clock::Wall
        } else {
            tui::Clock::Stepped
        },
        epoch: epoch.0,
        phase: match observer.round().phase() {
            Phase::Propose => tui::Phase::Propose,
            Phase::Disseminate => tui::Phase::Disseminate,
            Phase::Vote => tui::Phase::Vote,
        },
        total_epochs: scenario.epochs,
        leader: params.leader(epoch).0,
        next_leader: params.leader(epoch.next()).0,
        certified_height: heights.certified.0,
        committed_min: heights.committed_min.0,
        committed_max: heights.committed_max.0,
        gst: scenario.gst,
        health: match observer.health() {
            Health::Starting => tui::Health::Starting,
            Health::Healthy => tui::Health::Healthy,
            Health::Stalled { epochs } => tui::Health::Stalled { epochs },
            Health::Violated => tui::Health::Violated,
        },
        why: without_label(observer.health_sentence(scenario)),
        faults: active_faults(director),
        processes: processes(director, kappa),
        blocks: blocks(director, kappa),
        violation: observer.history().first_conflict().map(|conflict| tui::Violation {
            height: conflict.height.0,
            epoch: conflict.epoch.0,
            sides: observer
                .lettered_sides()
                .into_iter()
                .map(|(hash, who)| tui::Side { hash: name(hash), replicas: replicas(who) })
                .collect(),
        }),
        epochs: epochs.collect(),
        load: load(director),
        events: events.collect(),
        ..Default::default()
    };
    super::external::adapt(snapshot, observer)
}

fn processes(director: &Director, kappa: Option<u8>) -> Vec<tui::Process> {
    let observer = director.observer();
    let groups = observer.partition_sides().unwrap_or_default();
    let sides = observer.lettered_sides();
    let process = |(node, view): (NodeId, &NodeView)| tui::Process {
        id: view.id.0,
        state: state(view),
        byzantine: view.role.is_some(),
        conflict: observer.is_in_conflict(node),
        lag: observer.lag(view),
        committed: kappa.map_or(view.committed.height, |kappa| view.committed_at(kappa)).0,
        group: groups.get(node.index()).copied().flatten().map(|group| group as u32),
        branch: sides.iter().position(|(_, who)| who.contains(node)).map(|side| side as u32),
    };
    (0..).map(NodeId).zip(observer.nodes()).map(process).collect()
}

fn load(director: &Director) -> Option<tui::Load> {
    let observer = director.observer();
    let (recent, totals) = (observer.recent_epochs(), observer.transactions().summary(1));
    let per_epoch = recent.iter().map(|stats| stats.transactions).sum::<u64>() as f64
        / recent.len().max(1) as f64;
    (totals.submitted > 0).then(|| tui::Load {
        submitted: totals.submitted,
        committed: totals.committed,
        pending: totals.pending,
        per_epoch,
        p50_rounds: totals.latency_rounds.p50.map(|rounds| rounds as u32),
    })
}

fn blocks(director: &Director, kappa: Option<u8>) -> Vec<tui::Block> {
    let observer = director.observer();
    let recent = observer.blocks().recent();
    let Some(kappa) = kappa else {
        return recent.map(|view| block(director, view, &view.committers)).collect();
    };
    // For another κ only the heights of the ledgers are known. Up to the run's own commits
    // they hold the same blocks, and above those the branch that each replica follows.
    let followers = followers(observer.blocks().recent());
    let committers = |view: &BlockView| {
        let BlockRef { height, hash, .. } = view.header.block;
        let has_it = |node: &NodeId| {
            let replica = &observer.nodes()[node.index()];
            replica.committed_at(kappa) >= height
                && (view.committers.contains(*node) || replica.committed.height < height)
        };
        let followers = followers.get(&hash).into_iter().flat_map(NodeSet::iter);
        view.committers.iter().chain(followers).filter(has_it).collect()
    };
    recent.map(|view| block(director, view, &committers(view))).collect()
}

pub(super) fn block(director: &Director, view: &BlockView, committers: &NodeSet) -> tui::Block {
    let (params, BlockRef { height, epoch, hash }) =
        (&director.schedule().borrow().params, view.header.block);
    tui::Block {
        hash: name(&hash),
        parent: name(&view.header.parent),
        height: height.0,
        epoch: epoch.0,
        proposer: params.leader(epoch).0,
        txs: view.header.transactions,
        votes: view.voters.len(),
        q: params.rules_at(epoch).q,
        status: match (committers.is_empty(), view.is_certified) {
            (false, _) => tui::BlockStatus::Committed,
            (true, true) => tui::BlockStatus::Certified,
            (true, false) => tui::BlockStatus::Proposed,
        },
        committed_by: committers.len(),
        equivocation: view.is_equivocation,
    }
}
