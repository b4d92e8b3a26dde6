//! The channel between the conductor and one node: borsh values, each after its length.

use crate::WallClock;
use crate::transport::{Endpoint, RunSecret};
use borsh::{BorshDeserialize, BorshSerialize, de::EnumExt};
use qscale_protocol::crypto::Scheme;
use qscale_protocol::driver::{Answer, NodeStatus, Query, RoundReport};
use qscale_protocol::{AppState, NodeId, Params, ReplicaId, Round, Transaction};
use std::io::{self, Read};
use std::net::Ipv4Addr;

/// Above the longest real frame, which is a round's worth of transactions for one full pool.
pub const MAX_FRAME: usize = 128 << 20;
const READ_BYTES: usize = 2048;

/// All that a node needs to start. Its working directory is the run folder.
#[derive(Clone, Debug, BorshSerialize, BorshDeserialize)]
pub struct Launch {
    pub node: NodeId,
    pub id: ReplicaId,
    pub params: Params,
    pub scheme: Scheme,
    pub secret: [u8; 32],
    pub kappa: u8,
    pub share: bool,
    pub fsync: bool,
    pub socket_buffer: u64,
}

#[derive(Clone, Debug, BorshSerialize, BorshDeserialize)]
pub enum Command {
    Launch(Box<Launch>),
    /// The plan of faults, for the harness.
    Plan(Vec<u8>),
    /// Every node's port on 127.0.0.1, or 0 while it is down.
    Peers(Vec<u16>),
    /// Transactions for the next round. Its report has their receipts.
    Submit(Vec<Transaction>),
    /// Settle the round before this one, then play this one. `senders` has the sender of each
    /// datagram that is due, in ascending order.
    Play {
        round: Round,
        senders: Vec<NodeId>,
    },
    /// Only settle, because a process fault is about to begin.
    Settle {
        round: Round,
        senders: Vec<NodeId>,
    },
    /// Answer other nodes' requests until the next round.
    Serve,
    /// From now on, keep your own time.
    KeepTime(WallClock),
    Query(Query),
    /// On the wall clock, play nothing once this round is over, and only answer queries.
    StopAfter(Round),
}

/// All that a node may be told. A [`Command`] has the same bytes here as it has alone.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum ConductorFrame {
    Command(Command),
    /// Before the launch, in a run on several hosts: listen on this address, and seal every datagram.
    Seal {
        ip: Ipv4Addr,
        secret: RunSecret,
        life: u32,
    },
    /// Where every node is. In such a run it takes the place of [`Command::Peers`].
    Endpoints(Vec<Endpoint>),
}

/// Above the tag of any [`Command`].
const SEAL_TAG: u8 = 128;
const ENDPOINTS_TAG: u8 = 129;

impl From<Command> for ConductorFrame {
    fn from(command: Command) -> Self {
        Self::Command(command)
    }
}

impl BorshSerialize for ConductorFrame {
    fn serialize<W: io::Write>(&self, writer: &mut W) -> io::Result<()> {
        match self {
            Self::Command(command) => command.serialize(writer),
            Self::Seal { ip, secret, life } => (SEAL_TAG, ip, secret, life).serialize(writer),
            Self::Endpoints(peers) => (ENDPOINTS_TAG, peers).serialize(writer),
        }
    }
}

impl BorshDeserialize for ConductorFrame {
    fn deserialize_reader<R: Read>(reader: &mut R) -> io::Result<Self> {
        match u8::deserialize_reader(reader)? {
            SEAL_TAG => BorshDeserialize::deserialize_reader(reader)
                .map(|(ip, secret, life)| Self::Seal { ip, secret, life }),
            ENDPOINTS_TAG => Vec::deserialize_reader(reader).map(Self::Endpoints),
            tag => Command::deserialize_variant(reader, tag).map(Self::Command),
        }
    }
}

