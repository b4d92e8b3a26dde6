//! Version-2 datagrams: authenticated for one pair of nodes, and taken once. There is no I/O here.
//!
//! A datagram names its sender, the *session* of its receiver, and a counter. Each start of a node
//! has a new session, so what was sent to an earlier start is refused with nothing kept on disk.
//! A sender's counters only rise, also across its restarts, so a window catches every other repeat.
//!
//! In a run the conductor numbers each node's starts, and that number gives both the session and
//! the first counter. Standalone replicas draw a random session and tell each other in greetings.

use super::datagram::Datagram;
use super::window::Window;
use borsh::{BorshDeserialize, BorshSerialize};
use hmac::{Hmac, KeyInit, Mac};
use qscale_protocol::crypto::{Scheme, SecretKey};
use qscale_protocol::{Genesis, Hash, Hasher, NodeId, ReplicaId};
use rand::{TryRng, rngs::SysRng};
use sha2::Sha256;
use std::collections::HashMap;
use std::sync::Arc;
use std::{fmt, io};

const VERSION: u8 = 2;
/// What IPv6 guarantees to carry whole: 1,280 bytes, less the IP and UDP headers.
pub const MAX_SEALED: usize = 1_232;
const HEADER_BYTES: usize = 21;
const TAG_BYTES: usize = 16;
/// The room for a version-1 datagram inside.
pub const MAX_CONTENT: usize = MAX_SEALED - HEADER_BYTES - TAG_BYTES;
/// In place of the version that begins any other content.
const GREETING: u8 = 0;
/// The counters of one life in a run.
const LIFE_BITS: u32 = 40;
/// A greeted sender goes on this far above its last counter, past any that is still on its way.
const LEAP: u64 = 1 << 32;

/// All the pair keys of a run follow from this, so it keeps out strangers but not the run's nodes.
#[derive(Clone, Copy, BorshSerialize, BorshDeserialize)]
pub struct RunSecret(pub [u8; 32]);

impl RunSecret {
    pub fn random() -> io::Result<Self> {
        random().map(Self)
    }
}

impl fmt::Debug for RunSecret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("RunSecret(..)")
    }
}

fn random<const N: usize>() -> io::Result<[u8; N]> {
    let mut bytes = [0; N];
    SysRng.try_fill_bytes(&mut bytes).map_err(|cause| {
        io::Error::other(format!("the operating system gives no randomness: {cause}"))
    })?;
    Ok(bytes)
}

/// One node's keys, and what it has sent to and taken from each peer.
pub struct Seal {
    node: NodeId,
    session: u64,
    trust: Trust,
    /// Only those in use: of thousands of peers, a node may talk to few.
    links: HashMap<NodeId, Link>,
}

enum Trust {
    /// `lives` is by node.
    Run {
        secret: RunSecret,
        lives: Vec<u32>,
    },
    Keys {
        own: SecretKey,
        genesis: Arc<Genesis>,
    },
}

struct Link {
    key: Hash,
    /// The peer's, once a greeting has told it.
    session: Option<u64>,
    next_counter: u64,
    taken: Window,
}

#[derive(BorshSerialize, BorshDeserialize)]
struct Header {
    version: u8,
    sender: NodeId,
    session: u64,
    counter: u64,
}

/// "If you know me by the session `echo`, use `session` instead, and count from `counter`."
///
/// Sessions never come back, so the echo shows that a greeting is newer than what it replaces.
#[derive(BorshSerialize, BorshDeserialize)]
struct Greeting {
    echo: u64,
    session: u64,
    counter: u64,
}

pub(super) enum Opened<'a> {
    Content(NodeId, &'a [u8]),
    /// A greeting that needs no answer.
    Greeted,
    /// Its sender does not know this node's session, and should be greeted with this echo.
    Misdirected {
        from: NodeId,
        echo: u64,
        is_greeting: bool,
    },
    Replayed,
    Forged,
}

impl Seal {
    /// For a node that has been started `life` times before under this secret.
    pub fn for_run(secret: RunSecret, node: NodeId, life: u32) -> Self {
        let trust = Trust::Run { secret, lives: Vec::new() };
        Self { node, session: life.into(), trust, links: HashMap::new() }
    }

    /// For a standalone replica. Each pair's key follows from one's secret key and the other's
    /// public key, so nobody else has it.
    pub fn for_replica(genesis: Arc<Genesis>, id: ReplicaId, key: SecretKey) -> io::Result<Self> {
        if genesis.keys.scheme() != Scheme::Bls {
            return Err(io::Error::other("sealed datagrams need BLS keys"));
        }
        let (session, trust) = (u64::from_le_bytes(random()?), Trust::Keys { own: key, genesis });
        Ok(Self { node: id.node(), session, trust, links: HashMap::new() })
    }

    pub(super) fn set_lives(&mut self, all: impl Iterator<Item = u32>) {
        if let Trust::Run { lives, .. } = &mut self.trust {
            *lives = all.collect();
        }
    }

    /// The session to seal for, unless the peer has yet to tell it.
    fn session_of(&self, peer: NodeId) -> Option<u64> {
        match &self.trust {
            Trust::Run { lives, .. } => Some(lives.get(peer.index()).map_or(0, |&it| it.into())),
            Trust::Keys { .. } => self.links.get(&peer)?.session,
        }
    }

