//! Admission: the cheap checks that come before any cryptography, for repeats, quotas and epochs.

use crate::{Envelope, Epoch, Hash, Kind, Message, NodeId, Rejection, Round};

/// Payloads remembered as read. Gossip repeats only a few at a time.
const REMEMBERED: usize = 32;
/// Messages for the next epoch that one sender may have waiting.
const EARLY_PER_SENDER: usize = 4;
/// And the bytes that all senders may.
const EARLY_BYTES: usize = 64 << 20;

/// New messages that one sender may have read per round. A correct one stays within these.
fn quota(kind: Kind) -> u8 {
    match kind {
        Kind::Fetch | Kind::Blocks => 1,
        Kind::Vote | Kind::Certificate | Kind::Transactions => 2,
        Kind::Proposal => 4,
        Kind::Conflict => super::certificates::MAX_CONFLICTS as u8,
        Kind::Garbage => 0,
    }
}

pub enum Decision<'a> {
    Read(&'a Message),
    /// A repeat, or kept for the next epoch.
    Skip,
    Refuse(Rejection),
}

/// The last few payloads of gossip that were read, in a ring.
#[derive(Default)]
struct Remembered {
    /// Nine in ten messages repeat this one.
    newest: Option<Hash>,
    /// The first two bytes of each id, so that a new payload is seldom compared with any.
    marks: [u16; REMEMBERED],
    ids: Vec<Hash>,
    oldest: usize,
}

impl Remembered {
    fn mark(id: &Hash) -> u16 {
        id.words()[0] as u16
    }

    fn contains(&self, id: &Hash) -> bool {
        let last = self.oldest + REMEMBERED - 1;
        let mut newest_first = (0..self.ids.len()).map(|age| (last - age) % REMEMBERED);
        newest_first.any(|place| self.marks[place] == Self::mark(id) && self.ids[place] == *id)
    }

    fn add(&mut self, id: &Hash) {
        match self.ids.get_mut(self.oldest) {
            Some(oldest) => *oldest = *id,
            None => self.ids.push(*id),
        }
        (self.newest, self.marks[self.oldest]) = (Some(*id), Self::mark(id));
        self.oldest = (self.oldest + 1) % REMEMBERED;
    }
}

#[derive(Default)]
pub struct Admission {
    epoch: Epoch,
    read: Remembered,
    early: Vec<Envelope>,
    /// The sender whose quota `used` counts. The inbox is sorted, so one at a time is enough.
    sender: Option<(Round, NodeId)>,
    used: [u8; Kind::COUNT],
    /// The payloads that it counts.
    counted: Vec<Hash>,
}

impl Admission {
    /// Starts a round, and hands back the messages that waited for its epoch.
    pub fn open(&mut self, epoch: Epoch) -> Vec<Envelope> {
        self.sender = None;
        match std::mem::replace(&mut self.epoch, epoch) == epoch {
            true => Vec::new(),
            false => std::mem::take(&mut self.early),
        }
    }

    #[inline]
    pub fn admit<'a>(&mut self, envelope: &'a Envelope) -> Decision<'a> {
        match self.read.newest.as_ref() == Some(envelope.parcel.id()) {
            true => Decision::Skip,
            false => self.admit_other(envelope),
        }
    }

    fn admit_other<'a>(&mut self, envelope: &'a Envelope) -> Decision<'a> {
        let payload = &envelope.parcel;
        let Some(message) = payload.message() else {
            return Decision::Refuse(Rejection::Malformed);
        };
        let kind = payload.kind();
        // The other kinds mean something new in a later round, or have slots of their own.
        let is_gossip = matches!(kind, Kind::Proposal | Kind::Certificate | Kind::Conflict);
        if is_gossip && self.read.contains(payload.id()) {
            return Decision::Skip;
        }
        let sender = Some((envelope.sent, envelope.node));
        if std::mem::replace(&mut self.sender, sender) != sender {
            self.used = Default::default();
            self.counted.clear();
        }
        if self.counted.contains(payload.id()) {
            return Decision::Skip;
        }
        let used = &mut self.used[kind as usize];
        if *used >= quota(kind) {
            return Decision::Refuse(Rejection::OverQuota);
        }
        *used += 1;
        self.counted.push(*payload.id());
        match message.epoch().since(self.epoch) {
            0 => {}
            1 => return self.keep_early(envelope),
            _ => return Decision::Refuse(Rejection::FutureEpoch),
        }
        if is_gossip {
            self.read.add(payload.id());
        }
        Decision::Read(message)
    }

    fn keep_early<'a>(&mut self, envelope: &Envelope) -> Decision<'a> {
        if self.early.iter().any(|kept| kept.parcel == envelope.parcel) {
            return Decision::Skip;
        }
        let from_sender = self.early.iter().filter(|kept| kept.node == envelope.node).count();
        let bytes: usize = self.early.iter().chain([envelope]).map(|e| e.parcel.size()).sum();
        if from_sender >= EARLY_PER_SENDER || bytes > EARLY_BYTES {
            return Decision::Refuse(Rejection::BufferFull);
        }
        self.early.push(envelope.clone());
        Decision::Skip
    }
}
