//! One QScale replica as an OS process: a UDP socket, a store, a clock and a control channel.
//!
//! [`supervised`] runs under a conductor, on either clock. [`standalone`] needs nobody.

pub mod control;
mod error;
mod harness;
mod journal;
mod layout;
mod node;
mod shared;
mod standalone;
mod stepped;
pub mod store;
mod supervised;
pub mod sys;
pub mod transport;
mod wall;

pub use error::Error;
pub use harness::Harness;
pub use journal::{describe, describe_states};
pub use layout::Layout;
pub use shared::SharedTable;
pub use standalone::{Progress, Standalone, standalone, standalone_with};
pub use supervised::supervised;
pub use wall::WallClock;