    fn link(&mut self, peer: NodeId) -> Option<&mut Link> {
        use std::collections::hash_map::Entry;
        let place = match self.links.entry(peer) {
            Entry::Occupied(link) => return Some(link.into_mut()),
            Entry::Vacant(place) => place,
        };
        let (key, next_counter) = match &self.trust {
            Trust::Run { secret, .. } => {
                let pair = (secret, self.node.min(peer), self.node.max(peer));
                (Hasher::new("qscale/run-pair").with(&pair).finish(), self.session << LIFE_BITS)
            }
            Trust::Keys { own, genesis } => (own.pair_key(genesis, ReplicaId(peer.0))?, 0),
        };
        Some(place.insert(Link { key, session: None, next_counter, taken: Window::default() }))
    }

    /// Appends a sealed datagram. A peer that would refuse it for its session gets a greeting instead.
    pub(super) fn append(&mut self, to: NodeId, datagram: &Datagram, buffer: &mut Vec<u8>) {
        match self.session_of(to) {
            Some(_) => self.wrap(to, buffer, |buffer| datagram.append_to(buffer)),
            None => self.introduce(to, buffer),
        }
    }

    /// Appends a first greeting, if this peer's session is not known.
    pub(super) fn introduce(&mut self, to: NodeId, buffer: &mut Vec<u8>) {
        if to != self.node && self.session_of(to).is_none() {
            self.greet(to, self.session, buffer);
        }
    }

    /// Appends a greeting, unless the conductor tells the sessions.
    pub(super) fn greet(&mut self, to: NodeId, echo: u64, buffer: &mut Vec<u8>) {
        let (Trust::Keys { .. }, session) = (&self.trust, self.session) else { return };
        let Some(link) = self.link(to) else { return };
        let counter = link.taken.highest().saturating_add(LEAP);
        self.wrap(to, buffer, |buffer| {
            put(&(GREETING, Greeting { echo, session, counter }), buffer)
        });
    }

    fn wrap(&mut self, to: NodeId, buffer: &mut Vec<u8>, content: impl FnOnce(&mut Vec<u8>)) {
        // Its own random session stands for an unknown one, so that the answer's echo is fresh.
        let (sender, session) = (self.node, self.session_of(to).unwrap_or(self.session));
        let Some(link) = self.link(to) else { return };
        let (start, counter) = (buffer.len(), link.next_counter);
        link.next_counter = counter.saturating_add(1);
        put(&Header { version: VERSION, sender, session, counter }, buffer);
        content(buffer);
        let tag = mac(&link.key, to, &buffer[start..]).finalize().into_bytes();
        buffer.extend(&tag[..TAG_BYTES]);
    }

    /// Checks a datagram that claims to be from one of `peers` nodes.
    pub(super) fn open<'a>(&mut self, bytes: &'a [u8], peers: usize) -> Opened<'a> {
        let own_session = self.session;
        let Some((header, content, link)) = self.authenticate(bytes, peers) else {
            return Opened::Forged;
        };
        let greeting = match content {
            [GREETING, rest @ ..] => borsh::from_slice::<Greeting>(rest).ok(),
            _ => None,
        };
        if let Some(greeting) = &greeting
            && greeting.echo == link.session.unwrap_or(own_session)
        {
            link.session = Some(greeting.session);
            link.next_counter = link.next_counter.max(greeting.counter);
        }
        let (from, is_greeting) = (header.sender, greeting.is_some());
        if header.session != own_session {
            Opened::Misdirected { from, echo: header.session, is_greeting }
        } else if !link.taken.insert(header.counter) {
            Opened::Replayed
        } else if is_greeting {
            Opened::Greeted
        } else {
            Opened::Content(from, content)
        }
    }

    fn authenticate<'a>(
        &mut self,
        bytes: &'a [u8],
        peers: usize,
    ) -> Option<(Header, &'a [u8], &mut Link)> {
        let (covered, tag) = bytes.split_last_chunk::<TAG_BYTES>()?;
        let (header, content) = covered.split_at_checked(HEADER_BYTES)?;
        let (header, node) = (borsh::from_slice::<Header>(header).ok()?, self.node);
        let is_peer = header.sender != node && header.sender.index() < peers;
        if header.version != VERSION || bytes.len() > MAX_SEALED || !is_peer {
            return None;
        }
        let link = self.link(header.sender)?;
        mac(&link.key, node, covered).verify_truncated_left(tag).ok()?;
        Some((header, content, link))
    }
}

/// The receiver is covered though it is not sent, so that a datagram is good in one direction only.
fn mac(key: &Hash, receiver: NodeId, bytes: &[u8]) -> Hmac<Sha256> {
    let mac = Hmac::new_from_slice(&key.0).expect("HMAC takes a key of any length");
    Mac::chain_update(Mac::chain_update(mac, receiver.0.to_le_bytes()), bytes)
}

fn put(value: &impl BorshSerialize, buffer: &mut Vec<u8>) {
    value.serialize(buffer).expect("a vector takes any bytes");
}
