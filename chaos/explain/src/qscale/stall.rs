//! The story of a stall: what each epoch lacked, with equal causes told once.

use super::Teller;
use super::chronicle::run_needed;
use super::facts::{EpochFacts, Stance};
use super::lack::{Cause, Lack};
use crate::sentences::{agree, counted, epochs, replicas, span};
use crate::setting::block;
use crate::stall::Stall;
use crate::{Explanation, Step, Subject};
use qscale_protocol::{Epoch, NodeId};
use std::ops::RangeInclusive;

/// The causes that get a step of their own.
const MAX_CAUSES: usize = 6;
/// Replicas that were catching up may commit for so many epochs after the chain has stopped.
pub const LEAD_IN: u64 = 64;

/// The first epoch with a cause, and all the epochs with it.
struct Group {
    first: Lack,
    epochs: Vec<Epoch>,
}

impl Teller<'_> {
    /// The longest stall of one replica, or of the chain, that reaches into these epochs.
    pub fn longest_stall(
        &self,
        of: Option<NodeId>,
        during: RangeInclusive<Epoch>,
    ) -> Option<Stall> {
        let is_stalled = |facts: &EpochFacts| match of {
            None => !facts.has_grown,
            Some(node) => {
                let is_down =
                    facts.position(node).is_some_and(|it| matches!(it.stance, Stance::Down(_)));
                !is_down && !facts.commits.values().any(|who| who.contains(node))
            }
        };
        let epochs: Vec<_> =
            self.seen.epochs.values().map(|it| (it.epoch, is_stalled(it))).collect();
        let runs = epochs.chunk_by(|a, b| a.1 == b.1).filter(|run| run[0].1);
        let spans = runs.map(|run| (run[0].0, run[run.len() - 1].0));
        let overlap = |(first, last): &(Epoch, Epoch)| {
            last.min(during.end()).next().since(*first.max(during.start()))
        };
        let (first, last) = spans.filter(|span| overlap(span) > 0).max_by_key(overlap)?;
        let facts = self.seen.epochs.get(&last)?;
        let height = of.and_then(|node| facts.position(node)).map(|it| it.committed);
        let alike = facts.positions.iter().filter(|(it, _)| {
            !matches!(it.stance, Stance::Down(_))
                && height.is_none_or(|height| it.committed == height)
        });
        let victims = alike.flat_map(|(_, who)| who.iter());
        Some(Stall {
            after: first.previous(),
            last,
            victims: victims.filter(|node| self.setting.role(*node, last).is_none()).collect(),
            is_over: self.seen.epochs.contains_key(&last.next()),
        })
    }

    pub fn stall(&self, stall: &Stall) -> Explanation {
        let window = || self.seen.epochs.range(stall.first()..=stall.last).map(|(_, facts)| facts);
        let grown: Vec<_> = window().filter(|it| it.has_grown).map(|it| it.epoch).collect();
        let half = stall.first().plus(stall.length() / 2);
        let is_left_behind = grown.iter().any(|epoch| *epoch >= half);
        let (groups, mut steps) = match stall.victims.iter().next().filter(|_| is_left_behind) {
            Some(victim) => {
                (group(window().filter_map(|it| self.victims_lack(it, victim))), vec![])
            }
            None => self.chain_causes(stall),
        };
        let ids = self.setting.ids(&stall.victims);
        let mut summary = stall.sentence(is_left_behind.then_some(&ids));
        if let Some(first) = groups.first() {
            summary +=
                &format!(" It began in epoch {}: {}.", first.first.step.epoch, first.first.why);
        }
        let commonest = groups.iter().enumerate().rev().max_by_key(|(_, it)| it.epochs.len());
        if let Some((1.., Group { first, epochs })) = commonest {
            let (count, epoch) = (counted(epochs.len() as u64, "epoch"), first.step.epoch);
            summary += &format!(
                " The commonest cause, in {count} from epoch {epoch}, was that {}.",
                first.why
            );
        }
        steps.splice(0..0, told(groups));
        if stall.is_over {
            steps.push(self.recovery(stall, ids));
        }
        let mut story = Explanation::new(Subject::Stall, summary, steps);
        if (window().count() as u64) < stall.length() {
            let examined = counted(window().count() as u64, "epoch");
            story
                .notes
                .push(format!("The stall is too long to keep whole; {examined} were examined."));
        }
        story
    }

    /// Why no replica committed: the causes, and what the certified blocks came to.
    fn chain_causes(&self, stall: &Stall) -> (Vec<Group>, Vec<Step>) {
        let before = self.seen.epochs.range(stall.after.minus(LEAD_IN)..=stall.after);
        let start = before.rev().find(|(_, facts)| facts.has_grown).map(|(epoch, _)| *epoch);
        let epochs = self.seen.epochs.range(start.unwrap_or(stall.after)..=stall.last);
        let epochs: Vec<_> = epochs.map(|(epoch, _)| *epoch).collect();
        let groups = group(epochs.iter().filter_map(|epoch| self.lack(*epoch)));

        let (kappa, rule) = (self.setting.kappa, self.setting.params.commit_rule);
        let needed = run_needed(kappa, rule);
        let blocks = epochs.iter().flat_map(|epoch| self.seen.blocks_of(*epoch));
        let certified = blocks.filter(|it| it.certified_by(stall.last.last_round()));
        let runs = certified.map(|it| self.seen.run_under(it.at, needed));
        let Some(longest) = runs.min_by_key(|run| std::cmp::Reverse(run.len())) else {
            return (groups, Vec::new());
        };
        let (last, first) = (longest[0], longest[longest.len() - 1]);
        let due = longest.get(usize::from(kappa) - 1).filter(|_| longest.len() == needed);
        let step = match due.map(|due| (due, self.seen.rivals(*due).next())) {
            Some((due, Some(rival))) => {
                let text = format!(
                    "Enough blocks were certified in a row to commit {}, but its rival {} was \
                     certified too, and the commit rule skips such a height.",
                    block(due),
                    rival.at.hash.short()
                );
                Step::new(last.epoch, text).on([due.hash, rival.at.hash])
            }
            Some((_, None)) => return (groups, Vec::new()),
            // The run that ends the stall says nothing about it.
            None if stall.is_over && last.epoch.plus(2) > stall.last => {
                return (groups, Vec::new());
            }
            None => {
                let text = format!(
                    "The longest run of certified blocks was {}, from {}. A commit needs {needed}.",
                    longest.len(),
                    span(first.epoch, last.epoch),
                );
                Step::new(last.epoch, text).on([last.hash])
            }
        };
        (groups, vec![step])
    }

    /// What one replica lacked in an epoch, while the others may have gone on.
    fn victims_lack(&self, facts: &EpochFacts, victim: NodeId) -> Option<Lack> {
        let (epoch, position) = (facts.epoch, facts.position(victim)?);
        let name = format!("replica {}", self.setting.node(victim));
        let lack = match position.stance {
            _ if facts.blocks.is_empty() => return self.lack(epoch),
            Stance::NoProposal => {
                let (fault, reason) = self.why_unreached(facts, &[victim].into_iter().collect());
                let why = format!("the proposal did not reach {name} in time{reason}");
                Lack::new(Cause::Unreached(fault), epoch, why, "")
            }
            Stance::MissingAncestors => {
                let why = format!("{name} had the proposal but not its ancestors");
                let is_first = self.seen.epochs.get(&epoch.previous()).is_none_or(|before| {
                    before.position(victim).is_none_or(|it| it.stance != position.stance)
                });
                let fetches = if is_first { self.fetches(victim, epoch) } else { String::new() };
                Lack::new(Cause::MissingAncestors, epoch, why, &fetches)
            }
            _ if facts.has_grown => {
                let why = format!(
                    "{name} held {}, certified, and its ledger stayed at height {}",
                    block(&position.lock),
                    position.committed
                );
                Lack::new(Cause::NoRun, epoch, why, "")
            }
            _ => return self.lack(epoch),
        };
        Some(lack.by([self.setting.id(victim)]))
    }

    fn recovery(&self, stall: &Stall, ids: Vec<u32>) -> Step {
        let epoch = stall.last.next();
        let facts = self.seen.epochs.get(&epoch).into_iter().flat_map(|facts| &facts.commits);
        let mut again =
            facts.filter(|(_, who)| who.iter().any(|node| stall.victims.contains(node)));
        let Some((tip, who)) = again.next_back() else {
            let were = agree(ids.len(), "was", "were");
            let text = format!("The count ends here: {} {were} no longer running.", replicas(&ids));
            return Step::new(epoch, text).by(ids);
        };
        let ids = self.setting.ids(who);
        let mut text = format!("The stall ended: {} committed {}.", replicas(&ids), block(tip));
        // The epochs that lacked nothing, and still brought no commit.
        let needed = run_needed(self.setting.kappa, self.setting.params.commit_rule);
        let anchors = needed as u64 - u64::from(self.setting.kappa);
        let first = tip.epoch.minus(anchors);
        if first > stall.after && first.plus(needed as u64) == epoch {
            let run = span(first, stall.last);
            text += &format!(" That took {needed} certified blocks in a row, from {run}.");
        }
        Step::new(epoch, text).by(ids).on([tip.hash])
    }
}

