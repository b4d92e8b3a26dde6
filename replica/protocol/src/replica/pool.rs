//! Transactions that wait for a block.
//!
//! No message may depend on κ, so the pool does not wait for a commit. A transaction leaves when
//! its block joins the trunk and comes back if that block is abandoned.

use crate::{
    Application, Batch, Duty, Epoch, Hash, Height, Link, Rejection, Transaction, TrunkIndex,
};
use borsh::{BorshDeserialize, BorshSerialize};
use foldhash::HashMap;
use std::collections::BTreeMap;
use std::rc::Rc;

/// The pool holds this much from clients, or four blocks if that is more, and as much from peers.
const MIN_CAPACITY: usize = 16 << 20;
/// What an entry costs beyond its bytes, so that tiny transactions cannot take much more memory.
const ENTRY_BYTES: usize = 192;
/// A guest was sent for one of the next two proposals.
const GUEST_EPOCHS: u64 = 3;
/// A transaction reaches the trunk three epochs after it is forwarded, if all goes well.
const ORIGIN_RETRY_EPOCHS: u64 = 4;
/// Keepers only stand in for an origin that died.
const KEEPER_RETRY_EPOCHS: u64 = 10;
/// Without jitter, retries could meet the same silent leaders of a round-robin for ever.
const RETRY_JITTER_EPOCHS: u64 = 3;

/// Why a client's transaction was not taken.
#[derive(Clone, Copy, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize, thiserror::Error)]
pub enum Refusal {
    #[error("the transaction is empty")]
    Empty,
    #[error("the transaction does not fit in a block")]
    TooLarge,
    #[error("the application refused the transaction")]
    Invalid,
    #[error("the replica's pool is full")]
    PoolFull,
}

struct Waiting {
    transaction: Transaction,
    duty: Duty,
    /// When a guest expires, or another is forwarded again. `None` until the first forward.
    due: Option<Epoch>,
}

/// The [`Hash::half`] of a transaction's id.
type Key = [u64; 2];

pub struct Pool {
    application: Rc<dyn Application>,
    max_block: usize,
    /// By order of arrival.
    waiting: BTreeMap<u64, Waiting>,
    arrivals: HashMap<Key, u64>,
    next_arrival: u64,
    client_bytes: usize,
    peer_bytes: usize,
    trunk: Box<dyn TrunkIndex>,
}

impl Pool {
    pub fn new(
        max_block: u32,
        application: Rc<dyn Application>,
        trunk: Box<dyn TrunkIndex>,
    ) -> Self {
        Self {
            application,
            max_block: max_block as usize,
            waiting: BTreeMap::new(),
            arrivals: HashMap::default(),
            next_arrival: 0,
            client_bytes: 0,
            peer_bytes: 0,
            trunk,
        }
    }

    pub fn is_empty(&self) -> bool {
        self.waiting.is_empty()
    }

    pub fn len(&self) -> usize {
        self.waiting.len()
    }

    pub fn is_waiting(&self, id: &Hash) -> bool {
        self.arrivals.contains_key(&id.half())
    }

    pub fn height_of(&self, id: &Hash) -> Option<Height> {
        self.trunk.height_of(id)
    }

    /// Whether any of these is on the trunk at this height or below.
    pub fn has_placed(&self, transactions: &[Transaction], last: Height) -> bool {
        self.trunk.has_any(transactions, last)
    }

    pub fn check(&self, transaction: &Transaction) -> Result<(), Refusal> {
        match transaction.bytes() {
            [] => Err(Refusal::Empty),
            _ if transaction.size() > self.max_block => Err(Refusal::TooLarge),
            bytes if !self.application.valid(bytes) => Err(Refusal::Invalid),
            _ => Ok(()),
        }
    }

    /// Takes a client's transaction, and says whether it must be stored: a repeat need not be.
    pub fn submit(&mut self, transaction: &Transaction) -> Result<bool, Refusal> {
        self.check(transaction)?;
        let id = transaction.id();
        let is_placed = self.height_of(id).is_some();
        let owed = if is_placed { self.trunk.duty(id) } else { self.waiting_duty(id) };
        if owed == Some(Duty::Origin) {
            return Ok(false);
        }
        if !self.has_room(self.client_bytes, transaction) {
            return Err(Refusal::PoolFull);
        }
        self.acknowledge(transaction, is_placed);
        Ok(true)
    }

    /// Takes a transaction that was acknowledged, room or not.
    pub fn restore(&mut self, transaction: &Transaction) {
        self.acknowledge(transaction, self.height_of(transaction.id()).is_some());
    }

    fn acknowledge(&mut self, transaction: &Transaction, is_placed: bool) {
        match is_placed {
            true => self.trunk.set_duty(transaction.id(), Duty::Origin),
            false => self.owe(transaction, Duty::Origin, None),
        }
    }

    /// What waits, in order, and when each is due. A restored pool owes nothing to peers.
    pub fn snapshot(&self) -> Vec<(Transaction, Option<Epoch>)> {
        self.waiting.values().map(|waiting| (waiting.transaction.clone(), waiting.due)).collect()
    }

    pub fn restore_snapshot(&mut self, waiting: Vec<(Transaction, Option<Epoch>)>) {
        waiting.iter().for_each(|(transaction, due)| self.owe(transaction, Duty::Origin, *due));
    }

