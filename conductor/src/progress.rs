//! The progress of many runs: a bar on a terminal, and a line now and then in a log.

use indicatif::{ProgressBar, ProgressStyle};
use std::time::{Duration, Instant};

/// How often a log, such as a batch job's, gets a line of progress.
const LOG_INTERVAL: Duration = Duration::from_secs(10);

/// Dropping it clears the bar.
pub struct Runs {
    bar: ProgressBar,
    total: u64,
    unit: &'static str,
    logged: Instant,
}

impl Runs {
    pub fn new(total: u64, unit: &'static str) -> Self {
        let template = format!("{{bar:30}} {{pos}}/{{len}} {unit}, {{msg}}, {{eta}} left");
        let style = ProgressStyle::with_template(&template);
        let bar = ProgressBar::new(total);
        bar.set_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()));
        bar.set_message("0 failed");
        Self { bar, total, unit, logged: Instant::now() }
    }

    pub fn show(&mut self, done: u64, failed: u64) {
        if !self.bar.is_hidden() {
            self.bar.set_message(format!("{failed} failed"));
            self.bar.set_position(done);
        } else if self.logged.elapsed() >= LOG_INTERVAL {
            complain!("{done}/{} {}, {failed} failed", self.total, self.unit);
            self.logged = Instant::now();
        }
    }
}

impl Drop for Runs {
    fn drop(&mut self) {
        self.bar.finish_and_clear();
    }
}
