//! Public keys with the doublings of a multiplication done ahead.
//!
//! A key's 128-bit coefficient is cut into ten digits, and the key is kept times each digit's weight.
//! The weighted sum of a certificate's keys then takes some 40% less time.

use blst::min_sig::{AggregatePublicKey, PublicKey};
use blst::{MultiPoint, blst_fp, blst_fp2, blst_p2, blst_p2_affine, p2_affines};

const DIGIT_BITS: usize = 13;
const DIGITS: usize = (u128::BITS as usize).div_ceil(DIGIT_BITS);
const POINT_BYTES: usize = size_of::<blst_p2_affine>();

/// A key times 1, 2¹³, 2²⁶ and so on, as blst holds points in memory.
pub type Prepared = [u8; DIGITS * POINT_BYTES];

/// The bytes of a [`Prepared`].
pub fn prepare(key: &PublicKey) -> Vec<u8> {
    let mut multiple = AggregatePublicKey::from_public_key(key);
    let multiples: [blst_p2; DIGITS] = std::array::from_fn(|digit| {
        for _ in 0..if digit == 0 { 0 } else { DIGIT_BITS } {
            multiple.add_aggregate(&{ multiple });
        }
        multiple.into()
    });
    let points = p2_affines::from(&multiples);
    let coordinates = points.as_slice().iter().flat_map(|it| [it.x.fp, it.y.fp]).flatten();
    coordinates.flat_map(|it| it.l).flat_map(u64::to_ne_bytes).collect()
}

/// The sum of each key times its little-endian coefficient. There must be a key.
pub fn weighted_sum(keys: &[&Prepared], coefficients: &[[u8; 16]]) -> PublicKey {
    let points: Vec<_> = keys.iter().flat_map(|key| key.as_chunks().0).map(point).collect();
    let digits = coefficients.iter().flat_map(|bytes| {
        let whole = u128::from_le_bytes(*bytes);
        (0..DIGITS).map(move |digit| (whole >> (digit * DIGIT_BITS)) as u16 % (1 << DIGIT_BITS))
    });
    points.mult(&Vec::from_iter(digits.flat_map(u16::to_le_bytes)), DIGIT_BITS).to_public_key()
}

fn point(bytes: &[u8; POINT_BYTES]) -> PublicKey {
    let (limbs, _) = bytes.as_chunks();
    let fp =
        |i: usize| blst_fp { l: std::array::from_fn(|j| u64::from_ne_bytes(limbs[6 * i + j])) };
    let [x, y] = [0, 2].map(|i| blst_fp2 { fp: [fp(i), fp(i + 1)] });
    blst_p2_affine { x, y }.into()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::crypto::bls::generate;
    use crate::{Draws, Hash};

    #[test]
    fn the_sum_is_that_of_the_plain_keys() {
        let keys: Vec<_> = (0..49).map(|secret| generate(&[secret; 32]).sk_to_pk()).collect();
        let bytes: Vec<_> = keys.iter().flat_map(prepare).collect();
        let prepared: Vec<&Prepared> = bytes.as_chunks().0.iter().collect();
        let mut coefficients = [[0; 16]; 49];
        Draws::new(Hash::of(b"coefficients")).fill(coefficients.as_flattened_mut());
        (coefficients[0], coefficients[1]) = ([0xff; 16], [0; 16]);
        for count in [1, 2, 4, 49] {
            let plain = keys[..count].mult(coefficients.as_flattened(), 128).to_public_key();
            assert_eq!(weighted_sum(&prepared[..count], &coefficients[..count]), plain, "{count}");
        }
    }
}
