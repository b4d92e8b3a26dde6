//! `conductor hunt`.

use crate::folder::{FINDINGS, Folder, FolderLock, Kind, SCENARIO};
use crate::hosts::{HostArgs, HostWorkers, Job};
use crate::input::{self, ScenarioArgs};
use crate::progress::Runs;
use crate::stop::Stop;
use crate::terminal::{PROGRAM, quoted};
use crate::text_file;
use anyhow::{Context, Result, ensure};
use qscale_hunt::{Adversary, Counterexample, Findings, Hunt, Shard};
use qscale_report::Verdict;
use qscale_scenario::{Crypto, Defaults};
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::{Duration, Instant};

pub const FAILURE: &str = "failure.toml";
/// The findings so far, for a hunt that is killed and started again, and how often they are written.
const PROGRESS: &str = "progress.json";
const PROGRESS_INTERVAL: Duration = Duration::from_secs(10);
/// Seconds of work at n=4, and minutes at n=100.
const SCHEDULE_SEEDS: u64 = 1000;
/// Each of these runs goes on until it forks.
const PATIENT_SEEDS: u64 = 8;
/// A result holds its scenario, which JSON's escapes may make a few times longer.
const MAX_FINDINGS_BYTES: u64 = 4 * qscale_scenario::limits::MAX_FILE_BYTES as u64;

