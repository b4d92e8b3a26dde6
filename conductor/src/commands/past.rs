//! What `explain`, `trace` and `replay` have in common: finding a run and opening it for a replay.

use super::hunt::FAILURE;
use super::target::status_of;
use crate::control::Client;
use crate::folder::{FINDINGS, Folder, REPORT, SCENARIO, SUBMITTED};
use crate::input::{self, ScenarioArgs};
use crate::terminal::{PROGRAM, quoted};
use anyhow::{Context, Result, bail};
use indicatif::{ProgressBar, ProgressStyle};
use qscale_explain::{Progress, Run};
use qscale_external::{NodeCommand, Nodes, Playback, Transcript};
use qscale_protocol::NodeId;
use qscale_report::RunReport;
use qscale_scenario::{Defaults, Script};
use std::fs::File;
use std::io::BufReader;
use std::path::PathBuf;

const CACHE: &str = "replay.cache";
/// What a resume made of the first part's files.
const FIRST_SCENARIO: &str = "scenario-1.toml";
const FIRST_REPORT: &str = "report-1.json";

#[derive(clap::Args)]
pub struct RunArgs {
    /// The folder of a run, finished or running, or of a hunt [default: the latest]
    #[arg(long)]
    dir: Option<PathBuf>,
    /// For a run of your own nodes: run this program again, and not just read what it wrote
    #[arg(long, value_name = "COMMAND")]
    node: Option<NodeCommand>,
}

pub struct PastRun {
    pub run: Run,
    pub folder: Folder,
    /// What the user should know of how far the replay goes, and what it is checked against.
    pub note: Option<String>,
}

impl RunArgs {
    pub fn open(&self) -> Result<PastRun> {
        let folder = Folder::existing(self.dir.as_deref())?;
        let (mut run, note) = match folder.file(SCENARIO).exists() {
            true => played(&folder)?,
            false => (hunted(&folder)?, None),
        };
        if folder.file(FIRST_SCENARIO).exists() {
            let first = report(&folder, FIRST_REPORT)?;
            let script = first.as_ref().map(|_| script(&folder, FIRST_SCENARIO)).transpose()?;
            run = run.resumed(script.zip(first));
        }
        // A running testnet records its first transaction before its scenario names the file.
        let recorded = match folder.file(SUBMITTED) {
            own if own.exists() => input::read_recorded(&own)?,
            _ => input::recorded(run.script())?,
        };
        let run = run.with_transactions(recorded).with_cache(folder.file(CACHE));
        Ok(PastRun { run: self.on_nodes(run, &folder)?, folder, note })
    }

    /// Has a run of another team's nodes replayed on `--node`, or else from its transcript.
    fn on_nodes(&self, run: Run, folder: &Folder) -> Result<Run> {
        let (script, transcript) = (run.script().clone(), folder.file(Transcript::FILE));
        let why = |error: std::io::Error| error.to_string();
        Ok(match (&script.node, self.node.clone()) {
            (None, Some(_)) => bail!(
                "{} holds a run of QScale's replicas, so it takes no --node",
                quoted(folder.shown())
            ),
            (Some(_), Some(command)) => {
                crate::fleet::preflight_runs(script.n)?;
                run.on(move |director| {
                    let nodes = Nodes::start_temporary(&command, director, Default::default())
                        .map_err(why)?;
                    // Blaming plays other scenarios too.
                    let played = director.script();
                    let is_same =
                        (&played.faults, &played.byzantine) == (&script.faults, &script.byzantine);
                    let earlier = Transcript::compare(&transcript).ok().filter(|_| is_same);
                    Ok(Box::new(nodes.with_transcript(earlier.unwrap_or_default())))
                })
            }
            (Some(_), None) if transcript.exists() => run.on_recording(move |director| {
                Ok(Box::new(Playback::open(&transcript, director).map_err(why)?))
            }),
            (_, None) => run,
        })
    }
}

