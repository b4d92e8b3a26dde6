//! QScale, a probabilistic chained BFT protocol, as a state machine with no I/O.
//!
//! The protocol is from "QScale: Probabilistic Chained Consensus for Moderate-Scale Systems" by
//! Hasan Heydari, Alysson Bessani and Kartik Nayak. A [`Replica`] is given a round and an inbox and
//! fills an [`Output`] with what to persist, what to send and what happened. Old blocks are behind
//! the [`Archive`] trait. A [`Driver`] adds what processes and the simulator must do alike: inbox
//! order, delayed messages, and the hooks for faults.
//!
//! Where this departs from the paper:
//!
//! - A vote carries its coin proof and a certificate carries all `q` of them.
//! - A commit needs an anchor: the committed block's parent is from the epoch just before it.
//! - The ledger ends at the first block of a run, and rivals are compared by hash.
//! - A certificate locks only once its block and all ancestors are held.
//! - Two certificates for one height are passed on with the gossip, and so is a lock that the
//!   leader has missed.
//! - Catch-up, restart and the transaction pool are additions.

mod application;
mod block;
mod chain;
mod compat;
pub mod crypto;
pub mod driver;
mod genesis;
mod hash;
mod ids;
mod message;
mod output;
mod params;
mod replica;
mod signer;
mod sortition;
mod transaction;
mod verifier;

pub use application::{AcceptAll, App, AppPanic, AppState, Application, Executor, StateMachine};
pub use block::{Block, BlockRef, Certificate, Header, Proposal, Vote, Voters};
pub use chain::{Archive, KAPPAS, Link, MemoryArchive, SharedObjects};
#[allow(deprecated)]
pub use compat::{Chance, Parcel, station};
pub use genesis::Genesis;
pub use hash::{Hash, Hasher};
pub use ids::{Epoch, Height, NodeId, Phase, ReplicaId, Round};
pub use message::{Batch, Envelope, Fetch, Kind, Message, Payload};
pub use output::{Ballot, Entry, Event, Output, Record, Rejection};
pub use params::{CommitRule, Leaders, Params, ParamsError, Rules};
pub use replica::{Draft, LedgerBlock, Placement, Refusal, Replica, RestoreError, Setup};
pub use signer::Signer;
pub use sortition::{Draws, Probability};
pub use transaction::Transaction;
pub use verifier::Verifier;
