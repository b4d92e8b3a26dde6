//! One replica's log, played back through the code that restarts a replica.

use super::block_store::{BlockStore, StoreArchive, Verdicts, regular_size};
use super::roster::Member;
use qscale_node::store::{Comparison, LogReader, Owner};
use qscale_protocol::crypto::SecretKey;
use qscale_protocol::{
    App, AppPanic, Event, Executor, Genesis, Hash, Height, MemoryArchive, Replica, RestoreError,
    Round, Setup,
};
use std::fs::File;
use std::io::{BufReader, Read};
use std::path::{Path, PathBuf};
use std::{rc::Rc, sync::Arc};

pub struct Damage {
    pub file: PathBuf,
    /// The first height that could not be verified, if the file has a place in a chain.
    pub height: Option<Height>,
    pub why: String,
}

/// What a log held, up to any damage.
#[derive(Default)]
pub struct Replay {
    /// The committed blocks, from height 1.
    pub ledger: Vec<Hash>,
    /// The ledger's height when the commit rule first picked a block that conflicts with it.
    pub overtaken: Option<Height>,
    /// The application's state after each of those blocks, up to any panic.
    pub states: Vec<Hash>,
    pub panic: Option<AppPanic>,
    pub last_round: Round,
    pub torn_bytes: u64,
    pub damage: Option<Damage>,
    /// The part of its checkpoint that is not what the log leads to.
    pub disagreement: Option<&'static str>,
}

impl Replay {
    pub fn of(
        log: &Path,
        member: &Member,
        genesis: &Arc<Genesis>,
        store: &Rc<BlockStore>,
        verdicts: &Rc<Verdicts>,
        app: &App,
        checkpoint: Option<Comparison>,
    ) -> Self {
        let checkpoint = checkpoint.map(Rc::new);
        let mut executor = app.executor(member.node, member.kappa);
        let mut replica = Replica::new(Setup {
            genesis: genesis.clone(),
            id: member.id,
            // A replay signs nothing, so any key will do.
            key: SecretKey::generate(genesis.keys.scheme(), &[0; 32]),
            kappa: member.kappa,
            archive: Box::new(StoreArchive {
                store: store.clone(),
                links: MemoryArchive::default(),
                checkpoint: checkpoint.clone(),
            }),
            memo: verdicts.clone(),
            application: executor.validator(),
        });
        let mut replay = Self::default();
        let mut pending = checkpoint.as_deref();
        let compare = |replay: &mut Self, replica: &Replica, read| {
            if let Some(checkpoint) = pending.take_if(|it| it.log_bytes() <= read) {
                replay.disagreement = match checkpoint.log_bytes() == read {
                    true => {
                        replay.compare(checkpoint, replica, app.executor(member.node, member.kappa))
                    }
                    false => Some("where an entry ends"),
                };
            }
        };
        let read = replay.read(log, &mut replica, &mut executor, member.kappa, store, compare);
        if let Err(mut damage) = read {
            let reached = replica.highest_proposal().map_or(Height(0), |(block, _)| block.height);
            damage.height.get_or_insert(reached.next());
            replay.damage = Some(damage);
        }
        replay.last_round = replica.round();
        replay
    }

    /// A table that cannot be read is no difference here: the check of its folder names it.
    fn compare(
        &self,
        checkpoint: &Comparison,
        replica: &Replica,
        mut executor: Executor,
    ) -> Option<&'static str> {
        let restored = checkpoint.application().and_then(|snapshot| executor.restore(snapshot));
        if restored.is_some_and(|it| {
            (it.block, Some(&it.hash)) != (replica.committed(), self.states.last())
        }) {
            return Some("the application's state");
        }
        checkpoint.difference(replica).ok()?
    }

    /// Calls `after_entry` with the bytes read so far, and first after the log's header.
    fn read(
        &mut self,
        log: &Path,
        replica: &mut Replica,
        executor: &mut Executor,
        kappa: u8,
        store: &BlockStore,
        mut after_entry: impl FnMut(&mut Self, &Replica, u64),
    ) -> Result<(), Damage> {
        let in_log = |why: String| Damage { file: log.into(), height: None, why };
        let size = regular_size(log).map_err(in_log)?;
        let file =
            File::open(log).map_err(|cause| in_log(format!("it cannot be read: {cause}")))?;
        let owner = Owner { chain_id: replica.genesis().chain_id(), id: replica.id() };
        // A running replica's log grows meanwhile.
        let reader = LogReader::new(BufReader::new(file.take(size)), owner);
        let mut reader = reader.map_err(|cause| in_log(cause.to_string()))?;
        after_entry(self, replica, reader.intact_bytes());
        while let Some(entry) = reader.next() {
            let restored = replica.restore(&entry.map_err(|cause| in_log(cause.to_string()))?);
            if let Err(panic) = executor.follow(replica) {
                self.panic = Some(panic);
                return Ok(());
            }
            self.states.extend(executor.take_states().iter().map(|state| state.hash));
            if let Some((file, why)) = store.take_failure() {
                return Err(Damage { file, height: None, why });
            }
            let events = restored.map_err(|cause| match cause {
                RestoreError::Invalid { height, .. } => {
                    Damage { height: Some(height), ..in_log(cause.to_string()) }
                }
                _ => in_log(cause.to_string()),
            })?;
            for event in events {
                match event {
                    Event::Committed(header) => self.ledger.push(header.block.hash),
                    Event::Violation { kappa: at, kept, .. } if at == kappa => {
                        self.overtaken.get_or_insert(kept.height);
                    }
                    _ => {}
                }
            }
            after_entry(self, replica, reader.intact_bytes());
        }
        self.torn_bytes = size - reader.intact_bytes();
        Ok(())
    }
}
