//! What a node tells the observer.

use crate::{BlockRef, Event, Height, Kind, NodeId, Refusal, Rejection, Round};
use borsh::{BorshDeserialize, BorshSerialize};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct Traffic {
    /// Protocol messages to other replicas, before any fault.
    pub messages: u32,
    /// Bytes that the transport sent for them.
    pub bytes: u32,
}

/// The bytes of an offered message, which the receiver took from the host's store and which its
/// sender would otherwise have sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct Body {
    pub from: NodeId,
    pub kind: Kind,
    pub bytes: u32,
}

/// Where a node stands as it starts: at genesis, or wherever its disk left it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct NodeStatus {
    /// The last round that it stored.
    pub round: Round,
    pub certified: BlockRef,
    pub committed: BlockRef,
}

#[derive(Clone, Debug, Default, BorshSerialize, BorshDeserialize)]
pub struct RoundReport {
    pub round: Round,
    pub events: Vec<Event>,
    pub rejected: Vec<(Rejection, u32)>,
    pub certified: Height,
    /// The height of each κ's ledger from the smallest up, or empty if none can have moved.
    pub tips: Vec<Height>,
    /// The answer to each transaction submitted for this round, in order.
    pub receipts: Vec<Result<(), Refusal>>,
    /// By [`Kind`].
    pub traffic: [Traffic; Kind::COUNT],
    pub bodies: Vec<Body>,
    /// Messages changed by each fault, by the fault's number.
    pub affected: Vec<(u32, u32)>,
    /// Messages changed, withheld or added by a Byzantine behaviour.
    pub misdeeds: u32,
}

impl RoundReport {
    pub(super) fn reset(&mut self, round: Round) {
        self.round = round;
        self.events.clear();
        self.rejected.clear();
        self.tips.clear();
        self.receipts.clear();
        self.traffic = Default::default();
        self.bodies.clear();
        self.affected.clear();
    }
}
