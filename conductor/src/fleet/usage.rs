//! The processor time and memory of all the run's processes together.

use nix::sys::resource::{UsageWho, getrusage};
use nix::sys::time::TimeValLike;
use qscale_node::agent::Spent;
use qscale_node::sys;
use std::collections::BTreeMap;
use std::time::{Duration, Instant};

const INTERVAL: Duration = Duration::from_secs(1);
/// Reading a process's memory walks its page tables, so only this many are read per interval.
const MEMORY_READS: usize = 16;

pub struct Usage {
    /// What was spent before this run, on a calibration: by this process, and by its children.
    baseline: [Duration; 2],
    /// What the agents have reported, if the replicas are theirs.
    elsewhere: Option<Spent>,
    sampled: (Instant, Duration),
    /// The last reading of each process.
    memory_of: BTreeMap<u32, u64>,
    next: usize,
    /// Of all cores together.
    pub cpu_percent: u32,
    pub memory: u64,
    peak_memory: u64,
}

fn time_of(who: UsageWho) -> Duration {
    let micros = getrusage(who).map(|it| (it.user_time() + it.system_time()).num_microseconds());
    Duration::from_micros(micros.unwrap_or(0) as u64)
}

fn running_time(replicas: &[u32]) -> Duration {
    replicas.iter().filter_map(|pid| sys::cpu_time(*pid)).sum()
}

fn cores() -> u32 {
    std::thread::available_parallelism().map_or(1, |cores| cores.get() as u32)
}

impl Usage {
    pub fn new() -> Self {
        Self {
            baseline: [UsageWho::RUSAGE_SELF, UsageWho::RUSAGE_CHILDREN].map(time_of),
            elsewhere: None,
            sampled: (Instant::now(), Duration::ZERO),
            memory_of: BTreeMap::new(),
            next: 0,
            cpu_percent: 0,
            memory: 0,
            peak_memory: 0,
        }
    }

    /// The time of this process, and of the children that it has reaped or else of the hosts.
    fn accounted_time(&self) -> Duration {
        let others = match self.elsewhere {
            // A launcher on this machine may have the agent for a child, which must not count twice.
            Some(spent) => Duration::from_micros(spent.cpu_micros),
            None => time_of(UsageWho::RUSAGE_CHILDREN).saturating_sub(self.baseline[1]),
        };
        time_of(UsageWho::RUSAGE_SELF).saturating_sub(self.baseline[0]) + others
    }

    pub fn count_hosts(&mut self, spent: Option<Spent>) {
        self.elsewhere = spent;
        self.peak_memory = self.peak_memory.max(spent.map_or(0, |spent| spent.memory));
    }

    /// What an agent reports of its host, given the replicas that still run.
    pub fn spent(&self, replicas: &[u32]) -> Spent {
        let time = self.accounted_time() + running_time(replicas);
        Spent { cpu_micros: time.as_micros() as u64, memory: self.memory, cores: cores() }
    }

    pub fn is_due(&self) -> bool {
        self.sampled.0.elapsed() >= INTERVAL
    }

    /// Reads the time of all `replicas`, and the memory of a few in turn, or of all if `thorough`.
    pub fn sample(&mut self, replicas: &[u32], thorough: bool) {
        let spent = self.accounted_time() + running_time(replicas);
        let (then, before) = std::mem::replace(&mut self.sampled, (Instant::now(), spent));
        let cores = f64::from(self.elsewhere.map_or_else(cores, |spent| spent.cores.max(1)));
        let share =
            spent.saturating_sub(before).as_secs_f64() / then.elapsed().as_secs_f64() / cores;
        self.cpu_percent = (100.0 * share).min(100.0) as u32;

        let reads = if thorough { replicas.len() } else { MEMORY_READS.min(replicas.len()) };
        for pid in replicas.iter().cycle().skip(self.next % replicas.len().max(1)).take(reads) {
            self.memory_of.extend(sys::proportional_memory(*pid).map(|bytes| (*pid, bytes)));
        }
        self.next += reads;
        self.memory_of =
            replicas.iter().filter_map(|pid| Some((*pid, *self.memory_of.get(pid)?))).collect();
        // Those not read yet are taken to be like the rest.
        let of_replicas = self.memory_of.values().sum::<u64>() * replicas.len() as u64
            / self.memory_of.len().max(1) as u64;
        self.memory = of_replicas + sys::proportional_memory(std::process::id()).unwrap_or(0);
        self.memory = self.memory.saturating_add(self.elsewhere.map_or(0, |spent| spent.memory));
        self.peak_memory = self.peak_memory.max(self.memory);
    }

    /// The time is exact once every replica has been reaped.
    pub fn fill_in(&self, host: &mut qscale_report::HostReport) {
        host.cpu_seconds = self.accounted_time().as_secs_f64();
        host.peak_pss_mib = self.peak_memory as f64 / f64::from(1 << 20);
    }
}
