//! Asking replicas for what their reports leave out, on behalf of the checker.

use super::Director;
use crate::{Cluster, Halt};
use qscale_protocol::station::{Answer, Inspection, Query, Standing};
use qscale_protocol::{Height, LedgerBlock, NodeId, Placement};

/// Blocks asked for at a time when the checker reads a replica's ledger.
const LEDGER_PAGE: u32 = 256;

impl Director {
    /// Checks what started nodes restored. One may have committed more than was ever reported.
    pub(super) fn take_standings(
        &mut self,
        cluster: &mut dyn Cluster,
        standings: Vec<(NodeId, Standing)>,
    ) -> Result<(), Halt> {
        for (node, standing) in standings {
            while self.observer.is_running_and_correct(node)
                && self.observer.history().height() < standing.committed.height
            {
                let blocks = self.ledger_page(
                    cluster,
                    node,
                    self.observer.history().height().next(),
                    LEDGER_PAGE,
                )?;
                if blocks.is_empty() {
                    break;
                }
                blocks.iter().for_each(|block| self.observer.restore_block(block));
            }
            self.observer.restore_node(node, &standing);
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
        match cluster
            .ask(node, Query::Ledger { kappa: self.scenario.protocol.kappa, from, limit })?
        {
            Answer::Ledger { blocks, .. } => Ok(blocks),
            _ => Ok(Vec::new()),
        }
    }

    /// Compares the final ledgers for every κ, and looks for each transaction that is still owed.
    pub(super) fn last_checks(&mut self, cluster: &mut dyn Cluster) -> Result<(), Halt> {
        let kappa = self.scenario.protocol.kappa;
        let mut owed = self.observer.transactions().owed();
        let mut ledgers = Vec::new();
        for node in self.observer.running_correct().map(|(node, _)| node).collect::<Vec<_>>() {
            if let Answer::Inspect(Inspection { tips, .. }) = cluster.ask(node, Query::Inspect)? {
                ledgers.push(tips);
            }
            let Some(ids) = owed.remove(&node) else { continue };
            if let Answer::Locate(places) = cluster.ask(node, Query::Locate { kappa, ids })? {
                let lost = places.iter().filter(|place| **place == Placement::Unknown).count();
                self.observer.transactions_mut().count_lost(lost as u64);
            }
        }
        self.observer.compare_ledgers(&ledgers);
        Ok(())
    }
}
