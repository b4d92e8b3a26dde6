//! The story of one replica in one epoch.

use super::Teller;
use super::chronicle::run_needed;
use super::facts::{BlockFacts, Cargo, EpochFacts, Position, Stance};
use crate::mail::Mail;
use crate::sentences::{counted, replicas, sentence, span};
use crate::setting::block;
use crate::{Explanation, Step, Subject};
use qscale_protocol::{BlockRef, Epoch, NodeId, ReplicaId};

impl Teller<'_> {
    /// `mail` has what each copy of the replica was sent in that epoch.
    pub fn replica(&self, epoch: Epoch, id: ReplicaId, mail: &Mail) -> Option<Explanation> {
        let (facts, setting) = (self.seen.epochs.get(&epoch)?, self.setting);
        let (mut summary, mut steps) = (Vec::new(), Vec::new());
        for node in setting.copies(id) {
            let position = facts.position(node)?;
            let name = format!("replica {}", setting.node(node));
            let vote = self.vote(facts, node, position);
            summary.push(format!("In epoch {epoch}, {name} {}", vote.text));
            if !matches!(position.stance, Stance::Down(_)) {
                steps.push(self.held_before(epoch, node));
            }
            steps.extend(mail.steps(setting, node));
            steps.extend(self.led(facts, node));
            steps.push(Step { text: format!("It {}", vote.text), ..vote });
            if !matches!(position.stance, Stance::Down(_)) {
                steps.extend(self.fetched(facts, node));
                steps.push(self.ledger(facts, node, position));
            }
        }
        let steps = steps.into_iter().map(|step| step.by([id.0])).collect();
        Some(Explanation::new(Subject::Replica, summary.join(" "), steps))
    }

    fn held_before(&self, epoch: Epoch, node: NodeId) -> Step {
        let setting = self.setting;
        let role =
            setting.role(node, epoch).map(|role| format!(" is {}. It", setting.byzantine(role)));
        let name = format!("Replica {}{}", setting.node(node), role.unwrap_or_default());
        match self.seen.epochs.get(&epoch.previous()).and_then(|before| before.position(node)) {
            Some(Position { stance: Stance::Down(_), .. }) => {
                Step::new(epoch, format!("{name} was down before this epoch."))
            }
            Some(Position { lock, committed, .. }) => {
                let lock_name = block(&lock);
                let text = format!(
                    "{name} began locked on {lock_name}, with a ledger of height {committed}."
                );
                Step::new(epoch, text).on([lock.hash])
            }
            None => Step::new(epoch, format!("{name} began at genesis.")),
        }
    }

    fn led(&self, facts: &EpochFacts, node: NodeId) -> Vec<Step> {
        let before = self.seen.blocks_of(facts.epoch.previous());
        let tallies = before.filter(|it| it.tally.is_some_and(|(leader, _)| leader == node));
        let own =
            self.seen.blocks_of(facts.epoch).filter(|it| it.proposer == node).take(2).map(|it| {
                let reached = replicas(&self.setting.ids(&it.holders));
                let text = format!(
                    "As leader it proposed {}, which reached {reached} in time.",
                    block(&it.at)
                );
                Step::new(facts.epoch, text).on([it.at.hash])
            });
        tallies.take(2).filter_map(|it| self.tally(it)).chain(own).collect()
    }

    /// Its text follows the replica's name.
    fn vote(&self, facts: &EpochFacts, node: NodeId, position: Position) -> Step {
        let (epoch, lock) = (facts.epoch, block(&position.lock));
        let blocks = || self.seen.blocks_of(epoch);
        let held: Vec<_> = blocks().filter(|it| it.holders.contains(node)).take(2).collect();
        let voted = blocks().find(|it| it.voters.contains(node));
        let plainly = self.abstention(position.stance, 1);
        let text = match (position.stance, voted.or(held.first().copied())) {
            (Stance::Voted, Some(chosen)) => self.why_voted(facts, node, chosen, position.lock),
            (Stance::Locked, Some(held)) => format!(
                "did not vote for {}: it was locked on {lock}, and a block must be higher.",
                block(&held.at)
            ),
            (Stance::CoinLost, Some(held)) => {
                format!("held {}, above its lock on {lock}. It {plainly}.", block(&held.at))
            }
            (Stance::NoProposal, _) if facts.blocks.is_empty() => {
                let why = self.lack(epoch).map(|lack| lack.why).unwrap_or_default();
                format!("did not vote, because {why}.")
            }
            (Stance::NoProposal, _) => {
                let (_, reason) = self.why_unreached(facts, &[node].into_iter().collect());
                format!("did not vote, because the proposal did not reach it in time{reason}.")
            }
            (Stance::MissingAncestors, _) => format!("did not vote, because it {plainly}."),
            _ => format!("{plainly}."),
        };
        Step::new(epoch, text).on(held.iter().map(|it| it.at.hash))
    }

    fn why_voted(
        &self,
        facts: &EpochFacts,
        node: NodeId,
        chosen: &BlockFacts,
        lock: BlockRef,
    ) -> String {
        let rule = match chosen.at.height > lock.height {
            true => format!(": it is above its lock on {}", block(&lock)),
            false => format!(", in spite of its lock on {}", block(&lock)),
        };
        let entitled = match self.setting.params.committee {
            Some(_) => "it is on the committee",
            None => "its coin won",
        };
        let hindered = facts.worst(Cargo::Vote, |it| usize::from(it.from.contains(node)));
        let fate = hindered.map(|obstacle| format!(", but {} it", self.verb(obstacle)));
        format!(
            "voted for {}{rule}, and {entitled}. The vote was for the next leader, {}{}.",
            block(&chosen.at),
            self.setting.leader(facts.epoch.next()),
            fate.unwrap_or_default()
        )
    }

    fn fetched(&self, facts: &EpochFacts, node: NodeId) -> Option<Step> {
        let asked = facts.fetches.iter().filter(|(asker, _)| *asker == node);
        let peers = self.setting.ids(&asked.map(|(_, peer)| *peer).collect());
        let text = format!("It asked {} for blocks that it lacked.", replicas(&peers));
        (!peers.is_empty()).then(|| Step::new(facts.epoch, text).by(peers))
    }

    /// Why it committed, or why not.
    fn ledger(&self, facts: &EpochFacts, node: NodeId, position: Position) -> Step {
        let (setting, epoch, lock) = (self.setting, facts.epoch, position.lock);
        if let Some((tip, _)) = facts.commits.iter().rfind(|(_, who)| who.contains(node)) {
            let run =
                self.seen.run_over(*tip, setting.kappa.into(), |it| it.knowers.contains(node));
            let text = format!(
                "It committed up to {}, which begins {} from {} (κ={}).",
                block(tip),
                counted(run.len() as u64, "certified block"),
                span(tip.epoch, run.last().unwrap_or(tip).epoch),
                setting.kappa
            );
            return Step::new(epoch, text).on(run.iter().map(|it| it.hash));
        }
        let needed = run_needed(setting.kappa, setting.params.commit_rule);
        let run = self.seen.run_under(lock, needed);
        let due = run.get(usize::from(setting.kappa) - 1).filter(|_| run.len() == needed);
        let why = match due
            .map(|due| (due, self.seen.rivals(*due).find(|it| it.knowers.contains(node))))
        {
            _ if setting.role(node, epoch).is_some() => "no checker reads it".into(),
            None => format!(
                "its lock, {}, ends a run of {} from consecutive epochs, and a commit needs {needed}",
                block(&lock),
                counted(run.len() as u64, "block"),
            ),
            Some((due, _)) if due.height <= position.committed => {
                format!("it learned of no certified block above {}", block(&lock))
            }
            Some((due, Some(rival))) => {
                format!(
                    "it knew that {} has a certified rival, {}",
                    block(due),
                    rival.at.hash.short()
                )
            }
            Some((due, None)) => {
                format!("it did not commit {}, which its lock calls for", block(due))
            }
        };
        let text = format!("its ledger ended the epoch at height {}: {why}", position.committed);
        Step::new(epoch, sentence(&text)).on([lock.hash])
    }
}
