//! The channel between the conductor and the agent on one host: a line of greeting from the agent,
//! and then frames as on a [control channel](crate::control). Both ends have the same version.

use crate::control::NodeFrame;
use borsh::{BorshDeserialize, BorshSerialize};
use qscale_protocol::{Hash, NodeId, crypto::Scheme};
use std::io::{self, BufRead, Read};
use std::net::Ipv4Addr;
use std::path::Path;

/// What no version may change: a greeting is this, and then its parts with a tab before each.
const GREETING: &str = "qscale-agent";
/// The greeting must come within this many bytes. A login script may print before it.
pub const MAX_PREAMBLE: u64 = 64 << 10;
/// A file travels in pieces of this size.
pub const PIECE_BYTES: usize = 256 << 10;
/// A file's place in a run folder is no longer, and no deeper, than `chain/9999/objects/HASH` by far.
const MAX_PATH_BYTES: usize = 255;
const MAX_PATH_DEPTH: usize = 6;

/// From the conductor.
#[derive(Clone, Debug, BorshSerialize, BorshDeserialize)]
pub enum Order {
    /// Sent when nothing else has been for a while.
    Heartbeat,
    /// Make room and a folder for replicas. The answer is [`Report::Opened`].
    Open(Opening),
    /// Take over the folder that an earlier agent left, for [`Order::Fetch`]. The answer is
    /// [`Report::Found`].
    Reopen {
        folder: String,
        nodes: Vec<NodeId>,
    },
    /// A part of a file that a resumed run needs.
    Piece(Piece),
    Act(NodeId, Action),
    /// Queue these bytes on the control channel of each node.
    Tell(Vec<NodeId>, Vec<u8>),
    /// Write what is queued for a node. With `owes_answer`, the round's report waits for it.
    Flush {
        node: NodeId,
        owes_answer: bool,
    },
    /// The replicas keep their own time, so nothing that they say may wait for the others.
    KeepTime,
    /// Send files, and then [`Report::Fetched`].
    Fetch(Files),
    /// Kill every replica.
    Stop,
    /// Delete the folder and exit.
    Discard,
    /// Get ready for the runs of a hunt or a sweep. The answer is [`Report::Working`].
    Work {
        job: String,
    },
    /// Play the runs in these places. Each gives a [`Report::Played`].
    Play(Vec<u64>),
}

#[derive(Clone, Debug, BorshSerialize, BorshDeserialize)]
pub struct Opening {
    /// The name that the user gave the host, or `None` if all hosts share one loopback.
    pub name: Option<String>,
    pub nodes: Vec<NodeId>,
    pub scheme: Scheme,
    pub keys: Vec<u8>,
    pub share: bool,
    /// How long the conductor may be silent before it is taken for dead.
    pub patience_ms: u64,
}

/// What can be done to a replica's process and its disk.
#[derive(Clone, Copy, Debug, BorshSerialize, BorshDeserialize)]
pub enum Action {
    Start,
    Kill,
    Pause,
    Resume,
    Wipe,
    CutPower { fsync: bool, draws: Hash },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub enum Files {
    Journal(NodeId),
    Journals,
    /// The journals and the chain data.
    All,
}

/// From an agent.
#[derive(Clone, Debug, BorshSerialize, BorshDeserialize)]
pub enum Report {
    Heartbeat,
    Opened {
        ip: Ipv4Addr,
        folder: String,
    },
    Found(bool),
    Replica(NodeId, Event),
    Usage(Spent),
    Piece(Piece),
    Fetched,
    Working {
        cores: u32,
    },
    Played {
        place: u64,
        result: String,
    },
    /// Why it cannot go on, as a clause. It may still hand over its files.
    Failed(String),
}

/// What became of one replica.
#[derive(Clone, Debug, BorshSerialize, BorshDeserialize)]
pub enum Event {
    Started {
        pid: u32,
    },
    Said(NodeFrame),
    /// A sentence that names it.
    Died(String),
    /// The same for one that got SIGTERM or lost its host, as all do when a job is cancelled.
    Terminated(String),
}

/// What an agent and its replicas have used.
#[derive(Clone, Copy, Debug, Default, BorshSerialize, BorshDeserialize)]
pub struct Spent {
    pub cpu_micros: u64,
    pub memory: u64,
    pub cores: u32,
}

/// The next bytes of a file. A file's first piece makes it anew.
#[derive(Clone, Debug, BorshSerialize, BorshDeserialize)]
pub struct Piece {
    pub path: RunPath,
    pub is_first: bool,
    pub bytes: Vec<u8>,
}

/// A path that stays inside a run's folder, whoever wrote it.
#[derive(Clone, Debug, PartialEq, Eq, BorshSerialize)]
pub struct RunPath(String);

impl RunPath {
    pub fn new(path: &str) -> Option<Self> {
        let is_plain = |name: &str| {
            name.starts_with(|c: char| c.is_ascii_alphanumeric())
                && name.chars().all(|c| c.is_ascii_alphanumeric() || ".-_".contains(c))
        };
        let fits = path.len() <= MAX_PATH_BYTES && path.split('/').count() <= MAX_PATH_DEPTH;
        (fits && path.split('/').all(is_plain)).then(|| Self(path.into()))
    }

    pub fn as_path(&self) -> &Path {
        self.0.as_ref()
    }
}

impl BorshDeserialize for RunPath {
    fn deserialize_reader<R: Read>(reader: &mut R) -> io::Result<Self> {
        Self::new(&String::deserialize_reader(reader)?)
            .ok_or_else(|| io::Error::new(io::ErrorKind::InvalidData, "a path leaves the folder"))
    }
}

/// An agent's first line.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Greeting {
    /// Two agents with the same one reach each other on loopback.
    pub network: String,
    /// Its version, and then its extensions.
    pub program: Vec<String>,
}

impl Greeting {
    /// It begins with a line end, in case a login script's last line had none.
    pub fn to_line(&self) -> String {
        let parts = [&self.network].into_iter().chain(&self.program);
        let parts: String =
            parts.map(|it| format!("\t{}", it.replace(['\t', '\n'], " "))).collect();
        format!("\n{GREETING}{parts}\n")
    }

    /// Skips other lines. `None` if the stream ends first, or has none within [`MAX_PREAMBLE`].
    pub fn read(stream: impl BufRead) -> Option<Self> {
        stream.take(MAX_PREAMBLE).split(b'\n').map_while(Result::ok).find_map(|line| {
            let line = String::from_utf8(line).ok()?;
            let mut parts = line.strip_prefix(GREETING)?.strip_prefix('\t')?.split('\t');
            Some(Self { network: parts.next()?.into(), program: parts.map(Into::into).collect() })
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_path_leaves_the_folder() {
        for path in ["", "/etc/x", "../x", "chain/../..", "chain//x", "chain/./x", "a\0b", "a/"] {
            assert!(borsh::from_slice::<RunPath>(&borsh::to_vec(path).unwrap()).is_err(), "{path}");
        }
        assert!(RunPath::new("logs/7.log").is_some());
    }

    #[test]
    fn a_greeting_is_found_after_a_banner_but_not_after_an_endless_one() {
        let greeting = Greeting { network: "a".into(), program: vec!["version 1".into()] };
        let stream = format!("Welcome\nno line end{}rest", greeting.to_line());
        let mut rest = stream.as_bytes();
        assert_eq!(Greeting::read(&mut rest), Some(greeting));
        assert_eq!(rest, b"rest");
        assert_eq!(Greeting::read(io::BufReader::new(io::repeat(b'x'))), None);
    }
}
