//! The names of release 0.1.0. Nothing in this workspace uses them.
#![allow(deprecated)]

use crate::Payload;
use crate::crypto::LocalCache;
use crate::driver::{Driver, NodeStatus, Strategy};

// A trait or a tuple struct has no alias but a re-export.
#[deprecated = "renamed to `Probability`"]
#[doc(no_inline)]
pub use crate::Probability as Chance;
#[deprecated = "renamed to `VerificationCache`"]
#[doc(no_inline)]
pub use crate::crypto::VerificationCache as Memo;

#[deprecated = "renamed to `Payload`"]
pub type Parcel = Payload;
#[deprecated = "renamed to `LocalCache`"]
pub type LocalMemo = LocalCache;

#[deprecated = "renamed to `driver`"]
pub mod station {
    pub use crate::driver::{
        Answer, Body, Correct, DATAGRAM_HEADER, Direct, Dispatch, Driver as Station, Inspection,
        Links, MAX_INLINE, MAX_MESSAGES_PER_LINK, NodeStatus as Standing, OFFER_BYTES, Query,
        Ready as Turn, RoundReport, Strategy as Conduct, Traffic, travels_inline,
    };
}

impl Driver {
    #[deprecated = "renamed to `set_strategy`"]
    pub fn set_conduct(&mut self, conduct: Box<dyn Strategy>) {
        self.set_strategy(conduct);
    }

    #[deprecated = "renamed to `status`"]
    pub fn standing(&self) -> NodeStatus {
        self.status()
    }
}
