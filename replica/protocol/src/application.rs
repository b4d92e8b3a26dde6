//! The application that a chain replicates: it judges transactions and applies committed blocks.

use crate::{AcceptAll, Application, Block, BlockRef, Draws, Hash, NodeId, Replica};
use borsh::{BorshDeserialize, BorshSerialize};
use std::cell::OnceCell;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::{fmt, rc::Rc, sync::Arc};

/// An application with a state.
///
/// The value that a testnet is given is the state at genesis. Each replica applies its ledger to a
/// clone, and to a new clone after a restart. [`Application::valid`] is always asked of the genesis
/// state, because replicas judge one transaction at different heights. So whatever depends on the
/// state, such as a balance, is for `apply` to decide.
pub trait StateMachine: Application + Send + Sync + 'static {
    /// Applies the next committed block, empty ones included. A panic stops the replica and fails
    /// the run, so this is the place to assert an invariant.
    fn apply(&mut self, block: &Block);

    /// A hash of the whole state. Correct replicas must agree on it after each block.
    fn state_hash(&self) -> Hash;

    /// Makes one transaction of a scenario's load, or `None` for random bytes. Equal bytes are one
    /// transaction, so put `nonce` in it: that differs for each one of a run.
    fn transaction(&self, _nonce: u64, _draws: &mut Draws) -> Option<Vec<u8>> {
        None
    }

    /// Tells a clone which replica it serves, before the first block.
    fn start(&mut self, _node: NodeId) {}

    /// The whole state as bytes, for a replica's checkpoint. Without this and
    /// [`restore`](Self::restore), a restart applies every block again.
    fn snapshot(&self) -> Option<Vec<u8>> {
        None
    }

    /// Takes the state from what [`snapshot`](Self::snapshot) gave, and says whether it could. It
    /// is asked of a new clone, after `start`. Unless that then has the hash that the state had,
    /// the blocks are applied to another clone instead.
    fn restore(&mut self, _snapshot: &[u8]) -> bool {
        false
    }

    /// What scenario files and reports call it. By default that is the name of the type.
    fn name(&self) -> &'static str {
        let path = std::any::type_name::<Self>();
        path.split('<').next().and_then(|path| path.rsplit("::").next()).unwrap_or(path)
    }
}

/// A [`StateMachine`] at genesis, which can be copied whatever its type.
trait Initial: StateMachine {
    fn copy(&self) -> Box<dyn StateMachine>;
}

impl<S: StateMachine + Clone> Initial for S {
    fn copy(&self) -> Box<dyn StateMachine> {
        Box::new(self.clone())
    }
}

/// A testnet's application, or by default none. Cheap to clone.
#[derive(Clone, Default)]
pub struct App(Option<Arc<dyn Initial>>);

/// The application panicked.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the application panicked {0}")]
pub struct AppPanic(String);

/// Runs the application's code. `task` says what for, should it panic.
fn guarded<T>(task: fmt::Arguments, code: impl FnOnce() -> T) -> Result<T, AppPanic> {
    catch_unwind(AssertUnwindSafe(code)).map_err(|panic| {
        let text = panic.downcast_ref::<String>().map(String::as_str);
        let text = text.or(panic.downcast_ref::<&str>().copied()).unwrap_or("no message");
        let words: Vec<_> = text.split_whitespace().collect();
        AppPanic(format!("{task}: {:.300}", words.join(" ")))
    })
}

impl App {
    pub fn new(genesis: impl StateMachine + Clone) -> Self {
        Self(Some(Arc::new(genesis)))
    }

    /// `None` if there is no application.
    pub fn name(&self) -> Option<&'static str> {
        self.0.as_ref().map(|genesis| genesis.name())
    }

    /// See [`StateMachine::transaction`].
    pub fn transaction(&self, nonce: u64, draws: &mut Draws) -> Result<Option<Vec<u8>>, AppPanic> {
        let Some(genesis) = &self.0 else { return Ok(None) };
        guarded(format_args!("making a transaction"), || genesis.transaction(nonce, draws))
    }

    /// Whether it makes the transactions of a load itself.
    pub fn makes_transactions(&self) -> bool {
        self.transaction(0, &mut Draws::new(Hash::default())) != Ok(None)
    }

    /// The application's part of one replica, which reports the commits of this κ.
    pub fn executor(&self, node: NodeId, kappa: u8) -> Executor {
        Executor(self.0.clone().map(|genesis| {
            let validator = Rc::new(Validator { genesis, panic: OnceCell::new() });
            let (state, applied, reached) = Default::default();
            Box::new(Running { validator, node, kappa, state, applied, reached })
        }))
    }
}

impl fmt::Debug for App {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name().unwrap_or("no application"))
    }
}

/// A replica's state after it applied a block.
#[derive(Clone, Copy, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
#[non_exhaustive]
pub struct AppState {
    pub block: BlockRef,
    pub hash: Hash,
}

