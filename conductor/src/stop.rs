//! The request to stop, from a signal, a key or `down`.

use anyhow::Result;
use nix::sys::signal::{SigSet, Signal};
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

/// The processes of a job that is cancelled may get their signals this far apart.
pub const SIGNAL_LAG: Duration = Duration::from_millis(500);

/// Makes a write past `ulimit -f` fail like any other, so that it is reported. Call it before any
/// thread is started.
pub fn survive_file_size_limit() {
    let _ = SigSet::from(Signal::SIGXFSZ).thread_block();
}

#[derive(Clone, Default)]
pub struct Stop(Arc<AtomicBool>);

impl Stop {
    /// Is requested by Ctrl-C, SIGTERM and, unless under `nohup`, the loss of the terminal.
    pub fn on_signals() -> Result<Self> {
        let stop = Self::default();
        let hangup = (!qscale_node::sys::ignores_hangups()).then_some(SIGHUP);
        for signal in [SIGINT, SIGTERM].into_iter().chain(hangup) {
            signal_hook::flag::register(signal, stop.0.clone())?;
        }
        Ok(stop)
    }

    pub fn request(&self) {
        self.0.store(true, Relaxed);
    }

    pub fn is_requested(&self) -> bool {
        self.0.load(Relaxed)
    }

    /// Whether it is requested by the time that `limit` is up.
    pub fn comes_within(&self, limit: Duration) -> bool {
        let deadline = Instant::now() + limit;
        while !self.is_requested() && Instant::now() < deadline {
            std::thread::sleep(Duration::from_millis(5));
        }
        self.is_requested()
    }

    pub fn shared(&self) -> Arc<AtomicBool> {
        self.0.clone()
    }

    pub fn flag(&self) -> &AtomicBool {
        &self.0
    }
}
