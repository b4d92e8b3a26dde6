//! Sealed datagrams into a standalone replica's transport: a stranger's, and those of a peer that
//! has the pair's key and says anything. The tags are made here, as docs/formats.md describes them.

use super::transport::{Rig, own_messages};
use super::wire::encoded;
use super::{step, steps};
use hmac::{Hmac, KeyInit, Mac};
use qscale_node::transport::{Counts, Datagram, Seal, Socket, Stamp};
use qscale_protocol::crypto::{KeyTable, Scheme::Bls, SecretKey};
use qscale_protocol::{Genesis, Hash, Params, Payload, ReplicaId, Round};
use sha2::Sha256;
use std::sync::{Arc, LazyLock};

/// The kinds of step. An input's first byte picks the clock.
const FORGE: u8 = 0;
const SEAL: u8 = 1;
const PLAY: u8 = 2;
const KINDS: u8 = 3;
const FRAGMENT_BYTES: usize = 1145;
/// Where a header has the session, and a greeting its echo.
const SESSION: usize = 5;
const ECHO: usize = 22;

fn key(id: u32) -> SecretKey {
    SecretKey::from_seed(Bls, 1, ReplicaId(id))
}

static GENESIS: LazyLock<Arc<Genesis>> =
    LazyLock::new(|| Genesis::new(Params::deterministic(2), KeyTable::from_seed(Bls, 1, 2)).into());
static PAIR_KEY: LazyLock<Hash> =
    LazyLock::new(|| key(1).pair_key(&GENESIS, ReplicaId(0)).unwrap());

/// The session is random, so an input gives it, and an echo, as the difference from the true one.
fn seal(bytes: &[u8], session: &[u8]) -> Vec<u8> {
    let mut bytes = bytes.to_vec();
    let echo = (bytes.get(ECHO - 1) == Some(&0)).then_some(ECHO);
    for place in [SESSION].into_iter().chain(echo) {
        bytes.iter_mut().skip(place).zip(session).for_each(|(byte, own)| *byte ^= own);
    }
    let mac = Hmac::<Sha256>::new_from_slice(&PAIR_KEY.0).unwrap();
    let tag = mac.chain_update(0u32.to_le_bytes()).chain_update(&bytes).finalize().into_bytes();
    [&bytes, &tag[..16]].concat()
}

fn counts(rig: &mut Rig) -> Counts {
    rig.transport.socket().counts()
}

pub fn run(input: &[u8]) -> bool {
    let Some((&clock, input)) = input.split_first() else { return false };
    let own = Seal::for_replica(GENESIS.clone(), ReplicaId(0), key(0)).unwrap();
    let mut rig = Rig::new(clock, |address, buffer| Socket::bind_sealed(address, buffer, own));
    rig.transport.socket().introduce();
    let mut buffer = [0; 2048];
    rig.peer.recv(&mut buffer).unwrap();
    let (session, mut sealed) = (buffer[SESSION..][..8].to_vec(), Vec::new());
    for (kind, bytes) in steps(input) {
        match kind % KINDS {
            FORGE => {
                let before = counts(&mut rig).forged;
                let is_sent = rig.deliver(bytes);
                assert_eq!(counts(&mut rig).forged, before + u64::from(is_sent));
            }
            SEAL => {
                sealed.push(seal(bytes, &session));
                rig.deliver(&sealed[sealed.len() - 1]);
            }
            _ => rig.play(),
        }
    }
    let refused = |it: Counts| it.forged + it.replayed + it.greetings;
    let before = refused(counts(&mut rig));
    let repeats = sealed.iter().filter(|bytes| rig.deliver(bytes)).count();
    assert_eq!(refused(counts(&mut rig)), before + repeats as u64, "a repeat was taken");
    rig.peer.set_nonblocking(true).unwrap();
    assert!(std::iter::from_fn(|| rig.peer.recv(&mut buffer).ok()).all(|length| length <= 1232));
    rig.longest > FRAGMENT_BYTES
}

pub fn seeds() -> Vec<Vec<u8>> {
    let body = Payload::decode(&[0xfe; 2 * FRAGMENT_BYTES + 2]);
    let (id, size, bytes) = (*body.id(), body.size() as u32, body.encode());
    let stamp = Stamp { round: Round(1), sequence: 0, late: 0 };
    let fragment = |index: u32| {
        let bytes = bytes.chunks(FRAGMENT_BYTES).nth(index as usize).unwrap();
        Datagram::Fragment { id, index, bytes }
    };
    let greeting = borsh::to_vec(&(0u8, 0u64, 77u64, 1u64 << 32)).unwrap();
    let want = Datagram::Want { id: *own_messages()[1].id(), first: 0, count: 9 };
    let offer = Datagram::Offer { stamp, id, size, kind: body.kind() };
    let batches = [
        vec![greeting, encoded(offer)],
        [fragment(2), fragment(0), fragment(1), want].map(encoded).into(),
    ];
    let (mut input, mut counters) = (step(FORGE, &encoded(offer)), 0u64..);
    for batch in batches {
        for (content, counter) in batch.into_iter().zip(&mut counters) {
            let header = borsh::to_vec(&(2u8, 1u32, 0u64, counter)).unwrap();
            input.extend(step(SEAL, &[header, content].concat()));
        }
        input.extend(step(PLAY, &[]));
    }
    [0, 1].map(|clock| [&[clock], &input[..]].concat()).into()
}
