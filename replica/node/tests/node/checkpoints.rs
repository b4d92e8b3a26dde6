//! A replica with checkpoints and tables must be one with a log and memory, to the last message.

use qscale_node::store::{Comparison, Owner, Store, StoreConfig, last_round};
use qscale_node::{Error, Layout};
use qscale_protocol::crypto::{KeyTable, LocalCache, Scheme, SecretKey};
use qscale_protocol::driver::{Correct, Direct, Driver, Ready};
use qscale_protocol::*;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::{fs, rc::Rc};

const KAPPA: u8 = 2;

/// Hashes its blocks together, and counts them in a place that all its clones share.
#[derive(Clone, Default)]
struct Digest {
    state: Hash,
    applied: Arc<AtomicU64>,
    /// How many bytes of its state a snapshot has, if it takes any.
    snapshot_bytes: Option<usize>,
}

impl Application for Digest {
    fn valid(&self, _: &[u8]) -> bool {
        true
    }
}

impl StateMachine for Digest {
    fn apply(&mut self, block: &Block) {
        self.applied.fetch_add(1, Relaxed);
        self.state = Hasher::new("test").with(&(self.state, block)).finish();
    }

    fn state_hash(&self) -> Hash {
        self.state
    }

    fn snapshot(&self) -> Option<Vec<u8>> {
        Some(self.state.0[..self.snapshot_bytes?].to_vec())
    }

    fn restore(&mut self, snapshot: &[u8]) -> bool {
        self.state.0[..snapshot.len()].copy_from_slice(snapshot);
        true
    }
}

struct Chain {
    _dir: tempfile::TempDir,
    layout: Layout,
    genesis: Arc<Genesis>,
    objects: SharedObjects,
    app: App,
}

/// One replica twice: on disk, and in memory with the entries that its log must hold.
struct Pair {
    store: Store,
    executor: Executor,
    stored: Driver,
    reference: Driver,
    entries: Vec<Entry>,
    /// The entries that the one on disk read when it started.
    read: usize,
}

/// An archive in memory with the index that a comparison wants.
struct Replaying(MemoryArchive, Rc<Comparison>);

impl Archive for Replaying {
    fn put(&mut self, _: &Payload) {}

    fn get(&self, id: &Hash) -> Option<Payload> {
        self.0.get(id)
    }

    fn set_links(&mut self, first: Height, links: &[Link]) {
        self.0.set_links(first, links);
    }

    fn link(&self, height: Height) -> Option<Link> {
        self.0.link(height)
    }

    fn index(&self) -> Box<dyn TrunkIndex> {
        self.1.index()
    }
}

impl Chain {
    fn new(params: Params, share: bool) -> Self {
        let dir = tempfile::tempdir().unwrap();
        let keys = KeyTable::from_seed(Scheme::Ideal, 0, params.n);
        let (layout, genesis) =
            (Layout { root: dir.path().into(), share }, Genesis::new(params, keys));
        Self {
            _dir: dir,
            layout,
            genesis: genesis.into(),
            objects: Default::default(),
            app: App::default(),
        }
    }

    fn of_one() -> Self {
        Self::new(Params::deterministic(1), false)
    }

    fn owner(&self, id: u32) -> Owner {
        Owner { chain_id: self.genesis.chain_id(), id: ReplicaId(id) }
    }

    fn replay(&self, id: u32, archive: impl Archive + 'static, entries: &[Entry]) -> Replica {
        let mut replica = Replica::new(Setup {
            genesis: self.genesis.clone(),
            id: ReplicaId(id),
            key: SecretKey::from_seed(Scheme::Ideal, 0, ReplicaId(id)),
            kappa: KAPPA,
            archive: Box::new(archive),
            memo: Rc::new(LocalCache::default()),
            application: Rc::new(AcceptAll),
        });
        entries.iter().for_each(|entry| _ = replica.restore(entry).unwrap());
        replica
    }

