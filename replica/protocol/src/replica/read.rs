//! What clients and wrappers may ask a replica. Nothing here changes it.

use super::state::Replica;
use crate::{
    BlockRef, Certificate, Event, Genesis, Hash, Height, Link, Payload, ReplicaId, Round, Signer,
};
use borsh::{BorshDeserialize, BorshSerialize};
use std::sync::Arc;

/// A page of the ledger ends after the block that takes it past this.
const LEDGER_PAGE_BYTES: usize = 4 << 20;

/// A committed block: the proposal that brought it, and its own certificate.
#[derive(Clone, Debug, BorshSerialize, BorshDeserialize)]
pub struct LedgerBlock {
    pub block: BlockRef,
    pub proposal: Payload,
    pub certificate: Arc<Certificate>,
}

/// Where a transaction stands at one replica, for one κ.
#[derive(Clone, Copy, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub enum Placement {
    Unknown,
    /// In the pool, or in a certified block above the ledger.
    Pending,
    Committed(Height),
}

impl Replica {
    pub fn id(&self) -> ReplicaId {
        self.signer.id()
    }

    pub fn genesis(&self) -> &Arc<Genesis> {
        &self.genesis
    }

    pub fn signer(&self) -> &Signer {
        &self.signer
    }

    /// The round it last played or restored.
    pub fn round(&self) -> Round {
        self.round
    }

    /// The highest certified block that it holds: its lock.
    pub fn certified(&self) -> BlockRef {
        self.chain.top()
    }

    /// The tip of the ledger that it reports.
    pub fn committed(&self) -> BlockRef {
        self.ledgers.tip(self.kappa)
    }

    /// The tips of all its ledgers, from the smallest κ up.
    pub fn tips(&self) -> &[BlockRef] {
        self.ledgers.tips()
    }

    /// The [`Event::Violation`]s that it has raised, also before a restart.
    pub fn violations(&self) -> impl Iterator<Item = &Event> {
        self.ledgers.violations()
    }

    pub fn pool_size(&self) -> usize {
        self.pool.len()
    }

    pub fn highest_proposal(&self) -> Option<&(BlockRef, Payload)> {
        self.highest.as_ref()
    }

    /// The valid proposals that it holds for this epoch.
    pub fn current_proposals(&self) -> &[(BlockRef, Payload)] {
        &self.current
    }

    /// The certificate of the block at this height under its lock.
    pub fn certificate_at(&self, height: Height) -> Option<Arc<Certificate>> {
        self.chain.certificate(&self.chain.trunk(height)?.at(height))
    }

    /// The ledger for this κ: its tip, and up to `limit` of its blocks from height `from`.
    pub fn ledger(&self, kappa: u8, from: Height, limit: usize) -> (BlockRef, Vec<LedgerBlock>) {
        let tip = self.ledgers.tip(kappa);
        let Some(branch) = self.chain.branch(tip.height, tip.hash) else { return (tip, vec![]) };
        let mut bytes = 0;
        let blocks = (from.0.max(1)..=tip.height.0).take(limit).map(Height).map_while(|height| {
            let link = branch.link(height).filter(|_| bytes < LEDGER_PAGE_BYTES)?;
            let (block, proposal) = (link.at(height), self.chain.load(&link.proposal)?);
            bytes += proposal.size();
            Some(LedgerBlock { block, proposal, certificate: self.chain.certificate(&block)? })
        });
        (tip, blocks.collect())
    }

    pub fn locate(&self, id: &Hash, kappa: u8) -> Placement {
        let tip = self.ledgers.tip(kappa);
        let on_trunk = self.pool.height_of(id);
        if let Some(branch) = self.chain.branch(tip.height, tip.hash) {
            // The ledger leaves the trunk only when safety is broken.
            let holds = |link: &Link| self.chain.transactions(link).iter().any(|tx| tx.id() == id);
            let off_trunk =
                || Some(branch.fork.plus(branch.side.iter().position(holds)? as u64 + 1));
            if let Some(height) = on_trunk.filter(|h| *h <= branch.fork).or_else(off_trunk) {
                return Placement::Committed(height);
            }
        }
        match on_trunk.is_some() || self.pool.is_waiting(id) {
            true => Placement::Pending,
            false => Placement::Unknown,
        }
    }
}
