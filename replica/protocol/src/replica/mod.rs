//! One correct replica. Start with `rules`, which is the whole protocol.

mod admission;
mod catch_up;
mod certificates;
mod inbox;
mod pool;
mod read;
mod refusals;
mod restore;
mod rules;
mod slots;
mod snapshot;
mod state;
mod votes;

pub use pool::Refusal;
pub use read::{LedgerBlock, Placement};
pub use restore::RestoreError;
pub use state::{Draft, Replica, Setup};
