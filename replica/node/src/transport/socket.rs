//! One UDP socket, and the addresses of the nodes that may use it.

use super::datagram::{Datagram, MAX_DATAGRAM};
use crate::Error;
use crate::sys::{self, BATCH, Landing, SHORT_DATAGRAM};
use nix::sys::socket::{getsockopt, setsockopt, sockopt::RcvBuf};
use qscale_protocol::NodeId;
use std::collections::HashMap;
use std::io;
use std::net::{SocketAddrV4, UdpSocket};

pub struct Socket {
    udp: UdpSocket,
    address: SocketAddrV4,
    /// What the kernel really lets it hold.
    capacity: usize,
    /// By node. Port 0 marks one that is down.
    peers: Vec<SocketAddrV4>,
    senders: HashMap<SocketAddrV4, NodeId>,
    /// The datagrams that wait for `flush`, back to back, and where each goes and ends.
    outgoing: Vec<u8>,
    queued: Vec<(SocketAddrV4, usize)>,
    landings: Box<[Landing; BATCH]>,
    /// Pages of this are touched only when long datagrams come.
    long: Vec<u8>,
}

/// One byte more than the longest datagram, so that a longer one is seen as such.
const LONG_ROOM: usize = MAX_DATAGRAM + 1;

impl Socket {
    pub fn bind(address: SocketAddrV4, buffer: usize) -> Result<Self, Error> {
        let open = || -> io::Result<Self> {
            let udp = UdpSocket::bind(address)?;
            udp.set_nonblocking(true)?;
            // Only a request: the kernel may cap or refuse it, and losses are repaired.
            let _ = setsockopt(&udp, RcvBuf, &sys::buffer_request(buffer));
            let address = SocketAddrV4::new(*address.ip(), udp.local_addr()?.port());
            let capacity = getsockopt(&udp, RcvBuf)?;
            let (peers, senders, outgoing, queued) = Default::default();
            let landings = Box::new([Landing { source: None, length: 0, short: [0; _] }; _]);
            let long = vec![0; BATCH * LONG_ROOM];
            Ok(Self { udp, address, capacity, peers, senders, outgoing, queued, landings, long })
        };
        open().map_err(|cause| Error::Socket { address, cause })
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

    pub fn set_peers(&mut self, peers: Vec<SocketAddrV4>) {
        self.senders = peers.iter().copied().zip((0..).map(NodeId)).collect();
        self.peers = peers;
    }

    /// Sends at once, and returns the bytes. A datagram that the kernel refuses is a loss like any other.
    pub fn send(&mut self, to: NodeId, datagram: &Datagram) -> usize {
        let bytes = self.queue(to, datagram);
        self.flush();
        bytes
    }

    /// As `send`, but the datagram may wait for the next `flush`.
    pub fn queue(&mut self, to: NodeId, datagram: &Datagram) -> usize {
        let Some(&address) = self.peers.get(to.index()).filter(|peer| peer.port() != 0) else {
            return 0;
        };
        let start = self.outgoing.len();
        datagram.append_to(&mut self.outgoing);
        let end = self.outgoing.len();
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
        sys::send_batch(&self.udp, &batch[..self.queued.len()]);
        self.queued.clear();
        self.outgoing.clear();
    }

    /// Gives `take` up to about `limit` waiting datagrams, without strangers' and senseless ones.
    pub fn receive(&mut self, limit: usize, mut take: impl FnMut(NodeId, Datagram)) {
        for _ in 0..limit.div_ceil(BATCH) {
            let count = sys::receive_batch(&self.udp, &mut self.landings, &mut self.long);
            for (landing, long) in self.landings[..count].iter().zip(self.long.chunks(LONG_ROOM)) {
                let room = if landing.length <= SHORT_DATAGRAM { &landing.short } else { long };
                let from = landing.source.and_then(|source| self.senders.get(&source));
                if let Some((from, datagram)) = from.zip(Datagram::decode(&room[..landing.length]))
                {
                    take(*from, datagram);
                }
            }
            if count < BATCH {
                return;
            }
        }
    }
}
