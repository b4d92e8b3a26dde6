//! The bytes of a datagram.

use qscale_protocol::driver::{DATAGRAM_HEADER, MAX_INLINE, OFFER_BYTES};
use qscale_protocol::{Hash, Kind, Round};

const VERSION: u8 = 1;
/// With its header a fragment fits macOS's limit of 9,216 bytes and one 8 KiB buffer on Linux.
pub const FRAGMENT_BYTES: usize = 7_680;
pub const MAX_DATAGRAM: usize = DATAGRAM_HEADER + 32 + FRAGMENT_BYTES;

/// Numbers a protocol message on its link.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Stamp {
    pub round: Round,
    /// Counts from 0 in each round.
    pub sequence: u32,
    /// Rounds that a fault makes it wait at the receiver.
    pub late: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Datagram<'a> {
    /// A short message, whole.
    Inline(Stamp, &'a [u8]),
    /// A message by its hash. A receiver that lacks it asks for the bytes.
    Offer {
        stamp: Stamp,
        id: Hash,
        size: u32,
        kind: Kind,
    },
    /// Asks for fragments of an offered message.
    Want {
        id: Hash,
        first: u32,
        count: u32,
    },
    Fragment {
        id: Hash,
        index: u32,
        bytes: &'a [u8],
    },
    /// Asks again for inline messages and offers that the receiver's socket had no room for.
    Resend {
        round: Round,
        first: u32,
        count: u32,
    },
}

impl<'a> Datagram<'a> {
    /// Replaces the content of `buffer`.
    pub fn encode(&self, buffer: &mut Vec<u8>) {
        buffer.clear();
        self.append_to(buffer);
    }

    pub(super) fn append_to(&self, buffer: &mut Vec<u8>) {
        let (tag, round, a, b) = match *self {
            Self::Inline(stamp, _) => (0, stamp.round, stamp.sequence, stamp.late),
            Self::Offer { stamp, .. } => (1, stamp.round, stamp.sequence, stamp.late),
            Self::Want { first, count, .. } => (2, Round(0), first, count),
            Self::Fragment { index, .. } => (3, Round(0), index, 0),
            Self::Resend { round, first, count } => (4, round, first, count),
        };
        buffer.extend([VERSION, tag]);
        buffer.extend(round.0.to_le_bytes());
        buffer.extend(a.to_le_bytes());
        buffer.extend(b.to_le_bytes());
        match *self {
            Self::Inline(_, bytes) => buffer.extend(bytes),
            Self::Offer { id, size, kind, .. } => {
                buffer.extend(id.0);
                buffer.extend(size.to_le_bytes());
                buffer.push(kind as u8);
            }
            Self::Want { id, .. } => buffer.extend(id.0),
            Self::Fragment { id, bytes, .. } => {
                buffer.extend(id.0);
                buffer.extend(bytes);
            }
            Self::Resend { .. } => {}
        }
    }

    pub fn decode(bytes: &'a [u8]) -> Option<Self> {
        let (header, payload) = bytes.split_at_checked(DATAGRAM_HEADER)?;
        let (version, tag, round, a, b): (u8, u8, Round, u32, u32) =
            borsh::from_slice(header).ok()?;
        let stamp = Stamp { round, sequence: a, late: b };
        Some(match (version, tag, payload.len()) {
            (VERSION, 0, ..=MAX_INLINE) => Self::Inline(stamp, payload),
            (VERSION, 1, OFFER_BYTES) => {
                let (id, size, kind) = borsh::from_slice(payload).ok()?;
                Self::Offer { stamp, id, size, kind }
            }
            (VERSION, 2, _) if round == Round(0) => {
                Self::Want { id: Hash(payload.try_into().ok()?), first: a, count: b }
            }
            (VERSION, 3, _) if (round, b) == (Round(0), 0) && bytes.len() <= MAX_DATAGRAM => {
                let (id, bytes) = payload.split_first_chunk()?;
                Self::Fragment { id: Hash(*id), index: a, bytes }
            }
            (VERSION, 4, 0) => Self::Resend { round, first: a, count: b },
            _ => return None,
        })
    }
}
