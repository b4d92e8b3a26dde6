//! A replica as it would be deployed: no conductor, no shared memory and no faults.

use crate::control::Played;
use crate::node::Node;
use crate::store::{Store, StoreConfig};
use crate::transport::{Seal, Socket, Transport};
use crate::wall::{Pacer, Tick};
use crate::{Error, Layout, WallClock};
use qscale_protocol::crypto::{LocalCache, SecretKey};
use qscale_protocol::driver::{Answer, Correct, Direct, Driver, NodeStatus, Query};
use qscale_protocol::{App, AppState, Genesis, Replica, ReplicaId, Transaction};
use std::net::SocketAddrV4;
use std::ops::ControlFlow;
use std::os::fd::BorrowedFd;
use std::path::PathBuf;
use std::time::{Duration, Instant};
use std::{rc::Rc, sync::Arc};

/// Between two batches of first greetings, and between two passes through all peers. What is sent to
/// a host that is down holds room in the socket for seconds, so passes are rare.
const INTRODUCTION_STEP: Duration = Duration::from_millis(100);
const INTRODUCTION_PAUSE: Duration = Duration::from_secs(5);

pub struct Standalone {
    pub genesis: Arc<Genesis>,
    pub id: ReplicaId,
    pub key: SecretKey,
    pub kappa: u8,
    /// The address that it binds, and every replica's by id.
    pub address: SocketAddrV4,
    pub peers: Vec<SocketAddrV4>,
    pub clock: WallClock,
    /// Its chain goes in `chain/<id>` under this, as in a run folder without sharing.
    pub dir: PathBuf,
    pub fsync: bool,
    pub socket_buffer: usize,
}

pub enum Progress<'a> {
    /// It has read its store and bound its socket.
    Started(NodeStatus),
    Played(&'a Played),
    /// It woke between rounds, perhaps for a signal.
    Idle,
}

/// Runs a replica on plain datagrams until `watch` breaks or the disk fails. Killing it at any moment
/// is safe too. [`StandaloneReplica`] also takes transactions, and can seal its datagrams.
pub fn standalone(
    config: Standalone,
    mut watch: impl FnMut(Progress) -> ControlFlow<()>,
) -> Result<(), Error> {
    standalone_with(&App::default(), config, |progress, _| watch(progress))
}

/// The same with an application. `watch` also gets the states that it has newly reached.
pub fn standalone_with(
    app: &App,
    config: Standalone,
    mut watch: impl FnMut(Progress, &[AppState]) -> ControlFlow<()>,
) -> Result<(), Error> {
    let mut replica = StandaloneReplica::open(app, config, Datagrams::Plain)?;
    let mut flow = watch(Progress::Started(replica.status()), &replica.take_states());
    let mut played = Played::default();
    while flow.is_continue() {
        flow = match replica.tick(None, &mut played)? {
            true => watch(Progress::Played(&played), &replica.take_states()),
            false => watch(Progress::Idle, &[]),
        };
    }
    Ok(())
}

/// All replicas of a network must use the same.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Datagrams {
    /// Version 1, for loopback: long, and a sender is known by its address.
    Plain,
    /// Version 2: at most 1,232 bytes, and authenticated. It needs BLS keys.
    Sealed,
}

/// A standalone replica whose caller runs the loop, and can serve clients between its rounds.
pub struct StandaloneReplica {
    node: Node,
    pacer: Pacer,
    introduce_at: Instant,
}

impl StandaloneReplica {
    /// Reads its store and binds its socket.
    pub fn open(app: &App, config: Standalone, datagrams: Datagrams) -> Result<Self, Error> {
        let Standalone {
            genesis,
            id,
            key,
            kappa,
            address,
            peers,
            clock,
            dir,
            fsync,
            socket_buffer,
        } = config;
        let seal = (datagrams == Datagrams::Sealed)
            .then(|| Seal::for_replica(genesis.clone(), id, key.clone()))
            .transpose()
            .map_err(|cause| Error::Socket { address, cause })?;
        let max_message = genesis.params.max_message();
        let cache = Rc::new(LocalCache::default());
        let config = StoreConfig { genesis, node: id.node(), id, key, kappa, memo: cache, fsync };
        let layout = Layout { root: dir, share: false };
        let (store, replica, executor) = Store::open_for(app, &layout, config, || {})?;
        let mut socket = match seal {
            Some(seal) => Socket::bind_sealed(address, socket_buffer, seal)?,
            None => Socket::bind(address, socket_buffer)?,
        };
        socket.set_peers(peers);
        let driver = Driver::new(id.node(), replica, Box::new(Correct));
        let transport = Transport::new(socket, max_message, false);
        let node = Node::new(driver, executor, transport, store, Box::new(Direct), None);
        Ok(Self { pacer: Pacer::new(clock, &node), node, introduce_at: Instant::now() })
    }

    /// Plays the round that is due into `played`, and says so. Or else it waits a moment: for that
    /// round, for a datagram, or until `wake` is readable. It fails if the disk does.
    pub fn tick(&mut self, wake: Option<BorrowedFd>, played: &mut Played) -> Result<bool, Error> {
        if self.introduce_at <= Instant::now() {
            let wait =
                if self.socket().introduce() { INTRODUCTION_PAUSE } else { INTRODUCTION_STEP };
            self.introduce_at = Instant::now() + wait;
        }
        Ok(matches!(self.pacer.tick(&mut self.node, wake, played)?, Tick::Played))
    }

    /// Queues a transaction. The next round stores it, and its report has the receipts in order.
    pub fn submit(&mut self, transaction: Transaction) {
        self.node.submissions.push(transaction);
    }

    /// Fails if the answer needs something that is damaged on disk.
    pub fn answer(&self, query: &Query) -> Result<Answer, Error> {
        let answer = self.node.driver.answer(query);
        self.node.check_store().map(|()| answer)
    }

    pub fn status(&self) -> NodeStatus {
        self.node.driver.status()
    }

    pub fn replica(&self) -> &Replica {
        self.node.driver.replica()
    }

    /// The states that its application has reached since the last call.
    pub fn take_states(&mut self) -> Vec<AppState> {
        self.node.executor.take_states()
    }

    pub fn socket(&mut self) -> &mut Socket {
        self.node.transport.socket()
    }
}
