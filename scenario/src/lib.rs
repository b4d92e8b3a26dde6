//! Scenario files, selectors and fault commands of the QScale testnet.

mod fault;
mod keyword;
pub mod limits;
mod model;
mod selector;
mod units;
mod words;

pub use fault::{Behaviour, Byzantine, Fault, FaultKind, Offset, Phase};
pub use keyword::Keyword;
pub use model::{
    Change, Clock, CommitRule, Crypto, Expect, Host, Leaders, Load, Model, Protocol, Safety,
    Scenario,
};
pub use selector::{Percent, Selector, SelectorError, Term};
