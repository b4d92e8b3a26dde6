//! An agent that supervises its host's replicas, and speaks for them at the barrier.

use super::{Channel, Closed, SIGNALLED, TICK, network};
use crate::fleet::{Supervisor, Usage, preflight};
use crate::hosts::files;
use crate::stop::SIGNAL_LAG;
use anyhow::{Context, Result, ensure};
use qscale_node::agent::{Action, Event, Files, Opening, Order, Report};
use qscale_node::control::{Command, NodeFrame, Notice, encode};
use qscale_node::{Layout, sys};
use qscale_protocol::{NodeId, crypto::KeyTable};
use std::collections::HashSet;
use std::fs::{self, File, Permissions, TryLockError};
use std::net::Ipv4Addr;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

const FOLDER_PREFIX: &str = "qscale-host-";
/// Answers wait this long for the slowest replica, and then go, so that the conductor can name it.
const STEPPED_HOLD: Duration = Duration::from_millis(500);
/// On the wall clock no round has a last answer.
const WALL_HOLD: Duration = Duration::from_millis(2);

struct Relay<'a> {
    channel: &'a mut Channel,
    supervisor: Supervisor,
    root: &'a Path,
    /// Ascending.
    nodes: Vec<NodeId>,
    awaited: HashSet<NodeId>,
    has_clock: bool,
    /// When the batch must go at the latest.
    due: Option<Instant>,
    usage: Usage,
}

/// The folder outlives the agent unless the conductor has taken its files, so that a run can resume.
pub fn supervise(opening: Opening, channel: &mut Channel) -> Result<()> {
    let Opening { name, nodes, scheme, keys, share, patience_ms } = opening;
    channel.watch.patience_ms.store(patience_ms, Relaxed);
    preflight(nodes.len())?;
    let ip = name.as_deref().map_or(Ok(Ipv4Addr::LOCALHOST), network::address)?;
    let folder = tempfile::Builder::new()
        .prefix(FOLDER_PREFIX)
        .permissions(Permissions::from_mode(0o700))
        .tempdir()
        .context("cannot make a folder for its replicas (set TMPDIR there)")?;
    let _lock = lock(folder.path())?;
    let layout = Layout { root: folder.path().into(), share };
    fs::create_dir(layout.scratch())?;
    let supervisor = Supervisor::open(layout, &KeyTable::from_checked_bytes(scheme, keys), None)?;
    let _ = channel.watch.waker.set(supervisor.waker()?);
    sys::schedule_in_batches();
    let root = &folder.keep();
    channel.send(&Report::Opened { ip, folder: root.display().to_string() });
    let (awaited, has_clock, due, usage) = (HashSet::new(), false, None, Usage::new());
    if (Relay { channel, supervisor, root, nodes, awaited, has_clock, due, usage }).run()? {
        fs::remove_dir_all(root)?;
    }
    Ok(())
}

/// Hands over the files that an earlier agent left.
pub fn reopen(folder: &str, nodes: Vec<NodeId>, channel: &mut Channel) -> Result<()> {
    let root = Path::new(folder);
    // It will be deleted, and its name comes from a file.
    let is_an_agents =
        root.file_name().is_some_and(|it| it.to_string_lossy().starts_with(FOLDER_PREFIX));
    let lock = (is_an_agents && root.is_dir()).then(|| lock(root)).transpose()?;
    channel.send(&Report::Found(lock.is_some()));
    loop {
        match channel.next(TICK) {
            Ok(Some(Order::Fetch(files))) if lock.is_some() => {
                hand_over(root, &nodes, files, channel)?
            }
            Ok(Some(Order::Discard)) if lock.is_some() => return Ok(fs::remove_dir_all(root)?),
            Err(Closed) => return Ok(()),
            Ok(_) => {}
        }
    }
}

fn lock(root: &Path) -> Result<File> {
    let folder = File::open(root)?;
    ensure!(
        !matches!(folder.try_lock(), Err(TryLockError::WouldBlock)),
        "an earlier agent still uses {}; it ends once its conductor has been silent for `host.stall_timeout`",
        root.display()
    );
    Ok(folder)
}

fn hand_over(root: &Path, nodes: &[NodeId], files: Files, channel: &mut Channel) -> Result<()> {
    files::send(root, nodes, files, &mut |piece| {
        channel.reports.push(&Report::Piece(piece));
        if channel.reports.is_full() {
            channel.flush();
        }
    })
    .with_context(|| format!("cannot read {}", root.display()))?;
    channel.send(&Report::Fetched);
    Ok(())
}