    fn config(&self, id: u32) -> StoreConfig {
        StoreConfig {
            genesis: self.genesis.clone(),
            node: NodeId(id),
            id: ReplicaId(id),
            key: SecretKey::from_seed(Scheme::Ideal, 0, ReplicaId(id)),
            kappa: KAPPA,
            memo: Rc::new(LocalCache::default()),
            fsync: false,
        }
    }

    fn start(&self, id: u32, entries: Vec<Entry>) -> Pair {
        let (node, config, mut read) = (NodeId(id), self.config(id), 0);
        let (store, stored, executor) =
            Store::open_for(&self.app, &self.layout, config, || read += 1).unwrap();
        let reference = self.replay(id, MemoryArchive::new(self.objects.clone()), &entries);
        assert!(stored.snapshot() == reference.snapshot(), "replica {id} restarts as another");
        assert_eq!(
            last_round(&self.layout, node, self.owner(id)),
            entries.last().map(|it| it.round)
        );
        let [stored, reference] =
            [stored, reference].map(|it| Driver::new(node, it, Box::new(Correct)));
        Pair { store, executor, stored, reference, entries, read }
    }

    /// Where its checkpoint differs from what these entries lead to.
    fn difference(&self, id: u32, entries: &[Entry]) -> Option<&'static str> {
        let checkpoint = Comparison::open(&self.layout, NodeId(id), self.owner(id));
        let checkpoint = Rc::new(checkpoint.unwrap().unwrap());
        let archive = Replaying(MemoryArchive::new(self.objects.clone()), checkpoint.clone());
        checkpoint.difference(&self.replay(id, archive, entries)).unwrap()
    }

    fn derived_files(&self, id: u32) -> Vec<PathBuf> {
        let node = NodeId(id);
        let own_index = (!self.layout.share).then(|| self.layout.index(node));
        let dirs = own_index.into_iter().chain([self.layout.duties(node)]);
        let tables = dirs.flat_map(fs::read_dir).flatten().map(|file| file.unwrap().path());
        let mut files: Vec<_> = tables.chain([self.layout.checkpoint(node)]).collect();
        files.retain(|file| file.exists());
        files.sort();
        files
    }
}

impl Pair {
    fn try_play(
        &mut self,
        round: u64,
        mut inbox: Vec<Envelope>,
        submitted: &[Transaction],
    ) -> Result<Ready, Error> {
        let (round, mut ready, mut expected) = (Round(round), Ready::default(), Ready::default());
        self.reference.play(round, &mut inbox.clone(), submitted, &mut Direct, &mut expected);
        self.stored.play(round, &mut inbox, submitted, &mut Direct, &mut ready);
        let entry = Entry { round, records: ready.records.clone() };
        self.store.commit(&entry)?;
        let outcome = |it: &Ready| {
            let sent: Vec<_> = it.dispatches.iter().map(|it| (it.to, *it.parcel.id())).collect();
            borsh::to_vec(&(&it.records, &it.report, sent)).unwrap()
        };
        assert!(outcome(&ready) == outcome(&expected), "{ready:?}\n{expected:?}");
        self.entries.extend((!entry.records.is_empty()).then_some(entry));
        self.executor.follow(self.stored.replica()).unwrap();
        self.store.maintain(&self.executor).map(|()| ready)
    }

    /// Plays on alone, with so many new transactions in each round.
    fn play_alone(&mut self, epochs: u64, load: u64) {
        let first = self.stored.replica().round().epoch().last_round().0 + 1;
        for round in first..first + 3 * epochs {
            let new: Vec<_> = (0..load).map(|number| transaction(round << 20 | number)).collect();
            self.try_play(round, Vec::new(), &new).unwrap();
        }
    }

    fn checkpoint(&mut self) {
        self.store.checkpoint(&self.executor).unwrap();
    }

    fn kill(self) -> Vec<Entry> {
        self.entries
    }
}

