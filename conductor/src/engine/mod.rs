//! The main thread of a testnet. It plays the rounds, and between them does what others ask.

mod clients;
mod commands;
mod disk;
mod events;
mod handle;
mod pauses;
mod recorder;
mod status;

pub use clients::{AskError, MAX_QUEUED_BYTES, QUEUED_OVERHEAD, choose, on_largest_side};
pub use commands::ListedFault;
pub use events::{EventLog, Next};
pub use handle::{Handle, Inbox, QUEUED_JOBS, Unavailable, channel};
pub use pauses::Pauses;
pub use recorder::Recorder;
pub use status::{ReplicaState, ReplicaStatus, Status, active_faults};

#[cfg(test)]
pub use events::{MAX_EVENT_BYTES, MAX_EVENTS};

use crate::fleet::Usage;
use crate::folder::FolderLock;
use crate::processes::Processes;
use qscale_chaos::observer::{RunEvent, Severity};
use qscale_chaos::{Director, Halt, RunEnd};
use qscale_node::agent::Files;
use qscale_protocol::Epoch;
use qscale_report::{RunReport, StoppedBecause, Verdict};
use qscale_scenario::Clock;
use std::collections::VecDeque;
use std::time::{Duration, Instant};

/// The longest sleep between looks at the stop request and at the replicas.
const IDLE_TICK: Duration = Duration::from_millis(50);
/// Once a round is due, requests get this much more time, so that no client can stall the testnet.
const REQUEST_BUDGET: Duration = Duration::from_millis(10);
/// Lines that the event log keeps.
pub const LOGGED_EVENTS: usize = 100;

pub struct Engine<'a> {
    lock: &'a FolderLock,
    director: Director,
    fleet: Processes,
    inbox: Inbox,
    usage: Usage,
    commands: commands::Commands,
    clients: clients::Clients,
    /// The least time that a round takes.
    pace: Duration,
    /// While paused, the rounds that may still be played.
    paused: Option<u32>,
    pauses: Pauses,
    log: VecDeque<(Epoch, RunEvent)>,
    disk: disk::DiskUse,
    halt: Option<Halt>,
    /// Why the conductor ended the run early of its own accord.
    cut_short: Option<String>,
}

impl<'a> Engine<'a> {
    pub fn new(
        lock: &'a FolderLock,
        director: Director,
        fleet: Processes,
        inbox: Inbox,
        usage: Usage,
        recorder: Recorder,
        earlier_size: Option<u64>,
    ) -> Self {
        if director.completed_epochs() > 0 {
            let height = director.observer().history().height();
            inbox.events.send_replace(EventLog::resume(&lock.folder, height));
        }
        let engine = Self {
            disk: disk::DiskUse::new(&lock.folder, director.spilled_bytes(), earlier_size),
            lock,
            director,
            fleet,
            inbox,
            usage,
            commands: commands::Commands::default(),
            clients: clients::Clients::new(recorder),
            pace: Duration::ZERO,
            paused: None,
            pauses: Pauses::default(),
            log: VecDeque::new(),
            halt: None,
            cut_short: None,
        };
        engine.publish();
        engine
    }

    pub fn director(&self) -> &Director {
        &self.director
    }

    pub fn fleet(&self) -> &Processes {
        &self.fleet
    }

    /// Makes sure that the run's folder has the latest of these files, wherever the replicas are.
    pub fn refresh(&mut self, files: Files) -> Result<(), String> {
        self.fleet.refresh(files)
    }

    pub fn usage(&self) -> &Usage {
        &self.usage
    }

    pub fn folder(&self) -> &crate::folder::Folder {
        &self.lock.folder
    }

    pub fn is_paused(&self) -> bool {
        self.paused.is_some()
    }

    /// The latest that are more than routine, the oldest first.
    pub fn recent_events(&self) -> impl Iterator<Item = &(Epoch, RunEvent)> {
        self.log.iter()
    }

    /// Plays until the last epoch, a stop request or a death, then ends every replica and judges the
    /// run. With `is_paced`, a stepped round takes at least `host.round`.
    pub fn run(&mut self, is_paced: bool) -> RunReport {
        let host = &self.director.script().host;
        if is_paced && host.clock == Clock::Stepped {
            self.pace = host.round.unwrap_or_default();
        }
        let (began, mut round_began) = (Instant::now(), None);
        while !self.is_over() {
            self.serve_until_due(round_began);
            if self.is_over() {
                break;
            }
            round_began = Some(Instant::now());
            self.play_round();
        }
        self.finish(began.elapsed(), is_paced)
    }

    fn is_stopping(&self) -> bool {
        self.inbox.stop.is_requested() || self.cut_short.is_some()
    }

