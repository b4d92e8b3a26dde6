//! Stored objects and verdicts on them, kept so that hundreds of replays do each piece of work once.

use qscale_node::Error;
use qscale_node::store::{Comparison, Objects};
use qscale_protocol::crypto::VerificationCache;
use qscale_protocol::{Archive, Hash, Height, Link, MemoryArchive, Payload, TrunkIndex};
use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::rc::Rc;

/// Beyond this, an object is read again for each replica. It holds 40,000 empty blocks.
const MAX_KEPT_BYTES: usize = 128 << 20;
/// What a decoded transaction costs beyond its bytes, and a decoded object too.
const OVERHEAD_BYTES: usize = 128;
/// Three per block, in some 150 MB. Beyond this, a block is verified again for each replica.
const MAX_VERDICTS: usize = 3 << 20;

/// One folder of objects, read-only.
pub struct BlockStore {
    dir: PathBuf,
    objects: Objects,
    kept: RefCell<HashMap<Hash, Payload>>,
    room: Cell<usize>,
    /// The first object that a replay could not have, and why.
    failure: RefCell<Option<(PathBuf, String)>>,
}

impl BlockStore {
    pub fn new(dir: PathBuf, is_shared: bool) -> Self {
        let (objects, room) = (
            Objects::new(dir.clone(), PathBuf::new(), false),
            MAX_KEPT_BYTES * usize::from(is_shared),
        );
        Self { dir, objects, kept: RefCell::default(), room: room.into(), failure: None.into() }
    }

    pub fn dir(&self) -> &Path {
        &self.dir
    }

    pub fn path(&self, id: &Hash) -> PathBuf {
        self.dir.join(id.to_string())
    }

    /// An object that has the hash that names it, or what is wrong with its file.
    pub fn read(&self, id: &Hash) -> Result<Payload, String> {
        if let Some(payload) = self.kept.borrow().get(id) {
            return Ok(payload.clone());
        }
        regular_size(&self.path(id))?;
        let payload = self.objects.read(id).map_err(|error| match error {
            Error::File { cause, .. } => format!("it cannot be read: {cause}"),
            _ => "its content does not have the hash that names it".into(),
        })?;
        let parts = 1 + payload.proposal().map_or(0, |proposal| proposal.block.transactions.len());
        if let Some(room) = self.room.get().checked_sub(payload.size() + parts * OVERHEAD_BYTES) {
            self.room.set(room);
            self.kept.borrow_mut().insert(*id, payload.clone());
        }
        Ok(payload)
    }

    pub fn take_failure(&self) -> Option<(PathBuf, String)> {
        self.failure.take()
    }
}

/// Asked before a file is opened, since opening a pipe would block.
pub fn regular_size(path: &Path) -> Result<u64, String> {
    match path.metadata() {
        Ok(metadata) if metadata.is_file() => Ok(metadata.len()),
        Ok(_) => Err("it is not a regular file".into()),
        Err(cause) if cause.kind() == std::io::ErrorKind::NotFound => Err("it is missing".into()),
        Err(cause) => Err(format!("it cannot be read: {cause}")),
    }
}

/// The archive of one replay.
pub struct StoreArchive {
    pub store: Rc<BlockStore>,
    pub links: MemoryArchive,
    pub checkpoint: Option<Rc<Comparison>>,
}

impl Archive for StoreArchive {
    /// A replay stores only what it has just read.
    fn put(&mut self, _: &Payload) {}

    fn get(&self, id: &Hash) -> Option<Payload> {
        let Self { store, .. } = self;
        let keep = |why| _ = store.failure.borrow_mut().get_or_insert((store.path(id), why));
        store.read(id).map_err(keep).ok()
    }

    fn set_links(&mut self, first: Height, links: &[Link]) {
        self.links.set_links(first, links);
    }

    fn link(&self, height: Height) -> Option<Link> {
        self.links.link(height)
    }

    fn index(&self) -> Box<dyn TrunkIndex> {
        self.checkpoint.as_ref().map_or_else(|| self.links.index(), |it| it.index())
    }
}

/// Keeps the verdicts on whole proposals and certificates, which are locked first, and none of
/// those on their many shares.
#[derive(Default)]
pub struct Verdicts(RefCell<HashMap<Hash, Option<u8>>>);

impl VerificationCache for Verdicts {
    fn recall(&self, key: &Hash) -> Option<u8> {
        *self.0.borrow().get(key)?
    }

    fn record(&self, key: &Hash, result: u8) {
        self.0.borrow_mut().entry(*key).and_modify(|verdict| *verdict = Some(result));
    }

    fn recall_or_claim(&self, key: &Hash) -> Option<u8> {
        if self.0.borrow().len() == MAX_VERDICTS {
            return self.recall(key);
        }
        *self.0.borrow_mut().entry(*key).or_default()
    }
}