fn transaction(number: u64) -> Transaction {
    Transaction::new(number.to_le_bytes().into())
}

fn change(file: &Path, how: impl FnOnce(&mut Vec<u8>)) {
    let mut bytes = fs::read(file).unwrap();
    how(&mut bytes);
    fs::write(file, bytes).unwrap();
}

fn spoil(file: &Path, draws: &mut Draws) {
    let place = draws.below(fs::metadata(file).unwrap().len().max(1)) as usize;
    match draws.below(4) {
        0 => fs::remove_file(file).unwrap(),
        1 => change(file, |bytes| bytes.truncate(place)),
        2 => change(file, |bytes| bytes[place..].fill(0)),
        _ => change(file, |bytes| bytes.iter_mut().skip(place).take(1).for_each(|it| *it ^= 4)),
    }
}

/// Four replicas of which two make a quorum, so that partitions grow long rival branches. Returns
/// how often one started from a checkpoint, and how often one abandoned a block that it had sealed.
fn play_with_faults(seed: u64) -> (usize, usize) {
    let mut draws = Draws::new(Hash::of(&seed.to_le_bytes()));
    let mut params = Params {
        seed,
        tenure: 2,
        forward_votes: seed.is_multiple_of(3),
        ..Params::deterministic(4)
    };
    params.rules.q = 2;
    let chain = Chain::new(params, seed.is_multiple_of(2));
    let mut pairs: Vec<_> = (0..4).map(|id| chain.start(id, Vec::new())).collect();
    let (mut inboxes, mut sides) = (<[Vec<Envelope>; 4]>::default(), [0; 4]);
    let (mut sealed, mut shortened, mut abandoned) = ([BlockRef::default(); 4], 0, 0);
    for round in 1..=360 {
        if round % 45 == 1 {
            sides = [(); 4].map(|()| draws.below(2) * (round / 45 % 3).min(1));
        }
        for (id, inbox) in std::mem::take(&mut inboxes).into_iter().enumerate() {
            // Many are repeats, of a transaction that waits or is in a block of any age.
            let submitted = [transaction(draws.below(round))];
            let ready = pairs[id].try_play(round, inbox, &submitted).unwrap();
            for sent in ready.dispatches {
                if sides[id] == sides[sent.to.index()] && draws.below(20) > 0 {
                    let (node, from) = (NodeId(id as u32), ReplicaId(id as u32));
                    let envelope =
                        Envelope { sent: Round(round), node, from, late: 0, parcel: sent.parcel };
                    inboxes[sent.to.index()].push(envelope);
                }
            }
            let at = |pair: &Pair, height| {
                pair.stored.replica().certificate_at(height).map(|it| it.block)
            };
            if at(&pairs[id], sealed[id].height).is_some_and(|block| block != sealed[id]) {
                (sealed[id], abandoned) = (BlockRef::default(), abandoned + 1);
            }
            let action = draws.below(120);
            if action < 8 {
                pairs[id].checkpoint();
                let height = pairs[id].stored.replica().certified().height.minus(2);
                sealed[id] = at(&pairs[id], height).unwrap_or_default();
            }
            if action == 0 {
                assert_eq!(chain.difference(id as u32, &pairs[id].entries), None, "seed {seed}");
            } else if (7..=10).contains(&action) {
                let (entries, files) = (pairs.remove(id).kill(), chain.derived_files(id as u32));
                if action == 10 && !files.is_empty() {
                    spoil(&files[draws.below(files.len() as u64) as usize], &mut draws);
                }
                pairs.insert(id, chain.start(id as u32, entries));
                shortened += usize::from(pairs[id].read < pairs[id].entries.len());
            }
        }
    }
    for Pair { stored, reference, .. } in &pairs {
        let [stored, reference] = [stored, reference].map(|driver| {
            let places = (0..360).map(|it| driver.replica().locate(transaction(it).id(), KAPPA));
            let ledger = driver.replica().ledger(KAPPA, Height(1), usize::MAX);
            borsh::to_vec(&(places.collect::<Vec<_>>(), ledger)).unwrap()
        });
        assert!(stored == reference, "seed {seed}");
    }
    (shortened, abandoned)
}

