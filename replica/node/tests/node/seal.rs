//! Sealed transports, with the test as the network between them.

use crate::message;
use qscale_node::store::Objects;
use qscale_node::transport::{
    Datagram, Endpoint, RunSecret, Seal, Socket, Stamp, Timing, Transport,
};
use qscale_protocol::crypto::{KeyTable, Scheme::Bls, SecretKey};
use qscale_protocol::driver::{Direct, Dispatch, RoundReport};
use qscale_protocol::{Genesis, NodeId, Params, Payload, ReplicaId, Round};
use rand::{RngExt, SeedableRng, rngs::SmallRng};
use std::net::{Ipv4Addr, SocketAddrV4, UdpSocket};
use std::time::{Duration, Instant};

const NODES: usize = 3;
/// Only so that a broken transport fails instead of hanging.
const GIVE_UP: Duration = Duration::from_secs(60);

fn loopback(port: u16) -> SocketAddrV4 {
    SocketAddrV4::new(Ipv4Addr::LOCALHOST, port)
}

/// Loopback need not have delivered by the time that a send returns.
fn await_datagram(socket: &UdpSocket) {
    let start = Instant::now();
    while socket.peek_from(&mut [0]).is_err() {
        assert!(start.elapsed() < GIVE_UP);
        std::thread::yield_now();
    }
}

fn run_seal(node: u32, life: u32) -> Seal {
    Seal::for_run(RunSecret([7; 32]), NodeId(node), life)
}

fn replica_seal_with(id: u32, key_of: u32) -> Seal {
    let genesis = Genesis::new(Params::deterministic(3), KeyTable::from_seed(Bls, 1, 3));
    let key = SecretKey::from_seed(Bls, 1, ReplicaId(key_of));
    Seal::for_replica(genesis.into(), ReplicaId(id), key).unwrap()
}

fn replica_seal(id: u32, _life: u32) -> Seal {
    replica_seal_with(id, id)
}

/// All that is sent to a node lands in its tap, and gets no further unless the test delivers it.
struct Net {
    seal: fn(u32, u32) -> Seal,
    nodes: Vec<Transport>,
    taps: [UdpSocket; NODES],
    lives: [u32; NODES],
}

impl Net {
    fn new(seal: fn(u32, u32) -> Seal) -> Self {
        let taps = [(); NODES].map(|()| {
            let tap = Socket::bind(loopback(0), 1 << 20).unwrap();
            tap.udp().try_clone().unwrap()
        });
        let nodes = (0..NODES as u32).map(|node| Self::transport(seal(node, 0))).collect();
        let mut net = Self { seal, nodes, taps, lives: [0; _] };
        net.tell_endpoints();
        (0..NODES).for_each(|node| net.introduce(node));
        net
    }

    fn transport(seal: Seal) -> Transport {
        Transport::new(Socket::bind_sealed(loopback(0), 212_992, seal).unwrap(), 2 << 20, false)
    }

    fn tell_endpoints(&mut self) {
        let peers: [_; NODES] = std::array::from_fn(|node| Endpoint {
            address: loopback(self.taps[node].local_addr().unwrap().port()),
            life: self.lives[node],
        });
        self.nodes.iter_mut().for_each(|node| node.socket().set_endpoints(&peers));
    }

    fn restart(&mut self, node: usize) {
        self.lives[node] += 1;
        self.nodes[node] = Self::transport((self.seal)(node as u32, self.lives[node]));
        self.tell_endpoints();
    }

    fn introduce(&mut self, node: usize) {
        self.nodes[node].socket().introduce();
        self.pass_greetings();
    }

    /// Delivers until the network is silent, and returns what passed, with its receiver.
    fn pass_greetings(&mut self) -> Vec<(usize, Vec<u8>)> {
        let mut passed = Vec::new();
        while let Some(next) = (0..NODES).find_map(|to| Some((to, self.tapped(to)?))) {
            assert!(!self.takes(next.0, &next.1) && passed.len() < 100);
            passed.push(next);
        }
        passed
    }

    fn tapped(&self, to: usize) -> Option<Vec<u8>> {
        let mut bytes = vec![0; 9000];
        let length = self.taps[to].recv(&mut bytes).ok()?;
        assert!(length <= 1232, "a datagram of {length} bytes");
        Some(bytes[..length].into())
    }

    fn deliver(&mut self, to: usize, bytes: &[u8]) {
        self.taps[to].send_to(bytes, loopback(self.nodes[to].socket().port())).unwrap();
    }

    /// Has one node send another a message, and returns the datagram undelivered.
    fn sealed(&mut self, from: usize, to: usize) -> Vec<u8> {
        let datagram = Datagram::Inline(Stamp { round: Round(1), sequence: 0, late: 0 }, b"text");
        self.nodes[from].socket().send(NodeId(to as u32), &datagram);
        await_datagram(&self.taps[to]);
        self.tapped(to).unwrap()
    }

    fn takes(&mut self, to: usize, bytes: &[u8]) -> bool {
        self.deliver(to, bytes);
        await_datagram(self.nodes[to].socket().udp());
        let mut is_taken = false;
        self.nodes[to].socket().receive(64, |_, _| is_taken = true);
        is_taken
    }

    fn carries(&mut self, from: usize, to: usize) -> bool {
        let bytes = self.sealed(from, to);
        self.takes(to, &bytes)
    }

    fn forged_and_replayed(&mut self, node: usize) -> (u64, u64) {
        let counts = self.nodes[node].socket().counts();
        (counts.forged, counts.replayed)
    }
}

