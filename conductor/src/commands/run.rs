//! `conductor run`.

use crate::engine::{Handle, Pauses};
use crate::hosts::{HostArgs, Hosts};
use crate::input::ScenarioArgs;
use crate::testnet::{Output, Place, Started, Testnet, View};
use anyhow::Result;
use indicatif::{ProgressBar, ProgressStyle};
use qscale_scenario::Defaults;
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

const REFRESH: Duration = Duration::from_millis(200);

#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  conductor run split-brain\n  conductor run --n 500 --set protocol.q=74\n  conductor run --n 3000 --hosts a,b,c\n  conductor run .testnet/latest/scenario.toml    replay the last run"
)]
pub struct Args {
    #[command(flatten)]
    scenario: ScenarioArgs,
    /// The run's folder, which must be empty [default: .testnet/<timestamp>]
    #[arg(long)]
    dir: Option<PathBuf>,
    /// The port of the HTTP API on 127.0.0.1 [default: a free one]
    #[arg(long, value_name = "PORT")]
    api_port: Option<u16>,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    hosts: HostArgs,
}

pub fn run(args: Args) -> Result<ExitCode> {
    let hosts = args.hosts.resolve()?;
    let scenario =
        args.scenario.load_on(hosts.as_ref().map(Hosts::placement), Defaults::default())?;
    let testnet = Testnet {
        scenario,
        node: args.scenario.node.clone(),
        earlier: args.scenario.earlier_transcript(),
        hosts,
        place: Place::New(args.dir),
        api_port: args.api_port.unwrap_or(0),
        is_paced: false,
        pauses: Pauses::default(),
        is_detached: false,
        output: args.output,
    };
    testnet.run(|started: Started| {
        let bar = progress_bar(started.scenario.epochs.unwrap_or(0));
        if !bar.is_hidden() {
            let (bar, handle) = (bar.clone(), started.handle.clone());
            std::thread::Builder::new().spawn(move || follow(&bar, &handle))?;
        }
        Ok(bar)
    })
}

/// Counts epochs on standard error, if that is a terminal.
pub fn progress_bar(epochs: u64) -> ProgressBar {
    let style = ProgressStyle::with_template("{bar:24} epoch {pos}/{len}  {eta} left  {wide_msg}");
    ProgressBar::new(epochs).with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()))
}

fn follow(bar: &ProgressBar, handle: &Handle) {
    while !handle.has_ended() {
        let status = handle.status();
        bar.set_message(format!("committed {}  {}", status.committed_min, status.why));
        bar.set_position(status.epoch);
        std::thread::sleep(REFRESH);
    }
}

impl View for ProgressBar {
    fn close(self) {
        self.finish_and_clear();
    }
}
