//! The commit rule, and what a ledger and a pool must keep across a restart.

use super::Rules;
use crate::Replay;
use crate::qscale::chronicle::{Chronicle, run_needed};
use crate::qscale::facts::{Commit, EpochFacts};
use crate::sentences::counted;
use crate::setting::block;
use qscale_protocol::driver::{Answer, Query};
use qscale_protocol::{CommitRule, Epoch, Header, Height, NodeId, Placement};

impl Rules {
    pub fn commit(&mut self, seen: &Chronicle, commit: &Commit, headers: &[Header]) {
        let (&Commit { node, round, tip, ref run }, setting) = (commit, &self.setting);
        let memory = &mut self.nodes[node.index()];
        let last = std::mem::replace(&mut memory.committed, tip);
        let extends = |first: &Header| {
            first.block.height == last.height.next()
                && (last.height == Height(0) || first.parent == last.hash)
        };
        let anchor =
            seen.parent(&tip).filter(|_| setting.params.commit_rule == CommitRule::Anchored);
        let rival = seen.rivals(tip).find(|it| it.knowers.contains(node) && !memory.was_erased);
        let why = if !headers.first().is_some_and(extends) && !memory.was_erased {
            format!("which does not extend its ledger of height {}", last.height)
        } else if run.len() < setting.kappa.into() && seen.remembers(tip.epoch) {
            let run = counted(run.len() as u64, "certified block");
            format!("though it knew only {run} in a row from there, and κ is {}", setting.kappa)
        } else if let Some(parent) = anchor.filter(|parent| parent.epoch.next() != tip.epoch) {
            let (own, parents) = (tip.epoch, parent.epoch);
            format!("which has no anchor: it is from epoch {own}, and its parent from {parents}")
        } else if let Some(rival) = rival {
            format!("though it knew a certificate for its rival {}", rival.at.hash.short())
        } else {
            return;
        };
        self.broke(node, round.epoch(), &[tip.hash], format!("committed {}, {why}", block(&tip)));
    }

    /// Checks a node that has restarted from its disk in this epoch.
    pub(super) fn restored(&mut self, node: NodeId, epoch: Epoch, replay: &mut Replay) {
        let now = replay.director().observer().nodes()[node.index()].committed;
        let before = std::mem::replace(&mut self.nodes[node.index()].committed, now);
        if now.height < before.height {
            let what = format!(
                "restarted from its disk with a ledger of height {}, though it had committed \
                 height {}",
                now.height, before.height
            );
            self.broke(node, epoch, &[before.hash], what);
        }
        let owed = replay.director().observer().transactions().owed().remove(&node);
        let query = owed.map(|ids| Query::Locate { kappa: self.setting.kappa, ids });
        if let Some(Answer::Locate(places)) = query.and_then(|query| replay.ask(node, query)) {
            let lost = places.iter().filter(|place| **place == Placement::Unknown).count() as u64;
            if lost > 0 {
                let lost = counted(lost, "transaction");
                let what =
                    format!("restarted from its disk without {lost} that it had acknowledged");
                self.broke(node, epoch, &[], what);
            }
        }
    }

    pub fn end_epoch(
        &mut self,
        seen: &Chronicle,
        facts: &EpochFacts,
        replay: &Replay,
        is_correct: &[bool],
    ) {
        if self.is_forked || self.first.is_some() {
            return;
        }
        let kappa = self.setting.kappa;
        let needed = run_needed(kappa, self.setting.params.commit_rule);
        for (position, who) in &facts.positions {
            let run = seen.run_under(position.lock, needed);
            let Some(due) = run.get(usize::from(kappa) - 1).filter(|_| run.len() == needed) else {
                continue;
            };
            if due.height > position.committed
                && seen.rivals(*due).next().is_none()
                && let Some(node) = who.iter().find(|node| is_correct[node.index()])
            {
                let what = format!(
                    "did not commit {}, though it held {needed} certified blocks in a row up to \
                     height {}, and no rival",
                    block(due),
                    position.lock.height
                );
                self.broke(node, facts.epoch, &[due.hash], what);
            }
        }
        self.transactions(seen, facts, replay);
    }

    fn transactions(&mut self, seen: &Chronicle, facts: &EpochFacts, replay: &Replay) {
        let tips = facts.commits.keys().filter_map(|tip| seen.block(&tip.hash));
        let Some(loaded) = tips.rev().find(|tip| tip.transactions > 0) else { return };
        let load = replay.director().observer().transactions().summary(1);
        let wrong = match (load.duplicates, load.invented) {
            (0, 0) => return,
            (0, _) => "that nobody submitted",
            _ => "that its ledger held already",
        };
        if let Some(commit) = &loaded.commit {
            let what =
                format!("committed a transaction {wrong}, in {} or below", block(&loaded.at));
            self.broke(commit.node, facts.epoch, &[loaded.at.hash], what);
        }
    }
}
