//! The request to stop, from a signal, a key or `down`.

use anyhow::Result;
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM, SIGXFSZ};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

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
        // A write past `ulimit -f` then fails like any other, and is reported.
        signal_hook::flag::register(SIGXFSZ, Arc::default())?;
        Ok(stop)
    }

    pub fn request(&self) {
        self.0.store(true, Relaxed);
    }

    pub fn is_requested(&self) -> bool {
        self.0.load(Relaxed)
    }

    pub fn flag(&self) -> &AtomicBool {
        &self.0
    }
}
