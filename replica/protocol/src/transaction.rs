//! Transactions, and what judges them.

use crate::Hash;
use borsh::{BorshDeserialize, BorshSerialize};
use std::{io, sync::Arc};

/// Opaque bytes, named by their SHA-256. Cheap to clone.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Transaction(Arc<(Hash, Vec<u8>)>);

impl Transaction {
    pub fn new(bytes: Vec<u8>) -> Self {
        Self(Arc::new((Hash::of(&bytes), bytes)))
    }

    pub fn id(&self) -> &Hash {
        &self.0.0
    }

    pub fn bytes(&self) -> &[u8] {
        &self.0.1
    }

    /// What it counts towards `max_block`: its bytes and their length.
    pub fn size(&self) -> usize {
        self.bytes().len() + 4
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
