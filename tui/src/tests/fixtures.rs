//! Snapshots like those of real runs.

use std::time::Duration;

use crate::*;

pub fn hash(epoch: u64) -> String {
    format!("{:08x}", epoch.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32)
}

/// A block named after its epoch, on the block of epoch `parent`.
pub fn block(epoch: u64, parent: u64, height: u64, status: BlockStatus) -> Block {
    Block {
        hash: hash(epoch),
        parent: hash(parent),
        height,
        epoch,
        proposer: (epoch * 131 % 500) as u32,
        votes: votes(epoch),
        q: 49,
        status,
        committed_by: if status == BlockStatus::Committed { 500 } else { 0 },
        ..Block::default()
    }
}

fn votes(epoch: u64) -> u32 {
    60 + (epoch * epoch * 7 % 23) as u32
}

fn event(epoch: u64, severity: Severity, text: &str) -> Event {
    Event { epoch, severity, text: text.into() }
}

pub fn calm(n: u32, epoch: u64) -> Snapshot {
    let committed = epoch - 6;
    let status = |at| match at {
        _ if at <= committed => BlockStatus::Committed,
        _ if at < epoch => BlockStatus::Certified,
        _ => BlockStatus::Proposed,
    };
    let stats = |epoch| EpochStats {
        epoch,
        votes: votes(epoch),
        q: 49,
        commits: (epoch > 6).into(),
        latency_rounds: (epoch > 6).then_some(17),
        messages: 12_900 + u64::from(votes(epoch)) * 10,
        bytes: 2_400_000,
        txs: 0,
    };
    Snapshot {
        n,
        q: 49,
        kappa: 5,
        view_kappa: 5,
        epoch,
        phase: Phase::Vote,
        leader: 212 % n,
        next_leader: 89 % n,
        certified_height: epoch - 1,
        committed_min: committed,
        committed_max: committed,
        pace: Duration::from_millis(100),
        health: Health::Healthy,
        why: "Every replica commits a block each epoch.".into(),
        host: Host { cpu_percent: 81, memory_mib: 612, ..Host::default() },
        processes: (0..n).map(|id| Process { id, committed, ..Process::default() }).collect(),
        blocks: (1..=epoch).rev().take(64).map(|at| block(at, at - 1, at, status(at))).collect(),
        epochs: (epoch.saturating_sub(200).max(1)..epoch).map(stats).collect(),
        events: vec![
            event(1, Severity::Info, &format!("{n} replicas are running")),
            event(7, Severity::Good, "first commit"),
        ],
        ..Snapshot::default()
    }
}

pub fn stalled() -> Snapshot {
    let mut s = calm(500, 27);
    s.blocks.remove(0);
    for epoch in 27..=37 {
        let votes = votes(epoch) / 2;
        s.blocks.push(Block { votes, ..block(epoch, 26, 27, BlockStatus::Proposed) });
        s.epochs.push(EpochStats {
            epoch,
            votes,
            q: 49,
            messages: 6_800,
            bytes: 900_000,
            ..Default::default()
        });
    }
    s.epochs.pop();
    for process in &mut s.processes {
        process.group = Some(process.id / 250);
        process.lag = (process.id / 250).into();
    }
    s.processes[23].state = ProcessState::Crashed;
    s.events.extend([
        event(27, Severity::Warning, "partition 0-249 | 250-499"),
        event(30, Severity::Warning, "crash 23"),
        event(33, Severity::Warning, "stalled: nothing was committed for 6 epochs"),
    ]);
    Snapshot {
        epoch: 37,
        gst: Some(40),
        health: Health::Stalled { epochs: 10 },
        why: "The network is split 250 | 250: a side expects 36 votes and needs 49.".into(),
        faults: vec!["partition 0-249 | rest".into(), "crash 23".into()],
        ..s
    }
}

