//! A hunt or a sweep, in a form from which an agent builds the very same one.

use crate::input::Source;
use qscale_hunt::Adversary;
use serde::{Deserialize, Serialize};

#[derive(Serialize, Deserialize)]
pub enum Job {
    Hunt {
        /// As TOML, with every default filled in.
        scenario: String,
        adversary: Adversary,
        f: Option<u32>,
        seeds: u64,
        vary_protocol: bool,
        shard: String,
        node: Option<String>,
    },
    Sweep {
        source: Source,
        n: Option<u32>,
        seed: Option<u64>,
        epochs: Option<u64>,
        set: Vec<String>,
        /// Each key with its values.
        axes: Vec<(String, Vec<String>)>,
        seeds: u64,
        node: Option<String>,
    },
}
