//! `conductor up`.

use super::detach;
use crate::control::Client;
use crate::engine::{Handle, Pauses};
use crate::folder::{Folder, FolderLock};
use crate::hosts::{HostArgs, Hosts};
use crate::input::ScenarioArgs;
use crate::resume;
use crate::terminal::{self, PROGRAM, quoted};
use crate::testnet::{Output, Place, Started, Testnet, View};
use anyhow::{Context, Result};
use qscale_scenario::{Defaults, Keyword};
use qscale_tui::Mode;
use std::collections::BTreeSet;
use std::path::PathBuf;
use std::process::ExitCode;
use std::thread::{self, JoinHandle};
use std::time::Duration;

pub const STATUS_INTERVAL: Duration = Duration::from_secs(1);

#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  conductor up --n 500\n  conductor up --n 500 --nemesis\n  conductor up split-brain\n  conductor up --n 500 --detach\n  conductor up --resume"
)]
pub struct Args {
    #[command(flatten)]
    scenario: ScenarioArgs,
    /// The run's folder, which must be empty [default: .testnet/<timestamp>]
    #[arg(long)]
    dir: Option<PathBuf>,
    /// Print a status line each second, even on a terminal
    #[arg(long)]
    headless: bool,
    /// Return once all replicas run, and leave them running
    #[arg(long, short)]
    detach: bool,
    /// Go on with the run in --dir, or with the latest testnet
    #[arg(long, conflicts_with_all = ["file", "n", "seed", "node"])]
    resume: bool,
    /// Pause as this epoch begins; space in the terminal UI goes on
    #[arg(long, value_name = "EPOCH", value_parser = clap::value_parser!(u64).range(1..))]
    pause_at: Option<u64>,
    /// The port of the HTTP API on 127.0.0.1 [default: a free one]
    #[arg(long, value_name = "PORT")]
    api_port: Option<u16>,
    #[arg(long = detach::FLAG, hide = true)]
    is_detached: bool,
    #[command(flatten)]
    hosts: HostArgs,
}

pub fn up(args: Args) -> Result<ExitCode> {
    if args.is_detached {
        detach::leave_session()?;
    } else if args.detach {
        return detach::spawn();
    }
    let dir = args.dir.as_deref().map(|dir| format!(" --dir {}", quoted(dir))).unwrap_or_default();
    let defaults = Defaults { epochs: None, ..Defaults::default() };
    let hosts = args.hosts.resolve()?;
    let placement = hosts.as_ref().map(Hosts::placement);
    let (scenario, place) = if args.resume {
        let lock = FolderLock::take(Folder::testnet(args.dir.as_deref())?)?;
        crate::fleet::recover(&lock.folder, hosts.as_ref())?;
        let scenario = resume::scenario(&lock.folder, &args.scenario, placement, defaults)?;
        if args.dir.is_none() {
            lock.become_latest();
        }
        (scenario, Place::Resume(lock))
    } else {
        (args.scenario.load_on(placement, defaults)?, Place::New(args.dir))
    };
    if args.is_detached {
        // Not sooner, since the scenario may have come through one, as with `<(…)`.
        qscale_node::sys::close_inherited_descriptors();
    }
    let has_view = terminal::can_draw() && !args.headless && !args.is_detached;
    let testnet = Testnet {
        pauses: Pauses::new(&scenario, args.pause_at, has_view)?,
        scenario,
        node: args.scenario.node.clone(),
        earlier: args.scenario.earlier_transcript(),
        hosts,
        place,
        api_port: args.api_port.unwrap_or(0),
        is_paced: true,
        is_detached: args.is_detached,
        output: Output::default(),
    };
    testnet.run(|started: Started| {
        greet(&started);
        if let Some(epoch) = args.pause_at.filter(|_| !has_view) {
            say!("It pauses as epoch {epoch} begins. Space in `{PROGRAM} attach{dir}` goes on.");
        }
        let (handle, client) = (started.handle.clone(), Client::new(started.folder.clone()));
        if args.is_detached {
            say!("`{PROGRAM} attach{dir}` watches it and `{PROGRAM} down{dir}` stops it.");
            return detach::let_go(&started.folder.conductor_log()).map(|()| Watcher(None));
        }
        let watch = move || {
            if has_view { show_tui(client, &handle) } else { print_status(&handle) }
        };
        Ok(Watcher(Some(
            thread::Builder::new()
                .spawn(watch)
                .context("cannot start a thread (raise `ulimit -u`)")?,
        )))
    })
}

fn greet(started: &Started) {
    let (scenario, status) = (started.scenario, started.handle.status());
    if let Some(command) = &status.node {
        let (count, took) = (status.replicas.len(), started.took.as_secs_f64());
        say!("{count} processes of `{command}` started in {took:.1} s");
        return say!("folder: {}\napi:    {}", started.folder.shown().display(), status.api);
    }
    let hosts = status.replicas.iter().map(|it| &it.host).collect::<BTreeSet<_>>().len();
    let place = if hosts > 1 { format!(" on {hosts} hosts") } else { String::new() };
    say!(
        "{} replica processes started{place} in {:.1} s: q={}, κ={}, {} crypto, {} clock with a round of {}",
        status.replicas.len(),
        started.took.as_secs_f64(),
        scenario.protocol.q,
        scenario.protocol.kappa,
        scenario.host.crypto.name(),
        scenario.host.clock.name(),
        humantime::format_duration(scenario.host.round.unwrap_or_default()),
    );
    say!(
        "folder: {}\napi:    {}\nodds:   {}",
        started.folder.shown().display(),
        status.api,
        started.advice.odds.summary
    );
}

/// However the view ends, the testnet ends with it.
fn show_tui(client: Client, handle: &Handle) {
    if let Err(error) = qscale_tui::run(client, Mode::Up, handle.stop.flag()) {
        complain!("error: the terminal UI failed: {error}");
    }
    handle.stop.request();
}

fn print_status(handle: &Handle) {
    loop {
        thread::park_timeout(STATUS_INTERVAL);
        if handle.has_ended() {
            return;
        }
        // Like any filter, it stops when nobody reads, as after `| head`.
        if !terminal::say(&handle.status().line()) {
            return handle.stop.request();
        }
    }
}

struct Watcher(Option<JoinHandle<()>>);

impl View for Watcher {
    fn close(self) {
        if let Some(watcher) = self.0 {
            watcher.thread().unpark();
            let _ = watcher.join();
        }
    }
}
