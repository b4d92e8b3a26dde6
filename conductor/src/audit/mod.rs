//! Verifies a folder's chain data, and compares the ledgers in it. Nothing here writes.

mod block_store;
mod replay;
mod roster;

use crate::folder::{Folder, GENESIS};
use crate::genesis::GenesisFile;
use anyhow::{Result, ensure};
use block_store::{BlockStore, Verdicts};
use qscale_node::store::{Comparison, Owner, Unusable, verify_table};
use qscale_node::{Error, Layout};
use qscale_protocol::{App, Genesis, Hash, Message, NodeId, Round, Verifier};
use qscale_scenario::Catalog;
use replay::{Damage, Replay};
use roster::{Member, Roster};
use std::collections::HashSet;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::{fs, rc::Rc, sync::Arc};

/// Lines shown of each kind. The rest are counted.
const MAX_SHOWN: usize = 20;

/// Findings of one kind, a line each.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Lines {
    /// The first twenty.
    pub shown: Vec<String>,
    pub count: usize,
}

impl Lines {
    fn push(&mut self, line: String) {
        self.count += 1;
        self.shown.extend((self.count <= MAX_SHOWN).then_some(line));
    }
}

/// What the chain data in a folder shows.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Audit {
    /// Files that are missing or do not verify.
    pub damage: Lines,
    /// Correct replicas whose ledgers or states disagree, or whose application panics.
    pub conflicts: Lines,
    pub notes: Lines,
    /// The logs that were replayed, and the proposals and certificates that were verified.
    pub logs: usize,
    pub objects: usize,
    /// The ledgers of correct replicas, and the height of the longest.
    pub compared: usize,
    pub height: usize,
}

struct Auditor {
    audit: Audit,
    layout: Layout,
    genesis: Arc<Genesis>,
    verdicts: Rc<Verdicts>,
    /// From height 1: the block, and the first correct node that was found to commit it.
    history: Vec<(Hash, NodeId)>,
    app: App,
    /// The application's states after the blocks of `history`, likewise.
    states: Vec<(Hash, NodeId)>,
    /// Files at which a replay stopped, so that each is reported once.
    blamed: HashSet<PathBuf>,
    last_round: Round,
}

impl Audit {
    pub fn is_sound(&self) -> bool {
        self.damage.count + self.conflicts.count == 0
    }

    pub(crate) fn of(folder: &Folder, catalog: &Catalog) -> Result<Self> {
        let mut layout = Layout { root: folder.shown().into(), share: false };
        ensure!(
            fs::read_dir(layout.chain()).is_ok_and(|mut entries| entries.next().is_some()),
            "there is no chain data in {}; `up`, `run` and `replica` store it, and `sim` does not",
            layout.chain().display()
        );
        let (file, genesis) = GenesisFile::read(&folder.shown().join(GENESIS))?;
        let mut roster = Roster::read(folder, &genesis, catalog, file.network.is_some())?;
        // A log that is still on its host is not missing.
        roster.is_run &= folder.is_running() || folder.away()?.is_none();
        layout.share = roster.share;
        let app = roster.app.clone();
        let (audit, verdicts, history, states, blamed, last_round) = Default::default();
        let genesis = Arc::new(genesis);
        let mut auditor =
            Auditor { audit, layout, genesis, verdicts, history, app, states, blamed, last_round };
        if auditor.genesis.keys.scheme() == qscale_protocol::crypto::Scheme::Ideal {
            auditor.audit.notes.push("this run used ideal crypto, which anyone can forge".into());
        }
        if let Some(name) = roster.app.name() {
            auditor
                .audit
                .notes
                .push(format!("each ledger was applied to {name}, and the states compared"));
        }
        auditor.check_all(&roster, folder.is_running());
        Ok(Self { height: auditor.history.len(), ..auditor.audit })
    }
}

