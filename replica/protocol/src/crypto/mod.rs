//! Keys and signatures: BLS12-381 with signatures in G1, or keyed hashes that stand in for it.

mod agreement;
mod bls;
mod cache;
mod ideal;

#[allow(deprecated)]
pub use crate::compat::{LocalMemo, Memo};
pub use cache::{LocalCache, SigningCache, VerificationCache};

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
        verify_sum(scheme, &[&key], Domain::Possession, &self.key.0, &self.possession)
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

    /// As `sign`, for a message that many sign. Hashing it to the curve is a third of the work and
    /// the same for everyone, so a cache that keeps points saves that.
    pub fn sign_common(
        &self,
        domain: Domain,
        message: &[u8],
        cache: &dyn VerificationCache,
    ) -> Signature {
        let Secret::Bls(key) = &self.0 else { return self.sign(domain, message) };
        let name = Hasher::new(domain.tag()).with(message).finish();
        let point = cache.point(&name, &|| bls::hash_to_curve(domain, message));
        point
            .and_then(|point| bls::sign_point(key, &point))
            .unwrap_or_else(|| self.sign(domain, message))
    }
}

/// Every replica's checked key. The bytes may live in a mapped file, so that processes share them.
pub struct KeyTable {
    scheme: Scheme,
    bytes: Box<dyn AsRef<[u8]> + Send + Sync>,
}

impl KeyTable {
    pub fn new(scheme: Scheme, keys: impl IntoIterator<Item = CheckedKey>) -> Self {
        Self::from_checked_bytes(scheme, keys.into_iter().flat_map(|key| key.0).collect::<Vec<_>>())
    }

    /// The keys of `SecretKey::from_seed`, made and checked on this thread.
    pub fn from_seed(scheme: Scheme, seed: u64, n: u32) -> Self {
        let keys = (0..n).map(|id| SecretKey::from_seed(scheme, seed, ReplicaId(id)).credential());
        Self::new(scheme, keys.map(|key| key.check(scheme).expect("a key just made is valid")))
    }

    /// Takes back the `as_bytes` of another table, without checking the keys again.
    pub fn from_checked_bytes(
        scheme: Scheme,
        bytes: impl AsRef<[u8]> + Send + Sync + 'static,
    ) -> Self {
        Self { scheme, bytes: Box::new(bytes) }
    }

    pub fn as_bytes(&self) -> &[u8] {
        (*self.bytes).as_ref()
    }

    pub fn scheme(&self) -> Scheme {
        self.scheme
    }

    fn key(&self, id: ReplicaId) -> Option<&[u8; KEY_BYTES]> {
        self.as_bytes().as_chunks().0.get(id.index())
    }

    /// Whether `signature` is the sum of these replicas' signatures on `message`.
    pub fn verify(
        &self,
        signers: &[ReplicaId],
        domain: Domain,
        message: &[u8],
        signature: &Signature,
    ) -> bool {
        let keys: Option<Vec<_>> = signers.iter().map(|id| self.key(*id)).collect();
        keys.is_some_and(|keys| verify_sum(self.scheme, &keys, domain, message, signature))
    }

    /// Checks many replicas' signatures on one message, as a batch, and gives a verdict for each.
    /// Without `blame`, one bad share may condemn them all, which saves looking for it.
    pub fn verify_shares(
        &self,
        domain: Domain,
        message: &[u8],
        shares: &[(ReplicaId, Signature)],
        blame: bool,
    ) -> Vec<bool> {
        let shares = shares.iter().map(|(id, signature)| Some((self.key(*id)?, signature)));
        match self.scheme {
            Scheme::Bls => bls::verify_shares(domain, message, &shares.collect::<Vec<_>>(), blame),
            Scheme::Ideal => shares
                .map(|share| {
                    share.is_some_and(|(key, sum)| ideal::verify_sum(&[key], domain, message, sum))
                })
                .collect(),
        }
    }

    /// The sum of signatures; `None` if one is not a point.
    pub fn aggregate(&self, signatures: &[Signature]) -> Option<Signature> {
        match self.scheme {
            Scheme::Bls => bls::aggregate(signatures),
            Scheme::Ideal => Some(ideal::aggregate(signatures.iter().copied())),
        }
    }
}

fn verify_sum(
    scheme: Scheme,
    keys: &[&[u8; KEY_BYTES]],
    domain: Domain,
    message: &[u8],
    signature: &Signature,
) -> bool {
    match scheme {
        Scheme::Bls => bls::verify_sum(keys, domain, message, signature),
        Scheme::Ideal => ideal::verify_sum(keys, domain, message, signature),
    }
}
