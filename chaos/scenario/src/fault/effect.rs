//! What a fault does to messages or to processes. The engine knows no more about it than this.

use crate::Selector;
use qscale_protocol::{NodeId, Probability, Round};
use std::sync::Arc;
use std::time::Duration;

#[derive(Clone)]
pub enum Effect {
    Links { scope: Scope, fault: Arc<dyn LinkFault> },
    Processes { who: Selector, fault: ProcessFault },
}

/// The messages that a link fault is shown.
#[derive(Clone, Debug)]
pub enum Scope {
    /// Those from the first replicas to the second.
    Between([Selector; 2]),
    /// Those whose sender and receiver are both in one of these groups.
    Groups(Vec<Selector>),
    /// All. The replicas are put in an order drawn from the seed, and each is a group by itself.
    Shuffled,
}

/// What happens to a process while a fault is in force.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ProcessFault {
    Pause,
    /// It is killed, and started again from its disk when the fault ends.
    Crash(Disk),
    /// Its wall clock is ahead by so many nanoseconds.
    Skew(i64),
}

/// What a crash leaves of a replica's own files.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Disk {
    Kept,
    /// What it had flushed, and a part of the write after that.
    Flushed,
    Wiped,
}

impl Disk {
    /// Whether the replica forgets its votes and its lock, and so counts as faulty.
    pub fn is_lost(self, fsync: bool) -> bool {
        match self {
            Self::Kept => false,
            Self::Flushed => !fsync,
            Self::Wiped => true,
        }
    }
}

/// Decides the fate of each message, from the message alone, so that a run replays.
pub trait LinkFault: Send + Sync {
    fn judge(&self, message: &Transit) -> Fate;

    /// The worst that it does from one group to another. The liveness check and the diagnosis of
    /// a stall go by this, and assume the worst of a fault that does not say.
    fn impairment(&self, _groups: (usize, usize)) -> Impairment {
        Impairment::Unknown
    }
}

/// One message on one link.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Transit<'a> {
    pub round: Round,
    pub from: NodeId,
    pub to: NodeId,
    /// The groups of the sender and the receiver, if the [`Scope`] has groups.
    pub groups: (usize, usize),
    /// As `traffic.by_kind` names it.
    pub kind: &'a str,
    pub bytes: usize,
    /// A uniform value that the seed draws for this fault and this message.
    pub draw: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fate {
    Untouched,
    Lost,
    /// It arrives when the fault ends.
    Held,
    Delayed(Duration),
    /// It takes this long to send, after all that its sender has queued under this fault.
    Queued(Duration),
    Duplicated,
    /// One of its bits is flipped.
    Corrupted,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Impairment {
    /// Every message arrives whole and in time.
    None,
    /// Messages are late by at most this.
    Slow(Duration),
    /// Some messages are lost or damaged.
    Lossy,
    Cut,
    Unknown,
}

impl Transit<'_> {
    /// Whether this message is among a share of all, from 0 to 1.
    pub fn is_among(&self, share: f64) -> bool {
        Probability::new(share).admits(self.draw)
    }
}

impl Effect {
    /// A fault on the messages from `who` to `to`.
    pub fn links(who: &Selector, to: &Selector, fault: impl LinkFault + 'static) -> Self {
        Self::Links { scope: Scope::Between([who.clone(), to.clone()]), fault: Arc::new(fault) }
    }

    pub fn groups(groups: &[Selector], fault: impl LinkFault + 'static) -> Self {
        Self::Links { scope: Scope::Groups(groups.into()), fault: Arc::new(fault) }
    }

    pub fn processes(who: &Selector, fault: ProcessFault) -> Self {
        Self::Processes { who: who.clone(), fault }
    }

    pub fn selectors(&self) -> &[Selector] {
        match self {
            Self::Links { scope: Scope::Between(ends), .. } => ends,
            Self::Links { scope: Scope::Groups(groups), .. } => groups,
            Self::Links { scope: Scope::Shuffled, .. } => &[],
            Self::Processes { who, .. } => std::slice::from_ref(who),
        }
    }

    pub fn on_processes(&self) -> Option<ProcessFault> {
        match self {
            Self::Links { .. } => None,
            Self::Processes { fault, .. } => Some(*fault),
        }
    }

    /// The longest that it delays a message, if delay is all that it does.
    pub(crate) fn longest_delay(&self) -> Option<Duration> {
        let Self::Links { scope, fault } = self else { return None };
        let groups = match scope {
            Scope::Between(_) => 1,
            Scope::Groups(groups) => groups.len(),
            Scope::Shuffled => return None,
        };
        let mut longest = None;
        for link in (0..groups).flat_map(|from| (0..groups).map(move |to| (from, to))) {
            match fault.impairment(link) {
                Impairment::None => {}
                Impairment::Slow(by) => longest = longest.max(Some(by)),
                Impairment::Lossy | Impairment::Cut | Impairment::Unknown => return None,
            }
        }
        longest
    }
}
