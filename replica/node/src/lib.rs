//! One QScale replica as an OS process: a UDP socket, a store, a clock and a control channel.
//!
//! [`supervised()`] runs under a conductor, on either clock. [`standalone()`] needs nobody. Here it
//! runs a chain of one replica until that has committed three blocks:
//!
//! ```
//! use qscale_node::{Progress, Standalone, WallClock, standalone};
//! use qscale_protocol::crypto::{KeyTable, Scheme::Bls, SecretKey};
//! use qscale_protocol::{Event, Genesis, Params, ReplicaId, Round};
//! use std::{ops::ControlFlow, time::Duration, time::SystemTime};
//!
//! let (dir, id, address) = (tempfile::tempdir()?, ReplicaId(0), "127.0.0.1:0".parse()?);
//! let config = Standalone {
//!     genesis: Genesis::new(Params::deterministic(1), KeyTable::from_seed(Bls, 1, 1)).into(),
//!     key: SecretKey::from_seed(Bls, 1, id),
//!     clock: WallClock::new(Round(1), SystemTime::now(), Duration::from_millis(20)),
//!     dir: dir.path().into(),
//!     id, kappa: 2, address, peers: vec![address], fsync: true, socket_buffer: 1 << 20,
//! };
//! let is_third = |event: &Event| matches!(event, Event::Committed(it) if it.block.height.0 == 3);
//! standalone(config, |progress| match progress {
//!     Progress::Played(it) if it.report.events.iter().any(is_third) => ControlFlow::Break(()),
//!     _ => ControlFlow::Continue(()),
//! })?;
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

#[doc(hidden)]
pub mod agent;
mod clock;
mod compat;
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

pub use clock::WallClock;
pub use error::Error;
pub use harness::Harness;
#[doc(hidden)]
pub use journal::Journal;
pub use journal::{describe, describe_states};
pub use layout::Layout;
pub use shared::SharedTable;
pub use standalone::{
    Datagrams, Progress, Standalone, StandaloneReplica, standalone, standalone_with,
};
pub use supervised::supervised;
