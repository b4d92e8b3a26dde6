//! Bringing replicas' files from their hosts into the run's folder.

use super::supervisor::wipe;
use crate::folder::{AWAY, Away, Folder};
use crate::hosts::files::Intake;
use crate::hosts::{Agents, Hosts, News};
use crate::input::catalog;
use crate::stop::Stop;
use crate::terminal::quoted;
use anyhow::{Result, anyhow, bail};
use qscale_node::Layout;
use qscale_node::agent::{Files, Order, Report};
use std::collections::BTreeMap;
use std::time::Duration;

/// Fetches from these agents, which are in the order of `away`. Returns how each went, with a clause
/// for a failure. What else they say meanwhile goes to `backlog`.
pub(super) fn fetch(
    agents: &mut Agents,
    away: &Away,
    layout: &Layout,
    hosts: &[usize],
    files: Files,
    backlog: &mut Vec<(usize, News)>,
) -> Vec<(usize, Result<(), String>)> {
    const LOST: &str = "its agent is gone";
    let (mut outcomes, mut intakes) = (Vec::new(), BTreeMap::new());
    for &host in hosts {
        if agents.is_lost(host) {
            outcomes.push((host, Err(LOST.into())));
        } else {
            agents.order(host, &Order::Fetch(files));
            intakes.insert(host, Intake::new(layout, away.max_bytes));
        }
    }
    while !intakes.is_empty() {
        for (host, news) in agents.listen(Duration::MAX) {
            match news {
                News::Report(Report::Piece(piece)) => {
                    // After a failure the rest is still read, so that the channel stays in step.
                    if let Some(slot) = intakes.get_mut(&host)
                        && let Ok(intake) = slot
                        && let Err(error) = intake.take(&piece)
                    {
                        *slot = Err(error);
                    }
                }
                News::Report(Report::Fetched) => {
                    let Some(intake) = intakes.remove(&host) else { continue };
                    let stored =
                        intake.and_then(|it| it.finish(layout, &away.hosts[host].nodes(), files));
                    outcomes.push((
                        host,
                        stored.map_err(|cause| format!("they could not be stored ({cause})")),
                    ));
                }
                news => {
                    if matches!(news, News::Lost(_)) && intakes.remove(&host).is_some() {
                        outcomes.push((host, Err(LOST.into())));
                    }
                    backlog.push((host, news));
                }
            }
        }
    }
    outcomes
}

/// Before a resume: fetches what a run that was cut off left on its hosts. The replicas of a host
/// that no longer has its files lose their older copy, and so count as wiped.
pub fn recover(folder: &Folder, hosts: Option<&Hosts>) -> Result<()> {
    let Some(mut away) = folder.away()? else { return Ok(()) };
    let names = away.unfetched().map(|host| host.name.as_str()).collect::<Vec<_>>().join(",");
    let refusal = format!(
        "this run's latest chain data is on {names}, and could not be fetched; resume it with --hosts or \
         --on as it was started, or delete {} to go on with what the folder holds",
        quoted(&folder.shown().join(AWAY))
    );
    let Some(hosts) = hosts else { bail!(refusal) };
    let (hosts, stop) =
        (hosts.only(|name| away.unfetched().any(|it| it.name == name)), Stop::default());
    // Those that can be asked come first, in the order of their agents.
    away.hosts.sort_by_key(|it| {
        hosts.names().iter().position(|name| *name == it.name).unwrap_or(usize::MAX)
    });
    let mut agents = Agents::start(&hosts, catalog(), &stop)?;
    for (host, left) in away.hosts.iter().enumerate().take(agents.count()) {
        agents.order(host, &Order::Reopen { folder: left.folder.clone(), nodes: left.nodes() });
    }
    let found = agents.answers(&stop, |report| match report {
        Report::Found(is_there) => Some(is_there),
        _ => None,
    })?;
    let (found, layout) =
        ((0..found.len()).filter(|host| found[*host]).collect::<Vec<_>>(), folder.layout(true));
    for (host, outcome) in fetch(&mut agents, &away, &layout, &found, Files::All, &mut Vec::new()) {
        outcome.map_err(|why| {
            anyhow!("cannot fetch the files of the host {}: {why}", agents.name(host))
        })?;
        away.hosts[host].is_fetched = true;
    }
    if away.hosts.iter().all(|host| !host.is_fetched) {
        bail!(refusal);
    }
    for lost in away.hosts.iter_mut().filter(|host| !host.is_fetched) {
        complain!(
            "warning: going on without the host {}'s files; {}, if anywhere",
            lost.name,
            lost.whereabouts()
        );
        lost.nodes()
            .into_iter()
            .try_for_each(|node| wipe(&layout, node))
            .map_err(|why| anyhow!(why))?;
        lost.is_fetched = true;
    }
    folder.note_away(&away)?;
    found.into_iter().for_each(|host| agents.order(host, &Order::Discard));
    Ok(())
}