#[test]
fn no_fork_restart_or_spoilt_file_makes_a_replica_differ_from_one_without_checkpoints() {
    let (shortened, abandoned): (Vec<_>, Vec<_>) = (0..12).map(play_with_faults).unzip();
    let [shortened, abandoned] = [shortened, abandoned].map(|it| it.iter().sum::<usize>());
    assert!(shortened > 300 && abandoned > 10, "{shortened} and {abandoned}");
}

#[test]
fn a_restart_reads_only_the_last_epochs_and_a_folder_without_checkpoints_gets_them() {
    let chain = Chain::of_one();
    let mut pair = chain.start(0, Vec::new());
    pair.play_alone(410, 1);
    let pair = chain.start(0, pair.kill());
    assert_eq!((pair.entries.len(), pair.read), (3 * 410, 3 * 10 + 2));
    let entries = pair.kill();
    chain.derived_files(0).iter().for_each(|file| fs::remove_file(file).unwrap());
    let pair = chain.start(0, entries);
    assert_eq!(pair.read, 3 * 410);
    assert_eq!(chain.start(0, pair.kill()).read, 3 * 10 + 2);
}

#[test]
fn many_transactions_go_to_few_tables_and_are_all_found_there() {
    let chain = Chain::of_one();
    let mut pair = chain.start(0, Vec::new());
    pair.play_alone(14, 1500);
    assert!(matches!(fs::read_dir(chain.layout.index(NodeId(0))).unwrap().count(), 1..=2));
    let again: Vec<_> =
        (0..1500).flat_map(|it| [2, 20].map(|round| transaction(round << 20 | it))).collect();
    let ready = pair.try_play(43, Vec::new(), &again).unwrap();
    assert!(!ready.records.iter().any(|record| matches!(record, Record::Acknowledged(_))));
}

#[test]
fn a_block_that_repeats_a_sealed_transaction_is_refused() {
    let chain = Chain::new(Params::deterministic(1), false);
    let mut pair = chain.start(0, Vec::new());
    pair.play_alone(10, 30);
    pair.checkpoint();
    let replica = pair.stored.replica();
    let (parent, mut transactions) =
        (replica.certified(), Vec::from_iter((0..99).map(transaction)));
    transactions.push(transaction(2 << 20));
    let block = Block {
        epoch: Epoch(11),
        height: parent.height.next(),
        parent: parent.hash,
        transactions,
        extra: 0,
    };
    let parcel = replica.signer().propose(block, replica.certificate_at(parent.height));
    let envelope =
        Envelope { sent: Round(30), node: NodeId(1), from: ReplicaId(0), late: 0, parcel };
    let ready = pair.try_play(31, vec![envelope], &[]).unwrap();
    assert_eq!(ready.report.rejected, [(Rejection::RepeatedTransaction, 1)]);
}

#[test]
fn a_checkpoint_of_another_log_or_past_the_end_of_its_own_is_not_used_and_is_deleted() {
    let (chain, node) = (Chain::of_one(), NodeId(0));
    let checkpoint_of = |chain: &Chain, load| {
        let mut pair = chain.start(0, Vec::new());
        pair.play_alone(5, load);
        pair.checkpoint();
        fs::read(chain.layout.checkpoint(node)).unwrap()
    };
    let mut pair = chain.start(0, Vec::new());
    pair.play_alone(20, 1);
    let (log, entries) = (fs::read(chain.layout.log(node)).unwrap(), pair.entries.clone());
    pair.play_alone(1, 1);
    pair.checkpoint();
    drop(pair);
    let ahead = fs::read(chain.layout.checkpoint(node)).unwrap();
    fs::write(chain.layout.log(node), log).unwrap();
    let other_chain = Chain::new(Params { seed: 9, ..Params::deterministic(1) }, false);
    for checkpoint in [ahead, checkpoint_of(&Chain::of_one(), 0), checkpoint_of(&other_chain, 0)] {
        fs::write(chain.layout.checkpoint(node), checkpoint).unwrap();
        assert_eq!(chain.start(0, entries.clone()).read, entries.len());
        assert!(!chain.layout.checkpoint(node).exists());
    }
}