impl Auditor {
    fn check_all(&mut self, roster: &Roster, is_running: bool) {
        let shared =
            roster.share.then(|| Rc::new(BlockStore::new(self.layout.objects(NodeId(0)), true)));
        let mut absent = Vec::new();
        for member in &roster.members {
            let (dir, log) = (self.layout.node(member.node), self.layout.log(member.node));
            if dir.symlink_metadata().is_err() {
                absent.push(member);
                continue;
            }
            let objects = self.layout.objects(member.node);
            let store =
                shared.clone().unwrap_or_else(|| Rc::new(BlockStore::new(objects.clone(), false)));
            let checkpoint = self.open_checkpoint(member);
            let replay = Replay::of(
                &log,
                member,
                &self.genesis,
                &store,
                &self.verdicts,
                &self.app,
                checkpoint,
            );
            // A running testnet may wipe a disk, or be making it anew, while it is read.
            let has_vanished = replay.damage.as_ref().is_some_and(|damage| !damage.file.exists());
            if has_vanished && is_running && !member.wipes.is_empty() {
                absent.push(member);
                continue;
            }
            self.take(member, replay);
            let (index, duties) = (self.layout.index(member.node), self.layout.duties(member.node));
            let own = [&log, &objects, &index, &duties, &self.layout.checkpoint(member.node)]
                .map(PathBuf::clone);
            self.check_names(&dir, |path| own.contains(path));
            self.check_tables(&duties);
            if !roster.share {
                self.check_objects(&store);
                self.check_tables(&index);
            }
        }
        let index = self.layout.index(NodeId(0));
        if let Some(store) = &shared {
            self.check_objects(store);
            self.check_tables(&index);
        }
        let dirs = roster.members.iter().map(|member| self.layout.node(member.node));
        let known: HashSet<_> = dirs
            .chain(shared.iter().flat_map(|store| [store.dir().into(), index.clone()]))
            .collect();
        self.check_names(&self.layout.chain(), |path| known.contains(path));
        for member in absent {
            let (node, log) = (member.node, self.layout.log(member.node));
            if member.wipes.iter().any(|wipe| is_running || self.last_round <= wipe.end) {
                self.audit.notes.push(format!("replica {node} was wiped, and has no log"));
            } else if roster.is_run {
                self.report(Damage { file: log, height: None, why: "it is missing".into() });
            } else {
                self.audit.notes.push(format!("replica {node} has stored nothing in this folder"));
            }
        }
    }

    fn open_checkpoint(&mut self, member: &Member) -> Option<Comparison> {
        let owner = Owner { chain_id: self.genesis.chain_id(), id: member.id };
        let file = self.layout.checkpoint(member.node);
        match Comparison::open(&self.layout, member.node, owner) {
            Ok(checkpoint) => return checkpoint,
            Err(Unusable::Damaged(cause)) => self.report_derived(file, cause),
            Err(Unusable::Stale(why)) => {
                self.audit.notes.push(format!("{} will not be used: {why}", file.display()));
            }
        }
        None
    }

    /// Reads every table, whether or not a checkpoint needs it. A running replica deletes old ones.
    fn check_tables(&mut self, dir: &Path) {
        self.for_each_in(dir, |auditor, file| match verify_table(&file) {
            Err(Error::File { cause, .. }) if cause.kind() != ErrorKind::NotFound => {
                auditor.report_derived(file, cause);
            }
            _ => {}
        });
    }

    /// Damage to a file that a log can make again.
    fn report_derived(&mut self, file: PathBuf, why: impl std::fmt::Display) {
        self.report(Damage { file, height: None, why: format!("{why}; it is safe to delete") });
    }

    fn take(&mut self, member: &Member, replay: Replay) {
        let log = self.layout.log(member.node);
        self.audit.logs += 1;
        self.last_round = self.last_round.max(replay.last_round);
        if replay.torn_bytes > 0 {
            let (log, bytes) = (log.display(), replay.torn_bytes);
            self.audit.notes.push(format!("{log} ends in a torn write of {bytes} bytes"));
        }
        if let Some(part) = replay.disagreement {
            let (file, index) =
                (self.layout.checkpoint(member.node), self.layout.index(member.node));
            let why = format!(
                "it disagrees with the log about {part}; delete it, and {} too",
                index.display()
            );
            self.report(Damage { file, height: None, why });
        }
        if member.is_correct {
            self.audit.compared += 1;
            let conflict = self.compare(member.node, &replay);
            if let Some(conflict) = conflict.or_else(|| self.compare_states(member.node, &replay)) {
                self.audit.conflicts.push(format!("{}, at height {conflict}", log.display()));
            }
        }
        if let Some(damage) = replay.damage.filter(|damage| self.blamed.insert(damage.file.clone()))
        {
            self.report(damage);
        }
    }

