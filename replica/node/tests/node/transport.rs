//! Two transports on loopback, each with a stock Linux socket buffer.

use crate::message;
use qscale_node::store::Objects;
use qscale_node::sys;
use qscale_node::transport::{Datagram, Socket, Stamp, Timing, Transport};
use qscale_protocol::driver::{Direct, Dispatch, MAX_MESSAGES_PER_LINK, RoundReport};
use qscale_protocol::{Kind, NodeId, Payload, Round};
use std::net::{Ipv4Addr, SocketAddrV4, UdpSocket};
use std::time::{Duration, Instant};

const MAX_MESSAGE: usize = 2 << 20;
/// Only so that a broken transport fails instead of hanging.
const GIVE_UP: Duration = Duration::from_secs(60);

fn loopback(port: u16) -> SocketAddrV4 {
    SocketAddrV4::new(Ipv4Addr::LOCALHOST, port)
}

/// Node 0 sends to node 1.
struct Link {
    sender: Transport,
    receiver: Transport,
    objects: Objects,
    _dir: tempfile::TempDir,
}

impl Link {
    fn new() -> Self {
        let sockets = [(); 2].map(|()| Socket::bind(loopback(0), 212_992).unwrap());
        let peers = sockets.each_ref().map(|socket| loopback(socket.port()));
        let [sender, receiver] = sockets.map(|mut socket| {
            socket.set_peers(peers.to_vec());
            Transport::new(socket, MAX_MESSAGE, false)
        });
        let dir = tempfile::tempdir().unwrap();
        let objects = Objects::new(dir.path().into(), dir.path().into(), false);
        Self { sender, receiver, objects, _dir: dir }
    }

    /// Returns the bytes that the sender has sent since the last call.
    fn send(&mut self, round: u64, payloads: &[Payload]) -> usize {
        let dispatch =
            |payload: &Payload| Dispatch { to: NodeId(1), late: 7, parcel: payload.clone() };
        let mut report = RoundReport { round: Round(round), ..Default::default() };
        self.sender.send(&mut payloads.iter().map(dispatch).collect(), &mut report);
        report.traffic.iter().map(|traffic| traffic.bytes as usize).sum()
    }

    fn inbox(&mut self, round: u64) -> Vec<Payload> {
        let mut inbox = Vec::new();
        self.receiver.take_inbox(Round(round), &Direct, &mut inbox);
        assert!(inbox.iter().all(|envelope| (envelope.node, envelope.late) == (NodeId(0), 7)));
        inbox.into_iter().map(|envelope| envelope.parcel).collect()
    }

    /// Runs both ends until the receiver holds the `count` messages of this round.
    fn settle(&mut self, round: u64, count: usize) -> Vec<Payload> {
        let (start, timing) = (Instant::now(), Timing::Stepped(Round(round)));
        loop {
            self.receiver.read(timing, &self.objects);
            let missing = self.receiver.missing(Round(round), &vec![NodeId(0); count]);
            if self.receiver.pull(Round(round), drop).is_none() && missing.is_empty() {
                return self.inbox(round + 1);
            }
            self.receiver.ask_again(Round(round), &missing);
            self.sender.read(timing, &self.objects);
            assert!(start.elapsed() < GIVE_UP, "{} datagrams never came", missing.len());
        }
    }

    fn drops(&mut self) -> Option<u64> {
        sys::socket_drops(self.receiver.socket().udp())
    }
}

#[test]
fn short_and_offered_messages_arrive_in_order_and_not_before_their_round() {
    let mut link = Link::new();
    let payloads = [message(10, 0), message(5000, 1), Payload::decode(b""), message(5000, 1)];
    link.send(1, &payloads);
    link.send(2, &payloads[..1]);
    assert_eq!(link.settle(1, 4), payloads);
    assert_eq!(link.settle(2, 1), payloads[..1]);
}

#[test]
fn megabytes_cross_once_and_never_overflow_the_socket() {
    let mut link = Link::new();
    let payloads = [0, 1, 2].map(|seed| message(1 << 20, seed));
    link.send(1, &payloads);
    assert_eq!(link.settle(1, 3), payloads);
    assert!(link.send(2, &payloads) > 3 << 20);
    assert_eq!(link.settle(2, 3), payloads);
    assert_eq!(link.send(3, &[]), 0, "bodies that the receiver holds are not pulled again");
    assert_eq!(link.drops().unwrap_or(0), 0);
}

#[test]
fn an_overflow_is_repaired_even_after_the_sender_has_moved_on() {
    let mut link = Link::new();
    let payloads: Vec<_> = (0..MAX_MESSAGES_PER_LINK).map(|i| message(100 + i, 0)).collect();
    link.send(1, &payloads);
    link.send(2, &payloads[..3]);
    assert_eq!(link.settle(1, payloads.len()), payloads);
    assert_eq!(link.settle(2, 3), payloads[..3]);
    assert!(link.sender.take_repaired() > 500 && link.drops() != Some(0));
}

#[test]
fn a_strangers_datagrams_are_ignored_even_when_they_fill_the_socket() {
    let mut link = Link::new();
    let stranger = UdpSocket::bind(loopback(0)).unwrap();
    let mut bytes = Vec::new();
    for sequence in 0..2000 {
        Datagram::Inline(Stamp { round: Round(1), sequence, late: 7 }, b"stray").encode(&mut bytes);
        stranger.send_to(&bytes, loopback(link.receiver.socket().port())).unwrap();
    }
    link.send(1, &[message(10, 0)]);
    assert_eq!(link.settle(1, 1), [message(10, 0)]);
}

#[test]
fn a_peers_stale_distant_and_oversized_datagrams_are_ignored() {
    let mut link = Link::new();
    let stamp = |round, sequence| Stamp { round: Round(round), sequence, late: 7 };
    let (id, kind) = (*message(1, 0).id(), Kind::Proposal);
    for datagram in [
        Datagram::Inline(stamp(4, 0), b"stale"),
        Datagram::Inline(stamp(7, 0), b"distant"),
        Datagram::Inline(stamp(5, MAX_MESSAGES_PER_LINK as u32), b"one too many"),
        Datagram::Offer { stamp: stamp(5, 1), id, size: MAX_MESSAGE as u32 + 1, kind },
        Datagram::Offer { stamp: stamp(5, 2), id, size: 0, kind },
        Datagram::Fragment { id, index: u32::MAX, bytes: b"unasked" },
        Datagram::Want { id, first: u32::MAX, count: u32::MAX },
        Datagram::Resend { round: Round(0), first: u32::MAX, count: u32::MAX },
    ] {
        assert!(link.sender.socket().send(NodeId(1), &datagram) > 0);
    }
    link.send(5, &[message(10, 0)]);
    assert_eq!(link.settle(5, 1), [message(10, 0)]);
    assert_eq!(link.inbox(9), []);
}

#[test]
fn on_the_wall_clock_a_message_from_a_skewed_sender_is_read_next_round() {
    let mut link = Link::new();
    let payloads = [message(10, 0), message(50_000, 1)];
    link.send(1000, &payloads);
    let (start, timing, mut inbox) = (Instant::now(), Timing::Wall(Round(5)), Vec::new());
    while inbox.len() < 2 && start.elapsed() < GIVE_UP {
        link.receiver.read(timing, &link.objects);
        link.receiver.pull(Round(u64::MAX), drop);
        link.sender.read(timing, &link.objects);
        assert_eq!(link.inbox(5), []);
        inbox.extend(link.inbox(6));
    }
    assert_eq!(inbox, payloads);
}
