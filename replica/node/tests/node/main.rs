//! The parts of a node, on real files and loopback sockets.

mod checkpoints;
mod control;
mod datagram;
mod pulls;
mod seal;
mod store;
mod transport;

use proptest::test_runner::{Config, RngSeed};
use qscale_protocol::{Batch, Message, Payload, Transaction};
use rand::{Rng, SeedableRng, rngs::SmallRng};

/// The same cases every time, and no files written.
fn seeded() -> Config {
    let rng_seed = RngSeed::Fixed(1);
    Config { cases: 2000, rng_seed, failure_persistence: None, ..Default::default() }
}

/// A message a little over `size` bytes, whose fragments all differ.
fn message(size: usize, seed: u8) -> Payload {
    let mut bytes = vec![0; size];
    SmallRng::seed_from_u64(seed.into()).fill_bytes(&mut bytes);
    Payload::new(Message::Transactions(Batch::new(false, vec![Transaction::new(bytes)])))
}
