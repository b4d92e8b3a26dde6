//! Writing checkpoints, and starting from one.
//!
//! A replica that plays holds more than its log would bring back. So a second one, the *shadow*,
//! restores each entry as it is written, and a checkpoint is the shadow's state. A restart from a
//! checkpoint therefore cannot differ from one that reads the whole log.

use super::archive::DiskArchive;
use super::checkpoint::Checkpoint;
use super::disk_map::DiskMap;
use super::log::{LogMark, Owner};
use super::segments::Cover;
use super::table::{Table, Writer, discard_if_damaged};
use super::trunk::Trunk;
use super::{Objects, StoreConfig};
use crate::{Error, Layout};
use qscale_protocol::crypto::{SecretKey, VerificationCache};
use qscale_protocol::{
    AcceptAll, Application, Entry, Executor, Hash, Height, NodeId, Replica, Round, Setup,
};
use std::fs::{self, File};
use std::rc::Rc;

/// A checkpoint is written once in so many epochs, or after this many blocks or transactions.
const EPOCHS: u64 = 200;
const BLOCKS: u64 = 1024;
const TRANSACTIONS: u64 = 128_000;
/// Transactions go from memory to a segment this many at a time.
const SEALED_TRANSACTIONS: u64 = 16_000;
/// A larger snapshot of an application is left out.
const MAX_APPLICATION_BYTES: usize = 256 << 20;

/// The shadow sees only what the replica has verified.
struct Verified;

impl VerificationCache for Verified {
    fn recall(&self, _: &Hash) -> Option<u8> {
        Some(0)
    }

    fn record(&self, _: &Hash, _: u8) {}
}

pub struct Checkpointer {
    layout: Layout,
    node: NodeId,
    owner: Owner,
    writer: Writer,
    archive: DiskArchive,
    /// `None` once it has failed to follow, as under a Byzantine behaviour or for a lost object.
    shadow: Option<(Replica, DiskArchive)>,
    /// The round and the height of the last checkpoint, and the transactions sealed since.
    last: (Round, Height),
    sealed: u64,
    /// The most that the checkpoint and its duties have taken, which is what they cost the disk.
    peak: u64,
}

/// What a replica and its checkpointer are made from.
pub struct Parts<'a> {
    pub layout: &'a Layout,
    pub config: &'a StoreConfig,
    pub objects: &'a Rc<Objects>,
    pub application: Rc<dyn Application>,
}

impl Parts<'_> {
    pub fn owner(&self) -> Owner {
        Owner { chain_id: self.config.genesis.chain_id(), id: self.config.id }
    }

    /// Starts from the checkpoint, if it is whole and of this very log. Returns where the log goes on.
    pub fn start(
        &self,
        log: &File,
        executor: &mut Executor,
    ) -> (Checkpointer, Replica, Option<LogMark>) {
        let (node, path) = (self.config.node, self.layout.checkpoint(self.config.node));
        let stored = Checkpoint::read(&path, self.owner()).ok().filter(|it| it.mark.is_in(log));
        if let Some((stored, (checkpointer, replica))) =
            stored.and_then(|it| self.restore(&it).map(|made| (it, made)))
        {
            stored.application.map(|snapshot| executor.restore(&snapshot));
            return (checkpointer, replica, Some(stored.mark));
        }
        // Whatever spoilt it is for the log to report. It must be gone before the log grows past it.
        let _ = self.objects.check();
        let _ = fs::remove_file(path);
        let _ = fs::remove_dir_all(self.layout.duties(node));
        let duties = DiskMap::empty(self.layout.duties(node));
        let trunk = Trunk::new(Cover::empty(self.owner().chain_id), duties);
        let (checkpointer, replica) = self.assemble(trunk, 1);
        (checkpointer, replica, None)
    }

    fn restore(&self, stored: &Checkpoint) -> Option<(Checkpointer, Replica)> {
        let mut trunk = stored.sealed_trunk(self.layout, self.config.node, Table::open_checked)?;
        for link in &stored.links {
            let read = (link.transactions > 0).then(|| self.objects.read(&link.proposal));
            match read.transpose().ok()? {
                Some(payload) => trunk.push(link, &payload.proposal()?.block.transactions),
                None => trunk.push(link, &[]),
            }
        }
        let (height, peak) = (trunk.top().height, trunk.stored_duties.size());
        let (mut checkpointer, replica) = self.assemble(trunk, stored.start.checked_add(1)?);
        let (shadow, archive) = checkpointer.shadow.take()?;
        checkpointer.shadow = Some((shadow.with_snapshot(&stored.replica)?, archive));
        (checkpointer.last, checkpointer.peak) = ((stored.round, height), peak);
        let replica = replica.with_snapshot(&stored.replica)?;
        (replica.certified().height == height).then_some((checkpointer, replica))
    }

    fn assemble(&self, trunk: Trunk, start: u64) -> (Checkpointer, Replica) {
        let StoreConfig { genesis, node, id, key, kappa, memo, fsync } = self.config;
        let replica = |archive: &DiskArchive, key: SecretKey, memo, application| {
            let (genesis, archive) = (genesis.clone(), Box::new(archive.clone()));
            Replica::new(Setup { genesis, id: *id, key, kappa: *kappa, archive, memo, application })
        };
        let own =
            DiskArchive::new(self.objects.clone(), Trunk { start: Some(start), ..trunk.clone() });
        let second = DiskArchive::new(self.objects.clone(), trunk);
        let shadow = replica(&second, key.clone(), Rc::new(Verified) as _, Rc::new(AcceptAll) as _);
        let replica = replica(&own, key.clone(), memo.clone(), self.application.clone());
        let checkpointer = Checkpointer {
            layout: self.layout.clone(),
            node: *node,
            owner: self.owner(),
            writer: Writer {
                draft: self.layout.scratch().join(format!("draft-{node}")),
                fsync: *fsync,
            },
            archive: own,
            shadow: Some((shadow, second)),
            last: Default::default(),
            sealed: 0,
            peak: 0,
        };
        (checkpointer, replica)
    }
}

