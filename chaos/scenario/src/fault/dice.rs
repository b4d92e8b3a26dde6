//! Seeded draws for making up a fault that stays within the model.

use crate::{Host, Model, Selector, Term};
use qscale_protocol::Draws;
use std::time::Duration;

/// What [`Fault::draw`](super::Fault::draw) draws from.
pub struct Dice<'a> {
    /// The number of replicas.
    pub n: u32,
    pub host: &'a Host,
    pub(crate) model: Model,
    pub(crate) spare: &'a [u32],
    pub(crate) draws: Draws,
}

impl Dice<'_> {
    /// A value in `0..bound`.
    pub fn below(&mut self, bound: u64) -> u64 {
        self.draws.below(bound)
    }

    /// One of the choices, of which there must be some.
    pub fn pick<T: Clone>(&mut self, choices: &[T]) -> T {
        choices[self.below(choices.len() as u64) as usize].clone()
    }

    /// The length of one of these numbers of rounds.
    pub fn rounds(&mut self, choices: &[u32]) -> Duration {
        self.host.round_length() * self.pick(choices)
    }

    /// Some replicas, no more than the model tolerates. `None` if it tolerates no more.
    pub fn minority(&mut self) -> Option<Selector> {
        let count = 1 + self.below(self.spare.len() as u64) as usize;
        Selector::from_ids(self.spare.iter().copied().take(count))
    }

    /// Whether the whole network may misbehave for a while, which synchrony rules out.
    pub fn allows_asynchrony(&self) -> bool {
        self.model == Model::PartialSynchrony && self.n > 1
    }

    /// The senders and the receivers of a link fault.
    pub fn links(&mut self) -> Option<(Selector, Selector)> {
        let all = Selector::from(Term::All);
        match self.minority() {
            Some(few) if !self.allows_asynchrony() || self.below(2) == 0 => {
                Some(self.pick(&[(few.clone(), all.clone()), (all, few)]))
            }
            _ => self.allows_asynchrony().then(|| (all.clone(), all)),
        }
    }
}
