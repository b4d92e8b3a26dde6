//! One UDP socket, and the addresses of the nodes that may use it.

use super::datagram::{Datagram, MAX_DATAGRAM};
use crate::{Error, sys};
use nix::sys::socket::{getsockopt, setsockopt, sockopt::RcvBuf};
use qscale_protocol::NodeId;
use std::io;
use std::net::{SocketAddr, SocketAddrV4, UdpSocket};

pub struct Socket {
    udp: UdpSocket,
    address: SocketAddrV4,
    /// What the kernel really lets it hold.
    capacity: usize,
    /// By node. Port 0 marks one that is down.
    peers: Vec<SocketAddrV4>,
    /// Sorted, for telling who sent a datagram.
    senders: Vec<(SocketAddrV4, NodeId)>,
    outgoing: Vec<u8>,
}

/// One byte more than the longest datagram, so that a longer one is seen as such.
pub type ReadBuffer = [u8; MAX_DATAGRAM + 1];

impl Socket {
    pub fn bind(address: SocketAddrV4, buffer: usize) -> Result<Self, Error> {
        let open = || -> io::Result<Self> {
            let udp = UdpSocket::bind(address)?;
            udp.set_nonblocking(true)?;
            // Only a request: the kernel may cap or refuse it, and losses are repaired.
            let _ = setsockopt(&udp, RcvBuf, &sys::buffer_request(buffer));
            let address = SocketAddrV4::new(*address.ip(), udp.local_addr()?.port());
            let capacity = getsockopt(&udp, RcvBuf)?;
            Ok(Self { udp, address, capacity, peers: vec![], senders: vec![], outgoing: vec![] })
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
        self.senders.sort_unstable();
        self.peers = peers;
    }

    /// Returns the bytes sent. A datagram that the kernel refuses is a loss like any other.
    pub fn send(&mut self, to: NodeId, datagram: &Datagram) -> usize {
        let Some(address) = self.peers.get(to.index()).filter(|peer| peer.port() != 0) else {
            return 0;
        };
        datagram.encode(&mut self.outgoing);
        self.udp.send_to(&self.outgoing, address).unwrap_or(0)
    }

    /// `None` when nothing waits; `Some(None)` for a stranger's datagram, or one that makes no sense.
    pub fn receive<'a>(
        &self,
        buffer: &'a mut ReadBuffer,
    ) -> Option<Option<(NodeId, Datagram<'a>)>> {
        let (length, SocketAddr::V4(source)) = self.udp.recv_from(buffer).ok()? else {
            return Some(None);
        };
        let known = self.senders.binary_search_by_key(&source, |(address, _)| *address).ok();
        Some(known.map(|place| self.senders[place].1).zip(Datagram::decode(&buffer[..length])))
    }
}
