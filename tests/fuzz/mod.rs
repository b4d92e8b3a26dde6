//! What the fuzzer in `.fuzz` runs, and a quick seeded version of it.

mod agent;
mod chain;
mod control;
mod log;
mod scenario;
mod seal;
mod transport;
mod wire;

pub struct Target {
    pub name: &'static str,
    /// Valid inputs to start from.
    pub seeds: fn() -> Vec<Vec<u8>>,
    /// Panics on a finding. Says whether the input got through the decoders to the code behind.
    pub run: fn(&[u8]) -> bool,
}

pub const TARGETS: [Target; 7] = [
    Target { name: "transport", seeds: transport::seeds, run: transport::run },
    Target { name: "seal", seeds: seal::seeds, run: seal::run },
    Target { name: "wire", seeds: wire::seeds, run: wire::run },
    Target { name: "log", seeds: log::seeds, run: log::run },
    Target { name: "control", seeds: control::seeds, run: control::run },
    Target { name: "agent", seeds: agent::seeds, run: agent::run },
    Target { name: "scenario", seeds: scenario::seeds, run: scenario::run },
];

/// Cuts an input into steps, each a kind, a two-byte length and that many bytes.
fn steps(mut input: &[u8]) -> impl Iterator<Item = (u8, &[u8])> {
    std::iter::from_fn(move || {
        let (&[kind, low, high], rest) = input.split_first_chunk()?;
        let (bytes, rest) = rest.split_at(rest.len().min(u16::from_le_bytes([low, high]).into()));
        input = rest;
        Some((kind, bytes))
    })
}

fn step(kind: u8, bytes: &[u8]) -> Vec<u8> {
    [&[kind][..], &(bytes.len() as u16).to_le_bytes(), bytes].concat()
}

#[test]
fn every_seed_gets_through_and_no_edit_of_one_is_a_finding() {
    use qscale_protocol::{Draws, Hash};
    const EDITED_INPUTS: usize = 400;

    for Target { name, seeds, run } in TARGETS {
        let (seeds, mut draws) = (seeds(), Draws::new(Hash::of(name.as_bytes())));
        assert!(seeds.iter().all(|seed| run(seed)), "a seed of {name} is refused");
        let mut refused = 0;
        for seed in seeds.iter().cycle().take(EDITED_INPUTS) {
            let mut input = seed.clone();
            for _ in 0..=draws.word() % 4 {
                let place = draws.word() as usize % input.len();
                input[place] = [0, 1, b'9', 255, draws.word() as u8][draws.word() as usize % 5];
            }
            refused += usize::from(!run(&input));
        }
        assert!((1..EDITED_INPUTS).contains(&refused), "{name} refused {refused}");
    }
}
