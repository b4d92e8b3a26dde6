//! Gives libFuzzer the target that `FUZZ_TARGET` names. `run` starts this in the target's folder.

#![no_main]

#[path = "../../tests/fuzz/mod.rs"]
mod fuzz;

use fuzz::{TARGETS, Target};
use std::sync::LazyLock;

static TARGET: LazyLock<&Target> = LazyLock::new(|| {
    let name = std::env::var("FUZZ_TARGET").unwrap_or_default();
    TARGETS.iter().find(|target| target.name == name).expect("FUZZ_TARGET names no target")
});

libfuzzer_sys::fuzz_target!(
    init: for (number, seed) in (TARGET.seeds)().iter().enumerate() {
        std::fs::write(format!("corpus/seed-{number}"), seed).expect("cannot write the corpus");
    },
    |input: &[u8]| {
        (TARGET.run)(input);
    }
);
