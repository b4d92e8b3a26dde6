//! A testnet inside another program, such as a test. It moves only while one of its methods runs.

mod builder;
mod client;
mod outcome;

pub use builder::Builder;
pub use outcome::Outcome;

use crate::Error;
use crate::engine::Recorder;
use crate::folder::FolderLock;
use crate::processes::Processes;
use crate::program::Conductor;
use bytesize::ByteSize;
use qscale_chaos::observer::Health;
use qscale_chaos::{Cluster, Director, Halt, Observer, RunEnd, Simulator, ranges};
use qscale_protocol::{Height, NodeId, Round};
use qscale_report::{Engine, StoppedBecause};
use qscale_scenario::LiveCommand;
use std::fmt;
use std::time::{Duration, Instant};
use tempfile::TempDir;

enum Replicas {
    Simulated(Box<Simulator>),
    Processes(Processes),
}

impl Replicas {
    fn cluster(&mut self) -> &mut dyn Cluster {
        match self {
            Self::Simulated(simulator) => &mut **simulator,
            Self::Processes(processes) => processes.cluster(),
        }
    }
}

/// A testnet that a test drives, in the simulator or on processes.
///
/// On the stepped clock it moves only while one of its methods runs, so a test depends on its seed
/// alone. It installs no signal handler and prints nothing. Dropping it kills its replicas and
/// deletes its temporary folder.
pub struct Testnet {
    // First, so that the processes are gone before their folder.
    replicas: Replicas,
    director: Director,
    recorder: Recorder,
    halt: Option<Halt>,
    /// The round before which a fault was last added.
    last_fault: Option<Round>,
    patience: u64,
    replay: String,
    began: Instant,
    startup: Duration,
    lock: FolderLock,
    scratch: Option<TempDir>,
}

/// Where a testnet stands. The heights are over the running correct replicas.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Status {
    /// The epoch of the last round played.
    pub epoch: u64,
    pub certified_height: u64,
    pub committed_min: u64,
    pub committed_max: u64,
    pub health: Health,
    /// One sentence on the health, with the cause of a stall.
    pub why: String,
    /// The replica processes that exist now on this machine. The simulator has none.
    pub pids: Vec<u32>,
}

impl fmt::Debug for Testnet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Testnet").field(&self.status()).finish()
    }
}

impl Testnet {
    pub fn builder() -> Builder {
        Conductor::new().testnet()
    }

    /// Starts a fault with the next epoch. It takes the words of `conductor fault`, such as
    /// `"partition groups=0-9/rest"` or `"byzantine who=3 does=equivocate"`.
    pub fn fault(&mut self, fault: &str) -> Result<(), Error> {
        let words = shlex::split(fault).unwrap_or_else(|| vec![fault.into()]);
        self.command(&words.iter().map(String::as_str).collect::<Vec<_>>())
    }

    /// Ends every network and process fault with the next epoch.
    pub fn heal(&mut self) -> Result<(), Error> {
        self.command(&["heal"])
    }

    /// Ends only the faults of this name or number. `name=…` gives a fault its name.
    pub fn heal_named(&mut self, name: &str) -> Result<(), Error> {
        self.command(&["heal", name])
    }

    /// Kills these replicas, such as `"3"` or `"leader"`, and plays on until they have been started
    /// again from their disks.
    pub fn restart(&mut self, who: &str) -> Result<(), Error> {
        self.command(&["restart", who])?;
        self.run_epochs(1)?;
        self.step()
    }

    fn command(&mut self, words: &[&str]) -> Result<(), Error> {
        let command = LiveCommand::parse(words, self.director.script()).map_err(Error::invalid)?;
        let is_heal = words.first() == Some(&"heal");
        // A fault that is healed at once would never have been in force.
        if is_heal && self.last_fault == Some(self.director.next_round()) {
            self.step()?;
        }
        while !self.director.is_between_epochs() {
            self.step()?;
        }
        self.check_running()?;
        self.director.command(command, self.replicas.cluster()).map_err(Error::invalid)?;
        self.last_fault = (!is_heal).then(|| self.director.next_round());
        self.lock.write_scenario(self.director.script()).map_err(Error::invalid)
    }

    /// Plays until this many more epochs have ended.
    pub fn run_epochs(&mut self, epochs: u64) -> Result<(), Error> {
        let goal = self.director.completed_epochs().saturating_add(epochs);
        while self.director.completed_epochs() < goal {
            self.step()?;
        }
        Ok(())
    }

