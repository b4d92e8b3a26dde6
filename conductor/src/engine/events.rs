//! The run's latest events, numbered so that a client can go on from the last one that it saw.

use crate::folder::Folder;
use crate::text_file;
use qscale_chaos::observer::RunEvent;
use qscale_protocol::{BlockRef, Epoch, Hash, Header, Height};
use serde::{Deserialize, Serialize};
use serde_json::json;
use std::borrow::Cow;
use std::collections::VecDeque;
use std::time::SystemTime;

/// Fifty minutes of commits at the default pace.
pub const MAX_EVENTS: usize = 10_000;
/// The text of one fault can list thousands of replicas.
pub const MAX_EVENT_BYTES: usize = 4 << 20;
/// Where a stopped run leaves them for `up --resume`.
const FILE: &str = "events.json";
const FORMAT: u32 = 1;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Event {
    pub kind: Cow<'static, str>,
    /// A JSON object.
    pub data: Box<str>,
}

/// Nearly every event is a commit, which takes a quarter of the memory until it is put into words.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(from = "Event", into = "Event")]
pub(super) enum Kept {
    Commit { epoch: Epoch, height: Height, hash: Hash, transactions: u32 },
    Other(Event),
}

impl Kept {
    pub(super) fn new(epoch: Epoch, event: &RunEvent) -> Self {
        match *event {
            RunEvent::Committed(Header { block, transactions, .. }) => {
                Self::Commit { epoch, height: block.height, hash: block.hash, transactions }
            }
            _ => Self::Other(Event::new(epoch, event)),
        }
    }

    fn text(&self) -> Option<&Event> {
        if let Self::Other(event) = self { Some(event) } else { None }
    }

    fn bytes(&self) -> usize {
        self.text().map_or(0, |event| event.data.len())
    }
}

impl From<Event> for Kept {
    fn from(event: Event) -> Self {
        #[derive(Deserialize)]
        struct Fields {
            epoch: u64,
            height: u64,
            hash: String,
            transactions: u32,
        }
        let commit = || {
            let Fields { epoch, height, hash, transactions } =
                serde_json::from_str(&event.data).ok()?;
            let (epoch, height, hash) = (Epoch(epoch), Height(height), hash.parse().ok()?);
            (event.kind == "commit").then_some(Self::Commit { epoch, height, hash, transactions })
        };
        commit().unwrap_or(Self::Other(event))
    }
}

impl From<Kept> for Event {
    fn from(kept: Kept) -> Self {
        match kept {
            Kept::Commit { epoch, height, hash, transactions } => {
                let (block, unsaid) =
                    (BlockRef { height, hash, ..Default::default() }, Hash::default());
                let header = Header { block, parent: unsaid, proposal: unsaid, transactions };
                Self::new(epoch, &RunEvent::Committed(header))
            }
            Kept::Other(event) => event,
        }
    }
}

/// What follows an id.
#[derive(Debug, PartialEq, Eq)]
pub enum Next {
    Event(Event),
    /// Nothing has happened since.
    Nothing,
    /// The events that came next are gone, and those that are kept follow the id `kept_after`.
    /// Their number is not known if the id is from before a kill, or was never given out.
    Gap {
        missed: Option<u64>,
        kept_after: u64,
    },
}

#[derive(Debug, Default, Serialize, Deserialize)]
pub struct EventLog {
    /// Every event after this id has had a number.
    origin: u64,
    last_id: u64,
    kept: VecDeque<Kept>,
    #[serde(skip)]
    bytes: usize,
}

#[derive(Serialize, Deserialize)]
struct Stored<Log> {
    format: u32,
    /// Committed when the run stopped.
    height: u64,
    log: Log,
}

impl Event {
    fn new(epoch: Epoch, event: &RunEvent) -> Self {
        let mut data = match event {
            RunEvent::Committed(header) => json!({
                "height": header.block.height.0,
                "hash": header.block.hash.to_string(),
                "transactions": header.transactions,
            }),
            RunEvent::Fork(height) | RunEvent::Violation(height) => json!({ "height": height.0 }),
            RunEvent::Equivocation(leader) => json!({ "replica": leader.0 }),
            _ => json!({}),
        };
        data["epoch"] = epoch.0.into();
        data["text"] = event.to_string().into();
        Self { kind: event.kind().into(), data: data.to_string().into() }
    }

