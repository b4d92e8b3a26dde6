//! The protocol's archive and index, on disk.

use super::Objects;
use super::table::discard_if_damaged;
use super::trunk::Trunk;
use crate::Error;
use qscale_protocol::{Archive, Duty, Hash, Height, Link, Payload, Transaction, TrunkIndex};
use std::{cell::RefCell, rc::Rc};

#[derive(Clone)]
pub struct DiskArchive {
    pub objects: Rc<Objects>,
    pub trunk: Rc<RefCell<Trunk>>,
}

impl DiskArchive {
    pub fn new(objects: Rc<Objects>, trunk: Trunk) -> Self {
        Self { objects, trunk: Rc::new(RefCell::new(trunk)) }
    }

    fn latch<T>(&self, result: Result<T, Error>) -> Option<T> {
        self.objects.latch(result.map_err(discard_if_damaged))
    }
}

impl Archive for DiskArchive {
    fn put(&mut self, payload: &Payload) {
        self.objects.latch(self.objects.write(payload));
    }

    fn get(&self, id: &Hash) -> Option<Payload> {
        self.objects.latch(self.objects.read(id))
    }

    /// It has had them as the index.
    fn set_links(&mut self, _: Height, _: &[Link]) {}

    fn link(&self, height: Height) -> Option<Link> {
        self.latch(self.trunk.borrow().link(height))?
    }

    fn index(&self) -> Box<dyn TrunkIndex> {
        Box::new(self.clone())
    }
}

impl TrunkIndex for DiskArchive {
    fn add(&mut self, _: Height, link: &Link, transactions: &[Transaction]) {
        self.trunk.borrow_mut().push(link, transactions);
    }

    fn remove(&mut self, height: Height, _: &[Transaction]) {
        self.latch(self.trunk.borrow_mut().truncate(height.previous()));
    }

    fn height_of(&self, id: &Hash) -> Option<Height> {
        self.latch(self.trunk.borrow().height_of(id))?
    }

    fn has_any(&self, transactions: &[Transaction], last: Height) -> bool {
        self.latch(self.trunk.borrow().has_any(transactions, last)).unwrap_or(true)
    }

    fn set_duty(&mut self, id: &Hash, duty: Duty) {
        self.trunk.borrow_mut().duties.insert(id.half(), duty);
    }

    fn duty(&self, id: &Hash) -> Option<Duty> {
        self.latch(self.trunk.borrow().duty(id))?
    }
}
