//! Questions that a node answers from its own chain, between rounds.

use super::Driver;
use crate::{BlockRef, Hash, Height, LedgerBlock, Placement, ReplicaId};
use borsh::{BorshDeserialize, BorshSerialize};

#[derive(Clone, Debug, BorshSerialize, BorshDeserialize)]
pub enum Query {
    Ledger { kappa: u8, from: Height, limit: u32 },
    Locate { kappa: u8, ids: Vec<Hash> },
    Inspect,
}

#[derive(Clone, Debug, BorshSerialize, BorshDeserialize)]
pub enum Answer {
    Ledger { tip: BlockRef, blocks: Vec<LedgerBlock> },
    Locate(Vec<Placement>),
    Inspect(Inspection),
}

#[derive(Clone, Debug, BorshSerialize, BorshDeserialize)]
pub struct Inspection {
    pub certified: BlockRef,
    /// From the smallest κ up.
    pub tips: Vec<BlockRef>,
    pub pool: u64,
    /// The senders of the last inbox that was not empty.
    pub heard: Vec<ReplicaId>,
}

impl Driver {
    pub fn answer(&self, query: &Query) -> Answer {
        let replica = &self.replica;
        match query {
            Query::Ledger { kappa, from, limit } => {
                let (tip, blocks) = replica.ledger(*kappa, *from, *limit as usize);
                Answer::Ledger { tip, blocks }
            }
            Query::Locate { kappa, ids } => {
                Answer::Locate(ids.iter().map(|id| replica.locate(id, *kappa)).collect())
            }
            Query::Inspect => {
                let mut heard = self.heard.clone();
                heard.sort_unstable();
                heard.dedup();
                Answer::Inspect(Inspection {
                    certified: replica.certified(),
                    tips: replica.tips().to_vec(),
                    pool: replica.pool_size() as u64,
                    heard,
                })
            }
        }
    }
}
