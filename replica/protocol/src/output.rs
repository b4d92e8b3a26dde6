//! What a replica hands back from a round.

use crate::{BlockRef, Epoch, Hash, Header, Height, Payload, ReplicaId, Round, Transaction};
use borsh::{BorshDeserialize, BorshSerialize};

#[derive(Debug, Default)]
pub struct Output {
    /// Must be on disk before any of `sends` leaves.
    pub records: Vec<Record>,
    pub sends: Vec<(ReplicaId, Payload)>,
    pub events: Vec<Event>,
    /// Messages refused, counted by reason.
    pub rejected: Vec<(Rejection, u32)>,
}

impl Output {
    pub fn send(&mut self, to: ReplicaId, payload: &Payload) {
        self.sends.push((to, payload.clone()));
    }

    pub fn reject(&mut self, reason: Rejection) {
        match self.rejected.iter_mut().find(|(known, _)| *known == reason) {
            Some((_, count)) => *count += 1,
            None => self.rejected.push((reason, 1)),
        }
    }
}

/// What a replica must remember across a restart. Hashes name payloads in its archive.
#[derive(Clone, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub enum Record {
    /// An accepted proposal, which also certifies its parent.
    Accepted(Hash),
    /// A certificate that came some other way.
    Certified(Hash),
    Voted(Epoch),
    Proposed(Epoch),
    /// The tip of the ledger that this replica reports, written whenever that of any κ moves.
    Committed(BlockRef),
    Acknowledged(Transaction),
}

/// The records of one round. They are stored, or lost, together.
#[derive(Clone, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct Entry {
    pub round: Round,
    pub records: Vec<Record>,
}

#[derive(Clone, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub enum Event {
    /// This replica signed a proposal.
    Proposed(Header),
    Accepted(Header),
    /// It learned of a certificate.
    Certified(BlockRef),
    /// One more block is in the ledger that it reports.
    Committed(Header),
    Ballot(Ballot),
    /// As leader, it held this many valid votes for a block of the epoch before.
    Tally(BlockRef, u32),
    /// It saw two blocks signed for this epoch.
    Equivocation(Epoch),
    /// It knows two certified blocks at this height.
    Conflict(Height),
    /// The commit rule picked a block that conflicts with the ledger, which stays as it is.
    Violation {
        kappa: u8,
        kept: BlockRef,
        picked: BlockRef,
    },
    /// It asked a peer for the chain up to this height.
    Fetching(ReplicaId, Height),
}

/// Where a replica stood as the vote round began.
#[derive(Clone, Copy, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub enum Ballot {
    NoProposal,
    MissingAncestors,
    TwoBlocks,
    Locked,
    /// It voted in this epoch before a restart.
    AlreadyVoted,
    /// A candidate whose coin lost, or that is not on the committee.
    CoinLost,
    Voted(Hash),
}

macro_rules! rejections {
    ($($variant:ident $name:literal,)*) => {
        /// Why a message was refused. Byte-identical repeats are normal, and not counted.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
        #[derive(BorshSerialize, BorshDeserialize)]
        pub enum Rejection {
            $($variant,)*
        }

        impl Rejection {
            pub const ALL: &[Self] = &[$(Self::$variant,)*];

            pub fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $name,)*
                }
            }
        }
    };
}

rejections! {
    Malformed "malformed",
    OverQuota "over_quota",
    BufferFull "buffer_full",
    FutureEpoch "future_epoch",
    Stale "stale",
    Unsolicited "unsolicited",
    BadSignature "bad_signature",
    BadSample "bad_sample",
    BadParent "bad_parent",
    BadTransaction "bad_transaction",
    RepeatedTransaction "repeated_transaction",
    ThirdBlock "third_block",
    WrongQuorum "wrong_quorum",
    LosingCoin "losing_coin",
    BadCoin "bad_coin",
    BadAggregate "bad_aggregate",
    LateVote "late_vote",
    PoolFull "pool_full",
}
