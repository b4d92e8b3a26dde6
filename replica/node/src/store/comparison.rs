//! Whether a checkpoint says what the log says, for an audit. Nothing here writes.

use super::checkpoint::Checkpoint;
use super::disk_map::DiskMap;
use super::log::Owner;
use super::sealed::open_regular;
use super::segments::Cover;
use super::table::{Pairs, Table};
use super::trunk::{ORIGIN, Trunk};
use crate::{Error, Layout};
use qscale_protocol::{Duty, Hash, Height, Link, NodeId, Replica, Transaction, TrunkIndex};
use std::io::{self, ErrorKind};
use std::{cell::RefCell, iter, path::Path, rc::Rc};

/// Why a checkpoint cannot be compared.
#[derive(Debug)]
pub enum Unusable {
    /// As it may be after a crash or a repair. A restart then reads the whole log.
    Stale(&'static str),
    Damaged(io::Error),
}

/// A node's checkpoint, and the index of a replica that replays its log from genesis.
pub struct Comparison {
    checkpoint: Checkpoint,
    stored: Trunk,
    replayed: Replayed,
}

/// Reads every byte of a file in a folder of segments or of duties.
pub fn verify_table(path: &Path) -> Result<(), Error> {
    Table::open(path.into())?.verify()
}

impl Comparison {
    /// `None` if the node has no checkpoint. It may be running meanwhile.
    pub fn open(layout: &Layout, node: NodeId, owner: Owner) -> Result<Option<Self>, Unusable> {
        let checkpoint = match Checkpoint::read(&layout.checkpoint(node), owner) {
            Ok(checkpoint) => checkpoint,
            Err(cause) if cause.kind() == ErrorKind::NotFound => return Ok(None),
            Err(cause) if cause.kind() == ErrorKind::Unsupported => {
                return Err(Unusable::Stale("it has another format"));
            }
            Err(cause) => return Err(Unusable::Damaged(cause)),
        };
        if !open_regular(&layout.log(node)).is_ok_and(|log| checkpoint.mark.is_in(&log)) {
            return Err(Unusable::Stale(
                "the log does not have the entry that it was written after",
            ));
        }
        let stored = checkpoint.sealed_trunk(layout, node, Table::open);
        let stored = stored.ok_or(Unusable::Stale("a table that it needs cannot be read"))?;
        let empty = Trunk::new(Cover::empty(owner.chain_id), DiskMap::empty(Default::default()));
        Ok(Some(Self { checkpoint, stored, replayed: Replayed(Rc::new(RefCell::new(empty))) }))
    }

    /// What the replaying replica's archive must give as its index.
    pub fn index(&self) -> Box<dyn TrunkIndex> {
        Box::new(self.replayed.clone())
    }

    /// How many bytes of the log it stands for.
    pub fn log_bytes(&self) -> u64 {
        self.checkpoint.mark.end
    }

    /// What an [`Executor`](qscale_protocol::Executor) can restore.
    pub fn application(&self) -> Option<&[u8]> {
        self.checkpoint.application.as_deref()
    }

    /// Names the part in which it differs from a replica that has restored just those bytes.
    pub fn difference(&self, replica: &Replica) -> Result<Option<&'static str>, Error> {
        let (Self { checkpoint, stored, .. }, replayed) = (self, self.replayed.0.borrow());
        if (checkpoint.round, &checkpoint.replica) != (replica.round(), &replica.snapshot()) {
            return Ok(Some("the replica's state"));
        }
        let last = stored.sealed.end.height;
        let (old, new) = replayed.rows.split_at(replayed.rows.len().min(last.0 as usize));
        let has_blocks = stored.sealed.rows(0).collect::<Result<Vec<_>, _>>()? == old
            && new.iter().map(|(link, _)| link).eq(&checkpoint.links);
        if !has_blocks {
            return Ok(Some("the chain of blocks"));
        }
        let count = replayed.heights.values().filter(|height| **height <= last).count();
        let pairs = stored.sealed.pairs(0, Box::new(iter::empty()));
        if !are_all(pairs, count, |key, at| replayed.heights.get(key) == Some(&Height(at)))? {
            return Ok(Some("the index of transactions"));
        }
        let origins = stored.stored_duties.pairs().filter(|it| !matches!(it, Ok((_, 1..))));
        let is_owed = |key: &_, duty| duty == ORIGIN && replayed.duties.contains_key(key);
        let has_duties = are_all(Box::new(origins), replayed.duties.len(), is_owed)?;
        Ok((!has_duties).then_some("the transactions that it acknowledged"))
    }
}

/// Whether there are just so many pairs, in order, and each is right.
fn are_all(
    pairs: Pairs,
    count: usize,
    is_right: impl Fn(&[u64; 2], u64) -> bool,
) -> Result<bool, Error> {
    let (mut seen, mut last) = (0, None);
    for pair in pairs {
        let (key, value) = pair?;
        if last.replace(key) >= Some(key) || !is_right(&key, value) {
            return Ok(false);
        }
        seen += 1;
    }
    Ok(seen == count)
}

/// A trunk that is all in memory, where nothing can fail.
#[derive(Clone)]
struct Replayed(Rc<RefCell<Trunk>>);

impl TrunkIndex for Replayed {
    fn add(&mut self, _: Height, link: &Link, transactions: &[Transaction]) {
        self.0.borrow_mut().push(link, transactions);
    }

    fn remove(&mut self, height: Height, transactions: &[Transaction]) {
        let mut trunk = self.0.borrow_mut();
        trunk.rows.truncate(height.previous().0 as usize);
        transactions.iter().for_each(|tx| _ = trunk.heights.remove(&tx.id().half()));
    }

    fn height_of(&self, id: &Hash) -> Option<Height> {
        self.0.borrow().heights.get(&id.half()).copied()
    }

    fn set_duty(&mut self, id: &Hash, duty: Duty) {
        self.0.borrow_mut().duties.insert(id.half(), duty);
    }

    fn duty(&self, id: &Hash) -> Option<Duty> {
        self.0.borrow().duties.get(&id.half()).copied()
    }
}
