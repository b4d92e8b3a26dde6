//! Which readers were misled: the safety check for every κ at once.
//!
//! Reports give only the height of each κ's ledger. That is enough where one block was certified,
//! so a replica is asked which block it took only as one of its ledgers passes a fork.

use qscale_protocol::{Hash, Height, KAPPAS, NodeId};
use std::collections::BTreeMap;
use std::ops::Bound::{Excluded, Included};

const COUNT: usize = (*KAPPAS.end() - *KAPPAS.start() + 1) as usize;

/// Which block has this replica's ledger for this κ at this height?
#[derive(Clone, Copy, Debug)]
pub(crate) struct Question {
    pub node: NodeId,
    pub kappa: u8,
    pub height: Height,
}

#[derive(Default)]
pub(crate) struct Readers {
    /// For each κ, the highest that a correct replica's ledger has ever been.
    reached: [Height; COUNT],
    /// For each height with a fork and each κ, the first block that a correct reader took.
    taken: BTreeMap<Height, [Option<Hash>; COUNT]>,
    questions: Vec<Question>,
}

fn place(kappa: u8) -> usize {
    usize::from(kappa.saturating_sub(*KAPPAS.start())).min(COUNT - 1)
}

impl Readers {
    pub fn reached(&self, kappa: u8) -> Height {
        self.reached[place(kappa)]
    }

    /// A second block was certified at this height. Whoever has passed it took the first.
    pub fn fork(&mut self, height: Height, first: Hash) {
        self.taken.entry(height).or_insert(self.reached.map(|at| (at >= height).then_some(first)));
    }

    /// A correct replica's ledgers have moved. Readers up to `misled` need no more watching.
    pub fn advance(&mut self, node: NodeId, from: &[Height], to: &[Height], misled: Option<u8>) {
        if self.taken.is_empty() {
            // Nearly always, another replica has just reported the same.
            if self.reached != to {
                self.reached.iter_mut().zip(to).for_each(|(high, tip)| *high = *tip.max(high));
            }
            return;
        }
        for ((kappa, &tip), reached) in KAPPAS.zip(to).zip(&mut self.reached) {
            let before = *reached;
            *reached = tip.max(before);
            // A tip that has no rival and that another reader has passed is on that reader's chain.
            let is_known = tip <= before && !self.taken.contains_key(&tip);
            let last = from.get(place(kappa)).copied().unwrap_or_default();
            if last < tip && !is_known && misled < Some(kappa) {
                let forks = self.taken.range((Excluded(last), Included(tip)));
                self.questions.extend(forks.map(|(&height, _)| Question { node, kappa, height }));
            }
        }
    }

    pub fn take_questions(&mut self) -> Vec<Question> {
        std::mem::take(&mut self.questions)
    }

    /// Says whether the answer conflicts with what another reader of that κ took.
    pub fn conflicts(&mut self, question: &Question, block: Hash) -> bool {
        let taken = self.taken.entry(question.height).or_insert([None; COUNT]);
        *taken[place(question.kappa)].get_or_insert(block) != block
    }
}