#[test]
fn a_table_that_rots_unseen_stops_the_replica_and_the_next_start_makes_it_again() {
    let chain = Chain::of_one();
    let mut pair = chain.start(0, Vec::new());
    pair.play_alone(10, 1);
    pair.checkpoint();
    let table =
        fs::read_dir(chain.layout.index(NodeId(0))).unwrap().next().unwrap().unwrap().path();
    change(&table, |bytes| bytes[100..].fill(0));
    let error = pair.try_play(31, Vec::new(), &[transaction(2 << 20)]).unwrap_err().to_string();
    assert!(error.contains(table.to_str().unwrap()) && error.contains("checksum"), "{error}");
    let mut pair = chain.start(0, pair.kill());
    pair.try_play(31, Vec::new(), &[transaction(2 << 20)]).unwrap();
}

#[test]
fn a_comparison_tells_a_checkpoint_from_another_history() {
    let chain = Chain::of_one();
    let mut pair = chain.start(0, Vec::new());
    pair.play_alone(10, 1);
    pair.checkpoint();
    let mut entries = pair.kill();
    assert_eq!(chain.difference(0, &entries), None);
    assert_eq!(chain.difference(0, &entries[..entries.len() - 1]), Some("the replica's state"));
    entries[1].records.retain(|record| !matches!(record, Record::Acknowledged(_)));
    assert_eq!(chain.difference(0, &entries), Some("the transactions that it acknowledged"));
}

#[test]
fn an_application_starts_from_its_snapshot_or_else_applies_the_ledger_again() {
    for (snapshot_bytes, applied_again) in [(Some(32), 3), (Some(31), 21), (None, 21)] {
        let digest = Digest { snapshot_bytes, ..Digest::default() };
        let chain = Chain { app: App::new(digest.clone()), ..Chain::of_one() };
        let mut pair = chain.start(0, Vec::new());
        pair.play_alone(20, 1);
        pair.checkpoint();
        pair.play_alone(3, 1);
        let last = pair.executor.take_states().pop().unwrap();
        assert_eq!(digest.applied.swap(0, Relaxed), 21);
        assert_eq!(chain.start(0, pair.kill()).executor.take_states(), [last]);
        assert_eq!(digest.applied.load(Relaxed), applied_again);
    }
}

#[test]
fn a_large_block_in_a_shared_store_is_read_alike_and_its_damage_is_seen() {
    let chain = Chain::new(Params::deterministic(1), true);
    let mut pair = chain.start(0, Vec::new());
    pair.play_alone(1, 2000);
    let (_, large) = pair.stored.replica().highest_proposal().unwrap().clone();
    let pair = chain.start(0, pair.kill());
    assert_eq!(pair.stored.replica().highest_proposal().unwrap().1.message(), large.message());
    let scratch = fs::read_dir(chain.layout.scratch());
    assert!(
        scratch.unwrap().any(|it| it.unwrap().file_name().to_string_lossy().starts_with("hashes"))
    );
    drop(pair);
    let path = chain.layout.objects(NodeId(0)).join(large.id().to_string());
    change(&path, |bytes| bytes[60] ^= 1);
    let opened = Store::open(&chain.layout, chain.config(0), || {});
    assert!(matches!(opened, Err(Error::Damaged(named)) if named == path));
}
