//! Showing the checkers what correct replicas commit, restore and hold at the end.

use super::{Observer, Question, RunEvent, history, record};
use qscale_protocol::driver::NodeStatus;
use qscale_protocol::{BlockRef, Hash, Header, Height, LedgerBlock, NodeId, Round};

impl Observer {
    pub(super) fn on_commit(&mut self, node: NodeId, round: Round, header: &Header) {
        let block = header.block;
        let latency = round.since(block.epoch.first_round());
        record(&mut self.measures.latency, latency);
        self.epochs.logs[0].latencies.push(latency as u32);
        self.blocks.committed(&block, node);
        match self.history.commit(node, round, header, &self.nodes) {
            history::Outcome::Extends => {
                self.epochs.logs[0].stats.commits += 1;
                self.epochs.logs[0].stats.transactions += u64::from(header.transactions);
                self.transactions.unread.extend((header.transactions > 0).then_some(block.height));
                self.blocks.settle(&block);
                self.progress.last_growth = self.round.epoch();
                self.announce(RunEvent::Committed(*header));
            }
            history::Outcome::Agrees => {}
            history::Outcome::Conflicts { is_first } => {
                self.on_conflict(node, block.height, is_first)
            }
        }
        self.nodes[node.index()].committed = block;
        self.progress.last_commits[node.index()] = self.round.epoch();
    }

    /// Whether it committed a block that conflicts with another correct replica's. The side that
    /// committed first is no less in conflict than the other.
    pub fn is_in_conflict(&self, node: NodeId) -> bool {
        let mut sides = self.history.first_conflict().into_iter().flat_map(|first| &first.sides);
        self.nodes[node.index()].has_conflict || sides.any(|(_, who)| who.contains(node))
    }

    fn on_conflict(&mut self, node: NodeId, height: Height, is_first: bool) {
        self.nodes[node.index()].has_conflict = true;
        self.history.note_misled(self.history.kappa);
        if is_first {
            self.announce(RunEvent::Violation(height));
        }
    }

    /// The lowest committed height with unread transactions, and a replica that can serve it.
    pub(crate) fn unread_block(&self) -> Option<(Height, NodeId)> {
        let height = *self.transactions.unread.front()?;
        let mut holders = self.running_correct().filter(|(_, view)| !view.has_conflict);
        holders.find(|(_, view)| view.committed.height >= height).map(|(node, _)| (height, node))
    }

    pub(crate) fn read_block(&mut self, block: &LedgerBlock) {
        self.transactions.unread.pop_front();
        self.transactions.commit(block, Some(self.round));
    }

    /// Takes a block that a correct replica committed before this observer looked.
    pub(crate) fn restore_block(&mut self, node: NodeId, block: &LedgerBlock) {
        if block.block.height <= self.history.height() {
            return self.compare_restored(node, &block.block);
        }
        self.history.restore(&block.block);
        self.transactions.commit(block, None);
    }

    pub(crate) fn restore_node(&mut self, node: NodeId, status: &NodeStatus) {
        let view = &mut self.nodes[node.index()];
        let kept = [status.certified.height, status.committed.height];
        let had = [view.certified, view.committed.height];
        if view.role.is_none() && (kept[0] < had[0] || kept[1] < had[1]) {
            self.history.forgetful.get_or_insert((node, had, kept));
        }
        (view.certified, view.committed) = (status.certified.height, status.committed);
        view.has_conflict = false;
        view.tips.clear();
    }

    pub(crate) fn compare_restored(&mut self, node: NodeId, block: &BlockRef) {
        if self.nodes[node.index()].role.is_none()
            && let history::Outcome::Conflicts { is_first } =
                self.history.compare(node, block, self.round.epoch(), &self.nodes)
        {
            self.on_conflict(node, block.height, is_first);
        }
    }

    /// A wiped replica is faulty: it has no ledger, and owes no transaction.
    pub(crate) fn wipe(&mut self, node: NodeId) {
        let view = &mut self.nodes[node.index()];
        (view.certified, view.committed) = Default::default();
        self.transactions.release(node);
        self.liveness.note_wipe(node);
    }

    /// Takes a correct replica's answer about one of its ledgers.
    pub(crate) fn compare_reader(&mut self, question: &Question, block: Hash) {
        if self.readers.conflicts(question, block) {
            self.history.note_misled(question.kappa);
        }
    }

    pub(crate) fn note_misled(&mut self, kappa: u8) {
        self.history.note_misled(kappa);
    }

    /// Checks that in each list of tips, from the smallest κ up, each is on the chain of the last.
    pub(crate) fn check_nesting(&mut self, ledgers: &[(NodeId, Vec<BlockRef>)]) {
        let is_prefix = |pair: &[BlockRef]| {
            let (high, low) = (&pair[0], &pair[1]);
            let ancestor = self.blocks.ancestor(high, low.height, &self.history);
            low.height <= high.height
                && (low.height.0 == 0 || ancestor.is_none_or(|it| it == low.hash))
        };
        self.history.is_nested = ledgers.iter().all(|(_, tips)| tips.windows(2).all(is_prefix));
    }
}
