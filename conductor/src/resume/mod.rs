//! `up --resume`: going on with the run in a folder.

mod amend;

use crate::fleet::Fleet;
use crate::folder::{Folder, GENESIS, SCENARIO, SUBMITTED, replay_from};
use crate::genesis::GenesisFile;
use crate::input::ScenarioArgs;
use crate::mark::Mark;
use crate::terminal::{PROGRAM, quoted};
use anyhow::{Result, ensure};
use bytesize::ByteSize;
use qscale_chaos::recorded::Recorded;
use qscale_chaos::schedule::NEVER;
use qscale_chaos::{Director, Schedule, ranges};
use qscale_node::Layout;
use qscale_node::store::{self, Owner};
use qscale_protocol::driver::NodeStatus;
use qscale_protocol::{Genesis, NodeId};
use qscale_report::RunReport;
use qscale_scenario::{Defaults, LiveCommand, Placement, Script};

/// The folder's own scenario, with what the flags change from its next epoch on. Its `epochs` is
/// where it stopped, so that is not where it ends now.
pub fn scenario(
    folder: &Folder,
    flags: &ScenarioArgs,
    placement: Option<Placement>,
    defaults: Defaults,
) -> Result<Script> {
    ensure!(
        !folder.file(qscale_external::Transcript::FILE).exists(),
        "a run with --node cannot be resumed; `conductor run {} --node COMMAND` plays it again",
        quoted(&folder.shown().join(SCENARIO))
    );
    ensure!(
        folder.is_resumable(),
        "{} holds no testnet to resume; `up` and `run` leave one",
        quoted(folder.shown())
    );
    let file = Some(folder.file(SCENARIO));
    let stored = ScenarioArgs { file: file.clone(), ..ScenarioArgs::default() }.load(defaults)?;
    let mut scenario = ScenarioArgs { file, ..flags.clone() }.load_on(placement, defaults)?;
    ensure!(
        scenario.host.share == stored.host.share,
        "a resumed run keeps `host.share`, which decides where its blocks are"
    );
    ensure!(
        scenario.catalog.app().name().is_none() || folder.had_application(),
        "this run had no application, and this program has one; resume it with the program that began it"
    );
    if scenario.epochs == stored.epochs && flags.epochs.is_none() {
        scenario.epochs = None;
    }
    if !flags.set.is_empty() || matches!(flags.epochs, Some(Mark::After(_))) {
        let played = stored_epochs(folder, &stored, &genesis(&scenario, folder)?);
        scenario.epochs = flags.epochs.map(|last| last.counted_from(played)).or(scenario.epochs);
        let notes = amend::amend(&stored, &mut scenario, played + 1)?;
        notes.iter().for_each(|note| complain!("note: {note}"));
    }
    // A killed run may have recorded its first transaction and not yet named the file.
    if folder.file(SUBMITTED).exists() {
        replay_from(folder.file(SUBMITTED), &mut scenario);
    }
    Ok(scenario)
}

/// The folder's genesis, which the scenario must agree with.
pub fn genesis(scenario: &Script, folder: &Folder) -> Result<Genesis> {
    let (_, genesis) = GenesisFile::read(&folder.file(GENESIS))?;
    ensure!(
        genesis.params == scenario.params() && genesis.keys.scheme() == scenario.scheme(),
        "a resumed run keeps its n, seed, crypto and protocol (but for kappa), and {SCENARIO} or a --set gives others than {GENESIS}"
    );
    Ok(genesis)
}

/// The latest epoch that any replica stored. A damaged log is for its replica to report.
fn stored_epochs(folder: &Folder, stored: &Script, genesis: &Genesis) -> u64 {
    let (schedule, layout) = (Schedule::new(stored), folder.layout(stored.host.share));
    let last_round = |node| {
        let owner = Owner { chain_id: genesis.chain_id(), id: schedule.replica_of(node) };
        store::last_round(&layout, node, owner)
    };
    schedule.nodes().filter_map(last_round).max().map_or(0, |round| round.epoch().0)
}

/// A full folder would only play one epoch, and grow by another set of reports.
pub fn check_room(folder: &Folder, scenario: &Script, earlier: Option<&RunReport>) -> Result<()> {
    let limit = scenario.host.max_disk;
    if earlier.is_some_and(|earlier| folder.size_at_most(earlier.host.disk_bytes) >= limit) {
        let size = folder.size();
        ensure!(
            size < limit,
            "{} takes {}, and `host.max_disk` is {}; raise that with --set host.max_disk=SIZE",
            quoted(folder.shown()),
            ByteSize(size),
            ByteSize(limit)
        );
    }
    Ok(())
}

/// The replicas whose logs are gone. They must not start, and so get empty ones, before the loss
/// is on record.
pub fn without_logs(folder: &Folder, plan: &Schedule, layout: &Layout) -> Result<Vec<NodeId>> {
    let nodes: Vec<_> = plan.nodes().filter(|node| !layout.log(*node).exists()).collect();
    ensure!(
        nodes.len() < plan.nodes().len() || !plan.rounds_without_disk(nodes[0], NEVER).is_empty(),
        "{} has no replica's log; `{PROGRAM} run {}` plays its run again",
        quoted(&folder.shown().join("chain")),
        quoted(&folder.shown().join(SCENARIO)),
    );
    Ok(nodes)
}

/// A replica without its log has lost its lock. Unless a fault took it, this adds one that does,
/// so that the replica counts as faulty, owes no transaction, and is named in the report.
fn record_as_wiped(nodes: &[NodeId], director: &mut Director, fleet: &mut Fleet) -> Result<()> {
    let (next, plan) = (director.next_round(), director.schedule().borrow().clone());
    let is_explained = |node| {
        let wipes = plan.rounds_without_disk(node, next);
        node >= NodeId(plan.params.n) || wipes.iter().any(|it| (it.start..=it.end).contains(&next))
    };
    let who = ranges(nodes.iter().filter(|node| !is_explained(**node)).map(|node| node.0));
    if who.is_empty() {
        return Ok(());
    }
    let words =
        ["crash", &format!("who={who}"), "wipe=true", &format!("until={}", next.epoch().next())];
    let done = director.command(LiveCommand::parse(&words, director.script())?, fleet)?;
    complain!("warning: the log of replica {who} is missing, so the run records a fault: {done}");
    Ok(())
}

/// Brings a new director to where the run stopped, given what its replicas have restored.
pub fn catch_up(
    director: &mut Director,
    fleet: &mut Fleet,
    statuses: Vec<(NodeId, NodeStatus)>,
    recorded: Recorded,
    without_logs: &[NodeId],
    earlier: Option<&RunReport>,
) -> Result<()> {
    director.resume(fleet, statuses, recorded)?;
    let done = director.completed_epochs();
    // A run that was killed left no report.
    if let Some(earlier) = earlier.filter(|earlier| earlier.epochs >= done) {
        director.take_over(earlier);
    }
    ensure!(
        !director.is_finished(),
        "this run has already played {done} epochs; give --epochs a later one, or leave it out"
    );
    record_as_wiped(without_logs, director, fleet)
}
