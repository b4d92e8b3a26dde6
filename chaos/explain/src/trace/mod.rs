//! Every message of a run, with its fate.

mod perfetto;
mod tracker;

use crate::{Error, Run};
use qscale_protocol::{Epoch, Kind};
use serde::Serialize;
use std::io::{self, Write};
use std::ops::RangeInclusive;
use tracker::Tracker;

/// Replicas times epochs that are replayed beyond the trace, only to compare the digest. Up to
/// there, each epoch has been compared with the report's timeline.
const WORTH_FINISHING: u64 = 20_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Format {
    /// One [`TracedMessage`] a line.
    JsonLines,
    /// The JSON trace event format, which Perfetto opens.
    Perfetto,
}

/// Which messages to trace. The default is all.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Filter {
    /// Those sent in these epochs.
    pub epochs: Option<RangeInclusive<u64>>,
    /// Those from or to this replica.
    pub replica: Option<u32>,
    /// Those of these kinds, or all if there are none.
    pub kinds: Vec<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Fate {
    Delivered,
    Dropped,
    /// The receiver refused it.
    Rejected,
    /// It was still on its way when the run ended.
    Pending,
}

/// One message on one link.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct TracedMessage {
    /// When it was sent.
    pub round: u64,
    pub epoch: u64,
    pub from: u32,
    pub to: u32,
    /// Whether the sender, or the receiver, is a twin's second copy.
    #[serde(skip_serializing_if = "is_false")]
    pub from_twin: bool,
    #[serde(skip_serializing_if = "is_false")]
    pub to_twin: bool,
    pub kind: String,
    /// The block that it is about.
    pub block: Option<String>,
    pub bytes: usize,
    pub fate: Fate,
    pub read_in: Option<u64>,
    /// The place among the report's faults of the one that did most to it.
    pub fault: Option<usize>,
    /// All of them, if there were several.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub faults: Vec<usize>,
    /// Why it was refused, or else what was done to it.
    pub reason: Option<&'static str>,
    /// Its places among what its sender sent, and its receiver read, in those rounds.
    #[serde(skip)]
    places: (u32, u32),
}

fn is_false(value: &bool) -> bool {
    !value
}

impl Run {
    /// Gives `each` the messages of the replayable part of the run, in the order in which they were
    /// sent. Only one that stays on its way for very long comes later, when its fate is known.
    pub fn for_each_message(
        &self,
        filter: &Filter,
        mut each: impl FnMut(&TracedMessage) -> io::Result<()>,
    ) -> Result<(), Error> {
        let part = self.traceable(filter)?;
        let last = Epoch(filter.epochs.as_ref().map_or(u64::MAX, |epochs| *epochs.end()));
        let mut replay = part.replay()?;
        let mut tracker = Tracker::new(&replay, filter);
        while replay.round() < last.last_round() || !tracker.is_idle() {
            let is_wanted = tracker.listens_in(replay.director().next_round());
            if !replay.step(is_wanted.then_some(&mut tracker))? {
                return Ok(tracker.finish().try_for_each(|message| each(&message))?);
            }
            tracker.end_round(replay.director());
            tracker.take_settled().try_for_each(|message| each(&message))?;
        }
        let left = replay.last_round().epoch().since(replay.round().epoch());
        if left.saturating_mul(part.script.n.into()) <= WORTH_FINISHING {
            while replay.step(None)? {}
        }
        Ok(())
    }

    /// Writes the messages as they become known.
    pub fn trace(&self, filter: &Filter, format: Format, mut out: impl Write) -> Result<(), Error> {
        let part = self.traceable(filter)?;
        let traced = match format {
            Format::JsonLines => part.for_each_message(filter, |message| {
                serde_json::to_writer(&mut out, message)?;
                out.write_all(b"\n")
            }),
            Format::Perfetto => {
                let mut writer = perfetto::Writer::begin(&mut out, part.script.n)?;
                let traced = part.for_each_message(filter, |message| writer.add(message));
                // What was written of a replay that differs is still a whole file.
                traced.and(writer.end().map_err(Error::from))
            }
        };
        traced.and(out.flush().map_err(Error::from))
    }

    fn traceable(&self, filter: &Filter) -> Result<Self, Error> {
        let first = filter.epochs.as_ref().map(|epochs| *epochs.start());
        first.map(|first| self.check_epoch(first)).transpose()?;
        filter.replica.map(|replica| self.check_replica(replica)).transpose()?;
        let is_unknown =
            |kind: &&String| self.cluster.is_none() && !Kind::NAMES.contains(&kind.as_str());
        if let Some(kind) = filter.kinds.iter().find(is_unknown) {
            return Err(Error::NoSuchKind { kind: kind.clone(), known: &Kind::NAMES });
        }
        let part = self.replayable()?;
        match first.is_some_and(|first| first > part.epochs()) {
            true => Err(crate::NoReplay::Resumed.into()),
            false => Ok(part),
        }
    }
}
