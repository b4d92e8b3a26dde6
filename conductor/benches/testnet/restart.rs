//! Whether a long run stays flat: its memory, and the time that it takes to start again.
//!
//! The crypto is ideal, which lets 20,000 epochs pass in a minute. It is the harder case too, since
//! no verifying hides the time that reading takes.

use crate::runs::median;
use qscale_node::sys::proportional_memory;
use qscale_report::{RunReport, Verdict};
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Duration;

const N: usize = 10;
const EPOCHS: [u32; 2] = [2_000, 20_000];
const SETTINGS: &str = "--set load.per_epoch=20 --set host.crypto=ideal --set host.round=1ms";
const RESUMES: usize = 7;
const SAMPLING: Duration = Duration::from_millis(50);

pub struct Row {
    pub what: String,
    pub value: f64,
    pub unit: &'static str,
    /// The most that the value may be, if it has a target.
    pub limit: Option<f64>,
}

fn conductor(binary: &Path, arguments: &str, dir: &Path) -> Command {
    let mut command = Command::new(binary);
    command.args(arguments.split_whitespace()).arg("--dir").arg(dir);
    command.stdin(Stdio::null()).stdout(Stdio::null());
    command
}

fn report(dir: &Path) -> RunReport {
    let json = std::fs::read(dir.join("report.json")).expect("a report");
    let report: RunReport = serde_json::from_slice(&json).expect("a report");
    assert_eq!(report.verdict, Verdict::Pass, "{:?}", report.reasons);
    report
}

/// The PSS of a conductor and of its mean replica in MiB, if all of them run.
fn memory(pid: u32) -> Option<[f64; 2]> {
    let children = std::fs::read_to_string(format!("/proc/{pid}/task/{pid}/children")).ok()?;
    let each = children.split_whitespace().map(|child| proportional_memory(child.parse().ok()?));
    let each = each.collect::<Option<Vec<_>>>().filter(|each| each.len() == N)?;
    let bytes = [proportional_memory(pid)?, each.iter().sum::<u64>() / N as u64];
    Some(bytes.map(|bytes| bytes as f64 / f64::from(1 << 20)))
}

/// Plays a run. Returns its peak memory, and the conductor's and a replica's near its end.
fn play(binary: &Path, epochs: u32, dir: &Path) -> [f64; 3] {
    let arguments = format!("run --n {N} --epochs {epochs} {SETTINGS}");
    let mut run = conductor(binary, &arguments, dir).spawn().expect("the conductor");
    let mut samples = Vec::new();
    while run.try_wait().expect("the conductor's status").is_none() {
        samples.extend(memory(run.id()));
        std::thread::sleep(SAMPLING);
    }
    // The very last may have caught the conductor putting its report together.
    let [own, replica] = samples.iter().nth_back(2).copied().unwrap_or([f64::NAN; 2]);
    [report(dir).host.peak_pss_mib, own, replica]
}

/// Milliseconds until all replicas run again and the conductor has checked them, and their memory.
fn resume(binary: &Path, dir: &Path) -> [f64; 2] {
    let status = conductor(binary, "up --resume --epochs +10", dir).status();
    assert!(status.expect("the conductor").success(), "a resume failed");
    let host = report(dir).host;
    [1e3 * host.startup_seconds, host.peak_pss_mib]
}

pub fn rows(binary: &Path) -> Vec<Row> {
    let dirs = EPOCHS.map(|_| tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).expect("a folder"));
    let runs = [0, 1].map(|it| play(binary, EPOCHS[it], dirs[it].path()));
    let resumes: Vec<_> =
        (0..RESUMES).map(|_| dirs.each_ref().map(|dir| resume(binary, dir.path()))).collect();
    let of_resumes = |figure| [0, 1].map(|it| median(resumes.iter().map(|pair| pair[it][figure])));
    let figures = [
        ("a resume", of_resumes(0), "ms", Some(2.0)),
        ("memory once resumed", of_resumes(1), "MiB", Some(1.1)),
        ("peak memory", runs.map(|it| it[0]), "MiB", Some(1.1)),
        ("the conductor's memory", runs.map(|it| it[1]), "MiB", None),
        ("a replica's memory", runs.map(|it| it[2]), "MiB", None),
    ];
    let rows = figures.into_iter().flat_map(|(what, [short, long], unit, limit)| {
        let at = |epochs, value| Row {
            what: format!("n={N} with load, {what}, {epochs} epochs"),
            value,
            unit,
            limit: None,
        };
        let ratio = Row {
            what: "the second over the first".into(),
            value: long / short,
            unit: "times",
            limit,
        };
        [at("2,000", short), at("20,000", long), ratio]
    });
    rows.collect()
}