    /// A line end would break out of its field in the stream.
    fn is_sound(&self) -> bool {
        [&*self.kind, &*self.data].iter().all(|text| !text.contains(['\r', '\n']))
    }
}

impl EventLog {
    /// The log of a run that goes on with its chain committed to `height`.
    ///
    /// A killed run has stored none, and its replicas may have committed blocks that nobody was
    /// told of. Its ids then go on from the time in microseconds, far past any that a client holds.
    pub(super) fn resume(folder: &Folder, height: Height) -> Self {
        let stored = Self::read(folder, height);
        // It would be out of date if this run were killed.
        let _ = std::fs::remove_file(folder.file(FILE));
        stored.unwrap_or_else(|| {
            let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_micros() as u64;
            Self { origin: now, last_id: now, ..Self::default() }
        })
    }

    fn read(folder: &Folder, height: Height) -> Option<Self> {
        // Escaping the events again can double them, and the commits take less than that.
        let text = text_file::read(&folder.file(FILE), 4 * MAX_EVENT_BYTES as u64).ok()?;
        let stored: Stored<Self> = serde_json::from_str(&text).ok()?;
        let Self { origin, last_id, kept, .. } = stored.log;
        let is_usable = (stored.format, stored.height) == (FORMAT, height.0)
            && last_id < u64::MAX / 2
            && kept.iter().filter_map(Kept::text).all(Event::is_sound);
        let kept_after = last_id.checked_sub(kept.len() as u64).filter(|_| is_usable)?;
        let mut log = Self { origin, last_id: kept_after, ..Self::default() };
        kept.into_iter().for_each(|event| log.push(event));
        Some(log)
    }

    /// If this fails, a resumed run tells its clients of a gap, which is all that is lost.
    pub(super) fn store(&self, folder: &Folder, height: Height) {
        if let Ok(json) =
            serde_json::to_vec(&Stored { format: FORMAT, height: height.0, log: self })
        {
            let _ = folder.write(FILE, json);
        }
    }

    pub(super) fn push(&mut self, event: Kept) {
        self.last_id += 1;
        self.bytes += event.bytes();
        // A ring goes through all its room in time, so it gets no more than it needs.
        self.kept.reserve_exact((MAX_EVENTS + 1).saturating_sub(self.kept.len()));
        self.kept.push_back(event);
        while self.kept.len() > MAX_EVENTS || self.bytes > MAX_EVENT_BYTES {
            self.bytes -= self.kept.pop_front().map_or(0, |oldest| oldest.bytes());
        }
    }

    pub fn last_id(&self) -> u64 {
        self.last_id
    }

    pub fn after(&self, id: u64) -> Next {
        let kept_after = self.last_id - self.kept.len() as u64;
        if (kept_after..=self.last_id).contains(&id) {
            let next = self.kept.get((id - kept_after) as usize).cloned();
            next.map_or(Next::Nothing, |kept| Next::Event(kept.into()))
        } else {
            let missed = (self.origin..kept_after).contains(&id).then(|| kept_after - id);
            Next::Gap { missed, kept_after }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_client_is_told_what_is_no_longer_kept() {
        let fork = |height| Event::new(Epoch(9), &RunEvent::Fork(Height(height)));
        let (mut log, last) = (EventLog::default(), MAX_EVENTS as u64 + 3);
        (1..=last).for_each(|height| log.push(fork(height).into()));
        assert_eq!(log.after(1), Next::Gap { missed: Some(2), kept_after: 3 });
        assert_eq!(log.after(3), Next::Event(fork(4)));
        assert_eq!(log.after(last), Next::Nothing);
        assert_eq!(log.after(last + 1), Next::Gap { missed: None, kept_after: 3 });

        let large = Event { kind: "fault".into(), data: "x".repeat(MAX_EVENT_BYTES / 2).into() };
        (0..3).for_each(|_| log.push(large.clone().into()));
        assert_eq!(log.after(last), Next::Gap { missed: Some(1), kept_after: last + 1 });
    }
}
