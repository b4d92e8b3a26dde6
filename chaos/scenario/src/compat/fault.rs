//! The closed lists of faults and behaviours.

use crate::fault::{self, Action, Sides};
use crate::keyword::keywords;
use crate::{ByzantineEntry, FaultEntry, Keyword, Offset, Selector};
use std::fmt;
use std::ops::RangeInclusive;
use std::time::Duration;

#[deprecated = "use `ByzantineEntry`"]
#[derive(Clone, Debug, PartialEq)]
pub struct Byzantine {
    pub who: Selector,
    pub does: Behaviour,
    pub from: u64,
}

#[deprecated = "use `behaviour::Behaviour`"]
#[derive(Clone, Copy, Debug, PartialEq, Eq, borsh::BorshSerialize, borsh::BorshDeserialize)]
pub enum Behaviour {
    Silent,
    SilentLeader,
    Equivocate,
    DoubleVote,
    WithholdCertificate,
    StaleParent,
    Flood { rate: u32 },
    Forge,
    Twin,
}

keywords! {
    #[deprecated = "use `qscale_protocol::Phase`"]
    Phase { Propose = "propose", Disseminate = "disseminate", Vote = "vote", }
}

#[deprecated = "use `FaultEntry`"]
#[derive(Clone, Debug, PartialEq)]
pub struct Fault {
    pub kind: FaultKind,
    pub from: u64,
    pub phase: Phase,
    pub until: Option<u64>,
}

#[deprecated = "use `fault::Action`"]
#[derive(Clone, Debug, PartialEq)]
pub enum FaultKind {
    Partition { groups: Vec<Selector>, hold: bool, one_way: bool },
    Delay { who: Selector, to: Selector, by: RangeInclusive<Duration> },
    Drop { who: Selector, to: Selector, rate: f64 },
    Duplicate { who: Selector, to: Selector, rate: f64 },
    Corrupt { who: Selector, to: Selector, rate: f64 },
    Bandwidth { who: Selector, to: Selector, limit: u64 },
    Zones { groups: Vec<Selector>, latency: Vec<Vec<Duration>> },
    Crash { who: Selector, wipe: bool },
    Pause { who: Selector },
    Skew { who: Selector, by: Offset },
}

impl Behaviour {
    const DEFAULT_FLOOD_RATE: u32 = 20;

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
    pub fn name(&self) -> &'static str {
        Action::from(self.clone()).kind()
    }

    pub fn is_process(&self) -> bool {
        matches!(self, Self::Crash { .. } | Self::Pause { .. } | Self::Skew { .. })
    }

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

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.kind.fmt(f)
    }
}

impl fmt::Display for FaultKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Action::from(self.clone()).fmt(f)
    }
}

/// Both conversions, for the kinds that have the same fields as their variants.
macro_rules! same_fields {
    ($($variant:ident $kind:ident { $($field:ident),* })*) => {
        impl From<FaultKind> for Action {
            fn from(kind: FaultKind) -> Self {
                match kind {
                    FaultKind::Partition { groups, hold, one_way } => {
                        fault::Partition::new(groups).hold(hold).one_way(one_way).into()
                    }
                    $(FaultKind::$variant { $($field),* } => fault::$kind { $($field),* }.into(),)*
                }
            }
        }

        impl FaultKind {
            fn of(action: &Action) -> Option<Self> {
                $(if let Some(fault::$kind { $($field),* }) = action.get().cloned() {
                    return Some(Self::$variant { $($field),* });
                })*
                let fault::Partition { sides, hold, one_way } = action.get().cloned()?;
                let Sides::Groups(groups) = sides else { return None };
                Some(Self::Partition { groups, hold, one_way })
            }
        }
    };
}

same_fields! {
    Delay Delay { who, to, by }
    Drop Loss { who, to, rate }
    Duplicate Duplicate { who, to, rate }
    Corrupt Corrupt { who, to, rate }
    Bandwidth Bandwidth { who, to, limit }
    Zones Zones { groups, latency }
    Crash Crash { who, wipe }
    Pause Pause { who }
    Skew Skew { who, by }
}

impl Fault {
    pub(super) fn of(entry: &FaultEntry) -> Option<Self> {
        let FaultEntry { from, phase, until, .. } = *entry;
        let phase = Phase::ALL[phase as usize];
        Some(Self { kind: FaultKind::of(&entry.action)?, from, phase, until })
    }
}

impl From<Fault> for FaultEntry {
    fn from(Fault { kind, from, phase, until }: Fault) -> Self {
        Self { phase: qscale_protocol::Phase::ALL[phase as usize], ..Self::new(kind, from, until) }
    }
}

impl Byzantine {
    pub(super) fn of(entry: &ByzantineEntry) -> Option<Self> {
        let does = match Behaviour::ALL.into_iter().find(|does| does.name() == entry.does)? {
            Behaviour::Flood { rate } => Behaviour::Flood { rate: entry.rate.unwrap_or(rate) },
            does => does,
        };
        Some(Self { who: entry.who.clone(), does, from: entry.from })
    }
}

impl From<Byzantine> for ByzantineEntry {
    fn from(Byzantine { who, does, from }: Byzantine) -> Self {
        let rate = if let Behaviour::Flood { rate } = does { Some(rate) } else { None };
        Self { who, does: does.name(), rate, from }
    }
}
