//! Which counters a link has taken, as in IPsec's defence against replays (RFC 4303, 3.4.3).

/// A datagram that 128 later ones have overtaken cannot be told from a repeat.
#[derive(Default)]
pub struct Window {
    highest: u64,
    /// Bit i stands for the counter `highest - i`.
    taken: u128,
}

impl Window {
    pub fn highest(&self) -> u64 {
        self.highest
    }

    /// Says whether the counter is new.
    pub fn insert(&mut self, counter: u64) -> bool {
        let shifted = |bits: u128, by: u64| bits.unbounded_shl(by.try_into().unwrap_or(u32::MAX));
        if counter > self.highest {
            (self.taken, self.highest) = (shifted(self.taken, counter - self.highest), counter);
        }
        let bit = shifted(1, self.highest - counter);
        let is_new = bit & !self.taken != 0;
        self.taken |= bit;
        is_new
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_counter_is_taken_once_and_only_within_the_window() {
        let mut window = Window::default();
        let mut take = |counters: &[u64]| -> Vec<u64> {
            counters.iter().copied().filter(|counter| window.insert(*counter)).collect()
        };
        assert_eq!(take(&[0, 0, 2, 1, 2, 1, 0]), [0, 2, 1]);
        assert_eq!(take(&[200, 72, 73, 73, 2]), [200, 73]);
        assert_eq!(take(&[(1 << 32) + 200, 200, 201]), [(1 << 32) + 200]);
        assert_eq!(take(&[u64::MAX, u64::MAX, 0, u64::MAX - 1]), [u64::MAX, u64::MAX - 1]);
    }
}
