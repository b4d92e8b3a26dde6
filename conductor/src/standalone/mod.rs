//! What `replica` adds to a standalone replica: its clients, its status and its warnings.

mod clients;
mod setup;
mod state;
mod warnings;

pub use clients::{Clients, ReplicaHandle};
pub use setup::Setup;
pub use state::{Monitor, Totals};
pub use warnings::Warnings;
