//! The JSON trace event format: a track for each replica, a slice for each sending and each
//! reading, and a flow from the one to the other.
//!
//! Round r is drawn in second r. What a replica read is in its first half, and what it sent in the
//! second, so every arrow points forward.

use super::TracedMessage;
use serde_json::{Value, json};
use std::collections::BTreeSet;
use std::io::{self, Write};

/// In microseconds, the format's unit.
const ROUND: u64 = 1_000_000;
const PID: u32 = 1;
/// Thread 0 is special to viewers, so the epochs have 1 and the replicas follow.
const EPOCHS_TRACK: u32 = 1;

pub struct Writer<W> {
    out: W,
    n: u32,
    tracks: BTreeSet<u32>,
    epochs: BTreeSet<u64>,
    flows: u64,
}

/// The start and the length of the slice at this place in a half round. Slices on one track must
/// not overlap and their number is not known, so each is narrower than the one before.
fn slot(round: u64, half: u64, place: u32) -> (u64, u64) {
    let offset = |place: u64| ROUND * 9 / 20 * place / (place + 8);
    let (start, end) = (offset(place.into()), offset(u64::from(place) + 1));
    (round * ROUND + half * ROUND / 2 + start, (end - start) * 4 / 5)
}

impl<W: Write> Writer<W> {
    pub fn begin(mut out: W, n: u32) -> io::Result<Self> {
        let process =
            json!({"ph": "M", "pid": PID, "name": "process_name", "args": {"name": "testnet"}});
        write!(out, "{{\"traceEvents\":[\n{process}")?;
        let mut writer =
            Self { out, n, tracks: BTreeSet::new(), epochs: BTreeSet::new(), flows: 0 };
        writer.name_track(EPOCHS_TRACK, "epochs".into()).map(|()| writer)
    }

    pub fn add(&mut self, message: &TracedMessage) -> io::Result<()> {
        let &TracedMessage { round, epoch, from, to, ref kind, places, .. } = message;
        if self.epochs.insert(epoch) {
            let (ts, name) = ((3 * epoch - 2) * ROUND, format!("epoch {epoch}"));
            self.event(json!({
                "ph": "X", "pid": PID, "tid": EPOCHS_TRACK, "cat": "epoch", "name": name,
                "ts": ts, "dur": 3 * ROUND,
            }))?;
        }
        let (sender, receiver) =
            (self.track(from, message.from_twin)?, self.track(to, message.to_twin)?);
        let name = match message.fate {
            super::Fate::Delivered => kind.clone(),
            fate => format!("{kind} {}", json!(fate).as_str().unwrap_or_default()),
        };
        let (sent, dur) = slot(round, 1, places.0);
        self.event(json!({
            "ph": "X", "pid": PID, "tid": sender, "cat": "send", "name": name,
            "ts": sent, "dur": dur, "args": message,
        }))?;
        let Some(read_in) = message.read_in else { return Ok(()) };
        let (read, dur) = slot(read_in, 0, places.1);
        self.event(json!({
            "ph": "X", "pid": PID, "tid": receiver, "cat": "read", "name": name,
            "ts": read, "dur": dur, "args": {"from": from, "round": round},
        }))?;
        self.flows += 1;
        // Each end binds to the slice that encloses it.
        for (phase, tid, ts) in [("s", sender, sent), ("f", receiver, read)] {
            self.event(json!({
                "ph": phase, "pid": PID, "tid": tid, "cat": "message", "name": kind,
                "ts": ts, "id": self.flows, "bp": "e",
            }))?;
        }
        Ok(())
    }

    pub fn end(mut self) -> io::Result<()> {
        self.out.write_all(b"\n]}\n")
    }

    fn track(&mut self, id: u32, is_twin: bool) -> io::Result<u32> {
        let tid = EPOCHS_TRACK + 1 + id + if is_twin { self.n } else { 0 };
        if self.tracks.insert(tid) {
            self.name_track(tid, format!("replica {id}{}", if is_twin { " (twin)" } else { "" }))?;
        }
        Ok(tid)
    }

    fn name_track(&mut self, tid: u32, name: String) -> io::Result<()> {
        self.event(json!({"ph": "M", "pid": PID, "tid": tid, "name": "thread_name", "args": {"name": name}}))
    }

    fn event(&mut self, event: Value) -> io::Result<()> {
        self.out.write_all(b",\n")?;
        Ok(serde_json::to_writer(&mut self.out, &event)?)
    }
}
