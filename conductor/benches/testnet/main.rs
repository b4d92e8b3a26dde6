//! `cargo bench`: the testnet's speed and size against their targets, with the floor measured in
//! the same run. Name sections to run only those: `cargo bench -- cpu sim`.

mod floor;
mod relay;
mod restart;

use nix::sys::resource::{Resource, getrlimit, setrlimit};
use qscale_report::{RunReport, Verdict};
use std::process::{Command, ExitCode};

type Section = (&'static str, fn(&mut Bench));

const SECTIONS: [Section; 9] = [
    ("cpu", cpu),
    ("isolated", isolated),
    ("sim", simulator),
    ("traffic", traffic),
    ("scale", scale),
    ("length", length),
    ("restart", restarts),
    ("load", load),
    ("nodes", nodes),
];

#[derive(Default)]
struct Bench {
    floor: Option<f64>,
    misses: u32,
}

impl Bench {
    /// Milliseconds of CPU per epoch at n=500: the median of three, measured once.
    fn floor(&mut self) -> f64 {
        *self.floor.get_or_insert_with(|| {
            let mut runs = [(); 3].map(|()| floor::floor(500));
            runs.sort_by(f64::total_cmp);
            show(
                "floor at n=500, CPU per epoch",
                runs[1],
                &format!("ms, of {:.0} to {:.0}", runs[0], runs[2]),
            );
            runs[1]
        })
    }

    fn at_most(&mut self, what: &str, value: f64, limit: f64, unit: &str) {
        self.misses += u32::from(value > limit);
        show(
            what,
            value,
            &format!(
                "{unit:<12} target {limit}: {}",
                if value <= limit { "met" } else { "MISSED" }
            ),
        );
    }
}

fn show(what: &str, value: f64, note: &str) {
    let decimals = if value >= 100.0 {
        0
    } else if value >= 1.0 {
        2
    } else {
        3
    };
    println!("{what:<58}{value:>9.decimals$} {note}");
}

/// Plays a run that must pass, in a folder that is then removed.
fn play(arguments: &str) -> RunReport {
    let dir = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).expect("a folder under target");
    let mut conductor = Command::new(env!("CARGO_BIN_EXE_conductor"));
    let output = conductor
        .args(arguments.split_whitespace())
        .arg("--dir")
        .arg(dir.path())
        .output()
        .expect("the conductor");
    let json = std::fs::read(dir.path().join("report.json"));
    let json =
        json.unwrap_or_else(|_| panic!("{arguments}: {}", String::from_utf8_lossy(&output.stderr)));
    let report: RunReport = serde_json::from_slice(&json).expect("a report");
    assert_eq!(report.verdict, Verdict::Pass, "{arguments}: {:?}", report.reasons);
    report
}

/// All processes, from the first key to the last exit.
fn cpu_ms_per_epoch(report: &RunReport) -> f64 {
    1e3 * report.host.cpu_seconds / report.epochs as f64
}

fn cpu(bench: &mut Bench) {
    let (floor, short, long) =
        (bench.floor(), play("run --n 500 --epochs 20"), play("run --n 500 --epochs 200"));
    show("n=500, CPU per epoch", cpu_ms_per_epoch(&long), "ms");
    bench.at_most(
        "n=500, CPU per epoch over the floor's",
        cpu_ms_per_epoch(&long) / floor,
        1.6,
        "times",
    );
    bench.at_most(
        "n=500, wall time over CPU time",
        long.host.wall_seconds / long.host.cpu_seconds,
        0.6,
        "",
    );
    bench.at_most("n=500, until all run", long.host.startup_seconds, 2.0, "s");
    bench.at_most(
        "n=500, PSS per replica, the conductor included",
        long.host.peak_pss_mib / 500.0,
        2.0,
        "MiB",
    );
    let memory = long.host.peak_pss_mib / short.host.peak_pss_mib;
    bench.at_most("n=500, memory of 200 epochs over that of 20", memory, 1.5, "times");
    let growth =
        (long.host.disk_bytes - short.host.disk_bytes) as f64 / (long.epochs - short.epochs) as f64;
    bench.at_most("n=500, growth of the folder per epoch", growth / 1e3, 100.0, "kB");
}

fn isolated(bench: &mut Bench) {
    let (floor, cost) =
        (bench.floor(), cpu_ms_per_epoch(&play("run --n 500 --epochs 10 --set host.share=false")));
    show(
        "n=500, share = false, CPU per epoch",
        cost,
        &format!("ms, {:.1} times the floor's", cost / floor),
    );
}

fn simulator(bench: &mut Bench) {
    let (floor, cost) = (
        bench.floor(),
        cpu_ms_per_epoch(&play("sim --n 500 --epochs 1000 --set host.crypto=ideal")),
    );
    show("simulator at n=500, ideal crypto, CPU per epoch", cost, "ms");
    bench.at_most("simulator's CPU per epoch over the floor's", cost / floor, 0.04, "times");
}

