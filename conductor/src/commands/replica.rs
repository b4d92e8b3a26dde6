//! `conductor replica --config`.

use crate::config::{ApiAddress, Config, Listen};
use crate::input::catalog;
use crate::standalone::{Clients, Monitor, Setup, Warnings};
use crate::stop::Stop;
use anyhow::{Context, Result};
use qscale_node::control::Played;
use qscale_node::{Datagrams, StandaloneReplica, WallClock, describe, describe_states};
use qscale_protocol::Round;
use qscale_protocol::driver::NodeStatus;
use std::net::TcpListener;
use std::path::PathBuf;
use std::process::ExitCode;

#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  conductor replica --config net/replica-0.toml --api 8400\n\nIt exits 0 on Ctrl-C or SIGTERM, 2 if it cannot start, and 1 if its disk fails later."
)]
pub struct Args {
    /// A replica-<id>.toml that `conductor init` wrote
    #[arg(long, value_name = "FILE")]
    config: PathBuf,
    /// Serves /tx, /ledger, /status and /metrics on PORT of 127.0.0.1, or on IP:PORT; port 0 is any free one
    #[arg(long, value_name = "ADDRESS")]
    api: Option<ApiAddress>,
    /// Takes datagrams on IP or IP:PORT, such as 0.0.0.0 [default: its address in the genesis]
    #[arg(long, value_name = "ADDRESS")]
    listen: Option<Listen>,
}

pub fn replica(args: Args) -> Result<ExitCode> {
    let stop = Stop::on_signals()?;
    let mut config = Config::read(&args.config)?;
    config.listen = args.listen.or(config.listen);
    let api = args.api.or(config.api);
    let setup = Setup::of(config)?;
    let (listener, url) = api.map(listen_for_clients).transpose()?.unzip();
    let mut monitor = Monitor::new(&setup, url.clone().unwrap_or_default());
    let (place, clock) = (place(&setup), setup.standalone.clock);
    warn_of_plain_datagrams(&setup);

    let mut replica = StandaloneReplica::open(catalog().app(), setup.standalone, setup.datagrams)?;
    // The states of its stored chain were logged when it first reached them.
    replica.take_states();
    let (mut clients, handle) = Clients::new(monitor.look(&mut replica).clone())?;
    listener.map(|listener| crate::service::start_replica(listener, handle)).transpose()?;
    announce(&place, replica.status(), clock);
    url.inspect(|url| say!("serves {url}"));

    if let Err(error) = play(&mut replica, &mut monitor, &mut clients, &stop) {
        complain!("error: {error}");
        return Ok(ExitCode::FAILURE);
    }
    Ok(ExitCode::SUCCESS)
}

fn play(
    replica: &mut StandaloneReplica,
    monitor: &mut Monitor,
    clients: &mut Clients,
    stop: &Stop,
) -> Result<(), qscale_node::Error> {
    let (mut played, mut warnings) = (Played::default(), Warnings::default());
    while !stop.is_requested() {
        let has_played = replica.tick(Some(clients.fd()), &mut played)?;
        if let Some((to, cause)) = replica.socket().take_send_error() {
            warnings.note_send_error(to, &cause);
        }
        if has_played {
            monitor.add(&played);
            let state = monitor.look(replica);
            clients.publish(state);
            clients.acknowledge(&played.report.receipts);
            let mut text = String::new();
            describe(&played.report, &mut text);
            describe_states(played.report.round, &replica.take_states(), &mut text);
            text.lines().for_each(|line| say!("{line}"));
            warnings.add(&played.report, &state.totals);
        } else if !monitor.has_played() {
            clients.publish(monitor.look(replica));
        }
        clients.serve(replica)?;
    }
    Ok(())
}

/// Returns the URL too.
fn listen_for_clients(ApiAddress(address): ApiAddress) -> Result<(TcpListener, String)> {
    let listener =
        TcpListener::bind(address).with_context(|| format!("cannot serve the API on {address}"))?;
    let address = listener.local_addr()?;
    if !address.ip().is_loopback() {
        complain!(
            "warning: the API has no authentication, so all who can reach {address} can submit and read"
        );
    }
    Ok((listener, format!("http://{address}")))
}

fn warn_of_plain_datagrams(setup: &Setup) {
    let mut addresses = setup.standalone.peers.iter().chain([&setup.standalone.address]);
    if setup.datagrams == Datagrams::Plain && addresses.any(|it| !it.ip().is_loopback()) {
        complain!(
            "warning: this network's datagrams are not authenticated, and need IP fragments; add \"datagrams\": 2 to `network` in every replica's genesis"
        );
    }
}

fn place(setup: &Setup) -> String {
    let (id, bound, advertised) =
        (setup.standalone.id, setup.standalone.address, setup.advertised());
    let known_as =
        if bound == advertised { String::new() } else { format!(" (known as {advertised})") };
    format!("replica {id} on {bound}{known_as}")
}

fn announce(place: &str, status: NodeStatus, clock: WallClock) {
    let (certified, committed) = (status.certified.height, status.committed.height);
    say!("started as {place}, with h{certified} certified and h{committed} committed");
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