    /// Takes a peer's batch. What does not fit is counted, and its origin will send it again.
    pub fn receive(&mut self, batch: &Batch, now: Epoch) -> Result<(), Rejection> {
        if !batch.is_intact() {
            return Err(Rejection::Malformed);
        }
        let (duty, due) = match batch.keep {
            true => (Duty::Keeper, now.plus(KEEPER_RETRY_EPOCHS)),
            false => (Duty::Guest, now.plus(GUEST_EPOCHS)),
        };
        for transaction in &batch.transactions {
            self.check(transaction).map_err(|_| Rejection::BadTransaction)?;
            let owed = self.waiting_duty(transaction.id());
            if owed > Some(Duty::Guest) || self.height_of(transaction.id()).is_some() {
                continue;
            }
            if owed.is_none() && !self.has_room(self.peer_bytes, transaction) {
                return Err(Rejection::PoolFull);
            }
            self.owe(transaction, duty, Some(due));
        }
        Ok(())
    }

    /// The oldest transactions that fit in a block.
    pub fn next_block(&self) -> Vec<Transaction> {
        let mut room = self.max_block;
        let oldest = self.waiting.values().map(|waiting| &waiting.transaction);
        oldest.filter(|tx| spend(&mut room, tx)).cloned().collect()
    }

    /// What to forward now: up to a block of new transactions, and up to a block of retries.
    pub fn due(&mut self, now: Epoch, uniform: u64) -> impl Iterator<Item = Batch> + use<> {
        let [mut new, mut retries] = [(); 2].map(|()| (Vec::new(), self.max_block));
        for waiting in self.waiting.values_mut() {
            let (batch, room) = match waiting.due {
                None => &mut new,
                Some(due) if due <= now && waiting.duty != Duty::Guest => &mut retries,
                Some(_) => continue,
            };
            if spend(room, &waiting.transaction) {
                batch.push(waiting.transaction.clone());
                let wait = match waiting.duty {
                    Duty::Origin => ORIGIN_RETRY_EPOCHS,
                    _ => KEEPER_RETRY_EPOCHS,
                };
                waiting.due = Some(now.plus(wait + uniform % RETRY_JITTER_EPOCHS));
            }
        }
        // Only a first forward recruits keepers, or a long stall would recruit everyone.
        let batches = [(true, new.0), (false, retries.0)].into_iter();
        batches.filter(|(_, batch)| !batch.is_empty()).map(|(keep, batch)| Batch::new(keep, batch))
    }

    pub fn expire(&mut self, now: Epoch) {
        let expired = self.waiting.values().filter(|w| w.duty == Duty::Guest && w.due <= Some(now));
        for key in expired.map(|waiting| waiting.transaction.id().half()).collect::<Vec<_>>() {
            self.remove(&key);
        }
    }

    /// A block with these transactions joined the trunk.
    pub fn place(&mut self, height: Height, link: &Link, transactions: &[Transaction]) {
        self.trunk.add(height, link, transactions);
        for id in transactions.iter().map(Transaction::id) {
            if let Some((_, duty)) = self.remove(&id.half()).filter(|(_, it)| *it > Duty::Guest) {
                self.trunk.set_duty(id, duty);
            }
        }
    }

    /// A block with these transactions left the trunk.
    pub fn abandon(&mut self, height: Height, transactions: &[Transaction]) {
        self.trunk.remove(height, transactions);
        for transaction in transactions {
            if let Some(duty) = self.trunk.duty(transaction.id()) {
                self.owe(transaction, duty, Some(Epoch(0)));
            }
        }
    }

    fn waiting_duty(&self, id: &Hash) -> Option<Duty> {
        Some(self.waiting.get(self.arrivals.get(&id.half())?)?.duty)
    }

    fn has_room(&self, used: usize, transaction: &Transaction) -> bool {
        used + transaction.size() + ENTRY_BYTES <= MIN_CAPACITY.max(4 * self.max_block)
    }

    /// Sets the duty towards a transaction off the trunk, which keeps its place in the queue.
    fn owe(&mut self, transaction: &Transaction, duty: Duty, due: Option<Epoch>) {
        let key = transaction.id().half();
        self.next_arrival += 1;
        let arrival = self.remove(&key).map_or(self.next_arrival, |(arrival, _)| arrival);
        *self.bytes_of(duty) += transaction.size() + ENTRY_BYTES;
        self.arrivals.insert(key, arrival);
        self.waiting.insert(arrival, Waiting { transaction: transaction.detached(), duty, due });
    }

    fn remove(&mut self, key: &Key) -> Option<(u64, Duty)> {
        if self.waiting.is_empty() {
            return None;
        }
        let arrival = self.arrivals.remove(key)?;
        let waiting = self.waiting.remove(&arrival)?;
        *self.bytes_of(waiting.duty) -= waiting.transaction.size() + ENTRY_BYTES;
        Some((arrival, waiting.duty))
    }

    fn bytes_of(&mut self, duty: Duty) -> &mut usize {
        if duty == Duty::Origin { &mut self.client_bytes } else { &mut self.peer_bytes }
    }
}

/// Takes the transaction's size out of `room`, if it fits.
fn spend(room: &mut usize, transaction: &Transaction) -> bool {
    room.checked_sub(transaction.size()).map(|left| *room = left).is_some()
}
