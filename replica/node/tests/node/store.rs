use qscale_node::store::{
    LogError, LogReader, MemoryLog, Objects, Owner, Store, StoreConfig, cut_power,
};
use qscale_node::{Error, Layout};
use qscale_protocol::crypto::{KeyTable, LocalCache, Scheme, SecretKey};
use qscale_protocol::*;
use std::{collections::BTreeSet, fs, path::PathBuf, rc::Rc, sync::Arc};

/// The folder of a chain with one replica, which commits by itself.
struct Folder {
    dir: tempfile::TempDir,
    genesis: Arc<Genesis>,
}

impl Folder {
    fn new(seed: u64) -> Self {
        let params = Params { seed, ..Params::deterministic(1) };
        let genesis = Arc::new(Genesis::new(params, KeyTable::from_seed(Scheme::Ideal, 0, 1)));
        Self { dir: tempfile::tempdir().unwrap(), genesis }
    }

    fn layout(&self) -> Layout {
        Layout { root: self.dir.path().into(), share: false }
    }

    fn log(&self) -> PathBuf {
        self.layout().log(NodeId(0))
    }

    fn open_syncing(&self, fsync: bool) -> Result<(Store, Replica), Error> {
        let (genesis, id) = (self.genesis.clone(), ReplicaId(0));
        let (key, cache) =
            (SecretKey::from_seed(Scheme::Ideal, 0, id), Rc::new(LocalCache::default()));
        let config =
            StoreConfig { genesis, node: id.node(), id, key, kappa: 2, memo: cache, fsync };
        Store::open(&self.layout(), config, || {})
    }

    fn open(&self) -> Result<(Store, Replica), Error> {
        self.open_syncing(false)
    }

    fn refusal(&self) -> LogError {
        match self.open().err() {
            Some(Error::Log { path, cause }) if path == self.log() => cause,
            other => panic!("{other:?}"),
        }
    }

    fn read(&self, bytes: &[u8]) -> Result<Vec<Entry>, LogError> {
        let owner = Owner { chain_id: self.genesis.chain_id(), id: ReplicaId(0) };
        LogReader::new(bytes, owner)?.collect()
    }

    /// Writes three entries. Returns the log, and where each entry ends.
    fn fill(&self) -> (Vec<u8>, [u64; 3]) {
        let (mut store, _) = self.open_syncing(true).unwrap();
        let ends = [1, 2, 3].map(|round| {
            store.commit(&entry(round)).unwrap();
            fs::metadata(self.log()).unwrap().len()
        });
        (fs::read(self.log()).unwrap(), ends)
    }

    fn play(&self, epochs: u64) -> Result<Replica, Error> {
        let (mut store, mut replica) = self.open()?;
        let mut inbox = Vec::new();
        for round in (replica.round().0 + 1..=3 * epochs).map(Round) {
            let mut out = Output::default();
            replica.step(round, &inbox, &mut out);
            store.commit(&Entry { round, records: out.records })?;
            let own = |(from, payload)| Envelope {
                sent: round,
                node: NodeId(0),
                from,
                late: 0,
                parcel: payload,
            };
            inbox = out.sends.into_iter().map(own).collect();
        }
        Ok(replica)
    }
}

fn entry(round: u64) -> Entry {
    let transaction = Transaction::new(round.to_string().into());
    Entry {
        round: Round(round),
        records: vec![Record::Voted(Epoch(1)), Record::Acknowledged(transaction)],
    }
}

#[test]
fn what_is_written_is_read_and_replayed() {
    let folder = Folder::new(1);
    let (bytes, _) = folder.fill();
    assert_eq!(folder.read(&bytes).unwrap(), [1, 2, 3].map(entry));
    let (_, replica) = folder.open().unwrap();
    assert_eq!((replica.round(), replica.pool_size()), (Round(3), 3));
}

#[test]
fn every_truncation_is_a_torn_tail_that_reopens_and_appends() {
    let folder = Folder::new(1);
    let (bytes, ends) = folder.fill();
    for length in 0..=bytes.len() {
        fs::write(folder.log(), &bytes[..length]).unwrap();
        folder.open().unwrap().0.commit(&entry(9)).unwrap();
        let whole = ends.iter().filter(|end| **end <= length as u64).count() as u64;
        let expected: Vec<_> = (1..=whole).chain([9]).map(entry).collect();
        assert_eq!(folder.read(&fs::read(folder.log()).unwrap()).unwrap(), expected, "{length}");
    }
}