pub fn forked() -> Snapshot {
    use BlockStatus::{Certified, Proposed};
    let mut s = calm(500, 57);
    s.blocks[0].status = Certified;
    let twice = |hash: &str, votes| Block {
        hash: hash.into(),
        votes,
        equivocation: true,
        ..block(61, 60, 59, Proposed)
    };
    s.blocks.extend([
        block(58, 56, 57, Certified),
        block(59, 58, 58, Proposed),
        block(60, 57, 58, Certified),
    ]);
    s.blocks.extend([twice("aa01f00d", 31), twice("bb02f00d", 28), block(62, 60, 59, Proposed)]);
    for process in &mut s.processes {
        process.byzantine = process.id * process.id % 97 < 7;
        process.lag = if process.id >= 470 { u64::from(process.id - 470) / 2 } else { 0 };
    }
    s.processes[301].state = ProcessState::Died;
    s.processes[302].state = ProcessState::Quiet;
    s.processes[120..130].iter_mut().for_each(|p| p.state = ProcessState::Paused);
    s.epochs.iter_mut().for_each(|e| e.txs = u64::from(e.commits * e.votes) * 3);
    s.events.extend([
        event(59, Severity::Error, "replica 301 died: signal 9"),
        event(
            61,
            Severity::Warning,
            "fork: two blocks are certified at height 57, by leaders who did not hear each other",
        ),
    ]);
    Snapshot {
        epoch: 62,
        total_epochs: Some(100),
        paused: true,
        view_kappa: 3,
        ideal_crypto: true,
        committed_min: 38,
        faults: vec!["equivocate 10%".into(), "pause 120-129".into()],
        host: Host { lost_datagrams: 12, ..s.host },
        load: Some(Load {
            submitted: 12_400,
            committed: 11_150,
            pending: 1_250,
            per_epoch: 198.4,
            p50_rounds: Some(21),
        }),
        ..s
    }
}

/// Ten replicas, four of them twinned, split so that each side has a quorum.
pub fn violated() -> Snapshot {
    let mut s = calm(10, 12);
    s.blocks = (1..=12u64)
        .map(|epoch| {
            let status = match epoch {
                ..=8 => BlockStatus::Committed,
                9..=10 => BlockStatus::Certified,
                _ => BlockStatus::Proposed,
            };
            let (parent, height, committed_by) = match epoch {
                ..=2 => (epoch - 1, epoch, 6),
                3 => (2, 3, 3),
                _ => (epoch - 2, epoch.div_ceil(2) + 1, 3),
            };
            Block { votes: 7, q: 7, committed_by, ..block(epoch, parent, height, status) }
        })
        .collect();
    s.epochs.iter_mut().for_each(|e| (e.votes, e.q, e.messages, e.bytes) = (7, 7, 180, 31_000));
    s.processes.extend_from_within(..4);
    for (node, process) in s.processes.iter_mut().enumerate() {
        process.byzantine = process.id < 4;
        process.conflict = !process.byzantine;
        process.group = Some((node >= 7).into());
        process.branch = process.group.filter(|_| process.conflict);
    }
    let side = |epoch, ids: &str| Side {
        hash: hash(epoch),
        replicas: Replicas { count: 3, ids: ids.into() },
    };
    s.events.push(event(8, Severity::Error, "conflicting commits at height 3"));
    Snapshot {
        q: 7,
        kappa: 2,
        view_kappa: 2,
        health: Health::Violated,
        why:
            "Correct replicas committed different blocks: 4 of 10 are faulty, and 3 are tolerated."
                .into(),
        faults: vec!["twin 0-3".into(), "partition 0-6 | rest".into()],
        violation: Some(Violation {
            height: 3,
            epoch: 8,
            sides: vec![side(3, "4-6"), side(4, "7-9")],
        }),
        ..s
    }
}

pub fn replica_detail() -> ReplicaDetail {
    ReplicaDetail {
        pid: Some(4242),
        address: "127.0.0.1:40123".into(),
        state: ProcessState::Running,
        behaviour: None,
        certified: Tip { height: 26, hash: hash(26) },
        committed: Tip { height: 21, hash: hash(21) },
        pool: 12,
        peers_heard: 87,
        rejected: vec![("bad signature".into(), 3), ("future epoch".into(), 41)],
        log: vec!["restored 20 blocks".into(), "committed height 21".into()],
    }
}

pub fn block_detail(block: Block) -> BlockDetail {
    let voters: Vec<_> =
        (0..block.votes).map(|voter| (voter * 6 + voter % 5).to_string()).collect();
    BlockDetail {
        voters: Replicas { count: block.votes, ids: voters.join(",") },
        holders: Replicas { count: 499, ids: "0-22,24-499".into() },
        committed_by: Replicas::default(),
        block,
    }
}