/// Keeps one replica's copy of the application level with its ledger. With no application, as by
/// default, it does nothing.
#[derive(Default)]
pub struct Executor(Option<Box<Running>>);

struct Running {
    validator: Rc<Validator>,
    node: NodeId,
    kappa: u8,
    /// Made for the first block.
    state: Option<Box<dyn StateMachine>>,
    applied: BlockRef,
    reached: Vec<AppState>,
}

#[derive(BorshSerialize, BorshDeserialize)]
struct Snapshot {
    name: String,
    kappa: u8,
    reached: AppState,
    state: Vec<u8>,
}

/// A replica cannot take an error from `valid`, so a panic is kept for the end of the round.
struct Validator {
    genesis: Arc<dyn Initial>,
    panic: OnceCell<AppPanic>,
}

impl Application for Validator {
    fn valid(&self, transaction: &[u8]) -> bool {
        guarded(format_args!("judging a transaction"), || self.genesis.valid(transaction))
            .unwrap_or_else(|panic| {
                self.panic.get_or_init(|| panic);
                false
            })
    }
}

impl Executor {
    /// What the replica's [`Setup`](crate::Setup) takes.
    pub fn validator(&self) -> Rc<dyn Application> {
        match &self.0 {
            Some(running) => running.validator.clone(),
            None => Rc::new(AcceptAll),
        }
    }

    /// Applies what the replica has committed since the last call. Call it after each round and
    /// each restored entry. After an error the replica must stop.
    #[inline]
    pub fn follow(&mut self, replica: &Replica) -> Result<(), AppPanic> {
        self.0.as_mut().map_or(Ok(()), |running| running.follow(replica, |_| {}))
    }

    /// The same while a replica is restored. Only the last state is kept, however long the chain.
    pub fn follow_restored(&mut self, replica: &Replica) -> Result<(), AppPanic> {
        self.catch_up(replica, || {})
    }

    /// As `follow_restored`, with a call of `progress` after each block.
    pub fn catch_up(
        &mut self,
        replica: &Replica,
        mut progress: impl FnMut(),
    ) -> Result<(), AppPanic> {
        let Some(running) = &mut self.0 else { return Ok(()) };
        running.follow(replica, |reached| {
            reached.drain(..reached.len() - 1);
            progress();
        })
    }

    /// The application's state and its block, unless it takes no snapshots or has applied nothing.
    pub fn snapshot(&self) -> Result<Option<Vec<u8>>, AppPanic> {
        let Some(running) = &self.0 else { return Ok(None) };
        guarded(format_args!("taking a snapshot"), || {
            let machine = running.state.as_ref()?;
            let state = machine.snapshot()?;
            let reached = AppState { block: running.applied, hash: machine.state_hash() };
            let (name, kappa) = (machine.name().into(), running.kappa);
            borsh::to_vec(&Snapshot { name, kappa, reached, state }).ok()
        })
    }

    /// Takes its state from a snapshot, and returns that. `None`, with nothing changed, if the
    /// snapshot is of another application or κ, or does not bring back the state that it was of.
    pub fn restore(&mut self, snapshot: &[u8]) -> Option<AppState> {
        let running = self.0.as_mut()?;
        let Snapshot { name, kappa, reached, state } = borsh::from_slice(snapshot).ok()?;
        let restored = guarded(format_args!("restoring a snapshot"), || {
            let mut machine = running.validator.genesis.copy();
            machine.start(running.node);
            let is_ours = name == machine.name() && kappa == running.kappa;
            (is_ours && machine.restore(&state) && machine.state_hash() == reached.hash)
                .then_some(machine)
        });
        running.state = Some(restored.ok()??);
        (running.applied, running.reached) = (reached.block, vec![reached]);
        Some(reached)
    }

    /// The states that it has reached since the last call, oldest first.
    #[inline]
    pub fn take_states(&mut self) -> Vec<AppState> {
        self.0.as_mut().map(|running| std::mem::take(&mut running.reached)).unwrap_or_default()
    }
}

impl Running {
    fn follow(
        &mut self,
        replica: &Replica,
        mut after_block: impl FnMut(&mut Vec<AppState>),
    ) -> Result<(), AppPanic> {
        if let Some(panic) = self.validator.panic.get() {
            return Err(panic.clone());
        }
        while self.applied.height < replica.committed().height {
            let height = self.applied.height.next();
            // An archive that cannot read a block tells its owner, who stops.
            let Some(stored) = replica.ledger(self.kappa, height, 1).1.pop() else { break };
            let Some(proposal) = stored.proposal.proposal() else { break };
            let hash = guarded(format_args!("applying the block at height {height}"), || {
                let state = self.state.get_or_insert_with(|| {
                    let mut state = self.validator.genesis.copy();
                    state.start(self.node);
                    state
                });
                state.apply(&proposal.block);
                state.state_hash()
            })?;
            self.applied = stored.block;
            self.reached.push(AppState { block: stored.block, hash });
            after_block(&mut self.reached);
        }
        Ok(())
    }
}
