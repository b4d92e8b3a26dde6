//! How messages are cut into datagrams, on loopback and on a real network.

use super::datagram::FRAGMENT_BYTES;
use super::seal::MAX_CONTENT;
use qscale_protocol::Payload;
use qscale_protocol::driver::{DATAGRAM_HEADER, MAX_INLINE, travels_inline};

/// What a queued datagram that fits one Ethernet frame takes of a socket's buffer at most.
pub const DATAGRAM_COST: usize = 2_304;

#[derive(Clone, Copy)]
pub struct Sizes {
    inline: usize,
    pub fragment: usize,
    /// What a queued fragment takes of a socket's buffer at most.
    fragment_cost: usize,
    /// The most fragments that one request may ask for. They fit a stock buffer for sending.
    pub burst: u32,
}

impl Sizes {
    pub const PLAIN: Self =
        Self { inline: MAX_INLINE, fragment: FRAGMENT_BYTES, fragment_cost: 16_640, burst: 16 };
    pub const SEALED: Self = Self {
        inline: MAX_CONTENT - DATAGRAM_HEADER,
        fragment: MAX_CONTENT - DATAGRAM_HEADER - 32,
        fragment_cost: DATAGRAM_COST,
        burst: 64,
    };

    pub fn travels_inline(&self, payload: &Payload) -> bool {
        travels_inline(payload) && payload.size() <= self.inline
    }

    /// The fragments that may be on their way to a socket of this capacity.
    pub fn window(&self, capacity: usize) -> u32 {
        (capacity / 2 / self.fragment_cost).clamp(1, 2 * self.burst as usize) as u32
    }
}
