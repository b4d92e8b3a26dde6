//! Signing a message that many replicas sign, from one table of the multiples of its hash.
//!
//! A signature is then some sixty additions, in place of a hash to the curve and a multiplication.
//! Which entries are read depends on the key, so this is for a testnet's replicas alone.

use super::{Domain, Signature, bls};
use blst::{MultiPoint, blst_fp, blst_p1, blst_p1_affine, min_sig, p1_affines};

/// A key has this many hexadecimal digits, and the table a row for each.
const ROWS: usize = 64;
/// A digit that is 0 needs no entry.
const PER_ROW: usize = 15;

/// One entry of such a table: a point of G1, as blst holds it in memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Multiple(pub [u64; 12]);

impl Multiple {
    pub const PER_TABLE: usize = ROWS * PER_ROW;
}

/// Row i holds 1 to 15 times 16ⁱ times the hash of the message.
pub fn table(domain: Domain, message: &[u8]) -> Vec<Multiple> {
    let mut points = Vec::<blst_p1>::with_capacity(Multiple::PER_TABLE);
    let mut sum = bls::hash_to_curve(domain, message);
    for _ in 0..ROWS {
        let unit = sum;
        for _ in 0..PER_ROW {
            points.push(sum.into());
            sum.add_aggregate(&unit);
        }
    }
    let limbs = |point: &blst_p1_affine| {
        Multiple(*[point.x.l, point.y.l].as_flattened().as_array().expect("twice six limbs"))
    };
    p1_affines::from(&points).as_slice().iter().map(limbs).collect()
}

/// The places of the entries whose sum is this key's signature.
pub fn places(key: &min_sig::SecretKey) -> Vec<usize> {
    let digits = key.to_bytes().into_iter().rev().flat_map(|byte| [byte & 15, byte >> 4]);
    let place = |(row, digit)| Some(row * PER_ROW + usize::from(digit).checked_sub(1)?);
    digits.enumerate().filter_map(place).collect()
}

/// `None` if there is nothing to add.
pub fn sum(entries: &[Multiple]) -> Option<Signature> {
    let point = |Multiple(limbs): &Multiple| {
        let (halves, _) = limbs.as_chunks();
        min_sig::Signature::from(blst_p1_affine {
            x: blst_fp { l: halves[0] },
            y: blst_fp { l: halves[1] },
        })
    };
    let points: Vec<_> = entries.iter().map(point).collect();
    (!points.is_empty()).then(|| Signature(points.add().to_signature().compress()))
}

#[cfg(test)]
mod tests {
    use crate::crypto::{Domain, Scheme, SecretKey, SimulationCache};

    #[test]
    fn a_table_gives_the_signature_that_blst_does() {
        let cache = SimulationCache::default();
        let key = |bytes| SecretKey::from_bytes(Scheme::Bls, &bytes).unwrap();
        let only = |place, byte| key(std::array::from_fn(|i| if i == place { byte } else { 0 }));
        let full = key(std::array::from_fn(|i| if i == 0 { 0x6f } else { 0xff }));
        let drawn = (0..20).map(|entropy| SecretKey::generate(Scheme::Bls, &[entropy; 32]));
        for key in drawn.chain([only(31, 1), only(0, 0x70), full]) {
            for (domain, message) in
                [(Domain::Coin, b"a"), (Domain::Vote, b"a"), (Domain::Vote, b"b")]
            {
                assert_eq!(key.sign_common(domain, message, &cache), key.sign(domain, message));
            }
        }
    }
}
