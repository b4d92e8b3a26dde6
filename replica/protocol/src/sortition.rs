//! Probabilities as integer thresholds, and seeded draws that use no floating point.

use crate::{Hash, ReplicaId};
use borsh::{BorshDeserialize, BorshSerialize};
use rand_chacha::ChaCha8Rng;
use rand_chacha::rand_core::{Rng, SeedableRng};

/// A probability in units of 2⁻³².
#[derive(Clone, Copy, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct Probability(pub u64);

impl Probability {
    pub const ALWAYS: Self = Self(1 << 32);

    /// The one place where a float becomes a threshold.
    pub fn new(probability: f64) -> Self {
        Self((probability.clamp(0.0, 1.0) * Self::ALWAYS.0 as f64).round() as u64)
    }

    /// Whether a uniform value wins: its low 32 bits are below the threshold.
    pub fn admits(self, uniform: u64) -> bool {
        uniform & 0xffff_ffff < self.0
    }

    pub fn admits_hash(self, hash: &Hash) -> bool {
        self.admits(hash.words()[0])
    }
}

/// A keyed stream of draws that stays the same across releases.
///
/// Leaders, samples and faults come from it, so stored chains and digests depend on every value.
/// `rand` may change its generators and its sampling in any minor release. We therefore take only
/// the ChaCha8 stream, which is specified, and do our own sampling.
pub struct Draws(ChaCha8Rng);

impl Draws {
    pub fn new(key: Hash) -> Self {
        Self(ChaCha8Rng::from_seed(key.0))
    }

    /// What `new` was given, with which another machine can draw the same from the start.
    pub fn key(&self) -> Hash {
        Hash(self.0.get_seed())
    }

    pub fn word(&mut self) -> u64 {
        self.0.next_u64()
    }

    pub fn fill(&mut self, bytes: &mut [u8]) {
        self.0.fill_bytes(bytes);
    }

    /// A value in `0..bound`, or 0 if that is empty.
    pub fn below(&mut self, bound: u64) -> u64 {
        multiply(self.word(), bound)
    }

    pub fn replica(&mut self, n: u32) -> ReplicaId {
        ReplicaId(self.below(n.into()) as u32)
    }

    /// All n ids in a drawn order.
    pub fn shuffled(&mut self, n: u32) -> Vec<ReplicaId> {
        let mut ids: Vec<_> = (0..n).map(ReplicaId).collect();
        for last in (1..ids.len()).rev() {
            ids.swap(last, self.below(last as u64 + 1) as usize);
        }
        ids
    }

    /// Visits each of n ids with the given probability, in ascending order.
    ///
    /// It draws the geometric gaps between members, so the cost follows the sample's size, not n.
    pub fn sample(&mut self, n: u32, p: Probability, visit: impl FnMut(ReplicaId)) {
        self.sample_by::<1>(n, p, visit);
    }

    /// The same sample, sooner. It draws several gaps at once, and so more than it may need.
    pub(crate) fn into_sample(mut self, n: u32, p: Probability, visit: impl FnMut(ReplicaId)) {
        self.sample_by::<4>(n, p, visit);
    }

    fn sample_by<const AT_ONCE: usize>(
        &mut self,
        n: u32,
        p: Probability,
        mut visit: impl FnMut(ReplicaId),
    ) {
        if p.0 == 0 {
            return;
        }
        // misses[i] is the chance that 2^i ids in a row are left out, as a 64-bit fraction.
        let bits = (u32::BITS - n.leading_zeros()) as usize;
        let mut misses = [0; u32::BITS as usize];
        let mut miss = Probability::ALWAYS.0.saturating_sub(p.0) << 32;
        for slot in &mut misses[..bits] {
            *slot = miss;
            miss = multiply(miss, miss);
        }
        let mut id = 0u64;
        loop {
            let uniforms: [_; AT_ONCE] = std::array::from_fn(|_| self.word());
            let (mut survivals, mut gaps) = ([u64::MAX; AT_ONCE], [0; AT_ONCE]);
            for &miss in misses[..bits].iter().rev() {
                for ((survival, gap), uniform) in survivals.iter_mut().zip(&mut gaps).zip(uniforms)
                {
                    let longer = multiply(*survival, miss);
                    let skips = longer > uniform;
                    *survival = std::hint::select_unpredictable(skips, longer, *survival);
                    *gap = 2 * *gap + u64::from(skips);
                }
            }
            for gap in gaps {
                id += gap;
                if id >= n.into() {
                    return;
                }
                visit(ReplicaId(id as u32));
                id += 1;
            }
        }
    }
}

/// The product of a 64-bit fraction and a number.
fn multiply(fraction: u64, value: u64) -> u64 {
    ((u128::from(fraction) * u128::from(value)) >> 64) as u64
}

#[cfg(test)]
mod tests {
    use super::*;

    fn counts(n: u32, probability: f64, trials: u32) -> Vec<u32> {
        let mut draws = Draws::new(Hash::of(b"sample"));
        let mut counts = vec![0; n as usize];
        for _ in 0..trials {
            draws.sample(n, Probability::new(probability), |id| counts[id.index()] += 1);
        }
        counts
    }

    #[test]
    fn a_sample_holds_each_id_with_its_chance() {
        for n in [1, 7, 64, 500] {
            // 20,000 trials at 0.05: a mean of 1,000 and a deviation of 31.
            assert!(counts(n, 0.05, 20_000).iter().all(|count| (860..1140).contains(count)));
        }
    }

    #[test]
    fn drawing_several_gaps_at_once_gives_the_same_sample() {
        for (n, probability) in [(1, 0.5), (7, 1.0), (500, 0.012), (100_000, 0.01)] {
            for seed in 0..50 {
                let (draws, p) = (|| Draws::new(Hash::of(&[seed])), Probability::new(probability));
                let (mut singly, mut at_once) = (Vec::new(), Vec::new());
                draws().sample(n, p, |id| singly.push(id));
                draws().into_sample(n, p, |id| at_once.push(id));
                assert_eq!(singly, at_once);
            }
        }
    }

    #[test]
    fn certain_and_impossible_samples_are_exact() {
        assert_eq!(counts(9, 1.0, 50), [50; 9]);
        assert_eq!(counts(9, 0.0, 50), [0; 9]);
    }
}
