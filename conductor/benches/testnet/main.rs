//! `cargo bench`: the testnet's speed and size against their targets, with the floor measured in
//! the same run. Name sections to run only those: `cargo bench -- cpu sim`. With
//! `QSCALE_BASELINE` set to another build of the conductor, that is run beside this one.

mod floor;
mod limit;
mod relay;
mod restart;
mod runs;

use nix::sys::resource::{Resource, getrlimit, setrlimit};
use qscale_report::RunReport;
use runs::{Series, median, own_seconds, play};
use std::process::ExitCode;

type Section = (&'static str, fn(&mut Bench));

const SECTIONS: [Section; 10] = [
    ("cpu", cpu),
    ("isolated", isolated),
    ("sim", simulator),
    ("traffic", traffic),
    ("scale", scale),
    ("length", length),
    ("restart", restarts),
    ("load", load),
    ("nodes", nodes),
    ("hosts", hosts),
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

    /// Shows a cost, and its target as a share of the baseline's.
    fn cost(&mut self, what: &str, series: &Series, of: fn(&RunReport) -> f64, share: f64) -> f64 {
        let cost = series.of(of);
        show(what, cost, "ms");
        if let Some(baseline) = series.of_baseline(of) {
            show("the baseline's", baseline, "ms");
            self.at_most("this build's over the baseline's", cost / baseline, share, "times");
        }
        cost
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

/// All processes, from the first key to the last exit.
fn cpu_ms_per_epoch(report: &RunReport) -> f64 {
    1e3 * report.host.cpu_seconds / report.epochs as f64
}

fn cpu(bench: &mut Bench) {
    const EPOCHS: u64 = 100;
    let (floor, short) = (bench.floor(), play("run --n 500 --epochs 10"));
    let long = Series::play(&format!("run --n 500 --epochs {EPOCHS}"));
    let cost = bench.cost("n=500, CPU per epoch", &long, cpu_ms_per_epoch, 0.85);
    bench.at_most("n=500, CPU per epoch over the floor's", cost / floor, 1.6, "times");
    let busy = long.of(|run| run.host.wall_seconds / run.host.cpu_seconds);
    bench.at_most("n=500, wall time over CPU time", busy, 0.6, "");
    bench.at_most("n=500, until all run", long.of(|run| run.host.startup_seconds), 2.0, "s");
    let memory = long.of(|run| run.host.peak_pss_mib);
    bench.at_most("n=500, PSS per replica, the conductor included", memory / 500.0, 2.0, "MiB");
    let growth = memory / short.host.peak_pss_mib;
    bench.at_most("n=500, memory of 100 epochs over that of 10", growth, 1.5, "times");
    let grown = long.of(|run| (run.host.disk_bytes - short.host.disk_bytes) as f64);
    let growth = grown / (EPOCHS - short.epochs) as f64;
    bench.at_most("n=500, growth of the folder per epoch", growth / 1e3, 100.0, "kB");
}

fn isolated(bench: &mut Bench) {
    let floor = bench.floor();
    let before = limit::limit();
    let runs = Series::play("run --n 500 --epochs 9 --set host.share=false");
    let limit = 500.0 * median([before, limit::limit(), limit::limit()]);
    show("cryptographic limit at n=500, CPU per epoch", limit, "ms");
    // The first epoch has no certificate to check, and would flatter the figure.
    let per_certificate = |run: &RunReport| 1e3 * run.host.cpu_seconds / (run.epochs - 1) as f64;
    let cost = bench.cost("n=500, share = false, CPU per epoch", &runs, per_certificate, 0.7);
    bench.at_most(
        "this build's over the limit plus the floor",
        cost / (limit + floor),
        1.15,
        "times",
    );
}

fn simulator(bench: &mut Bench) {
    let floor = bench.floor();
    let with_bls = Series::play("sim --n 500 --epochs 50");
    bench.cost("simulator at n=500, BLS, CPU per epoch", &with_bls, cpu_ms_per_epoch, 0.5);
    let ideal = Series::play("sim --n 500 --epochs 1000 --set host.crypto=ideal");
    let cost = bench.cost(
        "simulator at n=500, ideal crypto, CPU per epoch",
        &ideal,
        cpu_ms_per_epoch,
        0.5,
    );
    bench.at_most("this build's over the floor's", cost / floor, 0.04, "times");

    let per_message = |run: &RunReport| cpu_ms_per_epoch(run) / run.traffic.messages_per_epoch;
    let large = play("sim --n 100000 --epochs 20 --set host.crypto=ideal");
    let note = format!("ms, height {} committed", large.chain.committed_min);
    show("simulator at n=100,000, CPU per epoch", cpu_ms_per_epoch(&large), &note);
    bench.at_most("its memory", large.host.peak_pss_mib / 1024.0, 8.0, "GiB");
    let ratio = per_message(&large) / ideal.of(per_message);
    bench.at_most("its CPU per message over that at n=500", ratio, 2.0, "times");
}

fn traffic(bench: &mut Bench) {
    let paper = "--n 500 --epochs 40 --set load.per_epoch=1 --set load.size=250";
    let others = [
        "--n 100 --epochs 40 --set load.per_epoch=400 --set host.share=false",
        "split-brain",
        "rolling-restarts",
    ];
    let bytes = |verb: &str, run: &str| {
        play(&format!("{verb} {run} --set host.crypto=ideal")).traffic.bytes_per_epoch
    };
    let moved = bytes("run", paper);
    let what = "n=500, a 250-byte transaction a block, moved per epoch";
    bench.at_most(what, moved / 1e3, 3740.0, "kB");
    let runs = others.map(|run| (run, bytes("run", run))).into_iter().chain([(paper, moved)]);
    let errors = runs.map(|(run, moved)| 100.0 * (bytes("sim", run) / moved - 1.0).abs());
    bench.at_most(
        "the simulator's bytes, worst error of four runs",
        errors.fold(0.0, f64::max),
        5.0,
        "%",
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

fn load(bench: &mut Bench) {
    // 4,128 transactions of 250 bytes fill a block of 1 MiB.
    let full = "run --n 100 --epochs 40 --set load.per_epoch=4128 --set load.size=250";
    let per_second = |run: &RunReport| run.load.per_second.unwrap_or(0.0);
    let runs = Series::play(full);
    show("n=100, full 1 MiB blocks", runs.of(per_second), "transactions a second");
    if let Some(baseline) = runs.of_baseline(per_second) {
        show("the baseline's", baseline, "transactions a second");
        bench.at_most(
            "the baseline's over this build's",
            baseline / runs.of(per_second),
            0.5,
            "times",
        );
    }
    // Each replica then stores every block.
    let room = "--set host.max_disk=8GiB";
    let others = [
        (
            "the same, share = false and stock buffers",
            &*format!("{full} --set host.share=false --set host.socket_buffer=212992 {room}"),
        ),
        (
            "n=500, 200 transactions an epoch",
            "run --n 500 --epochs 60 --set load.per_epoch=200 --set load.size=250",
        ),
    ];
    for (what, arguments) in others {
        let run = play(arguments);
        let note =
            format!("a second, {} of {} pending at the end", run.load.pending, run.load.submitted);
        show(what, per_second(&run), &note);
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

/// The conductor's own CPU in a round, with agents on this machine. Two lengths of each run take
/// its start and its end out of the figure.
fn hosts(_: &mut Bench) {
    let per_round = |n: u32, hosts: u32, epochs: u32| {
        let names = Vec::from_iter((0..hosts).map(|host| format!("h{host}"))).join(",");
        let [short, long] = [10, 10 + epochs].map(|epochs| {
            let run = format!(
                "run --n {n} --epochs {epochs} --set host.crypto=ideal --launch env --hosts {names}"
            );
            own_seconds(&Vec::from_iter(run.split(' '))).expect("the conductor")
        });
        let cost = 1e6 * (long - short) / f64::from(3 * epochs);
        show(&format!("n={n} on {hosts} hosts, the conductor's CPU per round"), cost, "µs");
        cost
    };
    let (few, many) = (per_round(200, 2, 300), per_round(200, 100, 300));
    let large = per_round(2000, 2, 40);
    show("for each host more", (many - few) / 98.0, "µs");
    show("for each replica more", (large - few) / 1800.0, "µs");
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
    if let Some(missing) = runs::baseline().filter(|path| !path.is_absolute() || !path.is_file()) {
        eprintln!("QSCALE_BASELINE must be the full path of a conductor, and is {missing:?}");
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
