//! Hearing every message of a run: how it left its sender, and what its receiver made of it.
//!
//! Give a [`Listener`] to [`Director::step_with`](crate::Director::step_with). A round that is
//! played without one keeps none of this.

use qscale_protocol::driver::RoundReport;
use qscale_protocol::{NodeId, Payload, Round};

/// For each running node in turn, it hears what the node read, what it sent, and then its report.
/// What a node sends to itself crosses no link, and is not heard.
pub trait Listener {
    fn read(&mut self, _message: &Read) {}

    fn sent(&mut self, _message: &Sent) {}

    fn reported(&mut self, _node: NodeId, _report: &RoundReport) {}
}

/// What a fault did to a message, the gravest first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Touch {
    /// The fault has the receiver crashed or paused. Such a fault counts processes, not messages.
    ReceiverDown,
    Lost,
    Corrupted,
    /// It waits for the fault to end.
    Held,
    /// By a round or more.
    Delayed,
    Duplicated,
}

/// One message on one link, once the faults have judged it.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Sent<'a> {
    pub round: Round,
    pub from: NodeId,
    pub to: NodeId,
    /// As `traffic.by_kind` names it.
    pub kind: &'a str,
    pub bytes: usize,
    /// What the sender wrote, if it is a QScale replica.
    pub payload: Option<&'a Payload>,
    /// Another on this link in this round has the same only if both arrive alike and together.
    pub id: u64,
    /// How many go on their way. With none, and no fault that lost it, it was over a link's limits.
    pub copies: u32,
    /// Each with the number of its fault.
    pub touches: &'a [(usize, Touch)],
}

/// One copy of a message, as its receiver takes it.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Read<'a> {
    pub round: Round,
    /// These four are those of its [`Sent`].
    pub sent: Round,
    pub from: NodeId,
    pub to: NodeId,
    pub id: u64,
    pub kind: &'a str,
    /// Why the receiver refused it, as a report's `rejected` names that.
    pub refusal: Option<&'static str>,
}

impl Touch {
    pub fn name(self) -> &'static str {
        match self {
            Self::ReceiverDown => "receiver_down",
            Self::Lost => "lost",
            Self::Corrupted => "corrupted",
            Self::Held => "held",
            Self::Delayed => "delayed",
            Self::Duplicated => "duplicated",
        }
    }
}
