//! A peer's datagrams into a real transport, over loopback and on either clock.

use super::wire::{datagrams, encoded};
use super::{step, steps};
use qscale_node::Error;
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
pub fn own_messages() -> [Payload; 2] {
    [10, FRAGMENT_BYTES + 1].map(|size| Payload::decode(&vec![0xff; size]))
}

/// Node 0's transport, and a bare socket as its one peer.
pub struct Rig {
    pub transport: Transport,
    pub peer: UdpSocket,
    /// The longest message that has come out.
    pub longest: usize,
    timing: fn(Round) -> Timing,
    round: Round,
}

impl Rig {
    pub fn new(clock: u8, bind: impl FnOnce(SocketAddrV4, usize) -> Result<Socket, Error>) -> Self {
        let (peer, mut socket) = (UdpSocket::bind(at(0)).unwrap(), bind(at(0), 1 << 20).unwrap());
        socket.set_peers(vec![at(socket.port()), at(peer.local_addr().unwrap().port())]);
        let timing = if clock.is_multiple_of(2) { Timing::Stepped } else { Timing::Wall };
        let transport = Transport::new(socket, MAX_MESSAGE, false);
        Self { transport, peer, longest: 0, timing, round: Round(1) }
    }

    /// Says whether UDP could carry it.
    pub fn deliver(&mut self, bytes: &[u8]) -> bool {
        let is_sent = self.peer.send_to(bytes, at(self.transport.socket().port())).is_ok();
        if is_sent {
            await_datagram(self.transport.socket().udp());
            let no_store = Objects::new("/dev/null".into(), "/dev/null".into(), false);
            self.transport.read((self.timing)(self.round), &no_store);
        }
        is_sent
    }

    pub fn play(&mut self) {
        let (transport, round) = (&mut self.transport, self.round);
        transport.pull(round, |asked| assert_eq!(asked, PEER));
        let missing = transport.missing(round, &[PEER; 3]);
        transport.ask_again(round, &missing);
        let round = round.next();
        let mut inbox = Vec::new();
        transport.take_inbox(round, &Direct, &mut inbox);
        for link in inbox.chunk_by(|a, b| a.sent == b.sent) {
            assert!(link[0].sent < round && link.len() <= MAX_MESSAGES_PER_LINK);
        }
        assert!(inbox.iter().all(|it| it.node == PEER && it.parcel.size() <= MAX_MESSAGE));
        self.longest = inbox.iter().map(|it| it.parcel.size()).fold(self.longest, usize::max);
        let mut sends =
            own_messages().map(|payload| Dispatch { to: PEER, late: 0, parcel: payload }).into();
        transport.send(&mut sends, &mut RoundReport { round, ..Default::default() });
        self.round = round;
    }
}

pub fn run(input: &[u8]) -> bool {
    let Some((&clock, input)) = input.split_first() else { return false };
    let mut rig = Rig::new(clock, Socket::bind);
    for (kind, bytes) in steps(input) {
        match kind % KINDS {
            DATAGRAM => _ = rig.deliver(bytes),
            _ => rig.play(),
        }
    }
    rig.longest > FRAGMENT_BYTES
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