/// In the order in which the causes first appear.
fn group(lacks: impl Iterator<Item = Lack>) -> Vec<Group> {
    let mut groups: Vec<Group> = Vec::new();
    for lack in lacks {
        let epoch = Epoch(lack.step.epoch);
        match groups.iter_mut().rev().find(|group| group.first.cause == lack.cause) {
            Some(group) => group.epochs.push(epoch),
            None => groups.push(Group { first: lack, epochs: vec![epoch] }),
        }
    }
    groups
}

/// A step for the first cause and for each of the commonest, and one for all the others.
fn told(mut groups: Vec<Group>) -> Vec<Step> {
    if let Some(later) = groups.get_mut(1..) {
        later.sort_by_key(|group| std::cmp::Reverse(group.epochs.len()));
    }
    let others = groups.split_off(groups.len().min(MAX_CAUSES));
    let others: Vec<_> = others.into_iter().flat_map(|group| group.epochs).collect();
    let steps = groups.into_iter().map(|Group { first: Lack { mut step, .. }, epochs: all }| {
        if all.len() > 1 {
            step.text += &format!(" The same cause spoilt {}.", epochs(all[1..].iter().copied()));
        }
        step
    });
    let rest = others.iter().min().map(|first| {
        let list = epochs(others.iter().copied());
        Step::new(*first, format!("Rarer causes spoilt {list}; `--epoch` tells each."))
    });
    steps.chain(rest).collect()
}
