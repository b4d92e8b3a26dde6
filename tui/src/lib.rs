//! The terminal view of a QScale testnet.

mod snapshot;
mod testnet;

pub use snapshot::*;
pub use testnet::{Control, Exit, Gone, Mode, Testnet};
