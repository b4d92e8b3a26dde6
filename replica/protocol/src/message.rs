//! What replicas send each other, and its one encoding.

use crate::{
    BlockRef, Certificate, Epoch, Hash, Hasher, Header, NodeId, Proposal, ReplicaId, Round,
    Transaction, Vote,
};
use borsh::{BorshDeserialize, BorshSerialize};
use std::io;
use std::sync::{Arc, OnceLock};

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
    kind: Kind,
    content: Result<Message, Vec<u8>>,
    digests: OnceLock<Box<Digests>>,
}

/// What a proposal hashes to. Every replica of a simulation asks for these of the same payload.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Digests {
    chain_id: Hash,
    pub header: Header,
    /// The VRF output of the leader's sample.
    pub sample: Hash,
}

impl Payload {
    pub fn new(message: Message) -> Self {
        let bytes = borsh::to_vec(&message).expect("a message is far below 4 GiB");
        Self::seal(Hash::of(&bytes), bytes.len(), Ok(message))
    }

    pub fn decode(bytes: &[u8]) -> Self {
        if bytes.first() == Some(&(Kind::Proposal as u8)) {
            return Self::from_bytes(bytes.to_vec());
        }
        let content = borsh::from_slice(bytes).map_err(|_| bytes.to_vec());
        Self::seal(Hash::of(bytes), bytes.len(), content)
    }

    /// The same as `decode`, without a copy of a proposal's transactions.
    pub fn from_bytes(bytes: Vec<u8>) -> Self {
        if bytes.first() != Some(&(Kind::Proposal as u8)) {
            return Self::decode(&bytes);
        }
        let id = Hash::of(&bytes);
        Self::from_hashed_proposal(bytes, id, &[])
    }

    /// For a caller who knows what the bytes of a proposal hash to, and its transactions.
    #[doc(hidden)]
    pub fn from_hashed_proposal(bytes: Vec<u8>, id: Hash, transactions: &[Hash]) -> Self {
        let size = bytes.len();
        Self::seal(
            id,
            size,
            Proposal::decode_in_place(bytes, 1, transactions).map(Message::Proposal),
        )
    }

    fn seal(id: Hash, size: usize, content: Result<Message, Vec<u8>>) -> Self {
        let kind = content.as_ref().map_or(Kind::Garbage, Message::kind);
        Self(Arc::new(Sealed { id, size, kind, content, digests: OnceLock::new() }))
    }

    /// The bytes that `id` is the hash of. A message has only one encoding, so they are not kept.
    pub fn encode(&self) -> Vec<u8> {
        let mut bytes = Vec::with_capacity(self.size());
        match &self.0.content {
            Ok(message) => message.serialize(&mut bytes).expect("a message is far below 4 GiB"),
            Err(garbage) => bytes.extend(garbage),
        }
        bytes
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
        self.0.kind
    }

    pub fn proposal(&self) -> Option<&Proposal> {
        match self.message() {
            Some(Message::Proposal(proposal)) => Some(proposal),
            _ => None,
        }
    }

    /// `None` unless it is a proposal.
    pub(crate) fn digests(&self, chain_id: Hash) -> Option<Digests> {
        let proposal = self.proposal()?;
        let compute = || {
            let header = proposal.header(chain_id, *self.id());
            Digests { chain_id, header, sample: proposal.sample.output() }
        };
        let kept = self.0.digests.get_or_init(|| Box::new(compute()));
        Some(if kept.chain_id == chain_id { **kept } else { compute() })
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
        Vec::<u8>::deserialize_reader(reader).map(Self::from_bytes)
    }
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
