//! Keyed hashes in the place of BLS. The public key contains the secret, so verifying is signing
//! again; this is sound only because no behaviour of the testnet signs with another's key.

use super::{Domain, KEY_BYTES, PublicKey, Signature};
use crate::Hash;
use sha2::{Digest, Sha256};

pub fn public(secret: &Hash) -> PublicKey {
    PublicKey(padded(&secret.0))
}

pub fn expand(key: &PublicKey) -> [u8; KEY_BYTES] {
    padded(&key.0)
}

pub fn sign(secret: &[u8], domain: Domain, message: &[u8]) -> Signature {
    let hasher = Sha256::new().chain_update(secret).chain_update([domain as u8]);
    Signature(padded(&hasher.chain_update(message).finalize()))
}

pub fn aggregate(signatures: impl Iterator<Item = Signature>) -> Signature {
    Signature(signatures.fold([0; 48], |sum: [u8; 48], signature| {
        std::array::from_fn(|i| sum[i].wrapping_add(signature.0[i]))
    }))
}

pub fn verify_sum(
    keys: &[&[u8; KEY_BYTES]],
    domain: Domain,
    message: &[u8],
    signature: &Signature,
) -> bool {
    let shares = keys.iter().map(|key| sign(&key[..32], domain, message));
    !keys.is_empty() && aggregate(shares) == *signature
}

fn padded<const N: usize>(bytes: &[u8]) -> [u8; N] {
    let mut padded = [0; N];
    padded[..bytes.len()].copy_from_slice(bytes);
    padded
}
