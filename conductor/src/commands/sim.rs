//! `conductor sim`.

use super::run::progress_bar;
use crate::engine::Recorder;
use crate::fleet::Usage;
use crate::folder::FolderLock;
use crate::input::{self, ScenarioArgs};
use crate::stop::Stop;
use crate::terminal::PROGRAM;
use crate::testnet::{Output, conclude};
use anyhow::{Result, ensure};
use qscale_chaos::{Director, RunEnd, Simulator};
use qscale_report::StoppedBecause;
use qscale_scenario::fault::Skew;
use qscale_scenario::{Clock, Defaults};
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Instant;

#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  conductor sim split-brain\n  conductor sim --n 2000 --epochs 1000 --set host.crypto=ideal"
)]
pub struct Args {
    #[command(flatten)]
    scenario: ScenarioArgs,
    /// The run's folder, which must be empty [default: .testnet/<timestamp>]
    #[arg(long)]
    dir: Option<PathBuf>,
    #[command(flatten)]
    output: Output,
}

pub fn sim(args: Args) -> Result<ExitCode> {
    anyhow::ensure!(
        args.scenario.node.is_none(),
        "the simulator holds only QScale's replicas; `run --node` plays your own nodes"
    );
    let mut scenario = args.scenario.load(Defaults::default())?;
    let has_skew = scenario.faults.iter().any(|fault| fault.action.get::<Skew>().is_some());
    ensure!(
        scenario.host.clock == Clock::Stepped,
        "the simulator has no wall clock; use `{PROGRAM} run`{}",
        if has_skew { "" } else { ", or add --set host.clock=stepped" }
    );
    let (began, mut usage, stop) = (Instant::now(), Usage::new(), Stop::on_signals()?);
    let recorded = input::recorded(&scenario)?;
    input::advise(&scenario)?;
    let lock = FolderLock::create(args.dir.as_deref())?;
    lock.follow_move(&mut scenario);
    if let Err(error) = Recorder::new(&lock.folder, &scenario, &recorded)
        .and_then(|_| lock.write_scenario(&scenario))
    {
        lock.abandon();
        return Err(error);
    }
    let mut director = Director::new(scenario.clone());
    director.replay(recorded);
    let mut simulator = Simulator::new(&director);
    let (startup, epochs) = (began.elapsed(), scenario.epochs.unwrap_or(0));

    let (bar, mut ending) = (progress_bar(epochs), RunEnd::because(StoppedBecause::User));
    while ending.halt.is_none()
        && !director.is_finished()
        && !(stop.is_requested() && director.is_between_epochs())
    {
        ending.halt = director.step(&mut simulator).err();
        if !bar.is_hidden() && director.is_between_epochs() {
            bar.set_message(director.observer().health_sentence(director.script()));
            bar.set_position(director.completed_epochs());
        }
    }
    bar.finish_and_clear();

    let mut report = director.conclude(&mut simulator, ending);
    usage.sample(&[], true);
    report.host.startup_seconds = startup.as_secs_f64();
    report.host.wall_seconds = began.elapsed().as_secs_f64();
    usage.fill_in(&mut report.host);
    let written = lock.write_reports(director.script(), &mut report);
    conclude(&lock.folder, &report, written, args.output)?;
    Ok(report.verdict.exit_code().into())
}