impl Relay<'_> {
    /// Returns whether the folder is to be deleted.
    fn run(mut self) -> Result<bool> {
        let (mut events, mut is_signalled) = (Vec::new(), false);
        loop {
            loop {
                match self.channel.next(Duration::ZERO) {
                    Ok(Some(Order::Discard)) => return Ok(true),
                    Ok(Some(Order::Act(_, Action::Start))) if is_signalled => {}
                    Ok(Some(order)) => self.obey(order)?,
                    Ok(None) => break,
                    Err(Closed) => return Ok(false),
                }
            }
            let limit = self.due.map_or(TICK, |due| due.saturating_duration_since(Instant::now()));
            self.supervisor.listen(limit.min(TICK), &mut events);
            // Slurm signals the replicas too, and may come to them first.
            let is_terminated = events.iter().any(|(_, it)| matches!(it, Event::Terminated(_)));
            let lag = if is_terminated { SIGNAL_LAG } else { Duration::ZERO };
            if !is_signalled && self.channel.stop.comes_within(lag) {
                // It stays for its grace, in which the conductor may take its files.
                is_signalled = true;
                events.clear();
                self.supervisor.kill_all();
                self.channel.send(&Report::Failed(SIGNALLED.into()));
            }
            events.drain(..).for_each(|(node, event)| self.relay(node, event));
            if self.usage.is_due() {
                let pids = self.supervisor.pids();
                self.usage.sample(&pids, false);
                self.hold(&Report::Usage(self.usage.spent(&pids)), STEPPED_HOLD);
            }
            let is_whole = self.awaited.is_empty() && !self.has_clock;
            if self.due.take_if(|due| is_whole || *due <= Instant::now()).is_some() {
                self.channel.flush();
            }
        }
    }

    fn obey(&mut self, order: Order) -> Result<()> {
        match order {
            Order::Piece(piece) => files::write(self.root, &piece)
                .with_context(|| format!("cannot write in {}", self.root.display()))?,
            Order::Act(node, action) => {
                if let Err(reason) = self.supervisor.act(node, action) {
                    self.relay(node, Event::Died(reason));
                }
            }
            Order::Tell(nodes, frames) => self.supervisor.queue(&nodes, &frames),
            Order::Flush { node, owes_answer } => {
                self.supervisor.flush(node);
                self.awaited.extend(owes_answer.then_some(node));
            }
            Order::KeepTime => self.has_clock = true,
            Order::Fetch(files) => hand_over(self.root, &self.nodes, files, self.channel)?,
            Order::Stop => {
                self.usage.sample(&self.supervisor.pids(), true);
                self.supervisor.kill_all();
                self.channel.send(&Report::Usage(self.usage.spent(&[])));
            }
            _ => {}
        }
        Ok(())
    }

    /// Adds what a replica did to the batch, and says how long that may now wait.
    fn relay(&mut self, node: NodeId, mut event: Event) {
        let mut hold = if self.has_clock { WALL_HOLD } else { STEPPED_HOLD };
        match &mut event {
            Event::Said(NodeFrame::Notice(Notice::Need(senders))) => {
                // A sender on this host is woken without the conductor.
                let is_here = |sender: &mut NodeId| self.nodes.binary_search(sender).is_ok();
                let (here, mut serve): (Vec<_>, _) =
                    (senders.extract_if(.., is_here).collect(), Vec::new());
                encode(&Command::Serve, &mut serve);
                self.supervisor.queue(&here, &serve);
                here.into_iter().for_each(|sender| self.supervisor.flush(sender));
                if !senders.is_empty() {
                    hold = Duration::ZERO;
                }
            }
            Event::Said(NodeFrame::Notice(Notice::Failed(_)))
            | Event::Died(_)
            | Event::Terminated(_) => {
                hold = Duration::ZERO;
            }
            Event::Said(NodeFrame::Notice(Notice::Restoring)) => {}
            Event::Said(NodeFrame::Notice(_)) => _ = self.awaited.remove(&node),
            Event::Said(_) | Event::Started { .. } => {}
        }
        self.hold(&Report::Replica(node, event), hold);
    }

    fn hold(&mut self, report: &Report, longest: Duration) {
        self.channel.reports.push(report);
        let due = Instant::now() + longest;
        self.due = Some(self.due.map_or(due, |earlier| earlier.min(due)));
    }
}
