//! Which blocks the leader of each recent epoch has signed.

use crate::{BlockRef, Epoch, Event, Hash, Rejection};
use borsh::{BorshDeserialize, BorshSerialize};
use std::collections::VecDeque;

/// Epochs remembered. An older block is taken only with its certificate.
const EPOCHS: usize = 32;

#[derive(Clone, BorshSerialize, BorshDeserialize)]
struct Slot {
    first: BlockRef,
    second: Option<Hash>,
}

/// In ascending order of epoch.
#[derive(Clone, Default, BorshSerialize, BorshDeserialize)]
pub struct Slots(VecDeque<Slot>);

impl Slots {
    /// How many blocks are known for this epoch: 0, 1 or 2.
    pub fn signed(&self, epoch: Epoch) -> usize {
        self.find(epoch).map_or(0, |place| 1 + usize::from(self.0[place].second.is_some()))
    }

    /// The first block that it saw of the latest epoch in which it saw any.
    pub fn newest(&self) -> Option<BlockRef> {
        self.0.back().map(|slot| slot.first)
    }

    /// Notes a verified block, and says whether it may be kept. Two for one epoch are evidence of
    /// equivocation; a third is kept only if it is certified.
    pub fn fill(
        &mut self,
        block: &BlockRef,
        certified: bool,
        events: &mut Vec<Event>,
    ) -> Result<(), Rejection> {
        let unless_certified = |reason| certified.then_some(()).ok_or(reason);
        match self.find(block.epoch) {
            Ok(place) => {
                let slot = &mut self.0[place];
                if slot.first.hash == block.hash || slot.second == Some(block.hash) {
                    return Ok(());
                }
                if slot.second.is_some() {
                    return unless_certified(Rejection::ThirdBlock);
                }
                slot.second = Some(block.hash);
                events.push(Event::Equivocation(block.epoch));
            }
            Err(0) if self.0.len() == EPOCHS => return unless_certified(Rejection::Stale),
            Err(mut place) => {
                if self.0.len() == EPOCHS {
                    self.0.pop_front();
                    place -= 1;
                }
                self.0.insert(place, Slot { first: *block, second: None });
            }
        }
        Ok(())
    }

    fn find(&self, epoch: Epoch) -> Result<usize, usize> {
        // Nearly every question is about the newest epoch or the one after it.
        match self.0.back() {
            Some(last) if last.first.epoch == epoch => Ok(self.0.len() - 1),
            Some(last) if last.first.epoch < epoch => Err(self.0.len()),
            _ => self.0.binary_search_by_key(&epoch, |slot| slot.first.epoch),
        }
    }
}
