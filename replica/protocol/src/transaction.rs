//! Transactions, and what judges them.

use crate::Hash;
use borsh::{BorshDeserialize, BorshSerialize};
use std::{fmt, io, ops::Range, sync::Arc};

/// Opaque bytes, named by their SHA-256. Cheap to clone.
#[derive(Clone)]
pub struct Transaction(Content);

#[derive(Clone)]
enum Content {
    Own(Arc<(Hash, Vec<u8>)>),
    /// One of a block's thousands, which would otherwise each be allocated and copied.
    Part(Arc<Packed>, usize),
}

/// The bytes of a message, and the id and place of each transaction in it.
struct Packed {
    bytes: Vec<u8>,
    parts: Vec<(Hash, Range<u32>)>,
}

impl Transaction {
    pub fn new(bytes: Vec<u8>) -> Self {
        Self(Content::Own(Arc::new((Hash::of(&bytes), bytes))))
    }

    /// The transactions at these places in `bytes`, which they then hold together. Those past
    /// the `known` ids are hashed.
    pub(crate) fn within(bytes: Vec<u8>, places: Vec<Range<u32>>, known: &[Hash]) -> Vec<Self> {
        let mut known = known.iter().copied();
        let id = |place: &Range<u32>| Hash::of(&bytes[place.start as usize..place.end as usize]);
        let parts = places
            .into_iter()
            .map(|place| (known.next().unwrap_or_else(|| id(&place)), place))
            .collect();
        let packed = Arc::new(Packed { bytes, parts });
        (0..packed.parts.len()).map(|number| Self(Content::Part(packed.clone(), number))).collect()
    }

    /// A copy that does not keep a whole block in memory.
    pub(crate) fn detached(&self) -> Self {
        match self.0 {
            Content::Own(_) => self.clone(),
            Content::Part(..) => Self(Content::Own(Arc::new((*self.id(), self.bytes().to_vec())))),
        }
    }

    #[inline]
    pub fn id(&self) -> &Hash {
        match &self.0 {
            Content::Own(own) => &own.0,
            Content::Part(packed, number) => &packed.parts[*number].0,
        }
    }

    #[inline]
    pub fn bytes(&self) -> &[u8] {
        match &self.0 {
            Content::Own(own) => &own.1,
            Content::Part(packed, number) => {
                let place = &packed.parts[*number].1;
                &packed.bytes[place.start as usize..place.end as usize]
            }
        }
    }

    /// What it counts towards `max_block`: its bytes and their length.
    pub fn size(&self) -> usize {
        self.bytes().len() + 4
    }
}

impl PartialEq for Transaction {
    fn eq(&self, other: &Self) -> bool {
        self.id() == other.id()
    }
}

impl Eq for Transaction {}

impl fmt::Debug for Transaction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Transaction").field(&(self.id(), self.bytes())).finish()
    }
}

impl BorshSerialize for Transaction {
    fn serialize<W: io::Write>(&self, writer: &mut W) -> io::Result<()> {
        self.bytes().serialize(writer)
    }
}

impl BorshDeserialize for Transaction {
    fn deserialize_reader<R: io::Read>(reader: &mut R) -> io::Result<Self> {
        Vec::deserialize_reader(reader).map(Self::new)
    }
}

/// The paper's `valid`. Every replica must give the same answer for the same bytes.
pub trait Application {
    fn valid(&self, transaction: &[u8]) -> bool;
}

/// What judges transactions when there is no application: any bytes will do.
pub struct AcceptAll;

impl Application for AcceptAll {
    fn valid(&self, _: &[u8]) -> bool {
        true
    }
}
