//! Keys and signatures: BLS12-381 with signatures in G1, or keyed hashes that stand in for it.

mod agreement;
mod batch;
mod bls;
mod cache;
mod ideal;
mod key_table;
mod multiples;
mod prepared;

#[allow(deprecated)]
pub use crate::compat::{LocalMemo, Memo};
pub use cache::{LocalCache, SigningCache, SimulationCache, VerificationCache};
pub use key_table::KeyTable;
pub(crate) use key_table::{Claim, Proof};
pub use multiples::Multiple;

use crate::{Hash, Hasher, ReplicaId};
use borsh::{BorshDeserialize, BorshSerialize};
use std::fmt;

#[derive(Clone, Copy, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub enum Scheme {
    Bls,
    /// Anyone can forge these. They are for searches over many seeds, and have the same sizes.
    Ideal,
}

/// What a signature is for. Each purpose has its own tag, so none can stand in for another.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Domain {
    Possession = 0,
    Proposal = 1,
    Sample = 2,
    Coin = 3,
    Vote = 4,
}

impl Domain {
    pub fn tag(self) -> &'static str {
        match self {
            Self::Possession => "BLS_POP_BLS12381G1_XMD:SHA-256_SSWU_RO_POP_",
            Self::Proposal => "QSCALE-V1-PROPOSAL_BLS12381G1_XMD:SHA-256_SSWU_RO_",
            Self::Sample => "QSCALE-V1-SAMPLE_BLS12381G1_XMD:SHA-256_SSWU_RO_",
            Self::Coin => "QSCALE-V1-COIN_BLS12381G1_XMD:SHA-256_SSWU_RO_",
            Self::Vote => "QSCALE-V1-VOTE_BLS12381G1_XMD:SHA-256_SSWU_RO_",
        }
    }
}

/// A compressed point of G1, not yet checked.
#[derive(Clone, Copy, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct Signature(pub [u8; 48]);

impl Signature {
    /// The VRF output, for which this signature is the proof.
    pub fn output(&self) -> Hash {
        Hash::of(&self.0)
    }
}

impl fmt::Debug for Signature {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&hex::encode(&self.0[..4]))
    }
}

/// What a message hashes to in G1, uncompressed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Point(pub [u8; 96]);

/// A compressed point of G2, not yet checked.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PublicKey(pub [u8; 96]);

/// A public key with the proof that its owner holds the secret, which rules out rogue keys.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Credential {
    pub key: PublicKey,
    pub possession: Signature,
}

/// A public key that passed its checks, uncompressed so that loading it costs nothing.
pub struct CheckedKey([u8; KEY_BYTES]);

const KEY_BYTES: usize = 192;

impl Credential {
    /// Checks the key's subgroup and its proof of possession.
    pub fn check(&self, scheme: Scheme) -> Option<CheckedKey> {
        let key = match scheme {
            Scheme::Bls => bls::expand(&self.key)?,
            Scheme::Ideal => ideal::expand(&self.key),
        };
        key_table::verify_sum(scheme, &[&key], Domain::Possession, &self.key.0, &self.possession)
            .then_some(CheckedKey(key))
    }
}

#[derive(Clone)]
pub struct SecretKey(Secret);

#[derive(Clone)]
enum Secret {
    Bls(blst::min_sig::SecretKey),
    Ideal(Hash),
}

impl SecretKey {
    pub fn generate(scheme: Scheme, entropy: &[u8; 32]) -> Self {
        Self(match scheme {
            Scheme::Bls => Secret::Bls(bls::generate(entropy)),
            Scheme::Ideal => Secret::Ideal(Hash::of(entropy)),
        })
    }

    /// A testnet key. Anyone who knows the seed knows it.
    pub fn from_seed(scheme: Scheme, seed: u64, id: ReplicaId) -> Self {
        Self::generate(scheme, &Hasher::new("qscale/key").with(&(seed, id)).finish().0)
    }

    pub fn from_bytes(scheme: Scheme, bytes: &[u8; 32]) -> Option<Self> {
        Some(Self(match scheme {
            Scheme::Bls => Secret::Bls(blst::min_sig::SecretKey::from_bytes(bytes).ok()?),
            Scheme::Ideal => Secret::Ideal(Hash(*bytes)),
        }))
    }

    pub fn to_bytes(&self) -> [u8; 32] {
        match &self.0 {
            Secret::Bls(key) => key.to_bytes(),
            Secret::Ideal(key) => key.0,
        }
    }

    pub fn credential(&self) -> Credential {
        let key = match &self.0 {
            Secret::Bls(key) => PublicKey(key.sk_to_pk().compress()),
            Secret::Ideal(key) => ideal::public(key),
        };
        Credential { key, possession: self.sign(Domain::Possession, &key.0) }
    }

    pub fn sign(&self, domain: Domain, message: &[u8]) -> Signature {
        match &self.0 {
            Secret::Bls(key) => bls::sign(key, domain, message),
            Secret::Ideal(key) => ideal::sign(&key.0, domain, message),
        }
    }

    /// As `sign`, for a message that many sign. Most of the work is the same for everyone, so a cache
    /// that keeps tables of multiples saves it.
    pub fn sign_common(
        &self,
        domain: Domain,
        message: &[u8],
        cache: &dyn VerificationCache,
    ) -> Signature {
        let Secret::Bls(key) = &self.0 else { return self.sign(domain, message) };
        let name = Hasher::new(domain.tag()).with(message).finish();
        let table = || multiples::table(domain, message);
        let entries = cache.multiples(&name, &multiples::places(key), &table);
        entries
            .and_then(|entries| multiples::sum(&entries))
            .unwrap_or_else(|| self.sign(domain, message))
    }
}
