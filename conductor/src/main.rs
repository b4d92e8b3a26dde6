//! The one binary of the QScale testnet.

fn main() -> std::process::ExitCode {
    qscale_conductor::Conductor::new().name("conductor").main()
}
