//! A node under a conductor: start-up, and the commands that both clocks share.

use crate::control::{self, Command, ConductorFrame, Decoder, Launch, NodeFrame, Notice, Played};
use crate::journal::{Journal, describe, describe_states};
use crate::node::Node;
use crate::shared::map_read_only;
use crate::store::{Store, StoreConfig};
use crate::transport::{Seal, Socket, Transport};
use crate::{Error, Harness, Layout, SharedTable, sys};
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use qscale_protocol::crypto::{KeyTable, LocalCache, SecretKey, VerificationCache};
use qscale_protocol::driver::{Correct, Driver};
use qscale_protocol::{AppState, Genesis, NodeId};
use std::io::{self, ErrorKind, Write};
use std::net::{Ipv4Addr, SocketAddrV4};
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::net::UnixStream;
use std::path::PathBuf;
use std::time::{Duration, Instant};
use std::{rc::Rc, sync::Arc};

/// How often a node that is reading a long log says that it is still alive.
const PROGRESS_INTERVAL: Duration = Duration::from_millis(500);

/// Runs a node whose standard input is its control channel, until that closes.
pub fn supervised(harness: impl FnOnce(NodeId) -> Box<dyn Harness>) -> Result<(), Error> {
    sys::die_with_parent();
    sys::schedule_in_batches();
    let stream = io::stdin().as_fd().try_clone_to_owned().map_err(Error::Control)?.into();
    attend(stream, PathBuf::new(), harness)
}

/// Runs a node on this control channel, in the run folder `root`.
pub fn attend(
    stream: UnixStream,
    root: PathBuf,
    harness: impl FnOnce(NodeId) -> Box<dyn Harness>,
) -> Result<(), Error> {
    let mut channel = Channel { stream, decoder: Decoder::default(), outgoing: Vec::new() };
    let outcome = Session::start(&mut channel, root, harness).and_then(Session::run_stepped);
    match outcome {
        Err(Error::Control(cause)) if is_hangup(&cause) => Ok(()),
        Err(error) => {
            // Through the channel too, since a full disk takes no log line.
            let _ = channel.notify(&Notice::Failed(error.to_string()));
            Err(error)
        }
        Ok(()) => Ok(()),
    }
}

fn is_hangup(error: &io::Error) -> bool {
    use ErrorKind::{BrokenPipe, ConnectionReset, UnexpectedEof};
    matches!(error.kind(), UnexpectedEof | BrokenPipe | ConnectionReset)
}

pub struct Channel {
    stream: UnixStream,
    decoder: Decoder,
    outgoing: Vec<u8>,
}

impl Channel {
    pub fn fd(&self) -> BorrowedFd<'_> {
        self.stream.as_fd()
    }

    /// Blocks until the conductor has written something.
    pub fn fill(&mut self) -> Result<(), Error> {
        match self.decoder.fill(&self.stream) {
            Ok((0, _)) => Err(Error::Control(ErrorKind::UnexpectedEof.into())),
            Err(cause) if cause.kind() != ErrorKind::Interrupted => Err(Error::Control(cause)),
            _ => Ok(()),
        }
    }

    /// The same for a long wait. Linux wakes a process that is blocked in a read of this socket each
    /// time that the conductor takes one of its reports, and one in `poll` only for input.
    pub fn sleep_and_fill(&mut self) -> Result<(), Error> {
        let _ = poll(&mut [PollFd::new(self.fd(), PollFlags::POLLIN)], PollTimeout::NONE);
        self.fill()
    }

    /// A frame that has already been read.
    fn take(&mut self) -> Result<Option<ConductorFrame>, Error> {
        self.decoder.take().map_err(Error::Control)
    }

    /// Adds the application's new states, if there are any, to the next `notify`.
    fn queue_states(&mut self, states: Vec<AppState>) {
        if !states.is_empty() {
            control::encode(&NodeFrame::Applied(states), &mut self.outgoing);
        }
    }

    pub fn notify(&mut self, notice: &Notice) -> Result<(), Error> {
        control::encode(notice, &mut self.outgoing);
        let written = self.stream.write_all(&self.outgoing);
        self.outgoing.clear();
        self.outgoing.shrink_to(4096);
        written.map_err(Error::Control)
    }
}

pub struct Session<'a> {
    pub channel: &'a mut Channel,
    pub node: Node,
    journal: Journal,
    text: String,
}

