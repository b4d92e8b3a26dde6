//! The life of one testnet, from its folder to its reports. `up` and `run` differ only in the view.

use crate::calibration::calibrate;
use crate::engine::{self, Engine, Handle, Pauses, Recorder};
use crate::fleet::{Fleet, Supervision, Usage};
use crate::folder::{Folder, FolderLock, GENESIS, OBSERVER};
use crate::genesis::GenesisFile;
use crate::hosts::Hosts;
use crate::input::{self};
use crate::processes::Processes;
use crate::resume;
use crate::stop::Stop;
use anyhow::{Context, Result, ensure};
use qscale_chaos::{Advice, Director, Schedule};
use qscale_external::{NodeCommand, Transcript};
use qscale_protocol::Genesis;
use qscale_report::{RunReport, Verdict};
use qscale_scenario::Script;
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::{Duration, Instant};

pub enum Place {
    /// `--dir`, or a folder named by the time.
    New(Option<PathBuf>),
    Resume(FolderLock),
}

/// What is printed of a run that has ended.
#[derive(clap::Args, Clone, Copy, Default)]
pub struct Output {
    /// Print report.json instead of the summary, and nothing else on standard output
    #[arg(long)]
    json: bool,
}

pub struct Testnet {
    pub scenario: Script,
    /// The program of a scenario for nodes, and the transcript of a run that this one replays.
    pub node: Option<NodeCommand>,
    pub earlier: Option<PathBuf>,
    /// Where its replicas run, if not on this machine.
    pub hosts: Option<Hosts>,
    pub place: Place,
    pub api_port: u16,
    /// Whether a stepped round takes at least `host.round`.
    pub is_paced: bool,
    /// Whether its output goes to the folder's log, where `down` looks for its last words.
    pub is_detached: bool,
    pub output: Output,
    pub pauses: Pauses,
}

/// A testnet whose replicas all run.
pub struct Started<'a> {
    pub folder: &'a Folder,
    pub handle: &'a Handle,
    pub scenario: &'a Script,
    pub advice: &'a Advice,
    pub took: Duration,
}

/// Something that shows the run from another thread.
pub trait View {
    /// Called once the engine has ended, and before anything else is printed.
    fn close(self);
}

impl Testnet {
    /// Runs it to its end, writes the reports and prints the summary.
    pub fn run<V: View>(self, open_view: impl FnOnce(Started) -> Result<V>) -> Result<ExitCode> {
        let Self {
            mut scenario,
            node,
            earlier,
            hosts,
            place,
            api_port,
            is_paced,
            is_detached,
            output,
            pauses,
        } = self;
        let (began, stop) = (Instant::now(), Stop::on_signals()?);
        let advice = input::advise(&scenario)?;
        ensure!(
            node.is_none() || hosts.is_none(),
            "one testnet of your own nodes runs on one machine, since every line passes through the conductor; `hunt` and `sweep` take --node on several"
        );
        Supervision::preflight(hosts.as_ref(), Schedule::new(&scenario).nodes().len())?;
        let supervision = Supervision { stop: stop.clone(), hosts, ..Supervision::default() };
        let (lock, is_resumed) = match place {
            Place::New(dir) => (FolderLock::create(dir.as_deref())?, false),
            Place::Resume(lock) => (lock, true),
        };
        lock.follow_move(&mut scenario);
        let started =
            start(&mut scenario, node.as_ref(), &lock, is_resumed, api_port, pauses, supervision)
                .and_then(|(engine, handle)| {
                    let took = began.elapsed();
                    let view = open_view(Started {
                        folder: &lock.folder,
                        handle: &handle,
                        scenario: &scenario,
                        advice: &advice,
                        took,
                    })?;
                    Ok((engine, view, took))
                });
        let (mut engine, view, startup) = match started {
            Ok(started) => started,
            Err(error) => {
                lock.abandon();
                return Err(error);
            }
        };
        // Only now, so that the threads which serve users still wake at once.
        qscale_node::sys::schedule_in_batches();
        let resumed_after = is_resumed.then(|| engine.director().completed_epochs());
        let mut report = engine.run(is_paced);
        report.warnings.extend(resumed_after.map(|epoch| {
            format!("The run was resumed after epoch {epoch}. A replay does not stop there, and may go on differently.")
        }));
        let (scenario, was_stopped) = (engine.director().script().clone(), stop.is_requested());
        drop(engine);
        report.warnings.extend(earlier.and_then(|earlier| difference(&earlier, &lock.folder)));
        report.host.startup_seconds = startup.as_secs_f64();
        report.host.wall_seconds = began.elapsed().as_secs_f64();
        // Before the view closes: a terminal that takes no output must not cost the reports.
        let written = lock.write_reports(&scenario, &mut report);
        let folder = lock.folder.clone();
        if is_detached {
            // Held until the exit, so that the log is whole when `down` sees the folder free.
            std::mem::forget(lock);
        } else {
            // Nor must such a terminal keep `down` waiting.
            drop(lock);
        }
        stop.request();
        view.close();
        conclude(&folder, &report, written, output)?;
        Ok(match report.verdict {
            // An `up` that the user stops did not set out to prove anything.
            Verdict::Inconclusive if was_stopped && is_paced => ExitCode::SUCCESS,
            verdict => verdict.exit_code().into(),
        })
    }
}

