//! A peer's datagrams into a real transport, over loopback and on either clock.

use super::wire::{datagrams, encoded};
use super::{step, steps};
use qscale_node::store::Objects;
use qscale_node::transport::{Datagram, FRAGMENT_BYTES, Socket, Timing, Transport};
use qscale_protocol::driver::{Direct, Dispatch, MAX_MESSAGES_PER_LINK, RoundReport};
use qscale_protocol::{NodeId, Payload, Round};
use std::net::{Ipv4Addr, SocketAddrV4, UdpSocket};

/// The kinds of step. An input's first byte picks the clock.
const DATAGRAM: u8 = 0;
const PLAY: u8 = 1;
const KINDS: u8 = 2;
const PEER: NodeId = NodeId(1);
const MAX_MESSAGE: usize = 4 * FRAGMENT_BYTES;

fn at(port: u16) -> SocketAddrV4 {
    SocketAddrV4::new(Ipv4Addr::LOCALHOST, port)
}

/// What the transport sends in every round, so that there is something to ask it for.
fn own_messages() -> [Payload; 2] {
    [10, FRAGMENT_BYTES + 1].map(|size| Payload::decode(&vec![0xff; size]))
}

pub fn run(input: &[u8]) -> bool {
    let Some((&clock, input)) = input.split_first() else { return false };
    let timing = if clock % 2 == 0 { Timing::Stepped } else { Timing::Wall };
    let (peer, mut socket) =
        (UdpSocket::bind(at(0)).unwrap(), Socket::bind(at(0), 1 << 20).unwrap());
    let address = at(socket.port());
    socket.set_peers(vec![address, at(peer.local_addr().unwrap().port())]);
    let mut transport = Transport::new(socket, MAX_MESSAGE, false);
    let no_store = Objects::new("/dev/null".into(), "/dev/null".into(), false);
    let (mut round, mut has_long_message, own) = (Round(1), false, own_messages());
    for (kind, bytes) in steps(input) {
        if kind % KINDS == DATAGRAM {
            if peer.send_to(bytes, address).is_ok() {
                await_datagram(transport.socket().udp());
                transport.read(timing(round), &no_store);
            }
            continue;
        }
        transport.pull(round, |asked| assert_eq!(asked, PEER));
        let missing = transport.missing(round, &[PEER; 3]);
        transport.ask_again(round, &missing);
        round = round.next();
        let mut inbox = Vec::new();
        transport.take_inbox(round, &Direct, &mut inbox);
        for link in inbox.chunk_by(|a, b| a.sent == b.sent) {
            assert!(link[0].sent < round && link.len() <= MAX_MESSAGES_PER_LINK);
        }
        assert!(inbox.iter().all(|it| it.node == PEER && it.parcel.size() <= MAX_MESSAGE));
        has_long_message |= inbox.iter().any(|it| it.parcel.size() > FRAGMENT_BYTES);
        let mut sends =
            own.clone().map(|payload| Dispatch { to: PEER, late: 0, parcel: payload }).into();
        transport.send(&mut sends, &mut RoundReport { round, ..Default::default() });
    }
    has_long_message
}

/// Loopback need not have delivered by the time that a send returns.
fn await_datagram(socket: &UdpSocket) {
    while socket.peek_from(&mut [0]).is_err() {
        std::thread::yield_now();
    }
}

pub fn seeds() -> Vec<Vec<u8>> {
    let theirs = [20, FRAGMENT_BYTES + 2].map(|size| Payload::decode(&vec![0xfe; size]));
    let requests = [
        Datagram::Want { id: *own_messages()[1].id(), first: 0, count: 2 },
        Datagram::Resend { round: Round(2), first: 0, count: 2 },
    ];
    let mut input = Vec::new();
    for batch in [datagrams(&theirs[1]), requests.map(encoded).into(), datagrams(&theirs[0])] {
        input.extend(batch.iter().flat_map(|datagram| step(DATAGRAM, datagram)));
        input.extend(step(PLAY, &[]));
    }
    [0, 1].map(|clock| [&[clock], &input[..]].concat()).into()
}
