//! Keeping the observer's memory flat, with a checkpoint that spares a resume most of the chain.

use super::Director;
use super::ledgers::ask_ledger;
use crate::observer::spilled::{EarlierEpochs, Hashes, Stored};
use crate::observer::{Observer, TransactionsSnapshot};
use crate::{Cluster, Halt};
use borsh::{BorshDeserialize, BorshSerialize};
use qscale_node::store::{DiskMap, Manifest, Sealed};
use qscale_protocol::driver::NodeStatus;
use qscale_protocol::{Height, NodeId, Round};
use std::path::{Path, PathBuf};
use std::{fs, io};

const SIGNATURE: ([u8; 6], u16) = (*b"QSCOBS", 1);
/// The observer spills after this many epochs, or with this many new committed transactions.
const EPOCHS: u64 = 200;
const TRANSACTIONS: usize = 24_000;

pub(super) struct Storage {
    dir: PathBuf,
    draft: PathBuf,
    earlier: Option<EarlierEpochs>,
    last_spill: Round,
}

/// What the checks need of the rounds up to `round`, in which nothing was violated.
#[derive(BorshSerialize, BorshDeserialize)]
struct Checkpoint {
    round: Round,
    height: Height,
    history: Manifest,
    committed: Manifest,
    transactions: TransactionsSnapshot,
}

impl Storage {
    fn checkpoint(&self) -> PathBuf {
        self.dir.join("checkpoint")
    }

    fn maps(&self) -> [PathBuf; 2] {
        ["history", "committed"].map(|name| self.dir.join(name))
    }

    fn write_checkpoint(&self, observer: &Observer, round: Round) -> io::Result<()> {
        let [Some(history), Some(committed)] = observer.stored() else { return Ok(()) };
        let path = self.checkpoint();
        // Past a conflict the history may join both sides, and a resume must read them again.
        if observer.history().violations() > 0 {
            let _ = fs::remove_file(&path);
        } else {
            let checkpoint = Checkpoint {
                round,
                height: observer.history().height(),
                history: history.map.manifest(),
                committed: committed.map.manifest(),
                transactions: observer.transactions().snapshot(),
            };
            fs::create_dir_all(&self.dir)?;
            Sealed { path: &path, signature: SIGNATURE }.write(&checkpoint, &self.draft)?;
        }
        [history, committed].iter().for_each(|stored| stored.map.sweep());
        Ok(())
    }
}

impl Director {
    /// Lets [`spill`](Self::spill) move what grows with the run into `dir`, a folder of its own that
    /// a resume may find again. Call it before the first round and before `resume`.
    /// [`Observer::timeline`] then has only the latest epochs, until the run is judged.
    pub fn keep_on_disk(&mut self, dir: PathBuf, scratch: &Path) -> io::Result<()> {
        let (draft, earlier) = (scratch.join("draft-observer"), EarlierEpochs::new(scratch)?);
        let storage = Storage { dir, draft, earlier: Some(earlier), last_spill: Round(0) };
        let [history, committed] = storage.maps().map(DiskMap::empty);
        self.observer.history_mut().canonical = Hashes::on_disk(history, Height(0));
        self.observer.transactions_mut().committed.stored = Some(Stored::new(committed));
        self.storage = Some(storage);
        Ok(())
    }

    /// Call it after each round. After an error the checks cannot be trusted, and the run must end.
    pub fn spill(&mut self) -> io::Result<()> {
        let is_between_epochs = self.is_between_epochs();
        let (Some(storage), observer) = (&mut self.storage, &mut self.observer) else {
            return Ok(());
        };
        if let Err(cause) = observer.stored().iter().flatten().try_for_each(|it| it.check()) {
            let _ = fs::remove_file(storage.checkpoint());
            return Err(cause);
        }
        let period = |round: Round| round.epoch().0 / EPOCHS;
        let is_due = period(self.round) > period(storage.last_spill)
            || observer.transactions().committed.in_memory() >= TRANSACTIONS;
        if !(is_due && is_between_epochs) {
            return Ok(());
        }
        storage.last_spill = self.round;
        let (draft, fsync) = (&storage.draft, self.script.host.fsync);
        storage
            .earlier
            .iter_mut()
            .try_for_each(|it| it.take_from(&mut observer.epochs.timeline))?;
        observer.history_mut().canonical.spill(draft, fsync)?;
        observer.transactions_mut().committed.spill(draft, fsync)?;
        match observer.transactions().has_read_all() || observer.history().violations() > 0 {
            true => storage.write_checkpoint(observer, self.round),
            false => Ok(()),
        }
    }

    /// The disk that `spill` has filled.
    pub fn spilled_bytes(&self) -> u64 {
        let earlier = self.storage.iter().flat_map(|storage| &storage.earlier).map(|it| it.bytes);
        self.observer.stored().iter().flatten().map(|it| it.map.size()).chain(earlier).sum()
    }

    /// Makes the timeline whole again.
    pub(super) fn recall_timeline(&mut self) -> io::Result<()> {
        let earlier = self.storage.as_mut().and_then(|storage| storage.earlier.take());
        earlier.map_or(Ok(()), |earlier| earlier.return_to(&mut self.observer.epochs.timeline))
    }

    /// Starts a resumed observer from its checkpoint, if that is whole and its history is in a
    /// correct replica's ledger. Returns the last round that it covers.
    pub(super) fn restore_observer(
        &mut self,
        cluster: &mut dyn Cluster,
        statuses: &[(NodeId, NodeStatus)],
    ) -> Result<Round, Halt> {
        let Some(storage) = &mut self.storage else { return Ok(Round(0)) };
        storage.last_spill = self.round;
        let read = || {
            let sealed = Sealed { path: &storage.checkpoint(), signature: SIGNATURE };
            let stored = sealed.read::<Checkpoint>().ok().filter(|it| it.round <= self.round)?;
            let [history, committed] = storage.maps();
            let history =
                Hashes::on_disk(DiskMap::open(history, &stored.history).ok()?, stored.height);
            let committed = DiskMap::open(committed, &stored.committed).ok()?;
            let is_correct = |node: &NodeId| self.observer.nodes()[node.index()].role.is_none();
            let mut holders = statuses.iter().filter(|(node, _)| is_correct(node));
            let (holder, _) = holders.find(|(_, it)| it.committed.height >= stored.height)?;
            Some((stored, history, committed, *holder))
        };
        if let Some((stored, history, committed, holder)) = read() {
            let block =
                ask_ledger(cluster, holder, self.script.protocol.kappa, stored.height, 1)?.pop();
            if block.is_some_and(|it| history.get(stored.height) == Some(it.block.hash)) {
                self.observer.history_mut().canonical = history;
                self.observer.transactions_mut().restore(stored.transactions, committed);
                return Ok(stored.round);
            }
        }
        let _ = fs::remove_dir_all(&storage.dir);
        Ok(Round(0))
    }
}
