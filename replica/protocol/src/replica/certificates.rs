//! Certificates whose blocks are missing, and heights with two certified blocks.

use crate::{BlockRef, Certificate, Height, KAPPAS, Message, Payload, ReplicaId, Round};
use borsh::{BorshDeserialize, BorshSerialize};
use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::Arc;

/// Certificates kept without their block.
const MAX_LOOSE: usize = 64;
/// Pairs of certificates passed on at one time.
pub const MAX_CONFLICTS: usize = 4;
/// How long a pair is passed on: three rounds for each step of the largest κ.
const CONFLICT_ROUNDS: u64 = 96;
/// Contested heights remembered. The lowest go first; the commit rule passed them long ago.
const MAX_CONTESTED: usize = 16_384;

#[derive(Clone, BorshSerialize, BorshDeserialize)]
pub struct Loose {
    certificate: Arc<Certificate>,
    /// Who sent it, and so probably has the block.
    pub source: Option<ReplicaId>,
    pub fetches: u32,
    arrival: u64,
}

#[derive(Clone, Default, BorshSerialize, BorshDeserialize)]
pub struct Certificates {
    loose: BTreeMap<BlockRef, Loose>,
    arrivals: u64,
    contested: BTreeSet<Height>,
    /// Each with the round in which it was learned, oldest first.
    conflicts: VecDeque<(Round, Payload)>,
}

impl Certificates {
    pub fn loose(&self, block: &BlockRef) -> Option<&Loose> {
        self.loose.get(block)
    }

    pub fn loose_at(&self, height: Height) -> Option<Arc<Certificate>> {
        let (block, loose) =
            self.loose.range(BlockRef { height, ..Default::default() }..).next()?;
        (block.height == height).then(|| loose.certificate.clone())
    }

    pub fn take_loose(&mut self, block: &BlockRef) -> Option<Arc<Certificate>> {
        self.loose.remove(block).map(|loose| loose.certificate)
    }

    pub fn keep_loose(
        &mut self,
        certificate: &Arc<Certificate>,
        source: Option<ReplicaId>,
        top: Height,
    ) {
        self.arrivals += 1;
        let arrival = self.arrivals;
        let loose = Loose { certificate: certificate.clone(), source, fetches: 0, arrival };
        self.loose.insert(certificate.block, loose);
        if self.loose.len() > MAX_LOOSE {
            // One below the top has done its work. Else the lower half stays, as the commit rule
            // meets it first, and the oldest of the rest goes. Only what the records hold may
            // decide this, or a restart would keep other certificates and lose its lock.
            let spent = self.loose.iter().next().filter(|(block, _)| block.height < top);
            let upper = self.loose.iter().skip(MAX_LOOSE / 2);
            if let Some((&block, _)) = spent.or(upper.min_by_key(|(_, loose)| loose.arrival)) {
                self.loose.remove(&block);
            }
        }
    }

    /// The missing block to fetch next. Those tried least come first, so that a certificate whose
    /// block is hidden cannot starve the others.
    pub fn most_wanted(&mut self, top: Height) -> Option<(&BlockRef, &mut Loose)> {
        let useful = self.loose.range_mut(BlockRef { height: top, ..Default::default() }..);
        useful.min_by_key(|(block, loose)| (loose.fetches, std::cmp::Reverse(**block)))
    }

    pub fn is_contested(&self, height: Height) -> bool {
        self.contested.contains(&height)
    }

    /// Whether a height is contested that a run which ends at `last` could commit.
    pub fn any_contested(&self, last: Height) -> bool {
        self.contested.last().is_some_and(|highest| last.since(*highest) < (*KAPPAS.end()).into())
    }

    pub fn contest(&mut self, mut pair: [Arc<Certificate>; 2], now: Round) {
        self.contested.insert(pair[0].block.height);
        if self.contested.len() > MAX_CONTESTED {
            self.contested.pop_first();
        }
        // One order, so that every replica passes on the same bytes.
        pair.sort_by_key(|certificate| certificate.block);
        if self.conflicts.len() == MAX_CONFLICTS {
            self.conflicts.pop_front();
        }
        self.conflicts.push_back((now, Payload::new(Message::Conflict(pair))));
    }

    pub fn expire_conflicts(&mut self, now: Round) {
        self.conflicts.retain(|(learned, _)| now.since(*learned) < CONFLICT_ROUNDS);
    }

    /// The pairs that are still passed on.
    pub fn conflicts(&self) -> impl Iterator<Item = &Payload> + Clone {
        self.conflicts.iter().map(|(_, payload)| payload)
    }

    /// Whether one of those pairs has this block's certificate.
    pub fn is_in_conflict(&self, block: &BlockRef) -> bool {
        self.conflicts().any(|payload| match payload.message() {
            Some(Message::Conflict(pair)) => pair.iter().any(|c| c.block == *block),
            _ => false,
        })
    }
}
