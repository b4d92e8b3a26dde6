//! A replica's disk: its log of records, and the proposals and certificates that they name.

mod archive;
mod log;
mod medium;
mod objects;
mod power_cut;

#[allow(deprecated)]
pub use crate::compat::Tenant;
pub use crate::error::{LOG_FORMAT, LogError};
pub use log::{LogReader, Owner};
pub use objects::Objects;
pub use power_cut::{MemoryLog, cut_power};

use crate::{Error, Layout};
use archive::DiskArchive;
use log::LogWriter;
use medium::FileMedium;
use qscale_protocol::crypto::{SecretKey, VerificationCache};
use qscale_protocol::{App, Entry, Executor, Genesis, NodeId, Replica, ReplicaId, Setup};
use std::fs::{self, File};
use std::{path::PathBuf, rc::Rc, sync::Arc};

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
    objects: Rc<Objects>,
}

impl Store {
    /// Opens or creates a store and rebuilds its replica, calling `progress` after each entry.
    /// A torn tail is cut off; any other damage is an error.
    pub fn open(
        layout: &Layout,
        config: StoreConfig,
        progress: impl FnMut(),
    ) -> Result<(Self, Replica), Error> {
        let (store, replica, _) = Self::open_for(&App::default(), layout, config, progress)?;
        Ok((store, replica))
    }

    /// Also rebuilds the application's state, from the stored chain.
    pub(crate) fn open_for(
        app: &App,
        layout: &Layout,
        config: StoreConfig,
        mut progress: impl FnMut(),
    ) -> Result<(Self, Replica, Executor), Error> {
        let StoreConfig { genesis, node, id, key, kappa, memo: cache, fsync } = config;
        for dir in [layout.node(node), layout.objects(node), layout.scratch()] {
            fs::create_dir_all(&dir).map_err(Error::file("create", &dir))?;
        }
        let objects = Rc::new(Objects::new(layout.objects(node), layout.scratch(), fsync));
        let archive = Box::new(DiskArchive::new(objects.clone(), layout.scratch()));
        let owner = Owner { chain_id: genesis.chain_id(), id };
        let mut executor = app.executor(node, kappa);
        let application = executor.validator();
        let mut replica =
            Replica::new(Setup { genesis, id, key, kappa, archive, memo: cache, application });
        let path = layout.log(node);
        let mark = layout.flush_mark(node);
        let open_mark = || File::options().write(true).create(true).truncate(false).open(&mark);
        let flush_mark = fsync.then(open_mark).transpose().map_err(Error::file("open", &mark))?;
        let log = LogWriter::open(&path, owner, fsync, flush_mark, |entry| {
            let restored = replica.restore(entry);
            executor.follow_restored(&replica).map_err(Error::application(&path))?;
            objects.check()?;
            progress();
            restored.map(drop).map_err(|cause| Error::Restore { path: path.clone(), cause })
        })?;
        Ok((Self { log, path, objects }, replica, executor))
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
        let logged = if entry.records.is_empty() { Ok(0) } else { self.log.append(entry) };
        Ok(logged.map_err(Error::file("write", &self.path))? + self.objects.take_written())
    }
}
