//! Playing runs with this build, and with another one beside it.

use nix::sys::wait::{Id, WaitPidFlag, waitid};
use nix::unistd::Pid;
use qscale_report::{RunReport, Verdict};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

const OURS: &str = env!("CARGO_BIN_EXE_conductor");
/// Single pairs of runs vary by a third.
const PAIRS: usize = 3;

/// The build to compare with, if one was named.
pub fn baseline() -> Option<PathBuf> {
    std::env::var_os("QSCALE_BASELINE").map(PathBuf::from)
}

/// Plays a run that must pass, in a folder that is then removed.
pub fn play(arguments: &str) -> RunReport {
    play_with(OURS.as_ref(), arguments)
}

fn play_with(program: &Path, arguments: &str) -> RunReport {
    let dir = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).expect("a folder under target");
    let mut conductor = Command::new(program);
    conductor.args(arguments.split_whitespace()).arg("--dir").arg(dir.path());
    let output = conductor.output().expect("the conductor");
    let json = std::fs::read(dir.path().join("report.json"));
    let json =
        json.unwrap_or_else(|_| panic!("{arguments}: {}", String::from_utf8_lossy(&output.stderr)));
    let report: RunReport = serde_json::from_slice(&json).expect("a report");
    assert_eq!(report.verdict, Verdict::Pass, "{arguments}: {:?}", report.reasons);
    report
}

/// Plays a run that must pass, and gives the conductor's CPU without that of its children.
pub fn own_seconds(arguments: &[&str]) -> std::io::Result<f64> {
    let dir = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR"))?;
    let mut conductor = Command::new(OURS);
    let conductor = conductor.args(arguments).arg("--dir").arg(dir.path());
    let mut child = conductor.stdout(Stdio::null()).stderr(Stdio::null()).spawn()?;
    // Until it is reaped, its own time can still be read apart from its children's.
    waitid(Id::Pid(Pid::from_raw(child.id() as i32)), WaitPidFlag::WEXITED | WaitPidFlag::WNOWAIT)?;
    let time = qscale_node::sys::cpu_time(child.id()).expect("a process's time, as Linux tells it");
    assert!(child.wait()?.success(), "{arguments:?} did not pass");
    Ok(time.as_secs_f64())
}

/// One run, played several times by this build and the baseline in turn.
pub struct Series {
    ours: Vec<RunReport>,
    baseline: Vec<RunReport>,
}

impl Series {
    pub fn play(arguments: &str) -> Self {
        let mut series = Self { ours: Vec::new(), baseline: Vec::new() };
        for _ in 0..PAIRS {
            series.ours.push(play(arguments));
            series.baseline.extend(baseline().map(|program| play_with(&program, arguments)));
        }
        for other in series.ours.iter().chain(&series.baseline) {
            assert_eq!(other.digest, series.ours[0].digest, "{arguments}: the digests differ");
        }
        series
    }

    /// This build's median.
    pub fn of(&self, figure: impl Fn(&RunReport) -> f64) -> f64 {
        median(self.ours.iter().map(figure))
    }

    pub fn of_baseline(&self, figure: impl Fn(&RunReport) -> f64) -> Option<f64> {
        (!self.baseline.is_empty()).then(|| median(self.baseline.iter().map(figure)))
    }
}

pub fn median(values: impl IntoIterator<Item = f64>) -> f64 {
    let mut values = Vec::from_iter(values);
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}
