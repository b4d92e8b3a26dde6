//! The kinds of network fault in a schedule.

use super::{Generator, SHORT_EPOCHS};
use qscale_scenario::fault::{Action, Corrupt, Delay, Duplicate, Loss, Partition};
use qscale_scenario::{Selector, Term};
use std::collections::BTreeSet;

/// How a partition cuts.
#[derive(Clone, Copy)]
pub(super) struct Manner {
    hold: bool,
    one_way: bool,
}

pub(super) const PLAIN: Manner = Manner { hold: false, one_way: false };

impl Generator {
    /// A leader that is cut off as its epoch begins has the last votes, so it alone knows a
    /// certificate. It comes back with that, or with an old lock.
    pub(super) fn cut_off_leaders(&mut self) {
        self.cut_off(0);
    }

    /// The votes are lost, so a block that all have seen stays uncertified.
    pub(super) fn cut_off_next_leaders(&mut self) {
        self.cut_off(1);
    }

    fn cut_off(&mut self, epochs_ahead: u64) {
        let manner = self.manner();
        for epoch in self.some_epochs(&[15, 30, 30, 45]) {
            let epochs = self.within(SHORT_EPOCHS);
            self.split(vec![self.leader(epoch + epochs_ahead)], manner, epoch, epochs);
        }
    }

    /// One partition after another, each for a few epochs at most.
    pub(super) fn moving_partitions(&mut self) {
        let (longest, is_aimed) = (self.pick(&[1, 1, 3, 6]), self.one_in(2));
        let manner = self.manner();
        let mut epoch = 1;
        while epoch < self.calm {
            let epochs = self.within(1..=longest);
            if !self.one_in(5) {
                let side = self.side(epoch, if is_aimed { epochs + 1 } else { 0 });
                self.split(side, manner, epoch, epochs);
            }
            epoch += epochs;
        }
    }

    /// Partitions long enough for each side to commit, if its quorums allow that.
    pub(super) fn long_splits(&mut self) {
        let to_commit = u64::from(self.script.protocol.kappa) + 2;
        let mut epoch = self.within(1..=to_commit);
        while epoch < self.calm {
            let epochs = self.within(to_commit..=to_commit + self.calm);
            let leaders = self.pick(&[0, to_commit]);
            let side = self.side(epoch, leaders);
            self.split(side, PLAIN, epoch, epochs);
            epoch += epochs + self.within(0..=to_commit);
        }
    }

    pub(super) fn delays(&mut self) {
        let round = self.script.host.round.unwrap_or_default();
        for epoch in self.some_epochs(&[5, 15, 30]) {
            let most = self.pick(&[1, 2, 4, 12]);
            let least = self.pick(&[0, most]);
            let ((who, to), epochs) = (self.links(), self.within(SHORT_EPOCHS));
            self.add(Delay { who, to, by: round * least..=round * most }, epoch, epochs);
        }
    }

    pub(super) fn lossy_links(&mut self) {
        for epoch in self.some_epochs(&[5, 15, 30]) {
            let ((who, to), rate) = (self.links(), self.pick(&[0.1, 0.3, 0.6, 1.0]));
            let kind: Action = match self.draws.below(6) {
                0 => Duplicate { who, to, rate }.into(),
                1 => Corrupt { who, to, rate }.into(),
                _ => Loss { who, to, rate }.into(),
            };
            let epochs = self.within(SHORT_EPOCHS);
            self.add(kind, epoch, epochs);
        }
    }

    pub(super) fn manner(&mut self) -> Manner {
        Manner { hold: self.one_in(6), one_way: self.one_in(6) }
    }

    /// Senders and receivers.
    pub(super) fn links(&mut self) -> (Selector, Selector) {
        let mut end = || match self.pick(&[Term::All, Term::Leader, Term::NextLeader, Term::Rest]) {
            Term::Rest => Selector::from_ids(self.some_replicas()).unwrap_or(Term::All.into()),
            term => term.into(),
        };
        (end(), end())
    }

    /// One side of a partition: the first copies of all twins, the leaders of so many epochs, and
    /// others up to half of the correct replicas or to any size.
    pub(super) fn side(&mut self, from: u64, leaders: u64) -> Vec<u32> {
        let (n, twins) = (u64::from(self.script.n), self.twins.len() as u64);
        let size = match self.one_in(2) {
            true => (n + twins + self.draws.below(2)) / 2,
            false => self.within(1..=n),
        };
        let mut side: BTreeSet<_> = self.twins.iter().copied().collect();
        side.extend((from..from + leaders).map(|epoch| self.leader(epoch)));
        for id in self.shuffled() {
            if (side.len() as u64) < size {
                side.insert(id);
            }
        }
        side.into_iter().collect()
    }

    /// Parts these replicas from the rest, which has the twins' second copies.
    pub(super) fn split(&mut self, side: Vec<u32>, manner: Manner, from: u64, epochs: u64) {
        let Manner { hold, one_way } = manner;
        let has_rest = side.len() < self.script.n as usize + self.twins.len();
        let Some(side) = Selector::from_ids(side).filter(|_| has_rest) else { return };
        let mut groups = vec![side, Term::Rest.into()];
        if one_way && self.one_in(2) {
            groups.reverse();
        }
        self.add(Partition::new(groups).hold(hold).one_way(one_way), from, epochs);
    }
}