/// A warning if the nodes wrote something else than in the run that this one replays.
fn difference(earlier: &std::path::Path, folder: &Folder) -> Option<String> {
    let (node, how) =
        Transcript::first_difference(earlier, &folder.file(Transcript::FILE)).ok()??;
    Some(format!(
        "The node is not deterministic, unless it or the scenario has changed since the run that this replays. Of process {node}, {how}."
    ))
}

/// Prints the end of a run. Reports that could not be written are an error, unless the run failed:
/// that matters more, and has an exit code of its own.
pub fn conclude(
    folder: &Folder,
    report: &RunReport,
    written: Result<()>,
    output: Output,
) -> Result<()> {
    say!("{}", if output.json { serde_json::to_string_pretty(report)? } else { report.summary() });
    match written {
        Ok(()) if output.json => {}
        Ok(()) => say!("reports: {}", folder.shown().join("report.{json,html}").display()),
        Err(error) if report.verdict == Verdict::Fail => complain!("error: {error:#}"),
        Err(error) => return Err(error),
    }
    if report.went_wrong() && !output.json {
        say!("explain: {}", folder.explain_command());
    }
    Ok(())
}

fn start<'a>(
    scenario: &mut Script,
    node: Option<&NodeCommand>,
    lock: &'a FolderLock,
    is_resumed: bool,
    api_port: u16,
    pauses: Pauses,
    mut supervision: Supervision,
) -> Result<(Engine<'a>, Handle)> {
    let (folder, stop) = (&lock.folder, &supervision.stop);
    let recorded = input::recorded(scenario)?;
    lock.prepare_scratch()?;
    let (handle, mut inbox) = engine::channel(stop.clone());
    inbox.api = crate::service::start(folder, handle.clone(), api_port)?;
    if let Some(command) = node {
        let (usage, recorder) = (Usage::new(), Recorder::new(folder, scenario, &recorded)?);
        let mut director = director(scenario, folder)?;
        director.replay(recorded);
        pauses.check_ahead_of(0)?;
        let nodes = Processes::start_nodes(command, &director, folder, stop)?;
        lock.write_scenario(scenario)?;
        return Ok((
            Engine::new(lock, director, nodes, inbox, usage, recorder, None).with_pauses(pauses),
            handle,
        ));
    }
    let genesis = genesis(scenario, folder, is_resumed)?;
    inbox.chain_id = genesis.chain_id();
    supervision.overdue = inbox.overdue.clone();
    if scenario.host.round.is_none() {
        scenario.host.round = Some(calibrate(scenario, &genesis, folder, &supervision)?);
    }
    let usage = Usage::new();
    let recorder = Recorder::new(folder, scenario, &recorded)?;
    let mut director = director(scenario, folder)?;
    let layout = folder.layout(scenario.host.share);
    let plan = director.schedule().clone();
    let absent = match is_resumed {
        true => resume::without_logs(folder, &plan.borrow(), &layout)?,
        false => Vec::new(),
    };
    let earlier = is_resumed.then(|| folder.brief_report()).flatten();
    // On hosts the folder does not grow as its replicas write, so it could not be measured later.
    let earlier_size =
        earlier.as_ref().filter(|_| supervision.hosts.is_none()).map(|it| it.host.disk_bytes);
    resume::check_room(folder, scenario, earlier.as_ref())?;
    let (mut fleet, statuses) =
        Fleet::start(scenario, plan, &genesis, layout, &absent, supervision)?;
    match is_resumed {
        true => resume::catch_up(
            &mut director,
            &mut fleet,
            statuses,
            recorded,
            &absent,
            earlier.as_ref(),
        )?,
        false => director.replay(recorded),
    }
    pauses.check_ahead_of(director.completed_epochs())?;
    if is_resumed {
        lock.set_reports_aside()?;
    }
    lock.write_scenario(director.script())?;
    let fleet = Processes::Replicas(Box::new(fleet));
    let engine = Engine::new(lock, director, fleet, inbox, usage, recorder, earlier_size);
    Ok((engine.with_pauses(pauses), handle))
}

fn director(scenario: &Script, folder: &Folder) -> Result<Director> {
    let mut director = Director::new(scenario.clone());
    let kept = director.keep_on_disk(folder.file(OBSERVER), &folder.scratch());
    kept.with_context(|| format!("cannot write in {}", folder.shown().display()))?;
    Ok(director)
}

fn genesis(scenario: &Script, folder: &Folder, is_resumed: bool) -> Result<Genesis> {
    if is_resumed {
        return resume::genesis(scenario, folder);
    }
    let (file, genesis) = GenesisFile::seeded(&scenario.params(), scenario.scheme())?;
    folder.write(GENESIS, file.to_json()?).map(|()| genesis)
}
