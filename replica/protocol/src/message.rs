//! What replicas send each other, and its one encoding.

use crate::{
    BlockRef, Certificate, Epoch, Hash, Hasher, NodeId, Proposal, ReplicaId, Round, Transaction,
    Vote,
};
use borsh::{BorshDeserialize, BorshSerialize};
use std::{io, sync::Arc};

#[derive(Clone, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub enum Message {
    Proposal(Proposal),
    Vote(Vote),
    Certificate(Arc<Certificate>),
    /// Certificates for two blocks at one height.
    Conflict([Arc<Certificate>; 2]),
    Fetch(Fetch),
    /// The answer to a fetch: proposals, each the parent of the next.
    Blocks(Vec<Proposal>),
    Transactions(Batch),
}

/// Asks for the chain that ends in `want`.
#[derive(Clone, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct Fetch {
    pub want: BlockRef,
    /// Blocks that the asker holds. The answer starts above the highest that is on that chain.
    pub have: Vec<BlockRef>,
}

/// Transactions on their way to a coming leader.
#[derive(Clone, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct Batch {
    /// Asks the receiver to see them committed too, in case the sender dies.
    pub keep: bool,
    pub transactions: Vec<Transaction>,
    /// Nothing signs a batch, so without this a flipped bit would invent a transaction.
    checksum: Hash,
}

impl Batch {
    pub fn new(keep: bool, transactions: Vec<Transaction>) -> Self {
        Self { keep, checksum: Self::checksum(&transactions), transactions }
    }

    pub fn is_intact(&self) -> bool {
        self.checksum == Self::checksum(&self.transactions)
    }

    fn checksum(transactions: &[Transaction]) -> Hash {
        transactions.iter().fold(Hasher::new("qscale/batch"), |sum, tx| sum.with(tx.id())).finish()
    }
}

/// The kinds of message, for quotas and traffic figures.
#[derive(Clone, Copy, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub enum Kind {
    Proposal,
    Vote,
    Certificate,
    Conflict,
    Fetch,
    Blocks,
    Transactions,
    Garbage,
}

impl Kind {
    pub const NAMES: [&str; 8] = [
        "proposal",
        "vote",
        "certificate",
        "conflict",
        "fetch",
        "blocks",
        "transactions",
        "garbage",
    ];
    pub const COUNT: usize = Self::NAMES.len();
}

impl Message {
    /// The epoch that a replica must have reached to read this.
    pub fn epoch(&self) -> Epoch {
        match self {
            Self::Proposal(proposal) => proposal.block.epoch,
            Self::Vote(vote) => vote.block.epoch,
            Self::Certificate(certificate) => certificate.block.epoch,
            Self::Conflict([a, b]) => a.block.epoch.max(b.block.epoch),
            Self::Fetch(_) | Self::Blocks(_) | Self::Transactions(_) => Epoch(0),
        }
    }

    fn kind(&self) -> Kind {
        match self {
            Self::Proposal(_) => Kind::Proposal,
            Self::Vote(_) => Kind::Vote,
            Self::Certificate(_) => Kind::Certificate,
            Self::Conflict(_) => Kind::Conflict,
            Self::Fetch(_) => Kind::Fetch,
            Self::Blocks(_) => Kind::Blocks,
            Self::Transactions(_) => Kind::Transactions,
        }
    }
}

/// A message with the SHA-256 of its bytes, decoded once and cheap to clone. Bytes that are no
/// message make a payload too, so that the protocol is what refuses them.
#[derive(Clone, Debug)]
pub struct Payload(Arc<Sealed>);

#[derive(Debug)]
struct Sealed {
    id: Hash,
    size: usize,
    content: Result<Message, Vec<u8>>,
}

impl Payload {
    pub fn new(message: Message) -> Self {
        let bytes = encode(&message);
        Self(Arc::new(Sealed { id: Hash::of(&bytes), size: bytes.len(), content: Ok(message) }))
    }

    pub fn decode(bytes: &[u8]) -> Self {
        if bytes.first() == Some(&(Kind::Proposal as u8)) {
            return Self::from_bytes(bytes.to_vec());
        }
        let content = borsh::from_slice(bytes).map_err(|_| bytes.to_vec());
        Self(Arc::new(Sealed { id: Hash::of(bytes), size: bytes.len(), content }))
    }

    /// The same as `decode`, without a copy of a proposal's transactions.
    pub fn from_bytes(bytes: Vec<u8>) -> Self {
        if bytes.first() != Some(&(Kind::Proposal as u8)) {
            return Self::decode(&bytes);
        }
        let (id, size) = (Hash::of(&bytes), bytes.len());
        let content = Proposal::decode_in_place(bytes, 1).map(Message::Proposal);
        Self(Arc::new(Sealed { id, size, content }))
    }

    /// The bytes that `id` is the hash of. A message has only one encoding, so they are not kept.
    pub fn encode(&self) -> Vec<u8> {
        self.0.content.as_ref().map_or_else(Clone::clone, encode)
    }

    pub fn id(&self) -> &Hash {
        &self.0.id
    }

    pub fn size(&self) -> usize {
        self.0.size
    }

    pub fn message(&self) -> Option<&Message> {
        self.0.content.as_ref().ok()
    }

    pub fn kind(&self) -> Kind {
        self.message().map_or(Kind::Garbage, Message::kind)
    }

    pub fn proposal(&self) -> Option<&Proposal> {
        match self.message() {
            Some(Message::Proposal(proposal)) => Some(proposal),
            _ => None,
        }
    }
}

impl PartialEq for Payload {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0) || self.id() == other.id()
    }
}

impl BorshSerialize for Payload {
    fn serialize<W: io::Write>(&self, writer: &mut W) -> io::Result<()> {
        self.encode().serialize(writer)
    }
}

impl BorshDeserialize for Payload {
    fn deserialize_reader<R: io::Read>(reader: &mut R) -> io::Result<Self> {
        Vec::<u8>::deserialize_reader(reader).map(|bytes| Self::decode(&bytes))
    }
}

fn encode(message: &Message) -> Vec<u8> {
    borsh::to_vec(message).expect("a message is far below 4 GiB")
}

/// A payload as it arrives.
#[derive(Clone, Debug)]
pub struct Envelope {
    pub sent: Round,
    pub node: NodeId,
    /// The replica that `node` is a copy of.
    pub from: ReplicaId,
    /// How many rounds a fault delays it by.
    pub late: u32,
    pub parcel: Payload,
}
