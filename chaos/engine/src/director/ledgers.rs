//! Asking replicas for what their reports leave out, on behalf of the checker.

use super::Director;
use crate::observer::Question;
use crate::{Cluster, Halt};
use qscale_protocol::driver::{Answer, Inspection, NodeStatus, Query};
use qscale_protocol::{BlockRef, Height, KAPPAS, LedgerBlock, NodeId, Placement};
use std::collections::BTreeMap;

/// Blocks asked for at a time when the checker reads a replica's ledger.
const LEDGER_PAGE: u32 = 256;

impl Director {
    /// Checks what started nodes restored. One may have committed more than was ever reported.
    pub(super) fn take_statuses(
        &mut self,
        cluster: &mut dyn Cluster,
        statuses: Vec<(NodeId, NodeStatus)>,
    ) -> Result<(), Halt> {
        for (node, status) in statuses {
            self.observer.restore_node(node, &status);
            if self.observer.is_running_and_correct(node) {
                self.check_restored_ledger(cluster, node, status.committed)?;
            }
            self.observer.compare_restored(node, &status.committed);
        }
        Ok(())
    }

    /// Shows the checker the part of a ledger that is new to it, or all if they disagree.
    fn check_restored_ledger(
        &mut self,
        cluster: &mut dyn Cluster,
        node: NodeId,
        tip: BlockRef,
    ) -> Result<(), Halt> {
        let history = self.observer.history();
        // Past a conflict the canonical history may join both sides, so agreeing there shows nothing.
        let conflict = history.first_conflict().map(|first| first.height);
        let last_shared = history.height().min(tip.height);
        let probe = conflict.filter(|height| *height < last_shared).unwrap_or(last_shared);
        let block = match probe {
            Height(0) => None,
            _ if probe == tip.height => Some(tip),
            _ => self.ledger_page(cluster, node, probe, 1)?.pop().map(|stored| stored.block),
        };
        let agrees = block.is_none_or(|block| history.hash_at(probe) == Some(block.hash));
        let mut next = if agrees { last_shared.next() } else { Height(1) };
        if let Some(block) = block.filter(|_| agrees) {
            self.observer.compare_restored(node, &block);
        }
        while next <= tip.height {
            let blocks = self.ledger_page(cluster, node, next, LEDGER_PAGE)?;
            let Some(last) = blocks.last() else { break };
            next = last.block.height.next();
            blocks.iter().for_each(|block| self.observer.restore_block(node, block));
        }
        Ok(())
    }

    /// Shows the checker the transactions of newly committed blocks.
    pub(super) fn read_committed_blocks(&mut self, cluster: &mut dyn Cluster) -> Result<(), Halt> {
        while let Some((height, holder)) = self.observer.unread_block() {
            let Some(block) = self.ledger_page(cluster, holder, height, 1)?.pop() else { break };
            self.observer.read_block(&block);
        }
        Ok(())
    }

    fn ledger_page(
        &self,
        cluster: &mut dyn Cluster,
        node: NodeId,
        from: Height,
        limit: u32,
    ) -> Result<Vec<LedgerBlock>, Halt> {
        ask_ledger(cluster, node, self.script.protocol.kappa, from, limit)
    }

    /// Finds out which way the ledgers of each κ went at the forks that they have just passed.
    pub(super) fn follow_readers(&mut self, cluster: &mut dyn Cluster) -> Result<(), Halt> {
        // The deepest first, since a conflict there settles all the others.
        for question in self.observer.readers.take_questions().iter().rev() {
            let Question { node, kappa, height } = *question;
            if self.observer.history().misled_kappa() < Some(kappa)
                && let Some(taken) = ask_ledger(cluster, node, kappa, height, 1)?.pop()
            {
                self.observer.compare_reader(question, taken.block.hash);
            }
        }
        Ok(())
    }

    /// Compares the running correct replicas' ledgers for every κ as they are now. It needs nothing
    /// that the observer saw, so it also covers what happened before a resume.
    pub(super) fn compare_ledgers(&mut self, cluster: &mut dyn Cluster) -> Result<(), Halt> {
        let running = self.observer.running_correct().map(|(node, _)| (node, Query::Inspect));
        let mut ledgers = Vec::new();
        for (node, answer) in cluster.ask_each(running.collect())? {
            if let Answer::Inspect(Inspection { tips, .. }) = answer {
                ledgers.push((node, tips));
            }
        }
        self.observer.check_nesting(&ledgers);
        for (place, kappa) in KAPPAS.enumerate().rev() {
            let tips = ledgers.iter().filter_map(|(node, tips)| Some((*tips.get(place)?, *node)));
            let mut tips: BTreeMap<_, _> = tips.filter(|(tip, _)| tip.height.0 > 0).collect();
            let Some((_, highest)) = tips.pop_last() else { continue };
            for tip in tips.keys() {
                let theirs = ask_ledger(cluster, highest, kappa, tip.height, 1)?.pop();
                if theirs.is_some_and(|theirs| theirs.block.hash != tip.hash) {
                    self.observer.note_misled(kappa);
                    return Ok(());
                }
            }
        }
        Ok(())
    }

    /// Compares the final ledgers, and looks for each transaction that is still owed.
    pub(super) fn last_checks(&mut self, cluster: &mut dyn Cluster) -> Result<(), Halt> {
        let kappa = self.script.protocol.kappa;
        let owed = self.observer.transactions().owed().into_iter();
        let owed = owed.filter(|(node, _)| self.observer.is_running_and_correct(*node));
        let queries = owed.map(|(node, ids)| (node, Query::Locate { kappa, ids }));
        for answer in cluster.ask_each(queries.collect())?.into_values() {
            if let Answer::Locate(places) = answer {
                let lost = places.iter().filter(|place| **place == Placement::Unknown).count();
                self.observer.transactions_mut().count_lost(lost as u64);
            }
        }
        self.compare_ledgers(cluster)
    }
}

pub(super) fn ask_ledger(
    cluster: &mut dyn Cluster,
    node: NodeId,
    kappa: u8,
    from: Height,
    limit: u32,
) -> Result<Vec<LedgerBlock>, Halt> {
    match cluster.ask(node, Query::Ledger { kappa, from, limit })? {
        Answer::Ledger { blocks, .. } => Ok(blocks),
        _ => Ok(Vec::new()),
    }
}
