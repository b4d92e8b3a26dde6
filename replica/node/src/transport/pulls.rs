//! Fetching the bytes of offered messages, a window of fragments at a time. There is no I/O here.
//!
//! The receiver sets the pace, so that however many offer it a megabyte, its socket never overflows.

use super::datagram::{Datagram, FRAGMENT_BYTES};
use qscale_protocol::{Hash, NodeId, Payload, Round};
use std::collections::{BTreeMap, VecDeque};
use std::time::{Duration, Instant};

/// The most fragments that one request may ask for.
pub const MAX_BURST: u32 = 16;
/// Offerers remembered per message.
const MAX_SOURCES: usize = 4;
const FIRST_WAIT: Duration = Duration::from_millis(40);
const LONGEST_WAIT: Duration = Duration::from_secs(1);

/// How long to wait for an answer after this many requests went without one.
pub fn patience(failures: u32) -> Duration {
    (FIRST_WAIT * (1 << failures.min(8))).min(LONGEST_WAIT)
}

/// Each offerer's bytes are kept apart, so that a bad hash has one author, and so that turning from
/// a slow one to another loses nothing.
struct Source {
    node: NodeId,
    /// Fragments are taken in order only; any that overtake are asked for again.
    bytes: Vec<u8>,
}

struct Pull {
    offered: Round,
    /// The front one is being asked.
    sources: VecDeque<Source>,
    /// Fragments asked for and not yet here.
    outstanding: u32,
    deadline: Option<Instant>,
    /// Never reset: a host that was slow for one request will be slow for the next.
    failures: u32,
}

impl Pull {
    fn place_of(&self, node: NodeId) -> Option<usize> {
        self.sources.iter().position(|source| source.node == node)
    }
}

/// Keyed by hash and size, so that one liar about a size cannot spoil an honest offer.
#[derive(Default)]
pub struct Pulls(BTreeMap<(Hash, u32), Pull>);

impl Pulls {
    pub fn is_pulling(&self, id: Hash, size: u32) -> bool {
        self.0.contains_key(&(id, size))
    }

    pub fn offer(&mut self, id: Hash, size: u32, from: NodeId, round: Round) {
        let pull = self.0.entry((id, size)).or_insert_with(|| Pull {
            offered: round,
            sources: VecDeque::new(),
            outstanding: 0,
            deadline: None,
            failures: 0,
        });
        pull.offered = pull.offered.min(round);
        if pull.sources.len() < MAX_SOURCES && pull.place_of(from).is_none() {
            pull.sources.push_back(Source { node: from, bytes: Vec::new() });
        }
    }

    /// Takes a fragment, and returns the message if it is now whole and has the offered hash.
    pub fn fragment(
        &mut self,
        from: NodeId,
        id: Hash,
        index: u32,
        bytes: &[u8],
    ) -> Option<Payload> {
        let mut of_id = self.0.range_mut((id, 0)..=(id, u32::MAX));
        let (size, place, pull) =
            of_id.find_map(|(&(_, size), pull)| Some((size, pull.place_of(from)?, pull)))?;
        let held = &mut pull.sources[place].bytes;
        let missing = size as usize - held.len();
        let in_order = index as usize == held.len() / FRAGMENT_BYTES;
        if !in_order || bytes.len() != missing.min(FRAGMENT_BYTES) {
            return None;
        }
        held.extend(bytes);
        let is_whole = bytes.len() == missing;
        if place == 0 {
            pull.outstanding = if is_whole { 0 } else { pull.outstanding.saturating_sub(1) };
        }
        if !is_whole {
            return None;
        }
        let payload = Payload::decode(&pull.sources.remove(place)?.bytes);
        let is_genuine = *payload.id() == id;
        if is_genuine || pull.sources.is_empty() {
            self.0.remove(&(id, size));
        }
        is_genuine.then_some(payload)
    }

    /// Asks for more of what was offered up to round `last`, keeping at most `window` fragments on
    /// their way. Returns when to call again at the latest, or `None` if nothing is missing.
    pub fn request(
        &mut self,
        last: Round,
        window: u32,
        now: Instant,
        mut send: impl FnMut(NodeId, Datagram),
    ) -> Option<Instant> {
        let mut room = window;
        for pull in self.0.values_mut().filter(|pull| pull.outstanding > 0) {
            if pull.deadline <= Some(now) {
                pull.outstanding = 0;
                pull.failures += 1;
                pull.sources.rotate_left(1);
            }
            room = room.saturating_sub(pull.outstanding);
        }
        let is_idle = |pull: &Pull| pull.offered <= last && pull.outstanding == 0;
        let mut idle: Vec<_> = self.0.iter_mut().filter(|(_, pull)| is_idle(pull)).collect();
        // Those that go unanswered wait behind the rest, and cannot hog the window.
        idle.sort_by_key(|(_, pull)| pull.failures);
        for (&(id, size), pull) in idle {
            let Some(source) = pull.sources.front().filter(|_| room > 0) else { break };
            let first = (source.bytes.len() / FRAGMENT_BYTES) as u32;
            let left = size.div_ceil(FRAGMENT_BYTES as u32) - first;
            pull.outstanding = left.min(room).min(window.div_ceil(2)).min(MAX_BURST);
            pull.deadline = Some(now + patience(pull.failures));
            room -= pull.outstanding;
            send(source.node, Datagram::Want { id, first, count: pull.outstanding });
        }
        self.0.values().filter(|pull| pull.outstanding > 0).filter_map(|pull| pull.deadline).min()
    }

    /// Gives up on what was offered before this round.
    pub fn forget_before(&mut self, round: Round) {
        self.0.retain(|_, pull| pull.offered >= round);
    }
}
