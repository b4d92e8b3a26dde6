//! What a replay with BLS has signed and checked, kept in a file so that the next need not.
//!
//! The file is a header with the public keys, and then a page for each epoch. Only the last few
//! pages are in memory. It is a cache: whatever is missing, damaged or foreign is computed again.

use borsh::{BorshDeserialize, BorshSerialize};
use qscale_chaos::NodeSet;
use qscale_protocol::crypto::{
    Domain, KeyTable, Multiple, Scheme, Signature, SigningCache, SimulationCache, VerificationCache,
};
use qscale_protocol::{Hash, Hasher, Params, ReplicaId};
use std::cell::RefCell;
use std::collections::{BTreeMap, VecDeque};
use std::fs::{File, Permissions};
use std::io::{self, BufReader, Read, Seek, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

const FORMAT: u32 = 1;
/// Some 120,000 epochs at n=500. Later ones are computed each time.
const MAX_FILE_BYTES: u64 = 1 << 30;
/// The keys of the largest n take 2 MB, and an epoch in which all of them vote takes 1 MB.
const MAX_RECORD_BYTES: u32 = 16 << 20;
/// A vote is signed in one epoch and checked in the next.
const PAGES: usize = 2;

#[derive(BorshSerialize, BorshDeserialize)]
struct Header {
    /// A hash of the format, the program's version and the chain's parameters.
    identity: Hash,
    keys: Vec<u8>,
}

#[derive(Default, BorshSerialize, BorshDeserialize)]
struct Page {
    /// By what was signed.
    signed: BTreeMap<Vec<u8>, Signers>,
    verdicts: BTreeMap<Hash, u8>,
}

#[derive(Default, BorshSerialize, BorshDeserialize)]
struct Signers {
    made: BTreeMap<u32, Signature>,
    lost: NodeSet,
}

#[derive(Default)]
struct Pages {
    /// Newest first.
    recent: VecDeque<Page>,
    source: Option<BufReader<File>>,
    /// The next file, which has no name so that an interrupted replay leaves nothing behind.
    draft: Option<(File, PathBuf)>,
    draft_bytes: u64,
    /// Whether anything had to be computed.
    has_news: bool,
}

pub struct Signatures {
    keys: Vec<u8>,
    was_stored: bool,
    pages: RefCell<Pages>,
    memory: SimulationCache,
}

impl Signatures {
    /// Reads from the file at `from`, and drafts one for `to`.
    pub fn open(params: &Params, from: Option<&Path>, to: Option<&Path>) -> Self {
        let identity = Hasher::new("qscale/replay-cache")
            .with(&(FORMAT, env!("CARGO_PKG_VERSION"), params))
            .finish();
        let stored = from.filter(|path| path.is_file()).and_then(|path| {
            let mut source = BufReader::new(File::open(path).ok()?);
            let header: Header = read_record(&mut source).ok()?;
            (header.identity == identity).then_some((header, source))
        });
        let (header, source) = stored.unzip();
        let header = header.unwrap_or_else(|| {
            let keys = KeyTable::from_seed(Scheme::Bls, params.seed, params.n);
            Header { identity, keys: keys.as_bytes().into() }
        });
        let draft = to.and_then(|to| Some((tempfile::tempfile_in(to.parent()?).ok()?, to.into())));
        let mut pages = Pages { source, draft, ..Pages::default() };
        pages.write(&header);
        Self {
            keys: header.keys,
            was_stored: pages.source.is_some(),
            pages: RefCell::new(pages),
            memory: SimulationCache::default(),
        }
    }

    pub fn keys(&self) -> KeyTable {
        KeyTable::from_checked_bytes(Scheme::Bls, self.keys.clone())
    }

    /// Whether any of it came from a file.
    pub fn was_stored(&self) -> bool {
        self.was_stored
    }

    /// Call it as each epoch begins.
    pub fn turn_page(&self) {
        let pages = &mut *self.pages.borrow_mut();
        pages.write_newest();
        let stored = pages.source.as_mut().and_then(|source| read_record(source).ok());
        if stored.is_none() {
            pages.source = None;
        }
        pages.recent.truncate(PAGES - 1);
        pages.recent.push_front(stored.unwrap_or_default());
    }

    /// Replaces the file, if this replay knows more than it.
    pub fn save(&self) {
        let pages = &mut *self.pages.borrow_mut();
        pages.write_newest();
        if let Some((draft, path)) = pages.draft.take().filter(|_| pages.has_news) {
            let _ = replace(&path, draft);
        }
    }

    fn find<T>(&self, message: &[u8], pick: impl Fn(&Signers) -> Option<T>) -> Option<T> {
        self.pages.borrow().recent.iter().find_map(|page| pick(page.signed.get(message)?))
    }

    fn change(&self, change: impl FnOnce(&mut Page)) {
        let pages = &mut *self.pages.borrow_mut();
        pages.has_news |= pages.draft_bytes < MAX_FILE_BYTES;
        pages.recent.front_mut().map(change);
    }
}

impl Pages {
    fn write_newest(&mut self) {
        if let Some(page) = self.recent.pop_front() {
            self.write(&page);
            self.recent.push_front(page);
        }
    }

    /// A folder that cannot be written only makes the next replay slow.
    fn write(&mut self, record: &impl BorshSerialize) {
        let Some((file, _)) = self.draft.as_mut().filter(|_| self.draft_bytes < MAX_FILE_BYTES)
        else {
            return;
        };
        match write_record(file, record) {
            Ok(bytes) => self.draft_bytes += bytes,
            Err(_) => self.draft = None,
        }
    }
}

/// In one step, since another replay may be reading.
fn replace(path: &Path, mut content: File) -> io::Result<()> {
    let mut builder = tempfile::Builder::new();
    builder.permissions(Permissions::from_mode(0o666));
    let mut named = builder.tempfile_in(path.parent().unwrap_or(path))?;
    content.rewind()?;
    io::copy(&mut content, named.as_file_mut())?;
    named.persist(path).map(drop).map_err(|failed| failed.error)
}

/// A record is its length, its hash and its bytes.
fn write_record(file: &mut impl Write, record: &impl BorshSerialize) -> io::Result<u64> {
    let bytes = borsh::to_vec(record)?;
    let framed = [borsh::to_vec(&(bytes.len() as u32, Hash::of(&bytes)))?, bytes].concat();
    file.write_all(&framed).map(|()| framed.len() as u64)
}

fn read_record<T: BorshDeserialize>(source: &mut impl Read) -> io::Result<T> {
    let (length, hash) = <(u32, Hash)>::deserialize_reader(source)?;
    let mut bytes = Vec::new();
    source.take(length.min(MAX_RECORD_BYTES).into()).read_to_end(&mut bytes)?;
    match Hash::of(&bytes) == hash {
        true => borsh::from_slice(&bytes),
        false => Err(io::ErrorKind::InvalidData.into()),
    }
}

fn name(domain: Domain, message: &[u8]) -> Vec<u8> {
    [&[domain as u8], message].concat()
}

impl SigningCache for Signatures {
    fn signature(&self, signer: ReplicaId, domain: Domain, message: &[u8]) -> Option<Signature> {
        self.find(&name(domain, message), |signers| signers.made.get(&signer.0).copied())
    }

    fn record_signature(&self, signer: ReplicaId, domain: Domain, message: &[u8], made: Signature) {
        self.change(|page| {
            page.signed.entry(name(domain, message)).or_default().made.insert(signer.0, made);
        });
    }

    fn is_losing_coin(&self, signer: ReplicaId, input: &[u8]) -> bool {
        let lost = |signers: &Signers| signers.lost.contains(signer.node()).then_some(());
        self.find(&name(Domain::Coin, input), lost).is_some()
    }

    fn record_losing_coin(&self, signer: ReplicaId, input: &[u8]) {
        self.change(|page| {
            let signers = page.signed.entry(name(Domain::Coin, input)).or_default();
            signers.made.remove(&signer.0);
            signers.lost.insert(signer.node());
        });
    }
}

impl VerificationCache for Signatures {
    fn recall(&self, key: &Hash) -> Option<u8> {
        self.memory.recall(key).or_else(|| {
            let stored = *self.pages.borrow().recent.front()?.verdicts.get(key)?;
            self.memory.record(key, stored);
            Some(stored)
        })
    }

    fn record(&self, key: &Hash, result: u8) {
        if self.recall(key) != Some(result) {
            self.memory.record(key, result);
            self.change(|page| _ = page.verdicts.insert(*key, result));
        }
    }

    fn multiples(
        &self,
        name: &Hash,
        places: &[usize],
        compute: &dyn Fn() -> Vec<Multiple>,
    ) -> Option<Vec<Multiple>> {
        self.memory.multiples(name, places, compute)
    }

    fn signing_cache(&self) -> Option<&dyn SigningCache> {
        Some(self)
    }
}
