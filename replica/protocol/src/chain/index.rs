//! The transactions on the trunk. This is all that a replica keeps for every transaction of a run.

use crate::{Hash, Height, Link, Transaction};
use foldhash::HashMap;

/// What a replica owes a transaction.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Duty {
    /// To propose it, if it leads soon. That ends with its first block.
    Guest,
    /// To see it committed, as long as this process lives.
    Keeper,
    /// To see it committed: it acknowledged it.
    Origin,
}

/// Finds a transaction on the trunk, and the duty that revives if its block is abandoned. As with
/// an [`Archive`](crate::Archive), one that meets an error tells its owner.
pub trait TrunkIndex {
    /// This block is the new top.
    fn add(&mut self, height: Height, link: &Link, transactions: &[Transaction]);

    /// This block has left the trunk, and so have all above it, which are named next.
    fn remove(&mut self, height: Height, transactions: &[Transaction]);

    fn height_of(&self, id: &Hash) -> Option<Height>;

    /// Whether any of these is on the trunk at this height or below.
    fn has_any(&self, transactions: &[Transaction], last: Height) -> bool {
        transactions.iter().any(|tx| self.height_of(tx.id()).is_some_and(|height| height <= last))
    }

    /// A duty only ever rises, and outlasts the transaction's block.
    fn set_duty(&mut self, id: &Hash, duty: Duty);

    fn duty(&self, id: &Hash) -> Option<Duty>;
}

/// By the [`Hash::half`] of each id.
#[derive(Default)]
pub struct MemoryIndex {
    heights: HashMap<[u64; 2], Height>,
    duties: HashMap<[u64; 2], Duty>,
}

impl TrunkIndex for MemoryIndex {
    fn add(&mut self, height: Height, _: &Link, transactions: &[Transaction]) {
        self.heights.extend(transactions.iter().map(|tx| (tx.id().half(), height)));
    }

    fn remove(&mut self, _: Height, transactions: &[Transaction]) {
        transactions.iter().for_each(|tx| _ = self.heights.remove(&tx.id().half()));
    }

    fn height_of(&self, id: &Hash) -> Option<Height> {
        self.heights.get(&id.half()).copied()
    }

    fn set_duty(&mut self, id: &Hash, duty: Duty) {
        self.duties.insert(id.half(), duty);
    }

    fn duty(&self, id: &Hash) -> Option<Duty> {
        self.duties.get(&id.half()).copied()
    }
}
