//! The rules of proposing, voting and certifying.

use super::Rules;
use crate::qscale::chronicle::Chronicle;
use crate::sentences::counted;
use crate::setting::block;
use qscale_protocol::driver::RoundReport;
use qscale_protocol::{Ballot, BlockRef, Epoch, Event, Header, NodeId, Phase};

impl Rules {
    pub(super) fn proposal(&mut self, node: NodeId, report: &RoundReport, header: &Header) {
        let (at, memory) = (header.block, &mut self.nodes[node.index()]);
        memory.outbox.proposed = Some(at.hash);
        let what = if std::mem::replace(&mut memory.proposed, at.epoch) == at.epoch {
            format!("signed a second proposal for epoch {}", at.epoch)
        } else if node != self.setting.leader(at.epoch) {
            format!("proposed {}, though it does not lead epoch {}", block(&at), at.epoch)
        } else if at.height <= report.certified {
            let lock = report.certified;
            format!("proposed {}, though it held a certified block at height {lock}", block(&at))
        } else {
            return;
        };
        self.broke(node, report.round.epoch(), &[at.hash], what);
    }

    pub(super) fn acceptance(
        &mut self,
        seen: &Chronicle,
        node: NodeId,
        epoch: Epoch,
        header: &Header,
    ) {
        let (at, memory) = (header.block, &mut self.nodes[node.index()]);
        memory.lock = memory.lock.max(at.height.previous());
        memory.held.retain(|held| held.epoch == epoch);
        memory.held.extend((at.epoch == epoch).then_some(at));
        let leader = self.setting.leader(at.epoch);
        let is_forged = seen.block(&at.hash).is_none()
            && seen.remembers(at.epoch)
            && self.setting.role(leader, epoch).is_none();
        let parent = seen.block(&header.parent);
        let what = if is_forged {
            format!("accepted {}, which its leader, {leader}, never signed", block(&at))
        } else if parent.is_some_and(|parent| parent.certified.is_none()) {
            format!("accepted {}, whose parent had no certificate", block(&at))
        } else {
            return;
        };
        self.broke(node, epoch, &[at.hash], what);
    }

    pub(super) fn certificate(
        &mut self,
        seen: &Chronicle,
        node: NodeId,
        now: Epoch,
        at: &BlockRef,
    ) {
        let voted = seen.block(&at.hash);
        let is_correct = |other| self.setting.role(other, now).is_none();
        let is_checked = voted.is_some_and(|voted| voted.knowers.iter().any(is_correct));
        if is_checked || self.traffic.is_backed(at) || !seen.remembers(at.epoch) {
            return;
        }
        let votes = voted.map_or(0, |voted| self.setting.ids(&voted.voters).len() as u32);
        let q = self.setting.q(at.epoch);
        if votes < q {
            let votes = counted(votes, "valid vote");
            let what = format!("took {} as certified with {votes}, and q is {q}", block(at));
            self.broke(node, now, &[at.hash], what);
        }
    }

    pub(super) fn tally(
        &mut self,
        seen: &Chronicle,
        node: NodeId,
        now: Epoch,
        at: &BlockRef,
        votes: u32,
    ) {
        let voters = seen.block(&at.hash).map(|voted| self.setting.ids(&voted.voters).len() as u32);
        if let Some(voters) = voters.filter(|voters| *voters < votes) {
            let (votes, voters) = (counted(votes, "vote"), counted(voters, "replica"));
            let what = format!("counted {votes} for {}, but {voters} cast a valid one", block(at));
            self.broke(node, now, &[at.hash], what);
        }
    }

