//! Seeded draws for making up a fault that stays within the model.

use crate::{Model, Script, Selector, Term};
use qscale_protocol::Draws;
use std::time::Duration;

/// What [`Fault::draw`](super::Fault::draw) draws from.
pub struct Dice<'a> {
    script: &'a Script,
    spare: &'a [u32],
    draws: Draws,
}

impl<'a> Dice<'a> {
    /// `spare` are the correct replicas that may all fail at once.
    pub fn new(script: &'a Script, spare: &'a [u32], draws: Draws) -> Self {
        Self { script, spare, draws }
    }

    pub fn script(&self) -> &'a Script {
        self.script
    }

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
        self.script.round() * self.pick(choices)
    }

    /// Some replicas, no more than the model tolerates. `None` if it tolerates no more.
    pub fn minority(&mut self) -> Option<Selector> {
        let count = 1 + self.below(self.spare.len() as u64) as usize;
        Selector::from_ids(self.spare.iter().copied().take(count))
    }

    /// Whether the whole network may misbehave for a while, which synchrony rules out.
    pub fn allows_asynchrony(&self) -> bool {
        self.script.protocol.model == Model::PartialSynchrony && self.script.n > 1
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