const EXAMPLES: &str = "\
Examples:
  conductor hunt --n 4 --set protocol.kappa=2 --set protocol.commit_rule=paper
  conductor hunt --n 7 --vary-protocol
  conductor hunt --n 40 --set protocol.q=13 --adversary patient
  conductor hunt my.toml --seeds 1000000 --on slurm
  conductor hunt my.toml --seeds 1000000 --shard 3/64 --dir shards/3
  conductor hunt --merge shards/*/hunt.json

Exit codes: 0 no run failed, 1 a run failed, 2 bad input, 3 stopped before its last seed.";

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Choice {
    /// Draws partitions, crashes and Byzantine behaviours from each seed
    Schedules,
    /// Watches each run, and moves a partition until it forks
    Patient,
}

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    #[command(flatten)]
    scenario: ScenarioArgs,
    /// How many seeds to try, counting up from --seed [default: 1000; 8 if patient]
    #[arg(long)]
    seeds: Option<u64>,
    /// Try only every Nth seed, from the Ith; I may count from 0 or from 1
    #[arg(long, value_name = "I/N")]
    shard: Option<Shard>,
    /// Who chooses the faults
    #[arg(long, value_enum, default_value_t = Choice::Schedules)]
    adversary: Choice,
    /// The most faulty replicas [default: all that the model tolerates; n/10 if patient]
    #[arg(long)]
    f: Option<u32>,
    /// Also draw tenure, leaders, forward_votes, committee and parameter changes from each seed
    #[arg(long)]
    vary_protocol: bool,
    /// Add up the hunt.json files of a hunt's shards, and try nothing
    #[arg(long, num_args = 1.., value_name = "FILES")]
    #[arg(conflicts_with_all = ["file", "n", "seed", "epochs", "set", "nemesis"])]
    #[arg(conflicts_with_all = ["seeds", "shard", "adversary", "f", "vary_protocol", "machines"])]
    merge: Vec<PathBuf>,
    /// The hunt's folder, which must be empty or hold this same hunt, unfinished [default: .testnet/<timestamp>]
    #[arg(long)]
    dir: Option<PathBuf>,
    #[command(flatten)]
    hosts: HostArgs,
}

pub fn hunt(args: Args) -> Result<ExitCode> {
    let findings = match args.merge.split_first() {
        Some((first, others)) => merge(first, others, args.dir.as_deref())?,
        None => search(args)?,
    };
    let verdict = match findings {
        Findings { failures: 1.., .. } => Verdict::Fail,
        _ if findings.is_complete() => Verdict::Pass,
        _ => Verdict::Inconclusive,
    };
    Ok(verdict.exit_code().into())
}

fn search(args: Args) -> Result<Findings> {
    let (adversary, seeds, epochs) = match args.adversary {
        Choice::Schedules => (Adversary::Schedules, SCHEDULE_SEEDS, Defaults::default().epochs),
        Choice::Patient => (Adversary::Patient, PATIENT_SEEDS, None),
    };
    ensure!(
        !args.vary_protocol || adversary == Adversary::Schedules,
        "the patient minority is sized for one setting, so it takes no --vary-protocol"
    );

    let base = args.scenario.load(Defaults { epochs, crypto: Crypto::Ideal })?;
    let (node, stop) = (args.scenario.node.as_ref(), Stop::on_signals()?);
    if let Some(settings) = &base.node {
        let (n, tolerated, tolerates) = (base.n, base.tolerated(), settings.tolerates);
        ensure!(
            adversary == Adversary::Schedules,
            "the patient minority needs QScale's insides, so it takes no --node"
        );
        ensure!(
            !args.vary_protocol,
            "--vary-protocol draws QScale's options, so it takes no --node"
        );
        ensure!(
            args.f <= Some(tolerated),
            "with `node.tolerates = \"{tolerates}\"`, --f is at most {tolerated} of {n}"
        );
        crate::fleet::preflight_runs(n + tolerated)?;
    }
    let (seeds, shard) = (args.seeds.unwrap_or(seeds), args.shard.unwrap_or(Shard::WHOLE));
    let job = Job::Hunt {
        scenario: base.to_toml(),
        adversary,
        f: args.f,
        seeds,
        vary_protocol: args.vary_protocol,
        shard: shard.to_string(),
        node: node.map(ToString::to_string),
    };
    let mut hunt = Hunt::of(base, adversary, args.f, seeds)?.vary_protocol(args.vary_protocol);
    if let Some(command) = node {
        hunt = hunt.on_nodes(command.clone(), stop.shared());
    }
    let odds = (adversary == Adversary::Patient).then(|| hunt.odds()).transpose()?;
    let base = hunt.script();
    input::advise(base)?;
    let app = base.catalog.app();
    if let Some(name) = app.name().filter(|_| !app.makes_transactions()) {
        complain!(
            "warning: {name} has no `StateMachine::transaction`, so it gets only random bytes"
        );
    }
    let hosts = args.hosts.resolve()?;
    let mut workers = hosts.map(|hosts| HostWorkers::start(&hosts, &job, &stop)).transpose()?;
    let (lock, earlier) =
        take_folder(args.dir.as_deref(), &hunt.begin(shard), args.shard.is_some())?;
    lock.folder.mark_as(Kind::Hunt);
    let seeds = shard.share_of(hunt.search().seeds);
    let setting = match node.zip(base.node.as_ref()) {
        Some((command, node)) => format!("on `{command}`, tolerating {} faults", node.tolerates),
        None => format!(
            "q={} κ={} with {} cryptography",
            base.protocol.q, base.protocol.kappa, base.host.crypto
        ),
    };
    say!(
        "Hunting at n={} {setting}; seeds: {seeds}, epochs in each: {}.",
        base.n,
        base.epochs.unwrap_or_default()
    );

    workers.iter().for_each(|workers| say!("The runs are played on {}.", workers.describe()));
    earlier.iter().for_each(|it| say!("Going on after the {} seeds in its folder.", it.runs));

    let (mut bar, mut saved) = (Runs::new(seeds, "seeds"), Instant::now());
    let on_hosts = workers.as_mut().map(|workers| workers as _);
    let (findings, failure) = hunt.go_on(shard, earlier, on_hosts, stop.flag(), |so_far| {
        bar.show(so_far.runs, so_far.failures);
        if args.dir.is_some() && saved.elapsed() >= PROGRESS_INTERVAL {
            // It only saves time, so a failure stops nothing.
            let _ = lock.folder.write(PROGRESS, so_far.to_json());
            saved = Instant::now();
        }
    });
    drop((bar, workers));

    summarise(&findings);
    if let Some(odds) = &odds {
        compare_with(odds);
    }
    // Before shrinking, which a batch system may not wait for.
    write_findings(&lock.folder, &findings)?;
    let _ = std::fs::remove_file(lock.folder.file(PROGRESS));
    if let Some(failure) = failure {
        lock.folder.write(FAILURE, failure_file(&failure))?;
        // A patient attack is kept as it was played: its length is the result.
        let is_shrunk = adversary == Adversary::Schedules;
        let failure = if is_shrunk { hunt.shrink(failure, stop.flag()) } else { failure };
        hunt.keep_transcript(
            &failure,
            &lock.folder.file(qscale_external::Transcript::FILE),
            stop.flag(),
        );
        write_failure(&lock.folder, &failure, &args.scenario.node_flag())?;
    }
    Ok(findings)
}

/// A new folder, or the one in which this same hunt was cut short, with what it found there. A batch
/// system may requeue a shard at any moment, so a shard also takes a folder in which it has ended.
fn take_folder(
    dir: Option<&Path>,
    fresh: &Findings,
    is_shard: bool,
) -> Result<(FolderLock, Option<Findings>)> {
    let create = || Ok((FolderLock::create(dir)?, None));
    let Some(folder) = dir.and_then(|dir| Folder::existing(Some(dir)).ok()) else {
        return create();
    };
    let is_own = |name: &str| {
        let own = [FINDINGS, PROGRESS, FAILURE, qscale_external::Transcript::FILE, ".hunt"];
        own.contains(&name.strip_suffix(".new").unwrap_or(name))
    };
    let names = std::fs::read_dir(folder.file("")).into_iter().flatten().flatten();
    let names: Vec<_> =
        names.map(|entry| entry.file_name().to_string_lossy().into_owned()).collect();
    // With only drafts, it was killed as it wrote its first file.
    let has_result = names.iter().any(|name| [FINDINGS, PROGRESS].contains(&name.as_str()));
    let has_drafts = !names.is_empty() && names.iter().all(|name| name.ends_with(".new"));
    if !(has_result || has_drafts) || !names.iter().all(|name| is_own(name)) {
        return create();
    }
    let (lock, mut found) = (FolderLock::take(folder)?, Vec::new());
    let refusal =
        format!("{} is not empty; empty it, or give another --dir", quoted(lock.folder.shown()));
    for path in [FINDINGS, PROGRESS].map(|name| lock.folder.file(name)) {
        if path.exists() {
            let earlier =
                read_findings(&path).and_then(|it| Ok(it.check_same_shard(fresh).map(|()| it)?));
            found.push(earlier.with_context(|| format!("{refusal}. It cannot go on"))?);
        }
    }
    let earlier = found.into_iter().max_by_key(|it| it.runs);
    ensure!(
        is_shard
            || !lock.folder.file(FINDINGS).exists()
            || earlier.as_ref().is_none_or(|it| !it.is_complete()),
        refusal
    );
    Ok((lock, earlier))
}

fn merge(first: &Path, others: &[PathBuf], dir: Option<&Path>) -> Result<Findings> {
    let refusal = |path: &Path| format!("cannot merge {}", path.display());
    let mut merged = read_findings(first).with_context(|| refusal(first))?;
    let mut failed_in = (merged.failed.first().map(|failed| failed.seed), first);
    for path in others {
        read_findings(path).and_then(|it| Ok(merged.merge(it)?)).with_context(|| refusal(path))?;
        let lowest = merged.failed.first().map(|failed| failed.seed);
        if lowest != failed_in.0 {
            failed_in = (lowest, path);
        }
    }
    let lock = FolderLock::create(dir)?;
    say!("Merged {} of {} shards.", merged.shards.len(), merged.shard_count);
    summarise(&merged);
    write_findings(&lock.folder, &merged)?;
    if let (Some(seed), path) = failed_in {
        say!("Seed {seed} is in {}; its shard wrote the {FAILURE}.", quoted(path));
    }
    Ok(merged)
}

/// Takes a hunt's folder too.
fn read_findings(path: &Path) -> Result<Findings> {
    let path = if path.is_dir() { path.join(FINDINGS) } else { path.to_owned() };
    Ok(Findings::from_json(text_file::read(&path, MAX_FINDINGS_BYTES)?.as_bytes())?)
}

fn summarise(findings: &Findings) {
    let Findings { runs, runs_with_commits, .. } = *findings;
    if runs < findings.planned() {
        say!("Stopped after {runs} of {} seeds.", findings.planned());
    }
    let Some(rate) = findings.rate() else { return };
    say!("{rate}");
    if runs_with_commits == 0 {
        complain!("warning: no run committed a block, so none could fork; raise --epochs");
    } else if runs_with_commits < runs {
        say!("Runs that committed nothing, and so prove nothing: {}.", runs - runs_with_commits);
    }
    if findings.search.adversary == Adversary::Patient
        && let Some(epochs) = findings.epochs_per_failure()
    {
        say!("Epochs to fork, measured: {epochs:.0} on average.");
    }
}

fn compare_with(odds: &qscale_odds::Odds) {
    if let Some(ideal) = odds.epochs_to_fork {
        say!("With every leader where the adversary needs it, the estimate is {ideal:.0} epochs.");
    }
    say!("{}", odds.summary());
}

fn write_findings(folder: &Folder, findings: &Findings) -> Result<()> {
    folder.write(FINDINGS, findings.to_json())?;
    say!("Results: {}", quoted(&folder.shown().join(FINDINGS)));
    Ok(())
}

fn write_failure(folder: &Folder, failure: &Counterexample, node_flag: &str) -> Result<()> {
    folder.write(FAILURE, failure_file(failure))?;
    say!("\nSeed {} fails: {}", failure.script.seed, failure.reason);
    let file = quoted(&folder.shown().join(FAILURE));
    if !failure.replays() {
        say!("To see it again, play it twice. The second run is compared with the first:");
        say!("  {PROGRAM} run {file}{node_flag} --dir first");
        say!("  {PROGRAM} run first/{SCENARIO}{node_flag}");
        return Ok(());
    }
    say!("Replay it on real processes: {PROGRAM} run {file}{node_flag}");
    say!("See why it fails: {}{node_flag}", folder.explain_command());
    Ok(())
}

/// Its first comments say how to replay it.
fn failure_file(failure: &Counterexample) -> String {
    let program = PROGRAM.to_string().replace(char::is_control, " ");
    failure.to_toml().replace("`conductor ", &format!("`{program} "))
}
