//! The transaction checker: none may be repeated, invented or lost.

use super::spilled::{IdSet, Stored};
use borsh::{BorshDeserialize, BorshSerialize};
use foldhash::HashMap;
use hdrhistogram::Histogram;
use qscale_node::store::DiskMap;
use qscale_protocol::{Hash, Height, LedgerBlock, NodeId, Round};
use qscale_report::{Load, Percentiles};
use std::collections::{BTreeMap, VecDeque};

struct Entry {
    offered: Round,
    /// The replica that acknowledged it last, unless its disk was wiped since.
    owner: Option<NodeId>,
    is_acknowledged: bool,
    /// Offers that were not refused. A replica may have stored any of them.
    chances: u32,
}

pub struct Transactions {
    waiting: HashMap<Hash, Entry>,
    /// None of these is waiting.
    pub(crate) committed: IdSet,
    /// Rounds from submission to the first correct replica's commit.
    latency: Histogram<u64>,
    counts: Load,
    /// Committed while this observer looked, which leaves out what a resumed run restored.
    seen_committing: u64,
    /// Committed heights whose transactions it has yet to see.
    pub(super) unread: VecDeque<Height>,
}

/// What a resume would otherwise learn from every block and every round's load.
#[derive(BorshSerialize, BorshDeserialize)]
pub(crate) struct TransactionsSnapshot {
    committed: u64,
    duplicates: u64,
    invented: u64,
    /// Each with the round in which it was offered.
    waiting: Vec<(Hash, Round)>,
}

impl Transactions {
    pub(super) fn new(latency: Histogram<u64>) -> Self {
        Self {
            waiting: HashMap::default(),
            committed: IdSet::default(),
            latency,
            counts: Load::default(),
            seen_committing: 0,
            unread: VecDeque::new(),
        }
    }

    /// Whether a replica has acknowledged or committed it.
    pub fn is_known(&self, id: &Hash) -> bool {
        self.committed.contains(id)
            || self.waiting.get(id).is_some_and(|entry| entry.is_acknowledged)
    }

    pub(super) fn has_seen_any(&self) -> bool {
        !self.waiting.is_empty() || self.counts.committed > 0
    }

    pub(crate) fn has_read_all(&self) -> bool {
        self.unread.is_empty()
    }

    pub(crate) fn snapshot(&self) -> TransactionsSnapshot {
        let Load { committed, duplicates, invented, .. } = self.counts;
        let waiting = self.waiting.iter().map(|(id, entry)| (*id, entry.offered)).collect();
        TransactionsSnapshot { committed, duplicates, invented, waiting }
    }

    /// For a checker that has seen nothing yet.
    pub(crate) fn restore(&mut self, snapshot: TransactionsSnapshot, ids: DiskMap) {
        let TransactionsSnapshot { committed, duplicates, invented, waiting } = snapshot;
        let submitted = committed.saturating_sub(invented);
        self.counts = Load { submitted, committed, duplicates, invented, ..Load::default() };
        waiting.into_iter().for_each(|(id, round)| self.wait_for(id, round));
        self.committed.stored = Some(Stored::new(ids));
    }

    /// The figures so far, over this many epochs.
    pub fn summary(&self, epochs: usize) -> Load {
        let Load { submitted, committed, invented, lost, .. } = self.counts;
        let at =
            |quantile| (!self.latency.is_empty()).then(|| self.latency.value_at_quantile(quantile));
        Load {
            pending: (submitted + invented).saturating_sub(committed + lost),
            per_epoch: self.seen_committing as f64 / epochs.max(1) as f64,
            latency_rounds: Percentiles { p50: at(0.5), p99: at(0.99) },
            ..self.counts
        }
    }

    /// How many were seen to commit, and the rounds that they all waited for that together.
    pub fn total_latency(&self) -> (u64, u64) {
        let count = self.latency.len();
        (count, (self.latency.mean() * count as f64).round() as u64)
    }

    /// They are about to be handed to replicas.
    pub(crate) fn offer(&mut self, ids: &[Hash], round: Round) {
        let committed = self.committed.among(ids.iter());
        let new = ids.iter().filter(|id| !committed.contains(&id.half()));
        new.for_each(|id| self.wait_for(*id, round));
    }

    fn wait_for(&mut self, id: Hash, round: Round) {
        let fresh = Entry { offered: round, owner: None, is_acknowledged: false, chances: 0 };
        let entry = self.waiting.entry(id).or_insert(fresh);
        entry.chances = entry.chances.saturating_add(1);
    }

