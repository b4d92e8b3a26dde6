//! A replica's disk: its log of records, and the proposals and certificates that they name. All
//! else follows from those: a checkpoint, which spares a restart most of the log, and its tables.

mod archive;
mod checkpoint;
mod checkpointer;
mod comparison;
mod disk_map;
mod hashes;
mod log;
mod medium;
mod objects;
mod power_cut;
mod sealed;
mod segments;
mod table;
mod trunk;

#[allow(deprecated)]
pub use crate::compat::Tenant;
pub use crate::error::{LOG_FORMAT, LogError};
pub use checkpoint::last_round;
pub use comparison::{Comparison, Unusable, verify_table};
pub use log::{LogReader, Owner};
pub use objects::Objects;
pub use power_cut::{MemoryLog, cut_power};
#[doc(hidden)]
pub use {
    disk_map::{DiskMap, Manifest},
    sealed::Sealed,
};

use crate::{Error, Layout};
use checkpointer::{Checkpointer, Parts};
use log::LogWriter;
use medium::{FileMedium, Medium};
use qscale_protocol::crypto::{SecretKey, VerificationCache};
use qscale_protocol::{App, Entry, Executor, Genesis, NodeId, Replica, ReplicaId};
use std::fs::{self, File};
use std::{io::BufReader, path::PathBuf, rc::Rc, sync::Arc};

/// Whose store to open, and how.
pub struct StoreConfig {
    pub genesis: Arc<Genesis>,
    pub node: NodeId,
    pub id: ReplicaId,
    pub key: SecretKey,
    pub kappa: u8,
    /// The verification cache.
    pub memo: Rc<dyn VerificationCache>,
    pub fsync: bool,
}

pub struct Store {
    log: LogWriter<FileMedium>,
    path: PathBuf,
    /// The log's size, and whether it has grown since a checkpoint was last considered.
    end: u64,
    has_grown: bool,
    objects: Rc<Objects>,
    checkpointer: Checkpointer,
}

impl Store {
    /// Opens or creates a store and rebuilds its replica, calling `progress` after each entry.
    /// It reads the checkpoint and the log after it, or else the whole log. A torn tail is cut off;
    /// any other damage in what it reads of the log is an error.
    pub fn open(
        layout: &Layout,
        config: StoreConfig,
        progress: impl FnMut(),
    ) -> Result<(Self, Replica), Error> {
        let (store, replica, _) = Self::open_for(&App::default(), layout, config, progress)?;
        Ok((store, replica))
    }

    /// Also rebuilds the application's state, from its snapshot or else from the stored chain.
    pub fn open_for(
        app: &App,
        layout: &Layout,
        config: StoreConfig,
        mut progress: impl FnMut(),
    ) -> Result<(Self, Replica, Executor), Error> {
        let StoreConfig { node, kappa, fsync, .. } = config;
        for dir in [layout.node(node), layout.objects(node), layout.scratch()] {
            fs::create_dir_all(&dir).map_err(Error::file("create", &dir))?;
        }
        let objects = Objects::new(layout.objects(node), layout.scratch(), fsync);
        let objects = Rc::new(if layout.share { objects.with_shared_hashes() } else { objects });
        let mut executor = app.executor(node, kappa);
        let parts =
            Parts { layout, config: &config, objects: &objects, application: executor.validator() };
        let (path, mark, owner) = (layout.log(node), layout.flush_mark(node), parts.owner());
        let open_mark = || File::options().write(true).create(true).truncate(false).open(&mark);
        let flush_mark = fsync.then(open_mark).transpose().map_err(Error::file("open", &mark))?;

        let file = log::open_locked(&path)?;
        let in_log = |cause| Error::Log { path: path.clone(), cause };
        let mut reader = LogReader::new(BufReader::new(&file), owner).map_err(in_log)?;
        let (mut checkpointer, mut replica, covered) = parts.start(&file, &mut executor);
        if let Some(mark) = covered {
            reader.skip_to(&mark).map_err(Error::file("read", &path))?;
            executor.catch_up(&replica, &mut progress).map_err(Error::application(&path))?;
            objects.check()?;
        }
        while let Some(entry) = reader.next().transpose().map_err(in_log)? {
            let restored = replica.restore(&entry);
            executor.follow_restored(&replica).map_err(Error::application(&path))?;
            objects.check()?;
            progress();
            restored.map_err(|cause| Error::Restore { path: path.clone(), cause })?;
            checkpointer.follow(&entry);
            checkpointer.maintain(&file, reader.intact_bytes(), &executor, false)?;
        }
        let intact = reader.intact_bytes();
        let log = LogWriter::open((file, &path), intact, owner, fsync, flush_mark)?;
        let end = log.medium.size().map_err(Error::file("read", &path))?;
        Ok((Self { log, path, end, has_grown: false, objects, checkpointer }, replica, executor))
    }

    pub fn objects(&self) -> &Objects {
        &self.objects
    }

    /// Lets the application apply what the replica has committed.
    pub(crate) fn apply(&self, executor: &mut Executor, replica: &Replica) -> Result<(), Error> {
        executor.follow(replica).map_err(Error::application(&self.path))
    }

    /// Stores a round's records, and returns the disk taken since the last call. On an error,
    /// nothing from this round may leave the process.
    pub fn commit(&mut self, entry: &Entry) -> Result<u64, Error> {
        self.objects.check()?;
        let mut logged = 0;
        if !entry.records.is_empty() {
            logged = self.log.append(entry).map_err(Error::file("write", &self.path))?;
            (self.end, self.has_grown) = (self.end + logged, true);
            self.checkpointer.follow(entry);
        }
        Ok(logged + self.objects.take_written())
    }

    /// Moves old blocks and transactions out of memory, and writes a checkpoint when one is due.
    /// Call it between rounds, once the executor has followed the replica.
    pub fn maintain(&mut self, executor: &Executor) -> Result<(), Error> {
        match std::mem::take(&mut self.has_grown) {
            true => self.checkpointer.maintain(&self.log.medium.file, self.end, executor, false),
            false => Ok(()),
        }
    }

    /// The same with a checkpoint now, unless another replica is writing to their shared index.
    pub fn checkpoint(&mut self, executor: &Executor) -> Result<(), Error> {
        self.checkpointer.maintain(&self.log.medium.file, self.end, executor, true)
    }
}