#[test]
fn zeros_are_a_torn_tail_only_at_the_end() {
    let folder = Folder::new(1);
    let (mut bytes, ends) = folder.fill();
    assert_eq!(folder.read(&[&bytes[..], &[0; 100]].concat()).unwrap().len(), 3);
    bytes[ends[0] as usize..ends[1] as usize].fill(0);
    assert!(
        matches!(folder.read(&bytes), Err(LogError::Damaged { offset, .. }) if offset == ends[0])
    );
}

#[test]
fn a_write_that_ends_in_zeros_is_torn_wherever_they_begin() {
    let folder = Folder::new(1);
    let (bytes, ends) = folder.fill();
    for written in 0..bytes.len() {
        let mut torn = bytes.clone();
        torn[written..].fill(0);
        let whole = ends.iter().filter(|end| torn.starts_with(&bytes[..**end as usize])).count();
        assert_eq!(folder.read(&torn).unwrap().len(), whole, "{written}");
    }
}

#[test]
fn a_power_cut_leaves_what_was_flushed_and_a_torn_write_in_a_file_and_in_memory_alike() {
    let mut tails = BTreeSet::new();
    for (seed, fsync) in (0..20).zip([true, false].into_iter().cycle()) {
        let folder = Folder::new(1);
        let owner = Owner { chain_id: folder.genesis.chain_id(), id: ReplicaId(0) };
        let (mut store, mut memory) =
            (folder.open_syncing(fsync).unwrap().0, MemoryLog::new(owner, fsync));
        for entry in [1, 2].map(entry) {
            store.commit(&entry).unwrap();
            memory.append(&entry).unwrap();
        }
        drop(store);
        let flushed = if fsync { memory.bytes().len() } else { 0 };
        // The second cut finds the first one's torn write.
        for cut in 0..=seed % 3 / 2 {
            let draws = || Draws::new(Hash::of(&[seed, cut]));
            cut_power(&folder.layout(), NodeId(0), fsync, &mut draws()).unwrap();
            memory.cut_power(&mut draws());
            assert_eq!(fs::read(folder.log()).unwrap(), memory.bytes());
        }
        tails.insert(memory.bytes()[flushed..].to_vec());
        let kept = if fsync { vec![entry(1), entry(2)] } else { vec![] };
        assert_eq!(folder.open_syncing(fsync).unwrap().1.pool_size(), kept.len());
        assert_eq!(memory.reopen().unwrap(), kept);
        assert_eq!(fs::read(folder.log()).unwrap(), memory.bytes());
    }
    assert!(tails.len() > 12, "the seed decides where a write is torn");
}

#[test]
fn a_power_cut_loses_what_came_after_the_last_flush_unless_a_restart_has_flushed_it() {
    for (restarts, kept) in [(false, 3), (true, 5)] {
        let folder = Folder::new(1);
        folder.fill();
        let (mut unflushed, _) = folder.open().unwrap();
        [4, 5].into_iter().for_each(|round| _ = unflushed.commit(&entry(round)).unwrap());
        drop(unflushed);
        if restarts {
            folder.open_syncing(true).unwrap();
        }
        cut_power(&folder.layout(), NodeId(0), true, &mut Draws::new(Hash::of(b"cut"))).unwrap();
        assert_eq!(folder.open().unwrap().1.pool_size(), kept);
    }
}

#[test]
fn every_flipped_bit_is_reported_and_the_file_is_left_alone() {
    let folder = Folder::new(1);
    let (bytes, _) = folder.fill();
    for bit in 0..8 * bytes.len() {
        let mut damaged = bytes.clone();
        damaged[bit / 8] ^= 1 << (bit % 8);
        fs::write(folder.log(), &damaged).unwrap();
        match (bit / 8, folder.refusal()) {
            (0..6, LogError::NotALog) | (6..8, LogError::Format(_)) => {}
            (byte, LogError::Damaged { offset, .. }) if offset <= byte as u64 => {}
            other => panic!("{other:?}"),
        }
        assert_eq!(fs::read(folder.log()).unwrap(), damaged);
    }
}