    pub(crate) fn acknowledge(&mut self, id: &Hash, node: NodeId) {
        if let Some(entry) = self.waiting.get_mut(id) {
            self.counts.submitted +=
                u64::from(!std::mem::replace(&mut entry.is_acknowledged, true));
            entry.owner = Some(node);
        }
    }

    /// One that every replica refused is forgotten, or a long stall under load would fill memory.
    pub(crate) fn refuse(&mut self, id: &Hash) {
        self.counts.refused += 1;
        let Some(entry) = self.waiting.get_mut(id) else { return };
        entry.chances -= 1;
        if entry.chances == 0 {
            self.waiting.remove(id);
        }
    }

    /// A wiped replica is faulty, and owes nothing.
    pub(crate) fn release(&mut self, node: NodeId) {
        self.waiting.values_mut().for_each(|entry| _ = entry.owner.take_if(|owner| *owner == node));
    }

    /// A block joined the canonical history, in `round` if that is known.
    pub(super) fn commit(&mut self, block: &LedgerBlock, round: Option<Round>) {
        let proposal = block.proposal.proposal().into_iter();
        proposal
            .flat_map(|p| &p.block.transactions)
            .for_each(|tx| self.commit_one(*tx.id(), round));
    }

    /// Says whether it was ever submitted. It counts as committed only with a `round`.
    pub(super) fn commit_if_submitted(&mut self, id: &Hash, round: Option<Round>) -> bool {
        let is_submitted = self.waiting.contains_key(id) || self.committed.contains(id);
        match round {
            Some(_) if is_submitted => self.commit_one(*id, round),
            Some(_) => self.counts.invented += 1,
            None => {}
        }
        is_submitted
    }

    fn commit_one(&mut self, id: Hash, round: Option<Round>) {
        let entry = self.waiting.remove(&id);
        if entry.is_none() && self.committed.contains(&id) {
            self.counts.duplicates += 1;
            return;
        }
        self.committed.insert(&id);
        self.counts.committed += 1;
        self.seen_committing += u64::from(round.is_some());
        let Some(entry) = entry else {
            self.counts.invented += 1;
            return;
        };
        // Its replica may have died between storing it and saying so.
        self.counts.submitted += u64::from(!entry.is_acknowledged);
        if let Some(round) = round {
            super::record(&mut self.latency, round.since(entry.offered));
        }
    }

    /// Acknowledged and not committed, by the replica that must still hold each.
    pub fn owed(&self) -> BTreeMap<NodeId, Vec<Hash>> {
        let mut owed = BTreeMap::<_, Vec<_>>::new();
        for (id, entry) in &self.waiting {
            if let Some(owner) = entry.owner {
                owed.entry(owner).or_default().push(*id);
            }
        }
        owed
    }

    pub(crate) fn count_lost(&mut self, lost: u64) {
        self.counts.lost += lost;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn repeated_invented_and_owed_transactions_are_told_apart() {
        let mut checker = Transactions::new(crate::observer::histogram());
        let [once, twice, owed, invented] = [b"a", b"b", b"c", b"d"].map(|name| Hash::of(name));
        for id in [once, twice, owed] {
            checker.offer(&[id], Round(1));
            checker.acknowledge(&id, NodeId(3));
        }
        for id in [once, twice, twice, invented] {
            checker.commit_one(id, Some(Round(21)));
        }
        let Load { submitted, committed, duplicates, invented, pending, .. } = checker.summary(1);
        assert_eq!((submitted, committed, duplicates, invented, pending), (3, 3, 1, 1, 1));
        assert_eq!(checker.owed(), [(NodeId(3), vec![owed])].into());
    }

    #[test]
    fn a_refused_transaction_is_forgotten_unless_another_replica_may_have_it() {
        let mut checker = Transactions::new(crate::observer::histogram());
        let [refused, taken_elsewhere] = [b"a", b"b"].map(|name| Hash::of(name));
        for id in [refused, taken_elsewhere, taken_elsewhere] {
            checker.offer(&[id], Round(1));
        }
        checker.refuse(&refused);
        checker.refuse(&taken_elsewhere);
        assert_eq!(checker.waiting.keys().collect::<Vec<_>>(), [&taken_elsewhere]);
        checker.commit_one(taken_elsewhere, None);
        let Load { refused, committed, invented, .. } = checker.summary(1);
        assert_eq!((refused, committed, invented), (2, 1, 0));
    }
}
