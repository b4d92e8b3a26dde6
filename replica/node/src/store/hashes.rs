//! The hashes in the latest large proposals, so that of the replicas that share a store only the
//! first computes them. With full blocks they would be half of all the work.

use super::sealed::{Sealed, Signature};
use qscale_protocol::{Hash, Payload};
use std::io;
use std::path::{Path, PathBuf};

const SIGNATURE: Signature = (*b"QSCIDS", 1);
/// Hashing less than this takes no longer than reading a file.
const MIN_BYTES: usize = 16 << 10;
/// A proposal takes the place of an earlier one, which by then everyone has read.
const SLOTS: u8 = 8;

/// A proposal's id, the size and CRC-32 of its bytes, and the ids of its transactions.
type Record = ((Hash, usize, u32), Vec<Hash>);

/// A few files in this folder.
pub struct SharedHashes(pub PathBuf);

impl SharedHashes {
    fn path(&self, id: &Hash) -> PathBuf {
        self.0.join(format!("hashes-{}", id.0[0] % SLOTS))
    }

    pub fn record(&self, payload: &Payload, bytes: &[u8], draft: &Path) -> io::Result<()> {
        let Some(proposal) = payload.proposal().filter(|_| bytes.len() >= MIN_BYTES) else {
            return Ok(());
        };
        let ids = proposal.block.transactions.iter().map(|it| *it.id()).collect();
        let record: Record = ((*payload.id(), bytes.len(), crc32fast::hash(bytes)), ids);
        let path = self.path(payload.id());
        // To replace a file would make ext4 write it to the disk at once.
        let _ = std::fs::remove_file(&path);
        Sealed { path: &path, signature: SIGNATURE }.write(&record, draft).map(drop)
    }

    /// The ids of the transactions, if these are the bytes that were stored under `id`.
    pub fn recall(&self, id: &Hash, bytes: &[u8]) -> Option<Vec<Hash>> {
        let path = (bytes.len() >= MIN_BYTES).then(|| self.path(id))?;
        let (of, ids): Record = Sealed { path: &path, signature: SIGNATURE }.read().ok()?;
        (of == (*id, bytes.len(), crc32fast::hash(bytes))).then_some(ids)
    }
}
