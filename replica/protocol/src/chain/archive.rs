//! Where a replica keeps what it rarely reads, so that its memory does not grow with the chain.

use crate::{Epoch, Hash, Height, Parcel};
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

/// Stored parcels by id, and the old part of the chain by height.
///
/// The methods cannot fail. An archive that meets an error answers `None` and tells its owner, who
/// must then drop the round's output and stop.
pub trait Archive {
    fn put(&mut self, parcel: &Parcel);

    fn get(&self, id: &Hash) -> Option<Parcel>;

    /// Sets the links from height `first` on. Any above them are never read again.
    fn set_links(&mut self, first: Height, links: &[Link]);

    fn link(&self, height: Height) -> Option<Link>;
}

/// Parcels by id, which the archives of one simulation have in common.
pub type SharedObjects = Rc<RefCell<HashMap<Hash, Parcel>>>;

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
    fn put(&mut self, parcel: &Parcel) {
        self.objects.borrow_mut().entry(*parcel.id()).or_insert_with(|| parcel.clone());
    }

    fn get(&self, id: &Hash) -> Option<Parcel> {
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
