//! Ids, epochs, rounds and heights. Arithmetic saturates, because peers choose these numbers.

use borsh::{BorshDeserialize, BorshSerialize};
use std::fmt;

macro_rules! number {
    ($(#[$doc:meta])* $name:ident($int:ty)) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
        #[derive(BorshSerialize, BorshDeserialize)]
        pub struct $name(pub $int);

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                self.0.fmt(f)
            }
        }
    };
}

macro_rules! counter {
    ($($name:ident),*) => {$(
        impl $name {
            pub fn plus(self, steps: u64) -> Self {
                Self(self.0.saturating_add(steps))
            }

            pub fn minus(self, steps: u64) -> Self {
                Self(self.0.saturating_sub(steps))
            }

            pub fn next(self) -> Self {
                self.plus(1)
            }

            pub fn previous(self) -> Self {
                self.minus(1)
            }

            /// The steps from `earlier` to here, or 0 if it is not earlier.
            pub fn since(self, earlier: Self) -> u64 {
                self.0.saturating_sub(earlier.0)
            }
        }
    )*};
}

number! {
    /// The holder of one key, from 0 to n-1.
    ReplicaId(u32)
}
number! {
    /// One running copy of a replica. Nodes below n are the replica of that id; the rest are the
    /// second copies of twins.
    NodeId(u32)
}
number! {
    /// Three rounds under one leader. The first is 1; genesis has epoch 0.
    Epoch(u64)
}
number! {
    /// One step of the protocol. The first is 1.
    Round(u64)
}
number! {
    /// A block's distance from genesis.
    Height(u64)
}
counter!(Epoch, Round, Height);

impl ReplicaId {
    pub fn index(self) -> usize {
        self.0 as usize
    }

    /// The replica's first, and usually only, copy.
    pub fn node(self) -> NodeId {
        NodeId(self.0)
    }
}

impl NodeId {
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

/// What a round is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Phase {
    Propose,
    Disseminate,
    Vote,
}

impl Round {
    pub fn epoch(self) -> Epoch {
        Epoch(self.0.div_ceil(3))
    }

    pub fn phase(self) -> Phase {
        match self.0 % 3 {
            1 => Phase::Propose,
            2 => Phase::Disseminate,
            _ => Phase::Vote,
        }
    }
}

impl Epoch {
    pub fn first_round(self) -> Round {
        self.last_round().minus(2)
    }

    pub fn last_round(self) -> Round {
        Round(self.0.saturating_mul(3))
    }
}
