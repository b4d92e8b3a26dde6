//! `conductor replica --config`.

use crate::config::{Config, read_key};
use crate::genesis::GenesisFile;
use crate::input::catalog;
use crate::stop::Stop;
use crate::terminal::PROGRAM;
use anyhow::{Context, Result, ensure};
use qscale_node::control::Played;
use qscale_node::{Progress, Standalone, describe, describe_states};
use qscale_protocol::crypto::Scheme;
use qscale_protocol::{Event, ReplicaId, Round};
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

/// Trouble is summed up over this many rounds, so that it cannot flood the log.
const SUMMARY_ROUNDS: u64 = 150;

#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  conductor replica --config net/replica-0.toml\n\nIt exits 0 on Ctrl-C or SIGTERM, 2 if it cannot start, and 1 if its disk fails later."
)]
pub struct Args {
    /// A replica-<id>.toml that `conductor init` wrote
    #[arg(long, value_name = "FILE")]
    config: PathBuf,
}

pub fn replica(args: Args) -> Result<ExitCode> {
    let stop = Stop::on_signals()?;
    let setup = setup(&args.config)?;
    let (id, address, clock) = (setup.id, setup.address, setup.clock);
    let (mut has_started, mut summary) = (false, Summary::default());
    let outcome = qscale_node::standalone_with(catalog().app(), setup, |progress, states| {
        match progress {
            Progress::Started(status) => {
                has_started = true;
                let (certified, committed) = (status.certified.height, status.committed.height);
                say!(
                    "started as replica {id} on {address}, with h{certified} certified and h{committed} committed"
                );
                let first = status.round.next();
                if clock.now() < status.round || clock.now() == Round(0) {
                    let wait = clock.until(first).as_secs_f64();
                    let why = match status.round {
                        Round(0) => "",
                        _ => {
                            ", since it has played those before; was the clock set back, or the genesis's `start` or `round` changed?"
                        }
                    };
                    say!("waits {wait:.1} s for round {first}{why}");
                }
            }
            Progress::Played(played) => {
                let mut text = String::new();
                describe(&played.report, &mut text);
                describe_states(played.report.round, states, &mut text);
                text.lines().for_each(|line| say!("{line}"));
                summary.add(played);
            }
            Progress::Idle => {}
        }
        if stop.is_requested() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    });
    match outcome {
        Err(error) if has_started => {
            complain!("error: {error}");
            Ok(ExitCode::FAILURE)
        }
        outcome => Ok(outcome.map(|()| ExitCode::SUCCESS)?),
    }
}

fn setup(path: &Path) -> Result<Standalone> {
    let config = Config::read(path)?;
    let key = read_key(&config.key)?;
    let (file, genesis) = GenesisFile::read(&config.genesis)?;
    let (id, shown) = (ReplicaId(config.id), config.genesis.display());
    let network =
        file.network.filter(|_| genesis.keys.scheme() == Scheme::Bls).with_context(|| {
            format!(
                "{shown} is a testnet's, whose keys are not secret; make one with `{PROGRAM} init`"
            )
        })?;
    let member = file.replicas.get(id.index()).with_context(|| {
        format!("{shown} has no replica {id}; ids run from 0 to {}", genesis.params.n - 1)
    })?;
    ensure!(
        key.credential().key.0 == member.public_key,
        "{} is not the key of replica {id} in {shown}",
        config.key.display()
    );
    Ok(Standalone {
        genesis: genesis.into(),
        id,
        key,
        kappa: config.kappa,
        address: network.addresses[id.index()],
        clock: network.clock()?,
        peers: network.addresses,
        dir: config.dir,
        fsync: config.fsync,
        socket_buffer: config.socket_buffer as usize,
    })
}

/// What has happened since the last look. With no conductor, nobody else would explain a stall.
#[derive(Default)]
struct Summary {
    first: Option<Round>,
    on_time: u64,
    lost_datagrams: u64,
    has_certified: bool,
}

impl Summary {
    fn add(&mut self, played: &Played) {
        let Played { report, health, .. } = played;
        self.on_time += u64::from(health.late_rounds == 0);
        self.lost_datagrams += health.lost_datagrams;
        self.has_certified |= report.events.iter().any(|e| matches!(e, Event::Certified(_)));
        let rounds = report.round.since(*self.first.get_or_insert(report.round)) + 1;
        if rounds < SUMMARY_ROUNDS {
            return;
        }
        let Self { on_time, lost_datagrams, has_certified, .. } = std::mem::take(self);
        let warn = |what| complain!("warning: in the last {rounds} rounds {what}");
        if on_time < rounds {
            warn(format!("{} were late or missed", rounds - on_time));
        }
        if lost_datagrams > 0 {
            warn(format!("{lost_datagrams} datagrams were lost; raise socket_buffer"));
        }
        if !has_certified {
            warn(
                "no block was certified; are enough replicas running, with clocks that agree?"
                    .into(),
            );
        }
    }
}