    /// A run ends between epochs, so that it can be replayed and resumed.
    fn is_over(&self) -> bool {
        self.halt.is_some()
            || (self.director.is_finished() && !self.holds_violation())
            || (self.is_stopping() && self.director.is_between_epochs())
    }

    fn serve_until_due(&mut self, last_round: Option<Instant>) {
        let mut overtime = None;
        while self.halt.is_none() && !self.is_stopping() {
            let left = match (self.paused, last_round) {
                (Some(0), _) => IDLE_TICK,
                (None, Some(began)) => self.pace.saturating_sub(began.elapsed()),
                _ => Duration::ZERO,
            };
            if left.is_zero()
                && overtime.get_or_insert_with(Instant::now).elapsed() > REQUEST_BUDGET
            {
                return;
            }
            match self.inbox.next_job(left.min(IDLE_TICK)) {
                Some(job) => job(self),
                None if left.is_zero() => return,
                None => {}
            }
            if let Err(halt) = self.fleet.check() {
                self.halt = Some(halt);
            }
            self.sample_usage();
            self.go_on_if_unwatched();
        }
    }

    fn play_round(&mut self) {
        self.paused = self.paused.map(|rounds| rounds.saturating_sub(1));
        if self.director.is_between_epochs() {
            self.apply_commands();
        }
        let faults = self.director.script().faults.len();
        self.halt = self.director.step(self.fleet.cluster()).err();
        // The nemesis has drawn one.
        if self.director.script().faults.len() > faults {
            self.save_scenario();
        }
        self.sample_usage();
        self.pause_if_due();
        // Before any answer, so that what a client does next sees this round.
        self.publish();
        for (epoch, event) in self.director.take_events() {
            self.inbox.broadcast(epoch, &event);
            if event.severity() != Severity::Routine {
                self.log.push_back((epoch, event));
            }
        }
        self.log.drain(..self.log.len().saturating_sub(LOGGED_EVENTS));
        self.commands.confirm(&self.director);
        self.answer_clients();
        if let Err(cause) = self.director.spill() {
            self.cut_short.get_or_insert(format!("its checks could not use the disk: {cause}"));
        }
        let limit = self.director.script().host.max_disk;
        let own = self.clients.recorded_bytes() + self.director.spilled_bytes();
        if self.disk.reaches(limit, self.fleet.health().disk_bytes + own, &self.lock.folder) {
            let limit = bytesize::ByteSize(limit);
            self.cut_short
                .get_or_insert(format!("its folder reached {limit}, which is `host.max_disk`"));
        }
    }

    fn save_scenario(&mut self) {
        if let Err(error) = self.lock.write_scenario(self.director.script()) {
            self.cut_short.get_or_insert(format!("it could not be recorded: {error:#}"));
        }
    }

    /// The least time that a round takes now, on either clock.
    pub fn round_length(&self) -> Duration {
        let host = &self.director.script().host;
        match host.clock {
            Clock::Stepped => self.pace,
            Clock::Wall => host.round.unwrap_or_default(),
        }
    }

    fn sample_usage(&mut self) {
        if self.usage.is_due() {
            qscale_node::sys::release_free_memory();
            self.usage.count_hosts(self.fleet.spent());
            self.usage.sample(&self.fleet.pids(), false);
        }
    }

    fn finish(&mut self, played_for: Duration, is_paced: bool) -> RunReport {
        self.fleet.stop_clock();
        let health = self.fleet.health();
        self.usage.sample(&self.fleet.pids(), true);
        let mut ending = RunEnd::because(match self.cut_short {
            Some(_) => StoppedBecause::MaxDisk,
            None if self.holds_violation() => StoppedBecause::Violation,
            None => StoppedBecause::User,
        });
        (ending.halt, ending.cause) = (self.halt.take(), self.cut_short.take());
        (ending.late_rounds, ending.lost_datagrams) = (health.late_rounds, health.lost_datagrams);
        ending.is_exploratory = is_paced;
        let mut report = self.director.conclude(self.fleet.cluster(), ending);
        report.warnings.extend(self.fleet.shut_down());
        self.usage.count_hosts(self.fleet.spent());
        report.host.machines = self.fleet.machine_count();
        let height = self.director.observer().history().height();
        self.inbox.events.borrow().store(&self.lock.folder, height);

        report.engine = qscale_report::Engine::Processes;
        self.usage.fill_in(&mut report.host);
        report.host.repaired_datagrams = health.repaired_datagrams;
        let committed = report.load.per_epoch * report.timeline.len() as f64;
        report.load.per_second = (committed > 0.0).then(|| committed / played_for.as_secs_f64());
        let stuck = self.inbox.overdue.get();
        if !stuck.is_empty() && report.verdict != Verdict::Fail {
            let who = qscale_chaos::ranges(stuck);
            report
                .warnings
                .push(format!("The run was waiting for replica {who} when it was stopped."));
        }
        report
    }
}