    pub(super) fn ballot(
        &mut self,
        seen: &Chronicle,
        node: NodeId,
        report: &RoundReport,
        ballot: &Ballot,
    ) {
        let (epoch, memory) = (report.round.epoch(), &mut self.nodes[node.index()]);
        memory.held.retain(|held| held.epoch == epoch);
        let lock = memory.lock.max(report.certified);
        // What it accepted before a restart in this epoch, it holds without having said so again.
        let knows_all = memory.restarted != epoch;
        let voted = match ballot {
            Ballot::Voted(hash) => {
                Some((*hash, std::mem::replace(&mut memory.voted, (epoch, *hash))))
            }
            _ => None,
        };
        let chosen = voted.and_then(|(hash, _)| seen.block(&hash));
        let what = match (ballot, &memory.held[..], chosen) {
            (_, _, Some(chosen)) if voted.is_some_and(|(_, (last, _))| last == epoch) => {
                format!("voted a second time in one epoch, for {}", block(&chosen.at))
            }
            (_, _, Some(chosen)) if chosen.at.height <= lock => {
                format!("voted for {}, though it was locked at height {lock}", block(&chosen.at))
            }
            (_, _, Some(chosen)) if chosen.at.epoch != epoch => {
                format!("voted for {}, which is from epoch {}", block(&chosen.at), chosen.at.epoch)
            }
            (_, [_, _, ..], Some(chosen)) => {
                format!("voted for {}, though it held two blocks of that epoch", block(&chosen.at))
            }
            (_, [], Some(chosen)) if knows_all => {
                format!("voted for {}, which it had not accepted", block(&chosen.at))
            }
            (Ballot::Locked, [held], _) if held.height > lock => {
                format!("refused to vote for {}, though its lock was at height {lock}", block(held))
            }
            (Ballot::Locked, [held], _)
                if held.height <= memory.lock
                    && memory.outbox.gossiped.is_some_and(|it| it < memory.lock) =>
            {
                format!(
                    "did not pass on the certificate that locks it at height {}, though the leader \
                     had proposed beneath it",
                    memory.lock
                )
            }
            (Ballot::NoProposal | Ballot::MissingAncestors, [held], _) => {
                format!("did not vote for {}, though it had accepted it", block(held))
            }
            (Ballot::AlreadyVoted, ..) if memory.voted.0 != epoch => {
                "refused to vote as if it had voted in this epoch, which it had not".into()
            }
            _ => return,
        };
        let what = match memory.restarted {
            Epoch(0) => what,
            restarted => format!("{what}. It had restarted in epoch {restarted}"),
        };
        let held = memory.held.iter().map(|held| held.hash);
        let blocks: Vec<_> = voted.map_or_else(|| held.collect(), |(hash, _)| vec![hash]);
        self.broke(node, epoch, &blocks, what);
    }

    /// What a leader must have done by the end of its first round.
    pub(super) fn duties(&mut self, seen: &Chronicle, node: NodeId, report: &RoundReport) {
        let epoch = report.round.epoch();
        if report.round.phase() != Phase::Propose || node != self.setting.leader(epoch) {
            return;
        }
        if self.nodes[node.index()].proposed != epoch {
            return self.broke(node, epoch, &[], "was the leader, and proposed nothing".into());
        }
        let memory = &self.nodes[node.index()];
        if let Some(own) =
            memory.outbox.proposed.filter(|own| memory.held.iter().all(|it| it.hash != *own))
        {
            let why = report.rejected.last().map(|(reason, _)| format!(" as `{}`", reason.name()));
            let what = format!(
                "proposed block {}, and refused it itself{}",
                own.short(),
                why.unwrap_or_default()
            );
            self.broke(node, epoch, &[own], what);
        }
        for voted in seen.blocks_of(epoch.previous()).filter(|it| !it.knowers.contains(node)) {
            let mut senders = self.nodes[node.index()].votes_read.clone();
            senders.retain(|sender| voted.voters.contains(*sender));
            senders.dedup();
            let tallied = report.events.iter().find_map(|event| match event {
                Event::Tally(at, votes) if *at == voted.at => Some(*votes),
                _ => None,
            });
            let (votes, q) =
                (tallied.unwrap_or(0).max(senders.len() as u32), self.setting.q(voted.at.epoch));
            if votes >= q {
                let (votes, name) = (counted(votes, "valid vote"), block(&voted.at));
                let what = format!("had {votes} for {name}, and q is {q}, but made no certificate");
                self.broke(node, epoch, &[voted.at.hash], what);
            }
        }
    }
}
