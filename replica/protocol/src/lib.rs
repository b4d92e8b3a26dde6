//! QScale, a probabilistic chained BFT protocol, as a state machine with no I/O.
//!
//! The protocol is from "QScale: Probabilistic Chained Consensus for Moderate-Scale Systems" by
//! Hasan Heydari, Alysson Bessani and Kartik Nayak. A [`Replica`] is given a round and an inbox and
//! fills an [`Output`] with what to persist, what to send and what happened. Old blocks are behind
//! the [`Archive`] trait. A [`Driver`](driver::Driver) adds what processes and the simulator must
//! do alike: inbox order, delayed messages, and the hooks for faults.
//!
//! This loop runs four replicas for ten epochs:
//!
//! ```
//! use qscale_protocol::crypto::{KeyTable, LocalCache, Scheme::Bls, SecretKey};
//! use qscale_protocol::*;
//! use std::{rc::Rc, sync::Arc};
//!
//! let genesis = Arc::new(Genesis::new(Params::deterministic(4), KeyTable::from_seed(Bls, 1, 4)));
//! let mut replicas = [0, 1, 2, 3].map(ReplicaId).map(|id| {
//!     let (genesis, key) = (genesis.clone(), SecretKey::from_seed(Bls, 1, id));
//!     let (archive, memo) = (Box::new(MemoryArchive::default()), Rc::new(LocalCache::default()));
//!     let application = Rc::new(AcceptAll);
//!     Replica::new(Setup { genesis, id, key, kappa: 2, archive, memo, application })
//! });
//! let mut in_flight: [Vec<Envelope>; 4] = Default::default();
//! for sent in (1..=30).map(Round) {
//!     for (replica, inbox) in replicas.iter_mut().zip(std::mem::take(&mut in_flight)) {
//!         let (from, mut out) = (replica.id(), Output::default());
//!         replica.step(sent, &inbox, &mut out);
//!         // A replica that may restart writes `out.records` to disk here, before it sends.
//!         for (to, parcel) in out.sends {
//!             in_flight[to.index()].push(Envelope { sent, node: from.node(), from, late: 0, parcel });
//!         }
//!     }
//! }
//! assert!(replicas.iter().all(|replica| replica.committed().height == Height(8)));
//! ```
//!
//! The whole protocol is in `src/replica/rules.rs`, in the paper's order. It departs from the paper
//! in these ways:
//!
//! - A vote carries its coin proof and a certificate carries all `q` of them.
//! - A commit needs an anchor: the committed block's parent is from the epoch just before it.
//! - The ledger ends at the first block of a run, and rivals are compared by hash.
//! - A certificate locks only once its block and all ancestors are held.
//! - Gossip also carries two certificates for one height, and a lock that the leader has missed.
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

pub use application::{App, AppPanic, AppState, Executor, StateMachine};
pub use block::{Block, BlockRef, Certificate, Header, Proposal, Vote, Voters};
pub use chain::{Archive, Duty, KAPPAS, Link, MemoryArchive, SharedObjects, TrunkIndex};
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
pub use transaction::{AcceptAll, Application, Transaction};
pub use verifier::Verifier;
