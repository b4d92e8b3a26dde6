//! A restored replica's state as bytes, so that its records need not all be read again.

use super::certificates::Certificates;
use super::slots::Slots;
use super::state::Replica;
use crate::chain::{ChainSnapshot, Ledgers};
use crate::{BlockRef, Epoch, Hash, Payload, Round, Transaction};
use borsh::{BorshDeserialize, BorshSerialize};

/// All that [`Replica::restore`] changes, but for the archive and the index.
#[derive(BorshSerialize, BorshDeserialize)]
struct Snapshot {
    round: Round,
    voted: Epoch,
    proposed: Epoch,
    /// Each with the id of its stored proposal.
    highest: Option<(BlockRef, Hash)>,
    current: Vec<(BlockRef, Hash)>,
    chain: ChainSnapshot,
    ledgers: Ledgers,
    slots: Slots,
    certificates: Certificates,
    pool: Vec<(Transaction, Option<Epoch>)>,
}

impl Replica {
    /// The state of a replica that has done nothing but [`restore`](Self::restore). Equal entries
    /// give equal bytes.
    ///
    /// One that has played also holds what a restart must lose, such as peers' transactions. So
    /// whoever takes snapshots gives each entry to a second replica, and asks that one.
    pub fn snapshot(&self) -> Vec<u8> {
        let by_id = |(block, payload): &(BlockRef, Payload)| (*block, *payload.id());
        let snapshot = Snapshot {
            round: self.round,
            voted: self.voted,
            proposed: self.proposed,
            highest: self.highest.as_ref().map(by_id),
            current: self.current.iter().map(by_id).collect(),
            chain: self.chain.snapshot(),
            ledgers: self.ledgers.clone(),
            slots: self.slots.clone(),
            certificates: self.certificates.clone(),
            pool: self.pool.snapshot(),
        };
        borsh::to_vec(&snapshot).expect("a replica's stores are bounded")
    }

    /// Brings a new replica to a snapshot, after which it can restore the later entries. Its
    /// archive and index must hold the trunk of that time. No signature is verified again.
    ///
    /// `None` if the bytes are no snapshot, or a block that they name is missing.
    pub fn with_snapshot(mut self, bytes: &[u8]) -> Option<Self> {
        let snapshot: Snapshot = borsh::from_slice(bytes).ok()?;
        self.chain.restore(snapshot.chain)?;
        let load = |(block, id)| Some((block, self.chain.load(&id)?));
        self.highest = snapshot.highest.map_or(Some(None), |highest| load(highest).map(Some))?;
        self.current = snapshot.current.into_iter().map(load).collect::<Option<_>>()?;
        (self.round, self.voted, self.proposed) =
            (snapshot.round, snapshot.voted, snapshot.proposed);
        (self.ledgers, self.slots) = (snapshot.ledgers, snapshot.slots);
        self.certificates = snapshot.certificates;
        self.pool.restore_snapshot(snapshot.pool);
        Some(self)
    }
}
