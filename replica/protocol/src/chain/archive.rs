//! Where a replica keeps what it rarely reads, so that its memory does not grow with the chain.

use super::index::{MemoryIndex, TrunkIndex};
use crate::{Epoch, Hash, Height, Payload};
use borsh::{BorshDeserialize, BorshSerialize};
use std::{cell::RefCell, collections::HashMap, rc::Rc};

/// A block of the chain at a known height.
#[derive(Clone, Copy, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct Link {
    pub hash: Hash,
    pub epoch: Epoch,
    /// The id of the stored proposal.
    pub proposal: Hash,
    pub transactions: u32,
    /// How many blocks with consecutive epochs end here, genesis included. It saturates.
    pub run: u8,
}

/// Stored payloads by id, and the old part of the chain by height.
///
/// The methods cannot fail. An archive that meets an error answers `None` and tells its owner, who
/// must then drop the round's output and stop.
pub trait Archive {
    fn put(&mut self, payload: &Payload);

    fn get(&self, id: &Hash) -> Option<Payload>;

    /// Sets the links from height `first` on. Any above them are never read again.
    fn set_links(&mut self, first: Height, links: &[Link]);

    fn link(&self, height: Height) -> Option<Link>;

    /// The index of the trunk's transactions, which a replica asks for once. By default it is in
    /// memory, and grows with the chain.
    fn index(&self) -> Box<dyn TrunkIndex> {
        Box::new(MemoryIndex::default())
    }
}

/// Payloads by id, which the archives of one simulation have in common.
pub type SharedObjects = Rc<RefCell<HashMap<Hash, Payload>>>;

#[derive(Default)]
pub struct MemoryArchive {
    objects: SharedObjects,
    links: Vec<Link>,
}

impl MemoryArchive {
    pub fn new(objects: SharedObjects) -> Self {
        Self { objects, links: Vec::new() }
    }
}

impl Archive for MemoryArchive {
    fn put(&mut self, payload: &Payload) {
        self.objects.borrow_mut().entry(*payload.id()).or_insert_with(|| payload.clone());
    }

    fn get(&self, id: &Hash) -> Option<Payload> {
        self.objects.borrow().get(id).cloned()
    }

    fn set_links(&mut self, first: Height, links: &[Link]) {
        self.links.truncate(first.0 as usize);
        self.links.extend_from_slice(links);
    }

    fn link(&self, height: Height) -> Option<Link> {
        self.links.get(height.0 as usize).copied()
    }
}