#[derive(Clone, Debug, BorshSerialize, BorshDeserialize)]
pub enum Notice {
    /// It is still reading its store.
    Restoring,
    Ready {
        port: u16,
        standing: NodeStatus,
    },
    /// It waits for these nodes to serve its requests.
    Need(Vec<NodeId>),
    Settled,
    Played(Box<Played>),
    Answer(Answer),
    /// Its last words.
    Failed(String),
}

/// All that a node may say. A [`Notice`] has the same bytes here as it has alone.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum NodeFrame {
    Notice(Notice),
    /// The states that its application has reached. They come before the `Ready` or the `Played`
    /// that they belong to.
    Applied(Vec<AppState>),
}

/// Above the tag of any [`Notice`].
const APPLIED_TAG: u8 = 128;

impl BorshSerialize for NodeFrame {
    fn serialize<W: io::Write>(&self, writer: &mut W) -> io::Result<()> {
        match self {
            Self::Notice(notice) => notice.serialize(writer),
            Self::Applied(states) => (APPLIED_TAG, states).serialize(writer),
        }
    }
}

impl BorshDeserialize for NodeFrame {
    fn deserialize_reader<R: Read>(reader: &mut R) -> io::Result<Self> {
        match u8::deserialize_reader(reader)? {
            APPLIED_TAG => Vec::deserialize_reader(reader).map(Self::Applied),
            tag => Notice::deserialize_variant(reader, tag).map(Self::Notice),
        }
    }
}

#[derive(Clone, Debug, Default, BorshSerialize, BorshDeserialize)]
pub struct Played {
    pub report: RoundReport,
    /// The receiver of each datagram that it sent.
    pub receivers: Vec<NodeId>,
    pub health: Health,
}

/// How the host treated a node since its last report.
#[derive(Clone, Copy, Debug, Default, BorshSerialize, BorshDeserialize)]
pub struct Health {
    pub disk_bytes: u64,
    pub late_rounds: u64,
    pub lost_datagrams: u64,
    pub repaired_datagrams: u64,
}

/// Appends one frame to `buffer`.
pub fn encode(value: &impl BorshSerialize, buffer: &mut Vec<u8>) {
    let start = buffer.len();
    buffer.extend([0; 4]);
    value.serialize(buffer).expect("a frame is far below 4 GiB");
    let length = (buffer.len() - start - 4) as u32;
    buffer[start..start + 4].copy_from_slice(&length.to_le_bytes());
}

/// Cuts a stream into frames.
#[derive(Default)]
pub struct Decoder {
    buffer: Vec<u8>,
    /// The part of `buffer` that is read but not yet decoded.
    start: usize,
    end: usize,
}

impl Decoder {
    /// Reads once. Returns the bytes read, and whether more may be waiting; 0 is the stream's end.
    pub fn fill(&mut self, mut stream: impl Read) -> io::Result<(usize, bool)> {
        self.buffer.copy_within(self.start..self.end, 0);
        (self.start, self.end) = (0, self.end - self.start);
        // Room grows with what has really come, not with what a length claims, and shrinks after.
        self.buffer.resize(READ_BYTES.max(2 * self.end), 0);
        self.buffer.shrink_to(4 * self.buffer.len());
        let count = stream.read(&mut self.buffer[self.end..])?;
        self.end += count;
        Ok((count, self.end == self.buffer.len()))
    }

    /// The next whole frame, if there is one.
    pub fn take<T: BorshDeserialize>(&mut self) -> io::Result<Option<T>> {
        let Some((length, rest)) = self.buffer[self.start..self.end].split_first_chunk() else {
            return Ok(None);
        };
        let length = u32::from_le_bytes(*length) as usize;
        if length > MAX_FRAME {
            let message = format!("a frame of {length} bytes is over the limit of {MAX_FRAME}");
            return Err(io::Error::new(io::ErrorKind::InvalidData, message));
        }
        let Some(frame) = rest.get(..length) else { return Ok(None) };
        self.start += 4 + length;
        borsh::from_slice(frame).map(Some)
    }
}