impl Checkpointer {
    /// Takes each entry of the log, once the replica has. An entry that the shadow cannot follow
    /// ends the checkpoints and nothing else, since the log has it.
    pub fn follow(&mut self, entry: &Entry) {
        self.shadow.take_if(|(shadow, archive)| {
            let restored = shadow.restore(entry);
            archive.objects.check().is_err() || restored.is_err()
        });
    }

    /// Which of its periods a round is in. Replicas take turns, so that no round has them all write.
    fn period(&self, round: Round) -> u64 {
        round.epoch().0.saturating_sub(u64::from(self.node.0) % EPOCHS) / EPOCHS
    }

    /// Moves old blocks out of memory and writes a checkpoint, as far as either is due. `end` is that
    /// of the last entry, and the application must be level with the replica.
    pub fn maintain(
        &mut self,
        log: &File,
        end: u64,
        executor: &Executor,
        is_forced: bool,
    ) -> Result<(), Error> {
        let (top, backlog) = {
            let trunk = self.archive.trunk.borrow();
            (trunk.top(), trunk.backlog())
        };
        self.shadow.take_if(|(_, archive)| archive.trunk.borrow().top() != top);
        let round = self.shadow.as_ref().map_or(self.last.0, |(shadow, _)| shadow.round());
        let is_due = is_forced
            || self.period(round) > self.period(self.last.0)
            || top.height.since(self.last.1) >= BLOCKS
            || self.sealed + backlog >= TRANSACTIONS;
        if (is_due || backlog >= SEALED_TRANSACTIONS)
            && self.seal(is_forced).map_err(discard_if_damaged)?
        {
            self.sealed += backlog;
            if is_due {
                self.write(log, end, executor).map_err(discard_if_damaged)?;
                (self.last, self.sealed) = ((round, top.height), 0);
            }
        }
        Ok(())
    }

    /// Says whether it could be done now.
    fn seal(&mut self, is_thorough: bool) -> Result<bool, Error> {
        let (mut trunk, dir) = (self.archive.trunk.borrow_mut(), self.layout.index(self.node));
        let sealed = trunk.seal(&dir, self.owner.chain_id, &self.writer, is_thorough)?;
        let Some((cover, growth)) = sealed else { return Ok(false) };
        self.archive.objects.count_written(growth);
        if let Some((_, second)) = &self.shadow {
            second.trunk.borrow_mut().adopt(cover.clone());
        }
        trunk.adopt(cover);
        Ok(true)
    }

    fn write(&mut self, log: &File, end: u64, executor: &Executor) -> Result<(), Error> {
        let Some((shadow, second)) = &self.shadow else { return Ok(()) };
        let (mut trunk, mut second) = (self.archive.trunk.borrow_mut(), second.trunk.borrow_mut());
        trunk.store_duties(&self.writer)?;
        (second.stored_duties, second.duties) = (trunk.stored_duties.clone(), Default::default());
        let log_path = self.layout.log(self.node);
        let application = executor.snapshot().map_err(Error::application(&log_path))?;
        let checkpoint = Checkpoint {
            owner: self.owner,
            mark: LogMark::at(log, end).map_err(Error::file("read", &log_path))?,
            round: shadow.round(),
            start: trunk.start.unwrap_or_default(),
            sealed: trunk.sealed.end,
            links: trunk.rows.iter().map(|(link, _)| *link).collect(),
            duties: trunk.stored_duties.manifest(),
            replica: shadow.snapshot(),
            application: application.filter(|bytes| bytes.len() <= MAX_APPLICATION_BYTES),
        };
        let size = checkpoint.write(&self.layout.checkpoint(self.node), &self.writer.draft)?;
        trunk.stored_duties.sweep();
        let growth = (size + trunk.stored_duties.size()).saturating_sub(self.peak);
        self.peak += growth;
        self.archive.objects.count_written(growth);
        Ok(())
    }
}
