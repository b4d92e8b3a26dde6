//! The agent: what a launcher starts on each host. It does as the conductor says on its standard
//! input, and exits with all that it has started when that closes.

mod network;
mod replicas;
mod worker;

use crate::hosts::PATIENCE;
use crate::hosts::link::{self, Outgoing, QUEUED_BATCHES};
use crate::input::catalog;
use crate::stop::Stop;
use crate::version::describe;
use anyhow::{Result, bail};
use crossbeam_channel::{Receiver, RecvTimeoutError, bounded};
use qscale_node::agent::{Greeting, Order, Report};
use std::collections::VecDeque;
use std::fs::File;
use std::io::{self, Write};
use std::os::fd::AsFd;
use std::process::ExitCode;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};
use std::thread;
use std::time::Duration;

/// The longest sleep between looks at the stop request.
const TICK: Duration = Duration::from_millis(100);
/// After a signal or the conductor's end it exits within this, whatever it is busy with.
const GRACE: Duration = Duration::from_secs(5);
const SIGNALLED: &str = "its agent was told to stop by a signal, as when a job is cancelled";

/// The agent's end of its channel.
struct Channel {
    batches: Receiver<Vec<Order>>,
    orders: VecDeque<Order>,
    reports: Outgoing,
    /// Requested by a signal, and by the conductor's end.
    stop: Stop,
    watch: Arc<Watch>,
}

/// What the agent's threads share.
#[derive(Default)]
struct Watch {
    /// How long the conductor has been silent, and how long it may be.
    silence_ms: AtomicU64,
    patience_ms: AtomicU64,
    /// Ends the main thread's wait for replicas.
    waker: OnceLock<mio::Waker>,
}

/// The conductor has closed the channel.
struct Closed;

pub fn run_agent() -> ExitCode {
    serve().unwrap_or_else(|error| {
        complain!("error: {error:#}");
        ExitCode::FAILURE
    })
}

fn serve() -> Result<ExitCode> {
    // Frames get a descriptor of their own, so that what an application prints cannot corrupt them.
    let mut output = File::from(io::stdout().as_fd().try_clone_to_owned()?);
    nix::unistd::dup2_stdout(io::stderr())?;
    let program = describe(catalog()).lines().map(Into::into).collect();
    output.write_all(Greeting { network: network::identity(), program }.to_line().as_bytes())?;
    let (reports, writer) = Outgoing::start(output, &Report::Heartbeat)?;
    let mut channel = Channel::open(reports)?;
    let outcome = attend(&mut channel);
    if let Err(error) = &outcome {
        channel.send(&Report::Failed(format!("{error:#}")));
    }
    channel.stop.request();
    drop(channel);
    let _ = writer.join();
    Ok(if outcome.is_ok() { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

/// The first order says what the agent is for.
fn attend(channel: &mut Channel) -> Result<()> {
    loop {
        return match channel.next(TICK) {
            Ok(Some(Order::Open(opening))) => replicas::supervise(opening, channel),
            Ok(Some(Order::Reopen { folder, nodes })) => replicas::reopen(&folder, nodes, channel),
            Ok(Some(Order::Work { job })) => worker::work(&job, channel),
            Ok(Some(Order::Discard)) | Err(Closed) => Ok(()),
            Ok(_) if channel.stop.is_requested() => bail!(SIGNALLED),
            Ok(_) => continue,
        };
    }
}

impl Channel {
    fn open(reports: Outgoing) -> Result<Self> {
        let (stop, watch) = (Stop::on_signals()?, Arc::new(Watch::default()));
        watch.patience_ms.store(PATIENCE.as_millis() as u64, Relaxed);
        let (sender, batches) = bounded(QUEUED_BATCHES);
        let (own_stop, own_watch) = (stop.clone(), watch.clone());
        thread::Builder::new().spawn(move || {
            let wake = || own_watch.waker.get().map(mio::Waker::wake);
            let _ = link::read_batches(link::buffered(io::stdin()), |orders| {
                own_watch.silence_ms.store(0, Relaxed);
                sender.send(orders).inspect(|()| _ = wake()).is_ok()
            });
            drop(sender);
            own_stop.request();
            wake();
        })?;
        let (own_stop, own_watch) = (stop.clone(), watch.clone());
        thread::Builder::new().spawn(move || own_watch.guard(&own_stop))?;
        Ok(Self { batches, orders: VecDeque::new(), reports, stop, watch })
    }

    /// The next order, if one comes within `limit`.
    fn next(&mut self, limit: Duration) -> Result<Option<Order>, Closed> {
        if self.orders.is_empty() {
            match self.batches.recv_timeout(limit) {
                Ok(orders) => self.orders = orders.into(),
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => return Err(Closed),
            }
        }
        Ok(self.orders.pop_front())
    }

    /// Sends what has been pushed, and this.
    fn send(&mut self, report: &Report) {
        self.reports.push(report);
        self.flush();
    }

    fn flush(&mut self) {
        // The guard ends an agent whose conductor is gone. One that is only busy is waited for.
        self.reports.send(Duration::MAX);
    }
}

impl Watch {
    /// Ends the process if nothing else does. Its children die with it.
    fn guard(&self, stop: &Stop) {
        // Ticks are counted, so that a host which was suspended does not blame the conductor.
        while !stop.is_requested() {
            thread::sleep(TICK);
            let silence = self.silence_ms.fetch_add(TICK.as_millis() as u64, Relaxed);
            if silence > self.patience_ms.load(Relaxed) {
                complain!(
                    "error: the conductor was silent for {} s, so the agent gave up",
                    silence / 1000
                );
                std::process::exit(1);
            }
        }
        thread::sleep(GRACE);
        std::process::exit(1);
    }
}
