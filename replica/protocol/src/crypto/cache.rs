//! Remembers the results of checks, so that each distinct signature is verified once.

use super::{Domain, Multiple, Point, Signature};
use crate::{Hash, ReplicaId};
use std::cell::RefCell;
use std::collections::VecDeque;

/// Results by the hash of all that a check read. A cache may forget, but must never be wrong.
pub trait VerificationCache {
    fn recall(&self, key: &Hash) -> Option<u8>;

    fn record(&self, key: &Hash, result: u8);

    /// Recalls, after a bounded wait if someone else is doing this check right now. On `None` the
    /// caller does the check and records it.
    fn recall_or_claim(&self, key: &Hash) -> Option<u8> {
        self.recall(key)
    }

    /// The entries at these places of the table with this name, which `compute` makes if it is not
    /// known yet. `None` from a cache that serves one signer, to whom a table would save nothing.
    fn multiples(
        &self,
        _name: &Hash,
        _places: &[usize],
        _compute: &dyn Fn() -> Vec<Multiple>,
    ) -> Option<Vec<Multiple>> {
        None
    }

    #[deprecated = "signers ask for `multiples` instead"]
    fn point(&self, _name: &Hash, _compute: &dyn Fn() -> Point) -> Option<Point> {
        None
    }

    /// Only a replay has one: it holds every key, and signs what it has signed before.
    fn signing_cache(&self) -> Option<&dyn SigningCache> {
        None
    }
}

/// The signatures that all the replicas of one simulation have made. A BLS signature is unique, so
/// one that is here need be neither made nor checked again.
pub trait SigningCache {
    fn signature(&self, signer: ReplicaId, domain: Domain, message: &[u8]) -> Option<Signature>;

    fn record_signature(&self, signer: ReplicaId, domain: Domain, message: &[u8], made: Signature);

    /// Whether the coin with this input is known to lose.
    fn is_losing_coin(&self, signer: ReplicaId, input: &[u8]) -> bool;

    /// Most coins lose, and their proofs need not be kept.
    fn record_losing_coin(&self, signer: ReplicaId, input: &[u8]);
}

/// A cache for one thread. A new result takes the place of any older one in its slot.
pub struct LocalCache(RefCell<Vec<Option<(Hash, u8)>>>);

impl LocalCache {
    /// Room for the few hundred shares of an epoch's votes.
    const SLOTS: usize = 1024;

    fn slot(key: &Hash) -> usize {
        key.words()[0] as usize % Self::SLOTS
    }
}

impl Default for LocalCache {
    fn default() -> Self {
        Self(RefCell::new(vec![None; Self::SLOTS]))
    }
}

impl VerificationCache for LocalCache {
    fn recall(&self, key: &Hash) -> Option<u8> {
        self.0.borrow()[Self::slot(key)].filter(|(known, _)| known == key).map(|(_, result)| result)
    }

    fn record(&self, key: &Hash, result: u8) {
        self.0.borrow_mut()[Self::slot(key)] = Some((*key, result));
    }
}

/// A cache for all the replicas of one thread, which also shares the work of signing among them.
#[derive(Default)]
pub struct SimulationCache {
    results: LocalCache,
    /// Newest first.
    tables: RefCell<VecDeque<(Hash, Vec<Multiple>)>>,
}

impl SimulationCache {
    /// An epoch needs a table for its coin and one for each block that gets votes.
    const TABLES: usize = 6;
}

impl VerificationCache for SimulationCache {
    fn recall(&self, key: &Hash) -> Option<u8> {
        self.results.recall(key)
    }

    fn record(&self, key: &Hash, result: u8) {
        self.results.record(key, result);
    }

    fn multiples(
        &self,
        name: &Hash,
        places: &[usize],
        compute: &dyn Fn() -> Vec<Multiple>,
    ) -> Option<Vec<Multiple>> {
        let mut tables = self.tables.borrow_mut();
        let known = tables.iter().position(|(known, _)| known == name).unwrap_or_else(|| {
            tables.truncate(Self::TABLES - 1);
            tables.push_front((*name, compute()));
            0
        });
        places.iter().map(|place| tables[known].1.get(*place).copied()).collect()
    }
}
