//! The file that stands for a replica's log up to some entry.

use super::disk_map::{DiskMap, Manifest};
use super::log::{LogMark, LogReader, Owner};
use super::sealed::{Sealed, Signature, open_regular};
use super::segments::{Prefix, Segments};
use super::table::Table;
use super::trunk::Trunk;
use crate::{Error, Layout};
use borsh::{BorshDeserialize, BorshSerialize};
use qscale_protocol::{Link, NodeId, Round};
use std::io::{self, BufReader};
use std::path::{Path, PathBuf};

const SIGNATURE: Signature = (*b"QSCCKP", 1);
/// A merge by another replica may delete a segment between listing the folder and opening it.
const LISTINGS: usize = 3;

#[derive(BorshSerialize, BorshDeserialize)]
pub struct Checkpoint {
    pub owner: Owner,
    /// The end of the last entry that it covers, and that entry's round.
    pub mark: LogMark,
    pub round: Round,
    /// The number of the start that wrote it.
    pub start: u64,
    /// The trunk: the part that is in segments, and the rest.
    pub sealed: Prefix,
    pub links: Vec<Link>,
    pub duties: Manifest,
    pub replica: Vec<u8>,
    pub application: Option<Vec<u8>>,
}

impl Checkpoint {
    pub fn read(path: &Path, owner: Owner) -> io::Result<Self> {
        let checkpoint: Self = Sealed { path, signature: SIGNATURE }.read()?;
        match checkpoint.owner == owner {
            true => Ok(checkpoint),
            false => Err(io::Error::other("it belongs to another replica or another chain")),
        }
    }

    /// Returns its size. It is not flushed: one that a power cut spoils is only not used.
    pub fn write(&self, path: &Path, draft: &Path) -> Result<u64, Error> {
        Sealed { path, signature: SIGNATURE }.write(self, draft).map_err(Error::file("write", path))
    }

    /// Its trunk without the `links`, unless a table is missing or damaged.
    pub fn sealed_trunk(
        &self,
        layout: &Layout,
        node: NodeId,
        open: fn(PathBuf) -> Result<Table, Error>,
    ) -> Option<Trunk> {
        let list = || Segments::list(&layout.index(node), self.owner.chain_id, open);
        let sealed = (0..LISTINGS).find_map(|_| list().cover(self.sealed))?;
        Some(Trunk::new(sealed, DiskMap::open_with(layout.duties(node), &self.duties, open).ok()?))
    }
}

/// The round of the last entry in a node's log that can be read, if there is one.
pub fn last_round(layout: &Layout, node: NodeId, owner: Owner) -> Option<Round> {
    let log = open_regular(&layout.log(node)).ok()?;
    let checkpoint = Checkpoint::read(&layout.checkpoint(node), owner).ok();
    let checkpoint = checkpoint.filter(|checkpoint| checkpoint.mark.is_in(&log));
    let mut reader = LogReader::new(BufReader::new(&log), owner).ok()?;
    checkpoint.iter().try_for_each(|checkpoint| reader.skip_to(&checkpoint.mark)).ok()?;
    let rounds = reader.map_while(Result::ok).map(|entry| entry.round);
    rounds.chain(checkpoint.map(|checkpoint| checkpoint.round)).max()
}
