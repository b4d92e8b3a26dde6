//! BLS12-381 through blst: keys, signing, and the loading of points with their checks.

use super::{Domain, KEY_BYTES, PublicKey, Signature};
use blst::{MultiPoint, min_sig};

pub fn generate(entropy: &[u8; 32]) -> min_sig::SecretKey {
    min_sig::SecretKey::key_gen(entropy, &[]).expect("32 bytes are enough key material")
}

pub fn expand(key: &PublicKey) -> Option<[u8; KEY_BYTES]> {
    min_sig::PublicKey::key_validate(&key.0).ok().map(|key| key.serialize())
}

pub fn sign(key: &min_sig::SecretKey, domain: Domain, message: &[u8]) -> Signature {
    Signature(key.sign(message, domain.tag().as_bytes(), &[]).compress())
}

/// The point of G1 that a message hashes to.
#[allow(unsafe_code, reason = "blst's safe interface hashes only while it signs or verifies")]
pub fn hash_to_curve(domain: Domain, message: &[u8]) -> min_sig::AggregateSignature {
    let (tag, mut point) = (domain.tag().as_bytes(), blst::blst_p1::default());
    // SAFETY: each pointer is to live bytes of the stated length, and the null one has length 0.
    unsafe {
        let (bytes, length) = (message.as_ptr(), message.len());
        blst::blst_hash_to_g1(
            &mut point,
            bytes,
            length,
            tag.as_ptr(),
            tag.len(),
            std::ptr::null(),
            0,
        );
    }
    point.into()
}

pub fn aggregate(signatures: &[Signature]) -> Option<Signature> {
    let points = signatures.iter().map(|signature| min_sig::Signature::uncompress(&signature.0));
    let points: Vec<_> = points.collect::<Result<_, _>>().ok()?;
    (!points.is_empty()).then(|| Signature(points.add().to_signature().compress()))
}

/// Loads a key whose subgroup is already known.
pub fn load_key(key: &[u8; KEY_BYTES]) -> Option<min_sig::PublicKey> {
    min_sig::PublicKey::deserialize(key).ok()
}

/// Loads a signature that is in its subgroup and is not the identity.
pub fn load_signature(signature: &Signature) -> Option<min_sig::Signature> {
    min_sig::Signature::sig_validate(&signature.0, true).ok()
}