    /// Plays until every running correct replica has committed this many blocks past the highest
    /// commit so far. If the slowest makes no progress for too long, the error says why.
    pub fn wait_commits(&mut self, commits: u64) -> Result<(), Error> {
        let goal = Height(self.observer().history().height().0.saturating_add(commits));
        let lowest = |net: &Self| net.observer().heights(None).committed_min;
        let (mut best, mut since) = (lowest(self), self.director.completed_epochs());
        while lowest(self) < goal {
            if self.director.completed_epochs() - since >= self.patience {
                let running = self.observer().running_correct();
                let behind = running.filter(|(_, view)| view.committed.height < goal);
                return Err(self.stalled(&match ranges(behind.map(|(node, _)| node.0)) {
                    nobody if nobody.is_empty() => "no correct replica ran".into(),
                    who => format!("replica {who} got no closer to height {goal}"),
                }));
            }
            self.step()?;
            if lowest(self) > best {
                (best, since) = (lowest(self), self.director.completed_epochs());
            }
        }
        Ok(())
    }

    fn stalled(&self, what: &str) -> Error {
        let Status { epoch, why, .. } = self.status();
        Error::Stalled(format!(
            "In the {} epochs up to epoch {epoch}, {what}. {why}",
            self.patience
        ))
    }

    pub fn status(&self) -> Status {
        let (observer, heights) = (self.observer(), self.observer().heights(None));
        Status {
            epoch: observer.round().epoch().0,
            certified_height: heights.certified.0,
            committed_min: heights.committed_min.0,
            committed_max: heights.committed_max.0,
            health: observer.health(),
            why: observer.health_sentence(self.director.script()),
            pids: match &self.replicas {
                Replicas::Simulated(_) => Vec::new(),
                Replicas::Processes(fleet) => fleet.pids(),
            },
        }
    }

    /// All that the checker has seen, replica by replica.
    pub fn observer(&self) -> &Observer {
        self.director.observer()
    }

    /// Plays to the scenario's last epoch if it has one, stops the replicas and judges the run. A
    /// run that failed is no error here: ask the [`Outcome`].
    pub fn finish(mut self) -> Result<Outcome, Error> {
        let has_end = self.director.script().epochs.is_some();
        while (has_end || !self.director.is_between_epochs()) && self.step().is_ok() {}
        let (mut ending, mut engine) = (RunEnd::after(self.halt.take()), Engine::Simulator);
        if !self.director.is_finished() {
            ending.cause = self.out_of_disk();
            ending.stopped_because =
                if ending.cause.is_some() { StoppedBecause::MaxDisk } else { StoppedBecause::User };
        }
        if let Replicas::Processes(fleet) = &mut self.replicas {
            fleet.stop_clock();
            ending.late_rounds = fleet.health().late_rounds;
            ending.lost_datagrams = fleet.health().lost_datagrams;
            engine = Engine::Processes;
        }
        let mut report = self.director.conclude(self.replicas.cluster(), ending);
        if let Replicas::Processes(fleet) = &mut self.replicas {
            report.warnings.extend(fleet.shut_down());
            report.host.machines = fleet.machine_count();
        }
        drop(self.replicas);
        (report.engine, report.replay) = (engine, self.replay);
        report.host.startup_seconds = self.startup.as_secs_f64();
        report.host.wall_seconds = self.began.elapsed().as_secs_f64();
        let script = self.director.script();
        self.lock.write_reports(script, &mut report).map_err(Error::invalid)?;
        Ok(Outcome::new(report, self.lock.folder.file(""), self.scratch))
    }

    fn check_running(&self) -> Result<(), Error> {
        match &self.halt {
            Some(halt) => Err(Error::Ended(halt.to_string())),
            None if self.director.is_finished() => Err(Error::Ended(format!(
                "The scenario ends with epoch {}. Set more `epochs` to go on.",
                self.director.completed_epochs()
            ))),
            None if let Some(cause) = self.out_of_disk() => {
                Err(Error::Ended(format!("The run has stopped, because {cause}.")))
            }
            None => Ok(()),
        }
    }

    /// A run ends between epochs, so that it can be replayed.
    fn out_of_disk(&self) -> Option<String> {
        let Replicas::Processes(fleet) = &self.replicas else { return None };
        let limit = ByteSize(self.director.script().host.max_disk);
        let used = ByteSize(fleet.health().disk_bytes + self.recorder.growth());
        (used >= limit && self.director.is_between_epochs())
            .then(|| format!("its folder reached {limit}, which is `host.max_disk`"))
    }

    fn step(&mut self) -> Result<(), Error> {
        self.check_running()?;
        self.director.step(self.replicas.cluster()).map_err(|halt| self.halted(halt))
    }

    fn halted(&mut self, halt: Halt) -> Error {
        Error::Ended(self.halt.insert(halt).to_string())
    }

    fn node(&self, replica: Option<u32>) -> Result<NodeId, Error> {
        let kappa = self.director.script().protocol.kappa;
        crate::engine::choose(self.observer(), replica, kappa).map_err(Error::invalid)
    }
}
