//! One UDP socket, and the addresses of the nodes that may use it.

use super::datagram::{Datagram, MAX_DATAGRAM};
use super::seal::{Opened, Seal};
use super::sizes::Sizes;
use crate::Error;
use crate::sys::{self, BATCH, Landing, SHORT_DATAGRAM};
use borsh::{BorshDeserialize, BorshSerialize};
use foldhash::HashMap;
use nix::sys::socket::sockopt::{RcvBuf, SndBuf};
use nix::sys::socket::{getsockopt, setsockopt};
use qscale_protocol::NodeId;
use std::io;
use std::net::{Ipv4Addr, SocketAddrV4, UdpSocket};

/// Where a node of a run is, and which of its starts is there.
#[derive(Clone, Copy, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct Endpoint {
    pub address: SocketAddrV4,
    /// As given to [`Seal::for_run`].
    pub life: u32,
}

impl Endpoint {
    /// Nothing is sent to it.
    pub const DOWN: Self = Self { address: SocketAddrV4::new(Ipv4Addr::UNSPECIFIED, 0), life: 0 };
}

/// Datagrams that carried nothing, since a socket was bound. A plain socket counts only `unsent`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Counts {
    /// No peer sealed them for this node.
    pub forged: u64,
    /// They had come before, or were sealed for an earlier start of this node.
    pub replayed: u64,
    /// Greetings that were answered with this node's session.
    pub greetings: u64,
    /// The kernel refused to send them.
    pub unsent: u64,
}

pub struct Socket {
    udp: UdpSocket,
    address: SocketAddrV4,
    /// What the kernel really lets it hold.
    capacity: usize,
    /// By node. Port 0 marks one that is down.
    peers: Vec<SocketAddrV4>,
    /// Without a seal, the address is all that names a sender.
    senders: HashMap<SocketAddrV4, NodeId>,
    seal: Option<Box<Seal>>,
    /// The peers that `introduce` has looked at in this pass.
    introduced: usize,
    counts: Counts,
    send_error: Option<(SocketAddrV4, io::Error)>,
    /// The datagrams that wait for `flush`, back to back, and where each goes and ends.
    outgoing: Vec<u8>,
    queued: Vec<(SocketAddrV4, usize)>,
    landings: Box<[Landing; BATCH]>,
    /// Pages of this are touched only when long datagrams come.
    long: Vec<u8>,
}

// As released. Neither the last error nor the seal's keys can be left half changed.
impl std::panic::UnwindSafe for Socket {}
impl std::panic::RefUnwindSafe for Socket {}

/// One byte more than the longest datagram, so that a longer one is seen as such.
const LONG_ROOM: usize = MAX_DATAGRAM + 1;
/// Peers greeted in one go, so that their answers fit a stock socket.
const INTRODUCTIONS: usize = 64;

impl Socket {
    /// A plain socket, for loopback: its datagrams are long, and not authenticated.
    pub fn bind(address: SocketAddrV4, buffer: usize) -> Result<Self, Error> {
        let open = || -> io::Result<Self> {
            let udp = UdpSocket::bind(address)?;
            udp.set_nonblocking(true)?;
            // Only a request: the kernel may cap or refuse it, and losses are repaired.
            let _ = setsockopt(&udp, RcvBuf, &sys::buffer_request(buffer));
            let address = SocketAddrV4::new(*address.ip(), udp.local_addr()?.port());
            let capacity = getsockopt(&udp, RcvBuf)?;
            Ok(Self {
                udp,
                address,
                capacity,
                peers: Vec::new(),
                senders: HashMap::default(),
                seal: None,
                introduced: 0,
                counts: Counts::default(),
                send_error: None,
                outgoing: Vec::new(),
                queued: Vec::new(),
                landings: Box::new([Landing { source: None, length: 0, short: [0; _] }; _]),
                long: vec![0; BATCH * LONG_ROOM],
            })
        };
        open().map_err(|cause| Error::Socket { address, cause })
    }

    /// A socket for a real network. It sends and takes only sealed datagrams, of 1,232 bytes at most.
    pub fn bind_sealed(address: SocketAddrV4, buffer: usize, seal: Seal) -> Result<Self, Error> {
        let socket = Self::bind(address, buffer)?;
        // Unlike loopback, a network card makes datagrams wait on their way out too.
        let _ = setsockopt(&socket.udp, SndBuf, &sys::buffer_request(buffer));
        Ok(Self { seal: Some(Box::new(seal)), ..socket })
    }

    pub fn udp(&self) -> &UdpSocket {
        &self.udp
    }

    pub fn port(&self) -> u16 {
        self.address.port()
    }

    pub fn capacity(&self) -> usize {
        self.capacity
    }

    pub fn counts(&self) -> Counts {
        self.counts
    }

    /// Where the kernel last refused to send, and why, if it has since the last call.
    pub fn take_send_error(&mut self) -> Option<(SocketAddrV4, io::Error)> {
        self.send_error.take()
    }

    pub(super) fn sizes(&self) -> Sizes {
        if self.seal.is_some() { Sizes::SEALED } else { Sizes::PLAIN }
    }

    pub fn set_peers(&mut self, peers: Vec<SocketAddrV4>) {
        if self.seal.is_none() {
            self.senders = peers.iter().copied().zip((0..).map(NodeId)).collect();
        }
        self.peers = peers;
    }

