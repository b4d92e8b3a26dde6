//! What a scenario does to links, processes and replicas.

use std::fmt;
use std::ops::RangeInclusive;
use std::time::Duration;

use crate::keyword::keywords;
use crate::units::{show_duration, show_share, show_size, show_span};
use crate::{Selector, Term};

/// Replicas that misbehave from an epoch on.
#[derive(Clone, Debug, PartialEq)]
pub struct Byzantine {
    /// Holds only ids, percentages and `all`.
    pub who: Selector,
    pub does: Behaviour,
    /// Always 1 for twins.
    pub from: u64,
}

/// How a Byzantine replica departs from the protocol.
#[derive(Clone, Copy, Debug, PartialEq, Eq, borsh::BorshSerialize, borsh::BorshDeserialize)]
pub enum Behaviour {
    Silent,
    SilentLeader,
    Equivocate,
    DoubleVote,
    WithholdCertificate,
    StaleParent,
    /// Sends `rate` extra messages a round.
    Flood {
        rate: u32,
    },
    Forge,
    Twin,
}

/// A network or process fault, and when it is in force.
#[derive(Clone, Debug, PartialEq)]
pub struct Fault {
    pub kind: FaultKind,
    pub from: u64,
    /// The round of epoch `from` in which it begins; always `Propose` for a network fault.
    pub phase: Phase,
    /// It ends as this epoch begins. Without it, a network fault lasts to GST or to the end.
    pub until: Option<u64>,
}

/// What a fault does. Link faults act on messages from `who` to `to`; rates are from 0 to 1.
#[derive(Clone, Debug, PartialEq)]
pub enum FaultKind {
    /// Replicas in no group are unaffected.
    Partition {
        groups: Vec<Selector>,
        hold: bool,
        one_way: bool,
    },
    Delay {
        who: Selector,
        to: Selector,
        by: RangeInclusive<Duration>,
    },
    Drop {
        who: Selector,
        to: Selector,
        rate: f64,
    },
    Duplicate {
        who: Selector,
        to: Selector,
        rate: f64,
    },
    Corrupt {
        who: Selector,
        to: Selector,
        rate: f64,
    },
    /// `limit` is in bytes per second out of each sender.
    Bandwidth {
        who: Selector,
        to: Selector,
        limit: u64,
    },
    /// `latency[i][j]` delays messages from group `i` to group `j`.
    Zones {
        groups: Vec<Selector>,
        latency: Vec<Vec<Duration>>,
    },
    Crash {
        who: Selector,
        wipe: bool,
    },
    Pause {
        who: Selector,
    },
    Skew {
        who: Selector,
        by: Offset,
    },
}

/// How far a clock is from the true time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Offset {
    Ahead(Duration),
    Behind(Duration),
}

keywords! {
    /// The three rounds of an epoch, in order.
    Phase { Propose = "propose", Disseminate = "disseminate", Vote = "vote", }
}

impl Behaviour {
    /// The rate of a flood that names none.
    const DEFAULT_FLOOD_RATE: u32 = 20;

    /// Every behaviour, with default settings.
    pub const ALL: [Self; 9] = [
        Self::Silent,
        Self::SilentLeader,
        Self::Equivocate,
        Self::DoubleVote,
        Self::WithholdCertificate,
        Self::StaleParent,
        Self::Flood { rate: Self::DEFAULT_FLOOD_RATE },
        Self::Forge,
        Self::Twin,
    ];

    /// The value of `does`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Silent => "silent",
            Self::SilentLeader => "silent-leader",
            Self::Equivocate => "equivocate",
            Self::DoubleVote => "double-vote",
            Self::WithholdCertificate => "withhold-certificate",
            Self::StaleParent => "stale-parent",
            Self::Flood { .. } => "flood",
            Self::Forge => "forge",
            Self::Twin => "twin",
        }
    }
}

impl FaultKind {
    /// The value of `kind`.
    pub fn name(&self) -> &'static str {
        match self {
            Self::Partition { .. } => "partition",
            Self::Delay { .. } => "delay",
            Self::Drop { .. } => "drop",
            Self::Duplicate { .. } => "duplicate",
            Self::Corrupt { .. } => "corrupt",
            Self::Bandwidth { .. } => "bandwidth",
            Self::Zones { .. } => "zones",
            Self::Crash { .. } => "crash",
            Self::Pause { .. } => "pause",
            Self::Skew { .. } => "skew",
        }
    }

    /// Whether it acts on processes rather than on links.
    pub fn is_process(&self) -> bool {
        matches!(self, Self::Crash { .. } | Self::Pause { .. } | Self::Skew { .. })
    }

    /// Its groups, or its `who` and `to`.
    pub fn selectors(&self) -> Vec<&Selector> {
        match self {
            Self::Partition { groups, .. } | Self::Zones { groups, .. } => groups.iter().collect(),
            Self::Delay { who, to, .. }
            | Self::Drop { who, to, .. }
            | Self::Duplicate { who, to, .. }
            | Self::Corrupt { who, to, .. }
            | Self::Bandwidth { who, to, .. } => vec![who, to],
            Self::Crash { who, .. } | Self::Pause { who } | Self::Skew { who, .. } => vec![who],
        }
    }
}

impl Fault {
    /// The first epoch in which it is no longer in force: `until`, or GST if that comes first and
    /// this is a network fault begun earlier.
    pub fn end(&self, gst: Option<u64>) -> Option<u64> {
        let gst = gst.filter(|&gst| !self.kind.is_process() && self.from < gst);
        self.until.into_iter().chain(gst).min()
    }
}

impl fmt::Display for Behaviour {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl fmt::Display for Byzantine {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.does, self.who)
    }
}

impl fmt::Display for Offset {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Ahead(by) => write!(f, "+{}", show_duration(by)),
            Self::Behind(by) => write!(f, "-{}", show_duration(by)),
        }
    }
}

/// What it does, without its epochs: `partition 0-249 | rest`.
impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.kind.fmt(f)
    }
}

impl fmt::Display for FaultKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let note = |on: bool, text| if on { text } else { "" };
        let detail = match self {
            Self::Partition { groups, hold, one_way } => {
                let notes = [note(*one_way, " (one way)"), note(*hold, " (held)")];
                join(groups) + &notes.concat()
            }
            Self::Delay { who, to, by } => show_span(by) + &links(who, to),
            Self::Drop { who, to, rate }
            | Self::Duplicate { who, to, rate }
            | Self::Corrupt { who, to, rate } => show_share(*rate) + &links(who, to),
            Self::Bandwidth { who, to, limit } => {
                format!("{}/s{}", show_size(*limit), links(who, to))
            }
            Self::Zones { groups, .. } => join(groups),
            Self::Crash { who, wipe } => format!("{who}{}", note(*wipe, " (wiped)")),
            Self::Pause { who } => who.to_string(),
            Self::Skew { who, by } => format!("{who} by {by}"),
        };
        write!(f, "{} {detail}", self.name())
    }
}

fn join(groups: &[Selector]) -> String {
    groups.iter().map(Selector::to_string).collect::<Vec<_>>().join(" | ")
}

fn links(who: &Selector, to: &Selector) -> String {
    [("from", who), ("to", to)]
        .iter()
        .filter(|(_, side)| side.terms != [Term::All])
        .map(|(word, side)| format!(" {word} {side}"))
        .collect()
}