#[test]
fn a_foreign_log_a_newer_format_and_another_file_are_refused() {
    let folder = Folder::new(1);
    let (mut bytes, _) = folder.fill();
    let other = Owner { chain_id: folder.genesis.chain_id(), id: ReplicaId(1) };
    assert!(matches!(LogReader::new(&bytes[..], other), Err(LogError::Foreign)));
    fs::write(folder.log(), Folder::new(2).fill().0).unwrap();
    assert!(matches!(folder.refusal(), LogError::Foreign));
    bytes[6] = 2;
    fs::write(folder.log(), bytes).unwrap();
    assert!(matches!(folder.refusal(), LogError::Format(2)));
    fs::write(folder.log(), "notes").unwrap();
    assert!(matches!(folder.refusal(), LogError::NotALog));
}

#[test]
fn a_log_has_one_writer_at_a_time() {
    let folder = Folder::new(1);
    let first = folder.open().unwrap();
    assert!(matches!(folder.refusal(), LogError::InUse));
    drop(first);
    assert!(folder.open().is_ok());
}

#[test]
fn an_entry_too_long_to_read_back_is_not_written() {
    let folder = Folder::new(1);
    let (bytes, _) = folder.fill();
    let records = vec![Record::Acknowledged(Transaction::new(vec![0; 1 << 20])); 64];
    let error = folder.open().unwrap().0.commit(&Entry { round: Round(4), records }).unwrap_err();
    assert!(error.to_string().contains("records exceed"), "{error}");
    assert_eq!(fs::read(folder.log()).unwrap(), bytes);
}

#[test]
fn a_chain_longer_than_memory_comes_back_from_disk_and_grows() {
    let folder = Folder::new(1);
    let before = folder.play(150).unwrap();
    let (_, after) = folder.open().unwrap();
    assert_eq!((after.certified(), after.tips()), (before.certified(), before.tips()));
    let (_, blocks) = folder.play(200).unwrap().ledger(2, Height(1), usize::MAX);
    assert_eq!(blocks.len(), 197);
    for pair in blocks.windows(2) {
        assert_eq!(pair[1].proposal.proposal().unwrap().block.parent, pair[0].block.hash);
    }
}

#[test]
fn an_object_is_checked_against_its_name() {
    let folder = Folder::new(1);
    let payload = folder.play(10).unwrap().ledger(2, Height(3), 1).1.remove(0).proposal;
    let (dir, scratch) = (folder.layout().objects(NodeId(0)), folder.layout().scratch());
    assert_eq!(fs::read_dir(&dir).unwrap().count(), 10 + 9, "proposals and certificates");
    assert_eq!(Objects::new(dir.clone(), scratch, false).read(payload.id()).unwrap(), payload);
    let (path, mut bytes) = (dir.join(payload.id().to_string()), payload.encode());
    bytes[20] ^= 1;
    fs::write(&path, bytes).unwrap();
    assert!(matches!(folder.open(), Err(Error::Damaged(named)) if named == path));
    fs::remove_file(&path).unwrap();
    assert!(matches!(folder.open(), Err(Error::File { path: named, .. }) if named == path));
}

#[test]
fn a_round_whose_block_cannot_be_stored_is_not_logged() {
    let folder = Folder::new(1);
    let (mut store, mut replica) = folder.open().unwrap();
    fs::remove_dir(folder.layout().objects(NodeId(0))).unwrap();
    let mut out = Output::default();
    replica.step(Round(1), &[], &mut out);
    let stored = store.commit(&Entry { round: Round(1), records: out.records });
    assert!(matches!(stored, Err(Error::File { action: "write", .. })));
    assert_eq!(folder.read(&fs::read(folder.log()).unwrap()).unwrap(), []);
}

#[test]
fn a_damaged_object_is_replaced_when_its_block_comes_again() {
    let folder = Folder::new(1);
    folder.play(3).unwrap();
    let objects = fs::read_dir(folder.layout().objects(NodeId(0))).unwrap();
    objects.for_each(|object| fs::write(object.unwrap().path(), "damaged").unwrap());
    assert!(matches!(folder.open().err(), Some(Error::Damaged(_))));
    fs::remove_file(folder.log()).unwrap();
    let played = folder.play(3).unwrap().certified();
    assert_eq!(folder.open().unwrap().1.certified(), played);
}