    /// As `set_peers`, for the nodes of a run, which may be sealed.
    pub fn set_endpoints(&mut self, peers: &[Endpoint]) {
        if let Some(seal) = &mut self.seal {
            seal.set_lives(peers.iter().map(|peer| peer.life));
        }
        self.set_peers(peers.iter().map(|peer| peer.address).collect());
    }

    /// Greets the next few peers whose sessions are unknown, so that no message is lost for that.
    /// Says whether that ends a pass through all of them.
    pub fn introduce(&mut self) -> bool {
        let end = self.peers.len().min(self.introduced + INTRODUCTIONS);
        for to in (self.introduced as u32..end as u32).map(NodeId) {
            self.queue_with(to, |seal, buffer| {
                seal.into_iter().for_each(|it| it.introduce(to, buffer))
            });
        }
        self.flush();
        self.introduced = if end == self.peers.len() { 0 } else { end };
        self.introduced == 0
    }

    /// Sends at once, and returns the bytes. A datagram that the kernel refuses is a loss like any other.
    pub fn send(&mut self, to: NodeId, datagram: &Datagram) -> usize {
        let bytes = self.queue(to, datagram);
        self.flush();
        bytes
    }

    /// As `send`, but the datagram may wait for the next `flush`.
    pub fn queue(&mut self, to: NodeId, datagram: &Datagram) -> usize {
        self.queue_with(to, |seal, buffer| match seal {
            Some(seal) => seal.append(to, datagram, buffer),
            None => datagram.append_to(buffer),
        })
    }

    /// Queues what `append` writes, if anything.
    fn queue_with(
        &mut self,
        to: NodeId,
        append: impl FnOnce(Option<&mut Seal>, &mut Vec<u8>),
    ) -> usize {
        let Some(&address) = self.peers.get(to.index()).filter(|peer| peer.port() != 0) else {
            return 0;
        };
        let start = self.outgoing.len();
        append(self.seal.as_deref_mut(), &mut self.outgoing);
        let end = self.outgoing.len();
        if end == start {
            return 0;
        }
        self.queued.push((address, end));
        // Only short datagrams gain from a batch, and long ones would make its buffer large.
        if self.queued.len() == BATCH || end >= MAX_DATAGRAM {
            self.flush();
        }
        end - start
    }

    pub fn flush(&mut self) {
        let (mut batch, mut start) = ([(self.address, &[][..]); BATCH], 0);
        for (datagram, &(to, end)) in batch.iter_mut().zip(&self.queued) {
            *datagram = (to, &self.outgoing[std::mem::replace(&mut start, end)..end]);
        }
        sys::try_send_batch(&self.udp, &batch[..self.queued.len()], |to, cause| {
            self.counts.unsent += 1;
            self.send_error = Some((to, cause));
        });
        self.queued.clear();
        self.outgoing.clear();
    }

    /// Gives `take` up to about `limit` waiting datagrams, without strangers' and senseless ones.
    pub fn receive(&mut self, limit: usize, mut take: impl FnMut(NodeId, Datagram)) {
        let mut misdirected = Vec::new();
        for _ in 0..limit.div_ceil(BATCH) {
            let count = sys::receive_batch(&self.udp, &mut self.landings, &mut self.long);
            // The table is out of the cache when a replica wakes. Lookups in a row wait for it together.
            let mut senders = [None; BATCH];
            for (sender, landing) in senders.iter_mut().zip(&self.landings[..count]) {
                *sender = landing.source.and_then(|source| self.senders.get(&source).copied());
            }
            let landed = self.landings[..count].iter().zip(self.long.chunks(LONG_ROOM));
            for ((landing, long), sender) in landed.zip(senders) {
                let room = if landing.length <= SHORT_DATAGRAM { &landing.short } else { long };
                let bytes = &room[..landing.length];
                let content = match &mut self.seal {
                    Some(seal) => {
                        self.counts.sift(seal.open(bytes, self.peers.len()), &mut misdirected)
                    }
                    None => sender.map(|from| (from, bytes)),
                };
                if let Some((from, bytes)) = content
                    && let Some(datagram) = Datagram::decode(bytes)
                {
                    take(from, datagram);
                }
            }
            if count < BATCH {
                break;
            }
        }
        if !misdirected.is_empty() {
            self.greet(misdirected);
        }
    }

    /// Tells peers this node's session, at their own addresses, wherever their datagrams came from.
    fn greet(&mut self, mut misdirected: Vec<(NodeId, u64)>) {
        misdirected.sort_unstable();
        misdirected.dedup();
        for (to, echo) in misdirected {
            self.queue_with(to, |seal, buffer| {
                seal.into_iter().for_each(|it| it.greet(to, echo, buffer))
            });
        }
        self.flush();
    }
}

impl Counts {
    /// Passes content on, and counts anything else. It notes who is to be greeted, with what echo.
    fn sift<'a>(
        &mut self,
        opened: Opened<'a>,
        misdirected: &mut Vec<(NodeId, u64)>,
    ) -> Option<(NodeId, &'a [u8])> {
        match opened {
            Opened::Content(from, bytes) => return Some((from, bytes)),
            Opened::Greeted => {}
            Opened::Misdirected { from, echo, is_greeting } => {
                *if is_greeting { &mut self.greetings } else { &mut self.replayed } += 1;
                misdirected.push((from, echo));
            }
            Opened::Replayed => self.replayed += 1,
            Opened::Forged => self.forged += 1,
        }
        None
    }
}
