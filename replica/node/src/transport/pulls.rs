//! Fetching the bytes of offered messages, a window of fragments at a time. There is no I/O here.
//!
//! The receiver sets the pace, so that however many offer it a megabyte, its socket never overflows.

use super::datagram::Datagram;
use super::sizes::Sizes;
use qscale_protocol::{Hash, NodeId, Payload, Round};
use std::collections::{BTreeMap, VecDeque};
use std::time::{Duration, Instant};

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
    /// The fragments up to the first that is missing.
    bytes: Vec<u8>,
    /// Those beyond it, by index, so that one loss costs one fragment.
    ahead: BTreeMap<u32, Vec<u8>>,
}

impl Source {
    /// Says whether the fragment is one that was missing from a message of `size` bytes.
    fn add(&mut self, index: u32, bytes: &[u8], size: u32, fragment: usize) -> bool {
        let offset = (index as usize).saturating_mul(fragment);
        let is_missing =
            (self.bytes.len()..size as usize).contains(&offset) && !self.ahead.contains_key(&index);
        if !is_missing || bytes.len() != fragment.min(size as usize - offset) {
            return false;
        }
        if offset > self.bytes.len() {
            self.ahead.insert(index, bytes.to_vec());
            return true;
        }
        self.bytes.extend(bytes);
        self.bytes.extend((index + 1..).map_while(|next| self.ahead.remove(&next)).flatten());
        true
    }

    fn missing(&self, size: u32, fragment: usize) -> impl Iterator<Item = u32> {
        let rest = (self.bytes.len() / fragment) as u32..size.div_ceil(fragment as u32);
        rest.filter(|index| !self.ahead.contains_key(index))
    }
}

struct Pull {
    offered: Round,
    /// The front one is being asked.
    sources: VecDeque<Source>,
    /// Fragments asked for and not yet here.
    outstanding: u32,
    /// Once this one is here, any other that is outstanding was lost.
    last_asked: u32,
    deadline: Option<Instant>,
    /// Never reset: a host that was slow for one request will be slow for the next.
    failures: u32,
}

impl Pull {
    fn place_of(&self, node: NodeId) -> Option<usize> {
        self.sources.iter().position(|source| source.node == node)
    }
}

pub struct Pulls {
    /// Keyed by hash and size, so that one liar about a size cannot spoil an honest offer.
    open: BTreeMap<(Hash, u32), Pull>,
    sizes: Sizes,
}

impl Default for Pulls {
    fn default() -> Self {
        Self::new(Sizes::PLAIN)
    }
}

impl Pulls {
    pub(super) fn new(sizes: Sizes) -> Self {
        Self { open: BTreeMap::new(), sizes }
    }

    pub fn is_pulling(&self, id: Hash, size: u32) -> bool {
        self.open.contains_key(&(id, size))
    }

    pub fn offer(&mut self, id: Hash, size: u32, from: NodeId, round: Round) {
        let pull = self.open.entry((id, size)).or_insert_with(|| Pull {
            offered: round,
            sources: VecDeque::new(),
            outstanding: 0,
            last_asked: 0,
            deadline: None,
            failures: 0,
        });
        pull.offered = pull.offered.min(round);
        if pull.sources.len() < MAX_SOURCES && pull.place_of(from).is_none() {
            pull.sources.push_back(Source {
                node: from,
                bytes: Vec::new(),
                ahead: BTreeMap::new(),
            });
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
        let mut of_id = self.open.range_mut((id, 0)..=(id, u32::MAX));
        let (size, place, pull) =
            of_id.find_map(|(&(_, size), pull)| Some((size, pull.place_of(from)?, pull)))?;
        let source = &mut pull.sources[place];
        if !source.add(index, bytes, size, self.sizes.fragment) {
            return None;
        }
        let is_whole = source.bytes.len() == size as usize;
        if place == 0 {
            let is_answered = is_whole || index == pull.last_asked;
            pull.outstanding = if is_answered { 0 } else { pull.outstanding.saturating_sub(1) };
        }
        if !is_whole {
            return None;
        }
        let payload = Payload::decode(&pull.sources.remove(place)?.bytes);
        let is_genuine = *payload.id() == id;
        if is_genuine || pull.sources.is_empty() {
            self.open.remove(&(id, size));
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
        for pull in self.open.values_mut().filter(|pull| pull.outstanding > 0) {
            if pull.deadline <= Some(now) {
                pull.outstanding = 0;
                pull.failures += 1;
                pull.sources.rotate_left(1);
            }
            room = room.saturating_sub(pull.outstanding);
        }
        let is_idle = |pull: &Pull| pull.offered <= last && pull.outstanding == 0;
        let mut idle: Vec<_> = self.open.iter_mut().filter(|(_, pull)| is_idle(pull)).collect();
        // Those that go unanswered wait behind the rest, and cannot hog the window.
        idle.sort_by_key(|(_, pull)| pull.failures);
        for (&(id, size), pull) in idle {
            let Some(source) = pull.sources.front().filter(|_| room > 0) else { break };
            let most = room.min(window.div_ceil(2)).min(self.sizes.burst) as usize;
            let wanted: Vec<_> = source.missing(size, self.sizes.fragment).take(most).collect();
            for run in wanted.chunk_by(|a, b| a + 1 == *b) {
                send(source.node, Datagram::Want { id, first: run[0], count: run.len() as u32 });
            }
            pull.outstanding = wanted.len() as u32;
            pull.last_asked = wanted.last().copied().unwrap_or(0);
            pull.deadline = Some(now + patience(pull.failures));
            room -= pull.outstanding;
        }
        self.open
            .values()
            .filter(|pull| pull.outstanding > 0)
            .filter_map(|pull| pull.deadline)
            .min()
    }

    /// Gives up on what was offered before this round.
    pub fn forget_before(&mut self, round: Round) {
        self.open.retain(|_, pull| pull.offered >= round);
    }
}
