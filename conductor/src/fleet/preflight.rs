//! Raises what can be raised, and refuses a run that the host cannot hold, before anything starts.

use super::cgroup::Room;
use crate::terminal::PROGRAM;
use anyhow::{Result, ensure};
use bytesize::ByteSize;
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use qscale_node::sys;

/// Descriptors beyond one per replica that a run cannot do without, and that it would like.
const SPARE_DESCRIPTORS: u64 = 48;
const CLIENT_DESCRIPTORS: u64 = 512;
/// The conductor, its threads and the shell that started it.
const SPARE_PROCESSES: u64 = 16;
/// What an idle replica takes, the kernel's share included.
const REPLICA_BYTES: u64 = 700 << 10;
/// Memory would hold more, but the CPU makes such a run slow.
const MAX_PER_HOST: usize = 10_000;

pub fn preflight(nodes: usize) -> Result<()> {
    ensure!(
        nodes <= MAX_PER_HOST,
        "one host runs at most 10,000 replicas as processes, not {nodes}; lower --n, add hosts, or use `{PROGRAM} sim`"
    );
    make_room(nodes as u64, 1, 1)
}

/// For another team's nodes, each of which has three pipes and a log, and a keeper above it.
pub fn preflight_nodes(nodes: usize) -> Result<()> {
    make_room(nodes as u64, 4, 2)
}

/// For a run of so many nodes on each core.
pub fn preflight_runs(nodes: u32) -> Result<()> {
    preflight_nodes(nodes as usize * std::thread::available_parallelism().map_or(1, usize::from))
}

/// For a conductor whose replicas are all elsewhere. Each agent checks its own host.
pub fn preflight_hosts(hosts: usize, nodes: usize) -> Result<()> {
    let needed = 3 * hosts as u64 + SPARE_DESCRIPTORS;
    // Clients get what is left after one for each replica, wherever that is.
    let allowed = raise_descriptors(needed + nodes as u64)?;
    ensure!(
        allowed >= needed,
        "{hosts} hosts need {needed} open files, and this user may have {allowed}; raise `ulimit -n`"
    );
    Ok(())
}

/// Returns how many may now be open.
fn raise_descriptors(needed: u64) -> Result<u64> {
    let (soft, hard) = getrlimit(Resource::RLIMIT_NOFILE)?;
    let wanted = (needed + CLIENT_DESCRIPTORS).min(hard);
    let raised = soft < wanted && setrlimit(Resource::RLIMIT_NOFILE, wanted, hard).is_ok();
    Ok(if raised { wanted } else { soft })
}

fn make_room(nodes: u64, descriptors_each: u64, processes_each: u64) -> Result<()> {
    let needed = descriptors_each * nodes + SPARE_DESCRIPTORS;
    let allowed = raise_descriptors(needed)?;
    ensure!(
        allowed >= needed,
        "{nodes} replicas need {needed} open files, and this user may have {allowed}; raise `ulimit -n`, or lower --n"
    );
    let (needed, room) = (processes_each * nodes + SPARE_PROCESSES, Room::of_this_process());
    if let Some(left) = room.processes {
        ensure!(
            left >= needed,
            "{nodes} replicas need {needed} processes, and this job's control group has room for {left}; raise its `pids.max`, or lower --n"
        );
    }
    if let Some(allowed) = sys::process_limit() {
        ensure!(
            allowed >= needed,
            "{nodes} replicas need {needed} processes, and this user may have {allowed}; raise `ulimit -u`, or lower --n"
        );
    }
    let needed = ByteSize(nodes * REPLICA_BYTES);
    if let Some(left) = room.memory.map(ByteSize) {
        ensure!(
            needed <= left,
            "{nodes} replicas need {needed} of memory, and this job's control group has {left} left; ask for more, or lower --n"
        );
    }
    if let Some(free) = sys::available_memory().map(ByteSize) {
        ensure!(
            needed <= free,
            "{nodes} replicas need {needed} of memory, and {free} is available; lower --n, or use `{PROGRAM} sim`"
        );
    }
    Ok(())
}

/// The descriptors that clients can take without costing a replica its restart.
pub fn client_descriptors(nodes: usize) -> usize {
    let allowed = getrlimit(Resource::RLIMIT_NOFILE).map_or(0, |(soft, _)| soft);
    allowed.saturating_sub(nodes as u64 + SPARE_DESCRIPTORS).min(CLIENT_DESCRIPTORS) as usize
}
