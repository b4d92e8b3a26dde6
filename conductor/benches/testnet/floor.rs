//! The floor: the least CPU that an epoch can cost n processes on this host. They exchange an
//! epoch's datagrams, each tosses its vote coin and each voter signs. There is no protocol.

use blst::min_sig::SecretKey;
use nix::sys::resource::{UsageWho, getrusage};
use nix::sys::time::TimeValLike;
use nix::sys::wait::waitpid;
use nix::unistd::{ForkResult, fork};
use std::hint::black_box;
use std::net::{SocketAddr, UdpSocket};
use std::time::{Duration, Instant};

/// The paper's 3,740 kB an epoch over its 13,640 messages.
const DATAGRAM_BYTES: usize = 274;
const GOSSIP_PEERS: u64 = 6;
/// Winning coins at the default q.
const VOTERS: u64 = 71;
const EPOCHS: u32 = 30;

/// Milliseconds of CPU per epoch.
pub fn floor(n: u32) -> f64 {
    let before = children_ms();
    let sockets: Vec<_> =
        (0..n).map(|_| UdpSocket::bind("127.0.0.1:0").expect("a socket")).collect();
    let peers: Vec<_> =
        sockets.iter().map(|socket| socket.local_addr().expect("an address")).collect();
    let start = Instant::now() + Duration::from_millis(2) * n;
    // Forked and not started anew, so that the floor does not include loading a program.
    #[allow(unsafe_code, reason = "the benchmark has one thread, so its child may do anything")]
    let spawn = |(id, socket)| match unsafe { fork() }.expect("a process") {
        ForkResult::Parent { child } => child,
        ForkResult::Child => {
            play(id, socket, &peers, start);
            std::process::exit(0)
        }
    };
    for child in (0..).zip(&sockets).map(spawn).collect::<Vec<_>>() {
        waitpid(child, None).expect("a child of this process");
    }
    (children_ms() - before) / f64::from(EPOCHS)
}

fn play(id: u64, socket: &UdpSocket, peers: &[SocketAddr], start: Instant) {
    let n = peers.len() as u64;
    let (layer, round_length) = ((3.0 * (n as f64).sqrt()) as u64, Duration::from_micros(200 * n));
    // A xorshift, since drawing should cost next to nothing.
    let mut state = (id + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    let mut draw = || {
        state ^= state << 13;
        state ^= state >> 7;
        state ^= state << 17;
        state % n
    };
    let key = SecretKey::key_gen(&[id as u8; 32], &[]).expect("enough key material");
    let mut datagram = [0; DATAGRAM_BYTES];
    socket.set_nonblocking(true).expect("a socket");
    for round in 0..3 * EPOCHS {
        std::thread::sleep(
            (start + round_length * round).saturating_duration_since(Instant::now()),
        );
        while socket.recv(&mut datagram).is_ok() {}
        let sign = |purpose: &[u8]| _ = black_box(key.sign(&round.to_le_bytes(), purpose, &[]));
        let extra = match round % 3 {
            1 if draw() < layer => layer,
            2 => {
                sign(b"coin");
                u64::from((draw() < VOTERS).then(|| sign(b"vote")).is_some())
            }
            _ => 0,
        };
        for _ in 0..GOSSIP_PEERS + extra {
            socket.send_to(&datagram, peers[draw() as usize]).expect("a datagram on loopback");
        }
    }
}

fn children_ms() -> f64 {
    let usage = getrusage(UsageWho::RUSAGE_CHILDREN).expect("this process's own usage");
    (usage.user_time() + usage.system_time()).num_microseconds() as f64 / 1e3
}
