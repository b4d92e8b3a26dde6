//! From a replica's three files to all that it needs to start.

use crate::config::{Config, read_key};
use crate::genesis::GenesisFile;
use crate::terminal::PROGRAM;
use anyhow::{Context, Result, ensure};
use qscale_node::{Datagrams, Standalone};
use qscale_protocol::ReplicaId;
use qscale_protocol::crypto::Scheme;
use std::net::SocketAddrV4;
use std::time::Duration;

pub struct Setup {
    pub standalone: Standalone,
    pub datagrams: Datagrams,
    pub round: Duration,
}

impl Setup {
    pub fn of(config: Config) -> Result<Self> {
        let key = read_key(&config.key)?;
        let (file, mut genesis) = GenesisFile::read(&config.genesis)?;
        let (id, shown) = (ReplicaId(config.id), config.genesis.display());
        let network =
        file.network.filter(|_| genesis.keys.scheme() == Scheme::Bls).with_context(|| {
            format!(
                "{shown} is a testnet's, whose keys are not secret; make one with `{PROGRAM} init`"
            )
        })?;
        let member = file.replicas.get(id.index()).with_context(|| {
            format!("{shown} has no replica {id}; ids run from 0 to {}", genesis.params.n - 1)
        })?;
        ensure!(
            key.credential().key.0 == member.public_key,
            "{} is not the key of replica {id} in {shown}",
            config.key.display()
        );

        let (datagrams, round) = (network.datagrams()?, network.round()?);
        let advertised = network.addresses[id.index()];
        let prepared = genesis.keys.prepare();
        genesis.keys = genesis.keys.with_prepared(prepared);
        let standalone = Standalone {
            genesis: genesis.into(),
            id,
            key,
            kappa: config.kappa,
            address: config.listen.map_or(advertised, |listen| listen.instead_of(advertised)),
            clock: network.clock()?,
            peers: network.addresses,
            dir: config.dir,
            fsync: config.fsync,
            socket_buffer: config.socket_buffer as usize,
        };
        Ok(Self { standalone, datagrams, round })
    }

    /// Where its peers send to.
    pub fn advertised(&self) -> SocketAddrV4 {
        self.standalone.peers[self.standalone.id.index()]
    }
}
