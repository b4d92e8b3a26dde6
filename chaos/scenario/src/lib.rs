//! Scenario files, selectors and fault commands of the QScale testnet.
//!
//! A file, `--set` arguments and live commands all become one tree of values that remember where
//! they were written. One set of readers turns that tree into a [`Script`] or a [`LiveCommand`].
//! The kinds of [`fault`] and the Byzantine [`behaviour`]s that they may name are in a [`Catalog`].
//!
//! ```
//! use qscale_scenario::{Defaults, Overrides, Script};
//!
//! let overrides = Overrides { set: vec!["protocol.q=74".into()], ..Overrides::default() };
//! let scenario = Script::parse("demo.toml", b"n = 500", &overrides, Defaults::default())?;
//! assert_eq!((scenario.n, scenario.protocol.q), (500, 74));
//! # Ok::<(), qscale_scenario::Error>(())
//! ```

pub mod behaviour;
mod capacity;
mod catalog;
mod command;
mod compat;
mod decode;
mod entry;
mod error;
pub mod fault;
mod keys;
mod keyword;
pub mod limits;
mod load;
mod node;
mod placement;
mod quoting;
mod read;
mod script;
mod sections;
mod selector;
mod settings;
mod tree;
mod units;
mod warnings;
mod write;

pub use capacity::{Capacity, NoCapacity};
pub use catalog::Catalog;
pub use command::LiveCommand;
#[allow(deprecated)]
pub use compat::{
    Behaviour, Byzantine, Command, Expect, Fault, FaultKind, NoRoom, Phase, Room, Scenario,
};
pub use entry::{ByzantineEntry, FaultEntry};
pub use error::Error;
pub use keyword::Keyword;
pub use load::Overrides;
pub use placement::Placement;
pub use script::{Expectations, Liveness, Nemesis, Script};
pub use sections::{
    Change, Clock, CommitRule, Crypto, Defaults, Host, Leaders, Load, Model, NodeSettings,
    Protocol, Safety, Tolerates,
};
pub use selector::{Percent, Selector, SelectorError, Term};
pub use units::{Length, Offset};

/// The version of the scenario format that this crate writes, and the highest that it reads.
const FORMAT: u64 = 1;
