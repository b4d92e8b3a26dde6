//! SHA-256, with a tag per purpose.

use borsh::{BorshDeserialize, BorshSerialize};
use sha2::{Digest, Sha256};
use std::{fmt, io, str::FromStr};

#[derive(
    Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash, BorshSerialize, BorshDeserialize,
)]
pub struct Hash(pub [u8; 32]);

impl Hash {
    /// Plain SHA-256, which names transactions and stored messages.
    pub fn of(bytes: &[u8]) -> Self {
        Self(Sha256::digest(bytes).into())
    }

    /// The hash as four little-endian integers.
    pub fn words(&self) -> [u64; 4] {
        let (words, _) = self.0.as_chunks::<8>();
        std::array::from_fn(|i| u64::from_le_bytes(words[i]))
    }

    /// The first 128 bits, for an index that has an entry for every transaction of a run.
    pub fn half(&self) -> [u64; 2] {
        let [a, b, ..] = self.words();
        [a, b]
    }

    /// The first eight hex digits, for people.
    pub fn short(&self) -> String {
        hex::encode(&self.0[..4])
    }
}

impl fmt::Display for Hash {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&hex::encode(self.0))
    }
}

impl fmt::Debug for Hash {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.short())
    }
}

impl FromStr for Hash {
    type Err = hex::FromHexError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let mut bytes = [0; 32];
        hex::decode_to_slice(text, &mut bytes)?;
        Ok(Self(bytes))
    }
}

/// Hashes an ASCII tag, a zero byte, and then values in their borsh encoding.
#[derive(Clone)]
pub struct Hasher(Sha256);

impl Hasher {
    pub fn new(tag: &str) -> Self {
        Self(Sha256::new().chain_update(tag).chain_update([0]))
    }

    pub fn add(&mut self, value: &(impl BorshSerialize + ?Sized)) {
        value.serialize(self).expect("a hasher takes any bytes");
    }

    pub fn with(mut self, value: &(impl BorshSerialize + ?Sized)) -> Self {
        self.add(value);
        self
    }

    pub fn finish(self) -> Hash {
        Hash(self.0.finalize().into())
    }
}

impl io::Write for Hasher {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.update(bytes);
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
