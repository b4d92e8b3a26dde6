//! A conductor whose replicas run a bank, with a behaviour and a fault of its own.
//!
//! ```sh
//! cargo run --example bank -- run --n 7 --set load.per_epoch=5
//! cargo run --example bank -- hunt --n 7 --seeds 100
//! ```

mod abstain;
mod bank;
mod mtu;

use qscale_conductor::Conductor;
use std::process::ExitCode;

fn main() -> ExitCode {
    Conductor::new()
        .application(bank::Bank::default())
        .behaviour("abstain", abstain::Abstain::new)
        .fault::<mtu::Mtu>()
        .main()
}
