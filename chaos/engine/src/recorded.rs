//! `submitted.jsonl`: the transactions that came from outside, so that the run replays.
//!
//! The first line is `{"format":1}`. Each other is a submission, written before a replica sees it,
//! or an acknowledgement, written before the client does.

use qscale_protocol::{Hash, NodeId, Round, Transaction};
use serde::{Deserialize, Serialize};
use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, BufRead, Read};

pub const FORMAT: u32 = 1;
/// The largest transaction in hex, and the rest of its line.
const MAX_LINE_BYTES: u64 = 2 * qscale_protocol::Params::MAX_BLOCK as u64 + 256;
/// The whole file is held in memory. This is the default `max_disk`.
pub const MAX_FILE_BYTES: u64 = 4 << 30;

#[derive(Serialize, Deserialize)]
#[serde(untagged)]
enum Line {
    Header { format: u32 },
    Submitted { round: u64, replica: u32, hex: String },
    Acknowledged { acknowledged: String, replica: u32 },
}

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("line {0} is not a recorded transaction")]
    Line(usize),
    #[error("it has format {0}, and this version reads format {FORMAT}")]
    Format(u32),
    #[error("it is larger than {MAX_FILE_BYTES} bytes")]
    TooLarge,
    #[error("{0}")]
    Io(#[from] io::Error),
}

#[derive(Default)]
pub struct Recorded {
    pub by_round: BTreeMap<Round, Vec<(NodeId, Transaction)>>,
    /// Each transaction with each node that said it had stored it.
    pub acknowledged: BTreeSet<(Hash, NodeId)>,
    /// The bytes of whole lines. Any after them are a torn write, and were never acknowledged.
    pub intact_bytes: u64,
}

impl Recorded {
    pub fn read(mut source: impl BufRead) -> Result<Self, Error> {
        let mut recorded = Self::default();
        let mut bytes = Vec::new();
        for number in 1.. {
            bytes.clear();
            let length = source.by_ref().take(MAX_LINE_BYTES).read_until(b'\n', &mut bytes)? as u64;
            if length < MAX_LINE_BYTES && bytes.last() != Some(&b'\n') {
                break;
            }
            recorded.intact_bytes += length;
            if recorded.intact_bytes > MAX_FILE_BYTES {
                return Err(Error::TooLarge);
            }
            let bad = || Error::Line(number);
            match (number, serde_json::from_slice(&bytes).map_err(|_| bad())?) {
                (1, Line::Header { format: FORMAT }) => {}
                (1, Line::Header { format }) => return Err(Error::Format(format)),
                (2.., Line::Submitted { round, replica, hex }) => {
                    let transaction = Transaction::new(hex::decode(hex).map_err(|_| bad())?);
                    recorded
                        .by_round
                        .entry(Round(round))
                        .or_default()
                        .push((NodeId(replica), transaction));
                }
                (2.., Line::Acknowledged { acknowledged, replica }) => {
                    let id = acknowledged.parse().map_err(|_| bad())?;
                    recorded.acknowledged.insert((id, NodeId(replica)));
                }
                _ => return Err(bad()),
            }
        }
        Ok(recorded)
    }
}

pub fn header_line() -> String {
    line(&Line::Header { format: FORMAT })
}

pub fn submitted_line(round: Round, node: NodeId, hex: &str) -> String {
    // Hex needs no escaping, and megabytes of it are not worth scanning.
    format!("{{\"round\":{round},\"replica\":{node},\"hex\":\"{hex}\"}}\n")
}

pub fn acknowledged_line(id: &Hash, node: NodeId) -> String {
    line(&Line::Acknowledged { acknowledged: id.to_string(), replica: node.0 })
}

fn line(line: &Line) -> String {
    serde_json::to_string(line).expect("numbers and strings always serialise") + "\n"
}
