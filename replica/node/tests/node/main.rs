//! The parts of a node, on real files and loopback sockets.

mod control;
mod datagram;
mod pulls;
mod store;
mod transport;

use proptest::test_runner::{Config, RngSeed};
use qscale_protocol::{Batch, Draws, Hash, Message, Payload, Transaction};

/// The same cases every time, and no files written.
fn seeded() -> Config {
    let rng_seed = RngSeed::Fixed(1);
    Config { cases: 2000, rng_seed, failure_persistence: None, ..Default::default() }
}

/// A message a little over `size` bytes, whose fragments all differ.
fn message(size: usize, seed: u8) -> Payload {
    let mut bytes = vec![0; size];
    Draws::new(Hash::of(&[seed])).fill(&mut bytes);
    Payload::new(Message::Transactions(Batch::new(false, vec![Transaction::new(bytes)])))
}
