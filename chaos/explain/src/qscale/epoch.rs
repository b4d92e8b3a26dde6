//! The story of one epoch.

use super::Teller;
use super::facts::{BlockFacts, EpochFacts, Hindrance, Stance};
use crate::sentences::{agree, counted, joined, replicas, sentence};
use crate::setting::block;
use crate::{Explanation, Step, Subject};
use qscale_chaos::NodeSet;
use qscale_protocol::Epoch;
use std::collections::BTreeMap;

/// Of blocks, faults and new tips, each.
const MAX_LISTED: usize = 4;

impl Teller<'_> {
    pub fn epoch(&self, epoch: Epoch) -> Option<Explanation> {
        let (facts, setting) = (self.seen.epochs.get(&epoch)?, self.setting);
        let lack = self.lack(epoch);
        let blocks: Vec<_> = self.seen.blocks_of(epoch).take(MAX_LISTED).collect();
        let mut steps = self.faults(facts);
        steps.extend(
            self.seen.blocks_of(epoch.previous()).take(MAX_LISTED).filter_map(|it| self.tally(it)),
        );
        steps.extend(blocks.iter().map(|facts| self.proposal(facts)));
        steps.extend(self.abstentions(facts));
        for (tip, who) in facts.commits.iter().rev().take(MAX_LISTED) {
            let ids = setting.ids(who);
            let text = sentence(&format!("{} committed up to {}", replicas(&ids), block(tip)));
            steps.push(Step::new(epoch, text).by(ids).on([tip.hash]));
        }
        let certified = blocks.iter().filter(|it| it.certified.is_some()).map(|it| block(&it.at));
        let certified: Vec<_> = certified.collect();
        let outcome = match &lack {
            Some(lack) if certified.is_empty() => {
                format!("It got no certificate, because {}", lack.why)
            }
            Some(lack) => sentence(&lack.why).trim_end_matches('.').into(),
            None if certified.is_empty() => "The run ends before its votes are counted".into(),
            None => format!(
                "Its {} {} certified",
                joined(&certified),
                agree(certified.len(), "was", "were")
            ),
        };
        let commits = match facts.commits.keys().next_back() {
            Some(tip) => format!("Correct replicas committed up to height {}", tip.height),
            None => "No correct replica committed in it".into(),
        };
        let summary =
            format!("Replica {} led epoch {epoch}. {outcome}. {commits}.", setting.leader(epoch));
        steps.extend(lack.map(|lack| lack.step));
        Some(Explanation::new(Subject::Epoch, summary, steps))
    }

    /// What the faults did to this epoch's messages, the busiest first.
    fn faults(&self, facts: &EpochFacts) -> Vec<Step> {
        let mut totals = BTreeMap::<_, (u64, NodeSet)>::new();
        for ((_, obstacle), hindered) in &facts.hindered {
            let (messages, to) = totals.entry(*obstacle).or_default();
            *messages += hindered.messages;
            to.extend(hindered.to.iter());
        }
        let mut totals: Vec<_> = totals.into_iter().collect();
        totals.retain(|(obstacle, _)| obstacle.effect != Hindrance::ReceiverDown);
        totals.sort_by_key(|(_, (messages, _))| std::cmp::Reverse(*messages));
        let step = |(obstacle, (messages, to)): (_, (u64, NodeSet))| {
            let (ids, messages) = (self.setting.ids(&to), counted(messages, "message"));
            let text = format!("{} {messages} to {}.", self.verb(obstacle), replicas(&ids));
            Step::new(facts.epoch, text).by(ids)
        };
        totals.into_iter().take(MAX_LISTED).map(step).collect()
    }

    /// What the next leader made of a block's votes.
    pub fn tally(&self, voted: &BlockFacts) -> Option<Step> {
        let (setting, (leader, votes)) = (self.setting, voted.tally?);
        let text = format!(
            "Leader {} held {}, of {} needed, for {} of epoch {}{}.",
            setting.node(leader),
            counted(votes, "vote"),
            setting.q(voted.at.epoch),
            block(&voted.at),
            voted.at.epoch,
            if voted.first_knowers.contains(leader) { ", and certified it" } else { "" },
        );
        Some(Step::new(voted.at.epoch.next(), text).by([setting.id(leader)]).on([voted.at.hash]))
    }

    fn proposal(&self, facts: &BlockFacts) -> Step {
        let setting = self.setting;
        let (voters, parent) = (setting.ids(&facts.voters), self.seen.parent(&facts.at));
        let text = format!(
            "Leader {} proposed {}{}, with {}. It reached {} in time, and {} voted for it.",
            setting.node(facts.proposer),
            block(&facts.at),
            parent.map(|parent| format!(" on {}", block(&parent))).unwrap_or_default(),
            counted(facts.transactions, "transaction"),
            replicas(&setting.ids(&facts.holders)),
            replicas(&voters),
        );
        Step::new(facts.at.epoch, text)
            .by(voters)
            .by([setting.id(facts.proposer)])
            .on([facts.at.hash])
    }

    /// A step for each reason not to vote.
    fn abstentions(&self, facts: &EpochFacts) -> Vec<Step> {
        let mut stances: Vec<_> = facts.positions.keys().map(|position| position.stance).collect();
        stances.dedup();
        stances.retain(|it| {
            *it != Stance::Voted && (!facts.blocks.is_empty() || matches!(it, Stance::Down(_)))
        });
        let step = |stance: Stance| {
            let ids = self.setting.ids(&facts.with_stance(|other| other == stance));
            let text = format!("{} {}", replicas(&ids), self.abstention(stance, ids.len()));
            Step::new(facts.epoch, sentence(&text)).by(ids)
        };
        stances.into_iter().rev().take(2 * MAX_LISTED).map(step).collect()
    }

    /// What so many replicas did at the vote, to follow their names.
    pub fn abstention(&self, stance: Stance, count: usize) -> String {
        let was = agree(count, "was", "were");
        match stance {
            Stance::Down(Some(fault)) => format!("{was} down ({})", self.setting.fault(fault)),
            Stance::Down(None) => format!("{was} down"),
            Stance::Mute => "sent no vote, being Byzantine".into(),
            Stance::NoProposal => "had no proposal when the vote began".into(),
            Stance::MissingAncestors => "had the proposal but not all its ancestors".into(),
            Stance::Locked => {
                "already held a certified block at the proposal's height or above".into()
            }
            Stance::TwoBlocks => {
                "saw two blocks signed for the epoch, and voted for neither".into()
            }
            Stance::CoinLost if self.setting.params.committee.is_some() => {
                format!("{} not on the committee", agree(count, "is", "are"))
            }
            Stance::CoinLost => "could have voted, but lost the vote coin".into(),
            Stance::Voted => "voted".into(),
        }
    }
}
