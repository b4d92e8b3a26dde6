//! What is worth telling someone who watches the run.

use qscale_protocol::{Header, Height, ReplicaId};
use qscale_report::StallCause;
use qscale_report::words::counted;
use std::fmt;

#[derive(Clone, Debug)]
pub enum RunEvent {
    /// The canonical history grew.
    Committed(Header),
    Fork(Height),
    Equivocation(ReplicaId),
    Violation(Height),
    /// A fault or a Byzantine entry begins, in its own words.
    Fault(String),
    Healed(String),
    Gst,
    Stalled(StallCause),
    Recovered {
        epochs: u64,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Severity {
    Routine,
    Good,
    Warning,
    Error,
}

impl RunEvent {
    /// One word for scripts.
    pub fn kind(&self) -> &'static str {
        match self {
            Self::Committed(_) => "commit",
            Self::Fork(_) => "fork",
            Self::Equivocation(_) => "equivocation",
            Self::Violation(_) => "violation",
            Self::Fault(_) => "fault",
            Self::Healed(_) => "heal",
            Self::Gst => "gst",
            Self::Stalled(_) => "stall",
            Self::Recovered { .. } => "recovery",
        }
    }

    pub fn severity(&self) -> Severity {
        match self {
            Self::Committed(_) => Severity::Routine,
            Self::Healed(_) | Self::Gst | Self::Recovered { .. } => Severity::Good,
            Self::Fork(_) | Self::Equivocation(_) | Self::Fault(_) | Self::Stalled(_) => {
                Severity::Warning
            }
            Self::Violation(_) => Severity::Error,
        }
    }
}

impl fmt::Display for RunEvent {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Committed(Header { block, .. }) => {
                write!(f, "committed h{} {}", block.height, block.hash.short())
            }
            Self::Fork(height) => write!(f, "fork: two certified blocks at h{height}"),
            Self::Equivocation(leader) => write!(f, "leader {leader} signed two blocks"),
            Self::Violation(height) => write!(f, "SAFETY VIOLATION at h{height}"),
            Self::Fault(what) => f.write_str(what),
            Self::Healed(what) => write!(f, "ended: {what}"),
            Self::Gst => f.write_str("GST: the network is timely from now on"),
            Self::Stalled(cause) => write!(f, "stalled: {}", cause.phrase()),
            Self::Recovered { epochs } => {
                write!(f, "committing again after {}", counted(*epochs, "epoch"))
            }
        }
    }
}