    /// Extends the history with a ledger, or says at which height and how it conflicts.
    fn compare(&mut self, node: NodeId, replay: &Replay) -> Option<String> {
        for (height, (hash, (known, other))) in (1..).zip(replay.ledger.iter().zip(&self.history)) {
            if hash != known {
                let (hash, known, other) = (hash.short(), known.short(), self.layout.log(*other));
                return Some(format!(
                    "{height}: it commits {hash}, and {} {known}",
                    other.display()
                ));
            }
        }
        let new = replay.ledger.iter().skip(self.history.len());
        self.history.extend(new.map(|hash| (*hash, node)));
        let height = replay.overtaken?;
        Some(format!(
            "{height}: the commit rule later picked a branch without this committed block"
        ))
    }

    /// The same for the states of a ledger that agrees with the history.
    fn compare_states(&mut self, node: NodeId, replay: &Replay) -> Option<String> {
        for (height, (hash, (known, other))) in (1..).zip(replay.states.iter().zip(&self.states)) {
            if hash != known {
                let (hash, known, other) = (hash.short(), known.short(), self.layout.log(*other));
                return Some(format!(
                    "{height}: its application reaches the state {hash}, and that of {} {known}",
                    other.display()
                ));
            }
        }
        let new = replay.states.iter().skip(self.states.len());
        self.states.extend(new.map(|hash| (*hash, node)));
        replay.panic.as_ref().map(|panic| format!("{}: {panic}", replay.states.len() + 1))
    }

    /// Verifies every object, whether or not a log names it.
    fn check_objects(&mut self, store: &BlockStore) {
        let verifier = Verifier::new(self.genesis.clone(), self.verdicts.clone());
        self.for_each_in(store.dir(), |auditor, file| {
            let id = file.file_name().and_then(|name| name.to_str()?.parse::<Hash>().ok());
            let Some(id) = id.filter(|id| store.path(id) == file) else {
                return auditor.report_stranger(file);
            };
            auditor.audit.objects += 1;
            let checked = store.read(&id).map_err(|why| (None, why)).and_then(|payload| {
                let (height, verdict) = match payload.message() {
                    Some(Message::Proposal(it)) => (it.block.height, verifier.proposal(&payload)),
                    Some(Message::Certificate(it)) => (it.block.height, verifier.certificate(it)),
                    _ => return Err((None, "it is no proposal and no certificate".into())),
                };
                verdict.map_err(|why| (Some(height), format!("it is not valid: {}", why.name())))
            });
            if let Some((height, why)) = checked.err().filter(|_| !auditor.blamed.contains(&file)) {
                auditor.report(Damage { file, height, why });
            }
        });
    }

    fn check_names(&mut self, dir: &Path, is_known: impl Fn(&PathBuf) -> bool) {
        self.for_each_in(dir, |auditor, file| {
            if !is_known(&file) {
                auditor.report_stranger(file);
            }
        });
    }

    /// A folder that is not there is empty: whatever a log needed of it has been missed already.
    fn for_each_in(&mut self, dir: &Path, mut visit: impl FnMut(&mut Self, PathBuf)) {
        let listed = fs::read_dir(dir).and_then(|mut entries| {
            entries.try_for_each(|entry| entry.map(|entry| visit(self, entry.path())))
        });
        if let Some(cause) = listed.err().filter(|cause| cause.kind() != ErrorKind::NotFound) {
            let why = format!("it cannot be listed: {cause}");
            self.report(Damage { file: dir.into(), height: None, why });
        }
    }

    fn report_stranger(&mut self, file: PathBuf) {
        self.report(Damage { file, height: None, why: "no replica stores such a file".into() });
    }

    fn report(&mut self, Damage { file, height, why }: Damage) {
        let height = height.map(|height| format!(", at height {height}")).unwrap_or_default();
        self.audit.damage.push(format!("{}{height}: {why}", file.display()));
    }
}
