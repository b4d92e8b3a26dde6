//! Scenario files, selectors and fault commands of the QScale testnet.
//!
//! A file, `--set` arguments and live commands all become one tree of values that remember where
//! they were written. One set of readers turns that tree into a [`Scenario`] or a [`Command`].
//!
//! ```
//! use qscale_scenario::{Defaults, Overrides, Scenario};
//!
//! let overrides = Overrides { set: vec!["protocol.q=74".into()], ..Overrides::default() };
//! let scenario = Scenario::parse("demo.toml", b"n = 500", &overrides, Defaults::default())?;
//! assert_eq!((scenario.n, scenario.protocol.q), (500, 74));
//! # Ok::<(), qscale_scenario::Error>(())
//! ```

mod command;
mod decode;
mod error;
mod fault;
mod keyword;
pub mod limits;
mod load;
mod model;
mod read;
mod room;
mod selector;
mod tree;
mod units;
mod warnings;
mod words;
mod write;

pub use command::Command;
pub use error::Error;
pub use fault::{Behaviour, Byzantine, Fault, FaultKind, Offset, Phase};
pub use keyword::Keyword;
pub use load::{Defaults, Overrides};
pub use model::{
    Change, Clock, CommitRule, Crypto, Expect, Host, Leaders, Load, Model, Protocol, Safety,
    Scenario, Scenario as Script,
};
pub use room::{NoRoom, Room};
pub use selector::{Percent, Selector, SelectorError, Term};

/// The version of the scenario format that this crate writes, and the highest that it reads.
const FORMAT: u64 = 1;