fn traffic(bench: &mut Bench) {
    let report = play("run --n 500 --epochs 40 --set load.per_epoch=1 --set load.size=250");
    bench.at_most(
        "n=500, a 250-byte transaction a block, moved per epoch",
        report.traffic.bytes_per_epoch / 1e3,
        3740.0,
        "kB",
    );
}

fn scale(bench: &mut Bench) {
    let [small, large] = [200, 2000].map(|n| play(&format!("run --n {n} --epochs 40")));
    show("n=200, CPU per epoch", cpu_ms_per_epoch(&small), "ms");
    show(
        "n=2,000, CPU per epoch",
        cpu_ms_per_epoch(&large),
        &format!("ms, height {} committed", large.chain.committed_min),
    );
    bench.at_most(
        "n=2,000 over n=200",
        cpu_ms_per_epoch(&large) / cpu_ms_per_epoch(&small),
        13.0,
        "times",
    );
}

fn length(bench: &mut Bench) {
    let [short, long] =
        [100, 1000].map(|epochs| play(&format!("run --n 100 --epochs {epochs}")).host.peak_pss_mib);
    bench.at_most("n=100, memory of 1,000 epochs over that of 100", long / short, 1.5, "times");
}

fn restarts(bench: &mut Bench) {
    for row in restart::rows(env!("CARGO_BIN_EXE_conductor").as_ref()) {
        match row.limit {
            Some(limit) => bench.at_most(&row.what, row.value, limit, row.unit),
            None => show(&row.what, row.value, row.unit),
        }
    }
}

fn load(_: &mut Bench) {
    // 4,128 transactions of 250 bytes fill a block of 1 MiB.
    let full = "--n 100 --epochs 40 --set load.per_epoch=4128";
    let runs = [
        (
            "n=500, 200 transactions an epoch",
            "--n 500 --epochs 100 --set load.per_epoch=200".into(),
        ),
        ("n=100, full 1 MiB blocks", full.into()),
        (
            "the same, share = false and stock buffers",
            format!("{full} --set host.share=false --set host.socket_buffer=212992"),
        ),
    ];
    for (what, arguments) in runs {
        let load = play(&format!("run {arguments} --set load.size=250")).load;
        let note = format!("a second, {} of {} pending at the end", load.pending, load.submitted);
        show(what, load.per_second.unwrap_or(0.0), &note);
    }
}

fn nodes(bench: &mut Bench) {
    let own = std::env::current_exe().expect("this program").to_string_lossy().into_owned();
    let chatter = |count: u32| {
        (
            format!("{count} messages a round each"),
            vec![own.clone(), relay::AS_NODE.into(), count.to_string()],
        )
    };
    let raft = concat!(env!("CARGO_MANIFEST_DIR"), "/../examples/nodes/target/release/raft-node");
    let raft = std::path::Path::new(raft).exists().then(|| ("Raft".into(), vec![raft.into()]));
    for (what, command) in [chatter(2), chatter(20)].into_iter().chain(raft) {
        let (floor, messages) = relay::relay(&command).expect("the relay's nodes");
        let cost = relay::conductor(&command).expect("the conductor");
        let [floor, cost] = [floor, cost].map(|seconds| 1e6 * seconds / messages as f64);
        show(
            &format!("200 nodes, {what}, CPU per message"),
            cost,
            &format!("µs, and the relay's {floor:.2}"),
        );
        bench.at_most("the same over the relay's", cost / floor, 2.0, "times");
    }
}

fn main() -> ExitCode {
    if let [_, mode, count] = &Vec::from_iter(std::env::args())[..]
        && let Some(count) = count.parse().ok().filter(|_| mode == relay::AS_NODE)
    {
        return u8::from(relay::node(count).is_err()).into();
    }
    let wanted: Vec<_> =
        std::env::args().skip(1).filter(|argument| !argument.starts_with('-')).collect();
    if let Some(unknown) =
        wanted.iter().find(|name| SECTIONS.iter().all(|(known, _)| known != name))
    {
        eprintln!(
            "there is no section {unknown:?}; there are {:?}",
            SECTIONS.map(|(name, _)| name)
        );
        return ExitCode::from(2);
    }
    // The floor holds a socket per process.
    let (soft, hard) = getrlimit(Resource::RLIMIT_NOFILE).expect("this process's own limit");
    setrlimit(Resource::RLIMIT_NOFILE, soft.max(hard.min(1024)), hard)
        .expect("a limit within the hard one");
    let mut bench = Bench::default();
    for (_, section) in
        SECTIONS.iter().filter(|(name, _)| wanted.is_empty() || wanted.iter().any(|w| w == name))
    {
        section(&mut bench);
    }
    if bench.misses == 0 { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}
