//! `conductor sweep`.

use crate::folder::{Folder, FolderLock, Kind, SWEEP};
use crate::hosts::{HostArgs, HostWorkers, Job};
use crate::input::{ScenarioArgs, catalog};
use crate::progress::Runs;
use crate::stop::Stop;
use crate::terminal::{PROGRAM, quoted};
use anyhow::Result;
use qscale_hunt::sweep::{Axis, Progress, Sweep, SweepReport};
use qscale_scenario::{Crypto, Defaults, Overrides};
use std::path::PathBuf;
use std::process::ExitCode;

const SHEET: &str = "sweep.csv";
const PAGE: &str = "sweep.html";

const EXAMPLES: &str = "\
Examples:
  conductor sweep --n 100 --vary protocol.kappa=2,3,5
  conductor sweep --n 500 --vary protocol.q=49,74,98 --vary byzantine.0.who=10%,15% \\
                  --set byzantine.0.does=silent
  conductor sweep my.toml --vary 'fault.0.who=\"0,1\",\"0-4,9\"'     values with commas go in quotes

Exit codes: 0 no run failed, 1 a run failed, 2 bad input, 3 stopped early or no run passed.";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    #[command(flatten)]
    scenario: ScenarioArgs,
    /// A key as --set names it, and the values to try; may be repeated
    #[arg(long, required = true, value_name = "KEY=A,B,C")]
    vary: Vec<Axis>,
    /// The runs of each combination, with seeds from --seed up [default: 20; 1 if seed is varied]
    #[arg(long)]
    seeds: Option<u64>,
    /// The sweep's folder, which must be empty [default: .testnet/<timestamp>]
    #[arg(long)]
    dir: Option<PathBuf>,
    #[command(flatten)]
    hosts: HostArgs,
}

pub fn sweep(args: Args) -> Result<ExitCode> {
    let defaults = Defaults { crypto: Crypto::Ideal, ..Defaults::default() };

    let (source, hosts) = (args.scenario.source()?, args.hosts.resolve()?);
    let axes = args.vary.iter().map(|axis| (axis.key().into(), axis.values().into())).collect();
    let mut sweep = Sweep::new(args.scenario.overrides(), args.vary, args.seeds, |overrides| {
        source.parse(catalog(), overrides, defaults)
    })?;
    sweep.warnings().iter().for_each(|warning| complain!("warning: {warning}"));
    let (stop, mut place, mut replay) =
        (Stop::on_signals()?, String::from("in the simulator"), "sim".into());
    args.scenario.check_node(&sweep.scenario(0, 0)?)?;
    if let Some(command) = &args.scenario.node {
        let sizes = (0..sweep.cells()).filter_map(|cell| Some(sweep.scenario(cell, 0).ok()?.n));
        if hosts.is_none() {
            crate::fleet::preflight_runs(sizes.max().unwrap_or(0))?;
        }
        sweep = sweep.on_nodes(command.clone(), stop.shared());
        (place, replay) = (format!("on `{command}`"), format!("run {}", command.as_flag()));
    }
    let Overrides { n, seed, epochs, set } = args.scenario.overrides();
    let (seeds, node) = (sweep.seeds(), args.scenario.node.as_ref().map(ToString::to_string));
    let job = Job::Sweep { source: source.clone(), n, seed, epochs, set, axes, seeds, node };
    let workers = hosts.map(|hosts| HostWorkers::start(&hosts, &job, &stop)).transpose()?;
    place.extend(workers.iter().map(|workers| format!(", on {}", workers.describe())));
    let lock = FolderLock::create(args.dir.as_deref())?;
    lock.folder.mark_as(Kind::Sweep);
    say!("Sweeping {place}; cells: {}, seeds in each: {}.", sweep.cells(), sweep.seeds());

    let mut bar = Runs::new(sweep.cells() as u64 * sweep.seeds(), "runs");
    let show = |so_far: Progress| bar.show(so_far.runs, so_far.failed);
    let mut report = match workers {
        Some(mut workers) => sweep.run_on(&mut workers, show),
        None => sweep.run(stop.flag(), show),
    };
    drop(bar);

    // The table is shown even if the disk has no room for the files.
    let stored = store_examples(&lock.folder, &sweep, &replay, &mut report);
    let written = write_results(&lock.folder, &report);
    summarise(&report);
    let code = report.verdict().exit_code();
    match stored.and(written) {
        Ok(()) => say!(
            "Results: {}, with {SHEET} and {SWEEP} beside it",
            quoted(&lock.folder.shown().join(PAGE))
        ),
        Err(error) if code == 1 => complain!("error: {error:#}"),
        Err(error) => return Err(error),
    }
    Ok(code.into())
}

/// Writes the whole scenario of each example, so that it replays whatever becomes of the user's file.
fn store_examples(
    folder: &Folder,
    sweep: &Sweep,
    verb: &str,
    report: &mut SweepReport,
) -> Result<()> {
    for (cell, row) in report.rows.iter_mut().enumerate() {
        let Some(example) = &mut row.example else { continue };
        let name = format!("cell-{}.toml", cell + 1);
        folder.write(&name, sweep.scenario(cell, example.seed)?.to_toml())?;
        example.replay = format!("{PROGRAM} {verb} {}", quoted(&folder.shown().join(name)));
    }
    Ok(())
}

fn write_results(folder: &Folder, report: &SweepReport) -> Result<()> {
    folder.write(SHEET, report.csv())?;
    folder.write(PAGE, report.html())?;
    // Last, so that whoever waits for it finds the others too.
    folder.write(SWEEP, serde_json::to_string_pretty(report)? + "\n")
}

fn summarise(report: &SweepReport) {
    say!("\n{}", report.table());
    for row in &report.rows {
        let Some(run) = &row.example else { continue };
        say!("\n{}, seed {}: {}. {}", row.label(&report.keys), run.seed, run.verdict, run.reason);
        if !run.replay.is_empty() {
            say!("  {}", run.replay);
        }
    }
    say!("\n{} Each ± is a 95% interval.", report.tally());
}