#[test]
fn an_edited_reflected_or_redirected_datagram_is_counted_as_forged() {
    for mut net in [Net::new(run_seal), Net::new(replica_seal)] {
        let good = net.sealed(0, 1);
        for place in 0..good.len() {
            let mut edited = good.clone();
            edited[place] ^= 2;
            assert!(!net.takes(1, &edited) && !net.takes(1, &good[..place]));
        }
        let mut in_the_name_of_1 = good.clone();
        in_the_name_of_1[1] = 1;
        assert!(!net.takes(0, &good) && !net.takes(0, &in_the_name_of_1) && !net.takes(2, &good));
        assert!(!net.takes(1, &good[21..good.len() - 16]), "its content, as version 1");
        assert_eq!(net.pass_greetings(), [], "a forgery gets no answer");
        let counts = [0, 1, 2].map(|node| net.forged_and_replayed(node));
        assert_eq!(counts, [(2, 0), (2 * good.len() as u64 + 1, 0), (1, 0)]);
        assert!(net.takes(1, &good));
    }
}

#[test]
fn another_secret_or_another_replicas_key_seals_nothing() {
    let other_run = Seal::for_run(RunSecret([8; 32]), NodeId(0), 0);
    for (mut net, seal) in
        [(Net::new(run_seal), other_run), (Net::new(replica_seal), replica_seal_with(0, 2))]
    {
        net.nodes[0] = Net::transport(seal);
        net.tell_endpoints();
        assert!(!net.carries(0, 1));
        assert_eq!(net.forged_and_replayed(1), (1, 0));
    }
}

#[test]
fn a_datagram_is_taken_once_also_across_a_restart_of_either_side() {
    for mut net in [Net::new(run_seal), Net::new(replica_seal)] {
        let [first, second] = [(); 2].map(|()| net.sealed(0, 1));
        assert!(net.takes(1, &second) && net.takes(1, &first));
        let mut old = vec![first, second];
        for restarted in [0, 0, 1, 0, 1, 1] {
            net.restart(restarted);
            net.introduce(restarted);
            let fresh = net.sealed(0, 1);
            assert!(net.takes(1, &fresh) && net.carries(1, 0));
            old.push(fresh);
            let (_, before) = net.forged_and_replayed(1);
            assert!(old.iter().all(|bytes| !net.takes(1, bytes)));
            assert_eq!(net.forged_and_replayed(1), (0, before + old.len() as u64));
            net.pass_greetings();
            assert!(net.carries(0, 1) && net.carries(1, 0));
        }
    }
}

#[test]
fn replicas_find_each_other_after_lost_greetings_and_old_ones_change_nothing() {
    let (mut net, mut greetings) = (Net::new(replica_seal), Vec::new());
    for (restarted, speaker) in [(0, 0), (0, 1), (1, 0), (1, 1)] {
        net.restart(restarted);
        // With no introduction, a link loses its first datagram.
        assert!(!net.carries(speaker, 1 - speaker));
        greetings.extend(net.pass_greetings());
        assert!(net.carries(0, 1) && net.carries(1, 0));
        for (to, bytes) in &greetings {
            assert!(!net.takes(*to, bytes));
            net.pass_greetings();
            assert!(net.carries(0, 1) && net.carries(1, 0));
        }
    }
}

#[test]
fn messages_of_every_size_cross_a_lossy_network_and_a_loss_costs_one_fragment() {
    let (mut net, mut dice) = (Net::new(run_seal), SmallRng::seed_from_u64(1));
    let sizes = (1120..1170).chain([2240, 50_000, 1 << 20]);
    let payloads: Vec<_> = sizes.map(|size| message(size, 0)).collect();
    let dispatch = |it: &Payload| Dispatch { to: NodeId(1), late: 0, parcel: it.clone() };
    let (round, start) = (Round(1), Instant::now());
    let mut report = RoundReport { round, ..Default::default() };
    net.nodes[0].send(&mut payloads.iter().map(dispatch).collect(), &mut report);
    let no_store = Objects::new("/dev/null".into(), "/dev/null".into(), false);
    let (mut sent, mut lost) = (0, 0);
    loop {
        for to in [0, 1] {
            while let Some(bytes) = net.tapped(to) {
                sent += bytes.len();
                // The first is lost for certain, so that a resend is needed.
                match lost == 0 || dice.random_ratio(2, 100) {
                    true => lost += 1,
                    false => net.deliver(to, &bytes),
                }
            }
            net.nodes[to].read(Timing::Stepped(round), &no_store);
        }
        let missing = net.nodes[1].missing(round, &vec![NodeId(0); payloads.len()]);
        if net.nodes[1].pull(round, drop).is_none() && missing.is_empty() {
            break;
        }
        net.nodes[1].ask_again(round, &missing);
        assert!(start.elapsed() < GIVE_UP);
    }
    let mut inbox = Vec::new();
    net.nodes[1].take_inbox(round.next(), &Direct, &mut inbox);
    assert!(inbox.iter().map(|it| &it.parcel).eq(&payloads));
    let useful: usize = payloads.iter().map(Payload::size).sum();
    assert!(lost > 10 && sent < useful * 13 / 10, "{lost} lost, {sent} sent for {useful}");
    assert_eq!(net.forged_and_replayed(1), (0, 0));
}

#[test]
fn a_send_that_the_kernel_refuses_is_counted_and_spares_the_rest_of_its_batch() {
    let mut net = Net::new(run_seal);
    let (socket, stamp) = (net.nodes[0].socket(), Stamp { round: Round(1), sequence: 0, late: 0 });
    socket.queue(NodeId(2), &Datagram::Inline(stamp, b"short"));
    socket.send(NodeId(1), &Datagram::Inline(stamp, &[0; 1 << 16]));
    let (to, _) = socket.take_send_error().expect("UDP has no room for that");
    assert_eq!((socket.counts().unsent, to.into()), (1, net.taps[1].local_addr().unwrap()));
    await_datagram(&net.taps[2]);
}
