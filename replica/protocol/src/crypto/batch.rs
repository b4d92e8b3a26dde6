//! Verifying many BLS signatures with one product of pairings.
//!
//! Each signature is multiplied by a 128-bit coefficient of its own, so a batch that holds a bad one
//! passes with chance 2⁻¹²⁸. The coefficients come from a hash of every key, message and signature,
//! so a forger cannot pick errors that cancel.

use super::bls::{hash_to_curve, load_key, load_signature};
use super::prepared::{self, Prepared};
use super::{Domain, KEY_BYTES, Signature};
use crate::{Draws, Hasher};
use blst::min_sig::{self, AggregateSignature, PublicKey};
use blst::{MultiPoint, blst_fp12, blst_p1_affine, blst_p2_affine};
use std::sync::LazyLock;

const COEFFICIENT_BYTES: usize = 16;
const COEFFICIENT_BITS: usize = 8 * COEFFICIENT_BYTES;

/// The generator of G2, negated: the key of the secret −1.
static MINUS_ONE: LazyLock<PublicKey> = LazyLock::new(|| {
    let order_less_one = "73eda753299d7d483339d80809a1d80553bda402fffe5bfeffffffff00000000";
    let secret = min_sig::SecretKey::from_bytes(&hex::decode(order_less_one).expect("hex digits"));
    secret.expect("a scalar below the group's order").sk_to_pk()
});

/// A signature with the key that it is said to be under. Both are in their subgroups.
#[derive(Clone, Copy)]
pub struct Share<'a> {
    key: PublicKey,
    pub prepared: Option<&'a Prepared>,
    signature: min_sig::Signature,
}

impl Share<'_> {
    /// For a signature that is said to be the sum of those of all `keys`.
    pub fn load(keys: &[&[u8; KEY_BYTES]], signature: &Signature) -> Option<Self> {
        let keys: Vec<_> = keys.iter().map(|key| load_key(key)).collect::<Option<_>>()?;
        let key = match keys[..] {
            [] => return None,
            [key] => key,
            _ => keys.add().to_public_key(),
        };
        Some(Self { key, prepared: None, signature: load_signature(signature)? })
    }
}

/// The shares that are said to sign one message.
pub struct Signed<'a> {
    pub domain: Domain,
    pub message: &'a [u8],
    pub shares: &'a [Share<'a>],
}

/// Whether every share of every message is valid.
pub fn verify(batch: &[Signed]) -> bool {
    let signatures: Vec<_> = batch.iter().flat_map(|it| it.shares).map(|it| it.signature).collect();
    let hash = |signed: &Signed| hash_to_curve(signed.domain, signed.message);
    let mut pairs = Pairs::default();
    match (batch, &signatures[..]) {
        (_, []) => return true,
        ([signed], [signature]) => {
            pairs.add(hash(signed), signed.shares[0].key);
            pairs.add(AggregateSignature::from_signature(signature), *MINUS_ONE);
            return pairs.multiply_to_one();
        }
        _ => {}
    }
    let coefficients = coefficients(batch, signatures.len());
    pairs.add(signatures.mult(&coefficients, COEFFICIENT_BITS), *MINUS_ONE);
    let mut unused = &coefficients[..];
    for signed in batch {
        let own;
        (own, unused) = unused.split_at(signed.shares.len() * COEFFICIENT_BYTES);
        match signed.shares {
            [] => {}
            // Either side of a pairing may take the coefficient, and G1 is the cheaper.
            [share] => {
                pairs.add([hash(signed).to_signature()].mult(own, COEFFICIENT_BITS), share.key);
            }
            shares => pairs.add(hash(signed), weighted_key(shares, own)),
        }
    }
    pairs.multiply_to_one()
}

fn weighted_key(shares: &[Share], coefficients: &[u8]) -> PublicKey {
    match shares.iter().map(|share| share.prepared).collect::<Option<Vec<_>>>() {
        Some(keys) => prepared::weighted_sum(&keys, coefficients.as_chunks().0),
        None => {
            let keys: Vec<_> = shares.iter().map(|share| share.key).collect();
            keys.mult(coefficients, COEFFICIENT_BITS).to_public_key()
        }
    }
}

fn coefficients(batch: &[Signed], count: usize) -> Vec<u8> {
    let mut transcript = Hasher::new("qscale/coefficients");
    for Signed { domain, message, shares } in batch {
        transcript.add(&(domain.tag(), message, shares.len() as u64));
        shares
            .iter()
            .for_each(|it| transcript.add(&(it.key.serialize(), it.signature.serialize())));
    }
    let mut coefficients = vec![0; count * COEFFICIENT_BYTES];
    Draws::new(transcript.finish()).fill(&mut coefficients);
    coefficients
}

/// The arguments of the pairings. Those with one key share a Miller loop.
#[derive(Default)]
struct Pairs(Vec<(AggregateSignature, PublicKey)>);

impl Pairs {
    fn add(&mut self, point: AggregateSignature, key: PublicKey) {
        match self.0.iter_mut().find(|(_, known)| *known == key) {
            Some((sum, _)) => sum.add_aggregate(&point),
            None => self.0.push((point, key)),
        }
    }

    fn multiply_to_one(&self) -> bool {
        let points: Vec<blst_p1_affine> =
            self.0.iter().map(|(point, _)| point.to_signature().into()).collect();
        let keys: Vec<blst_p2_affine> = self.0.iter().map(|(_, key)| (*key).into()).collect();
        // The loop is not defined for the identity, which blst writes as zeros. Keys that sum to it
        // would accept anything.
        !points.contains(&Default::default())
            && !keys.contains(&Default::default())
            && blst_fp12::miller_loop_n(&keys, &points).final_exp() == blst_fp12::default()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::crypto::bls::{generate, sign};

    fn share(secret: u8, message: &[u8]) -> Share<'static> {
        let key = generate(&[secret; 32]);
        Share::load(&[&key.sk_to_pk().serialize()], &sign(&key, Domain::Vote, message)).unwrap()
    }

    /// One key on two messages, as a leader's, and three keys on a third.
    fn holds(shares: &[Share; 5]) -> bool {
        let parts = [(b"a", &shares[..1]), (b"b", &shares[1..2]), (b"c", &shares[2..])];
        verify(&parts.map(|(message, shares)| Signed { domain: Domain::Vote, message, shares }))
    }

    #[test]
    fn errors_that_cancel_in_the_sum_fail_wherever_they_are() {
        let good =
            [(1, b"a"), (1, b"b"), (1, b"c"), (2, b"c"), (3, b"c")].map(|(k, m)| share(k, m));
        assert!(holds(&good));
        for (a, b) in (0..5).flat_map(|a| (0..a).map(move |b| (a, b))) {
            let mut swapped = good;
            (swapped[a].signature, swapped[b].signature) = (good[b].signature, good[a].signature);
            assert!(!holds(&swapped), "{a} and {b}");
        }
    }

    #[test]
    fn keys_that_sum_to_the_identity_accept_nothing() {
        let mut one = [0; 32];
        one[31] = 1;
        let one = min_sig::SecretKey::from_bytes(&one).unwrap();
        let keys = [one.sk_to_pk().serialize(), MINUS_ONE.serialize()];
        let share = Share::load(&keys.each_ref(), &sign(&one, Domain::Vote, b"a")).unwrap();
        assert_eq!(blst_p2_affine::from(share.key), Default::default());
        assert!(!verify(&[Signed { domain: Domain::Vote, message: b"a", shares: &[share] }]));
    }
}
