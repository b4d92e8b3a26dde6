//! Schedules that aim at the commit rule: one leader commits unseen, and the others are then shown
//! a rival branch. They use the leaders to come, which are public, and nothing of the run.

use super::Generator;
use super::network::PLAIN;
use qscale_scenario::behaviour::TWIN;
use qscale_scenario::fault::{Loss, Partition};
use qscale_scenario::{Selector, Term};

impl Generator {
    /// A leader hides a certificate until it leads again, and then builds on it.
    pub(super) fn returning_leaders(&mut self) {
        let mut epoch = self.within(2..=6);
        while epoch < self.calm {
            let (absent, turn) = (self.leader(epoch), epoch + self.about_kappa());
            let back = (turn + 1..self.calm).find(|later| self.leader(*later) == absent);
            let is_missed = (epoch + 1..=turn).any(|during| self.leader(during) == absent);
            epoch = match back.filter(|_| !is_missed) {
                Some(back) => self.rival_branch(vec![absent], epoch, turn, back),
                None => epoch + 1,
            };
        }
    }

    /// A minority, with the twins' help, has a long time to outgrow the majority's lock.
    pub(super) fn patient_minorities(&mut self) {
        self.corrupt(self.spare.len(), TWIN);
        let mut epoch = self.within(3..=6);
        while epoch < self.calm {
            let turn = epoch + u64::from(self.script.protocol.kappa) - 1 + self.pick(&[0, 0, 1]);
            // A twin would show the first certificate to both sides, and its commit is no witness.
            if [epoch, turn].iter().any(|at| self.twins.contains(&self.leader(*at))) {
                epoch += 1;
                continue;
            }
            let leaders: Vec<_> = (epoch..=turn).map(|during| self.leader(during)).collect();
            let mut minority = self.shuffled();
            minority.retain(|id| !leaders.contains(id) && !self.twins.contains(id));
            let half = (u64::from(self.script.n) - self.twins.len() as u64).div_ceil(2);
            minority.truncate(self.within(half - half.div_ceil(4)..=half) as usize);
            let back = turn + self.within(1..=self.calm.div_ceil(2));
            epoch = self.rival_branch(minority, epoch, turn, back);
        }
    }

    /// Keeps `minority` apart from `from` to `back`. From `turn` the others are silenced, and that
    /// epoch's leader stays cut off until a rival could commit. Returns when all is over.
    fn rival_branch(&mut self, minority: Vec<u32>, from: u64, turn: u64, back: u64) -> u64 {
        let majority = (0..self.script.n).filter(|id| !minority.contains(id));
        let (Some(who), Some(mut apart)) =
            (Selector::from_ids(majority), Selector::from_ids(minority.iter().copied()))
        else {
            return back;
        };
        apart.terms.extend((!self.twins.is_empty()).then_some(Term::Twins));
        let groups = vec![apart, Term::Rest.into()];
        self.add(Partition::new(groups), from, back - from);
        self.add(Loss { who, to: Term::All.into(), rate: 1.0 }, turn, back - turn);
        let end = back + self.about_kappa() * self.pick(&[1, 3]) + 2;
        self.split(vec![self.leader(turn)], PLAIN, turn, end - turn);
        end + self.within(1..=4)
    }

    /// The epochs that a commit takes, give or take: a flaw may be one block either way.
    fn about_kappa(&mut self) -> u64 {
        u64::from(self.script.protocol.kappa) + self.within(0..=2)
    }
}