fn played(folder: &Folder) -> Result<(Run, Option<String>)> {
    // Asked first, so that the files read next hold all that the run has played by then.
    let status = folder.is_up().then(|| status_of(&mut Client::new(folder.clone())));
    let status = match status.transpose() {
        // It has just ended, and its report is on its way.
        Err(_) if super::target::has_ended_within(folder, super::target::REPORT_PATIENCE) => None,
        status => status?,
    };
    let mut script = script(folder, SCENARIO)?;
    if let Some(status) = status {
        let note =
            format!("The run is still going. This is how it stood in epoch {}.", status.epoch);
        return Ok((Run::new(script).running(status.round, status.digest, status.why), Some(note)));
    }
    if let Some(report) = report(folder, REPORT)? {
        return Ok((Run::new(script).with_report(report), None));
    }
    super::target::note_away(folder)?;
    let last = match script.node {
        Some(_) => Transcript::last_epoch(&folder.file(Transcript::FILE)).ok().map(|it| it.0),
        None => last_logged_epoch(folder, script.n),
    };
    let extent = match last {
        Some(epoch) => {
            script.epochs = Some(epoch);
            format!("as far as its logs go, to epoch {epoch}")
        }
        None if folder.away()?.is_some() => bail!(
            "the run left no report and its logs are on its hosts, so how far it got is not known; \
             `{PROGRAM} sim {} --epochs N` plays its first N epochs",
            quoted(&folder.shown().join(SCENARIO))
        ),
        None => "to the end of its scenario".into(),
    };
    let note = format!("The run has left no report, so it was replayed {extent}, unchecked.");
    Ok((Run::new(script), Some(note)))
}

/// The shrunk failure of a hunt.
fn hunted(folder: &Folder) -> Result<Run> {
    let shown = quoted(folder.shown());
    match (folder.file(FAILURE).exists(), folder.file(FINDINGS).exists()) {
        (true, _) => Ok(Run::new(script(folder, FAILURE)?)),
        (_, true) => {
            bail!("the hunt in {shown} wrote no {FAILURE}, so there is no run to look into")
        }
        _ if folder.shown().is_file() => {
            bail!("{shown} is a file; `{PROGRAM} sim {shown}` plays a scenario and leaves a folder")
        }
        _ => bail!("{shown} holds no run: it has neither a {SCENARIO} nor a hunt's {FAILURE}"),
    }
}

fn script(folder: &Folder, name: &str) -> Result<Script> {
    let file = Some(folder.file(name));
    ScenarioArgs { file, ..ScenarioArgs::default() }
        .read(crate::input::catalog(), Defaults::default())
}

fn report(folder: &Folder, name: &str) -> Result<Option<RunReport>> {
    let read = |path| anyhow::Ok(serde_json::from_reader(BufReader::new(File::open(path)?))?);
    let path = Some(folder.file(name)).filter(|path| path.is_file());
    let context = || format!("cannot read {}", folder.shown().join(name).display());
    path.map(read).transpose().with_context(context)
}

fn last_logged_epoch(folder: &Folder, n: u32) -> Option<u64> {
    let last = |id| folder.journal(NodeId(id)).lines().rev().find_map(Folder::epoch_of);
    (0..n).filter_map(last).max()
}

/// A bar on standard error, if that is a terminal. It goes when this is dropped.
pub struct Bar(ProgressBar);

impl Bar {
    pub fn follow(run: Run) -> (Run, Self) {
        let style = ProgressStyle::with_template("{bar:24} {msg} {pos}/{len}  {eta} left");
        let bar =
            ProgressBar::new(0).with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()));
        let shown = bar.clone();
        let run = run.with_progress(move |progress| {
            let (what, done, total) = match progress {
                Progress::Blame { done, total } => ("replaying without fault", done, total),
                Progress::Replay { done, total } => ("replaying epoch", done, total),
                _ => return,
            };
            if done < shown.position() || shown.length() != Some(total) {
                shown.set_length(total);
                shown.set_message(what);
                shown.reset();
            }
            shown.set_position(done);
        });
        (run, Self(bar))
    }
}

impl Drop for Bar {
    fn drop(&mut self) {
        self.0.finish_and_clear();
    }
}
