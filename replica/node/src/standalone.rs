//! A replica as it would be deployed: no conductor, no shared memory and no faults.

use crate::control::Played;
use crate::node::Node;
use crate::store::{Store, StoreConfig};
use crate::transport::{Socket, Transport};
use crate::wall::{Pacer, Tick};
use crate::{Error, Layout, WallClock};
use qscale_protocol::crypto::{LocalCache, SecretKey};
use qscale_protocol::driver::{Correct, Direct, Driver, NodeStatus};
use qscale_protocol::{App, AppState, Genesis, ReplicaId};
use std::net::SocketAddrV4;
use std::ops::ControlFlow;
use std::path::PathBuf;
use std::{rc::Rc, sync::Arc};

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

/// Runs a replica until `watch` breaks or the disk fails. Killing it at any moment is safe too.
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
    let Standalone { genesis, id, key, kappa, address, peers, clock, dir, fsync, socket_buffer } =
        config;
    let max_message = genesis.params.max_message();
    let cache = Rc::new(LocalCache::default());
    let config = StoreConfig { genesis, node: id.node(), id, key, kappa, memo: cache, fsync };
    let layout = Layout { root: dir, share: false };
    let (store, replica, mut executor) = Store::open_for(app, &layout, config, || {})?;
    let mut socket = Socket::bind(address, socket_buffer)?;
    socket.set_peers(peers);
    let driver = Driver::new(id.node(), replica, Box::new(Correct));
    let mut flow = watch(Progress::Started(driver.status()), &executor.take_states());
    let transport = Transport::new(socket, max_message, false);
    let mut node = Node::new(driver, executor, transport, store, Box::new(Direct), None);
    let (mut pacer, mut played) = (Pacer::new(clock, &node), Played::default());
    while flow.is_continue() {
        flow = match pacer.tick(&mut node, None, &mut played)? {
            Tick::Played => watch(Progress::Played(&played), &node.executor.take_states()),
            Tick::ControlIsReadable | Tick::Idle => watch(Progress::Idle, &[]),
        };
    }
    Ok(())
}