impl<'a> Session<'a> {
    fn start(
        channel: &'a mut Channel,
        root: PathBuf,
        harness: impl FnOnce(NodeId) -> Box<dyn Harness>,
    ) -> Result<Self, Error> {
        let invalid = |what: String| Error::Control(io::Error::new(ErrorKind::InvalidData, what));
        let mut sealing = None;
        let launch = loop {
            match channel.take()? {
                Some(ConductorFrame::Command(Command::Launch(launch))) => break *launch,
                Some(ConductorFrame::Seal { ip, secret, life }) => {
                    sealing = Some((ip, secret, life))
                }
                Some(_) => return Err(invalid("a command came before the launch".into())),
                None => channel.fill()?,
            }
        };
        let Launch { node, id, params, scheme, secret, kappa, share, fsync, socket_buffer } =
            launch;
        params.validate().map_err(|error| invalid(error.to_string()))?;
        let key = SecretKey::from_bytes(scheme, &secret).ok_or(invalid("a bad key".into()))?;
        let layout = Layout { root, share };
        let mut keys = KeyTable::from_checked_bytes(scheme, map_read_only(&layout.key_table())?);
        if layout.prepared_keys().exists() {
            keys = keys.with_prepared(map_read_only(&layout.prepared_keys())?);
        }
        let genesis = Arc::new(Genesis::new(params, keys));
        let table = share.then(|| SharedTable::open(&layout.verification_table()).map(Rc::new));
        let table = table.transpose()?;
        let cache = match &table {
            Some(table) => table.clone() as Rc<dyn VerificationCache>,
            None => Rc::new(LocalCache::default()),
        };
        let (any_port, buffer) = (|ip| SocketAddrV4::new(ip, 0), socket_buffer as usize);
        let socket = match sealing {
            Some((ip, secret, life)) => {
                Socket::bind_sealed(any_port(ip), buffer, Seal::for_run(secret, node, life))?
            }
            None => Socket::bind(any_port(Ipv4Addr::LOCALHOST), buffer)?,
        };
        let port = socket.port();
        let transport = Transport::new(socket, genesis.params.max_message(), share);

        let mut last_sign = Instant::now();
        let config = StoreConfig { genesis, node, id, key, kappa, memo: cache, fsync };
        let harness = harness(node);
        let app = harness.application();
        let (store, replica, mut executor) = Store::open_for(&app, &layout, config, || {
            if last_sign.elapsed() > PROGRESS_INTERVAL {
                last_sign = Instant::now();
                let _ = channel.notify(&Notice::Restoring);
            }
        })?;
        let driver = Driver::new(node, replica, Box::new(Correct));
        let status = driver.status();
        let path = layout.journal(node);
        let mut journal = Journal::open(path.clone()).map_err(Error::file("open", &path))?;
        journal.write(&format!(
            "started as replica {id}, pid {}, port {port}, with h{} certified and h{} committed\n",
            std::process::id(),
            status.certified.height,
            status.committed.height,
        ));
        channel.queue_states(executor.take_states());
        channel.notify(&Notice::Ready { port, standing: status })?;
        let node = Node::new(driver, executor, transport, store, harness, table);
        Ok(Self { channel, node, journal, text: String::new() })
    }

    /// A command that has already been read.
    pub fn next_command(&mut self) -> Result<Option<Command>, Error> {
        loop {
            match self.channel.take()? {
                Some(ConductorFrame::Command(command)) => return Ok(Some(command)),
                Some(ConductorFrame::Endpoints(peers)) => {
                    self.node.transport.socket().set_endpoints(&peers);
                }
                Some(ConductorFrame::Seal { .. }) => {}
                None => return Ok(None),
            }
        }
    }

    /// Obeys a command that does not depend on the clock, and ignores any other.
    pub fn obey(&mut self, command: Command) -> Result<(), Error> {
        let node = &mut self.node;
        match command {
            Command::Plan(plan) => node.harness.replan(&plan).map_err(Error::Control)?,
            Command::Peers(ports) => {
                let peers = ports.iter().map(|port| SocketAddrV4::new(Ipv4Addr::LOCALHOST, *port));
                node.transport.socket().set_peers(peers.collect());
            }
            Command::Submit(transactions) => node.submissions.extend(transactions),
            Command::Query(query) => {
                let answer = node.driver.answer(&query);
                node.check_store()?;
                self.channel.notify(&Notice::Answer(answer))?;
            }
            _ => {}
        }
        Ok(())
    }

    /// Logs a round and tells the conductor of it. The box comes back, for its buffers.
    pub fn report(&mut self, mut played: Box<Played>) -> Result<Box<Played>, Error> {
        self.text.clear();
        describe(&played.report, &mut self.text);
        let states = self.node.executor.take_states();
        describe_states(played.report.round, &states, &mut self.text);
        if let Some((to, cause)) = self.node.transport.socket().take_send_error() {
            self.text +=
                &format!("e{} could not send to {to}: {cause}\n", played.report.round.epoch());
        }
        self.channel.queue_states(states);
        played.health.disk_bytes += self.journal.write(&self.text);
        let notice = Notice::Played(played);
        self.channel.notify(&notice)?;
        Ok(if let Notice::Played(played) = notice { played } else { Box::default() })
    }
}
