//! The plan, whose lists of effects and behaviours are closed. `schedule` took its place.

pub use crate::schedule::{Groups, NEVER, Who};

use crate::NodeSet;
use crate::schedule::{Ends, Roles, Schedule, Target};
use borsh::{BorshDeserialize, BorshSerialize};
use qscale_protocol::crypto::Scheme;
use qscale_protocol::{Draws, Epoch, NodeId, Params, Probability, ReplicaId, Round};
use qscale_scenario::fault::{Impairment, ProcessFault};
use qscale_scenario::{Behaviour, FaultKind, Scenario, Script, Selector};
use std::io::{self, ErrorKind};
use std::ops::Range;
use std::time::Duration;
use std::{cell::RefCell, rc::Rc};

#[deprecated = "use `SharedSchedule`"]
pub type SharedPlan = Rc<RefCell<Plan>>;

#[deprecated = "use `Schedule`"]
#[derive(Clone, Debug, BorshSerialize, BorshDeserialize)]
pub struct Plan {
    pub params: Params,
    pub round: u64,
    pub twins: Vec<ReplicaId>,
    pub roles: Vec<Role>,
    pub faults: Vec<Fault>,
    pub dropped: u32,
    pub revision: u64,
}

#[derive(Clone, Debug, BorshSerialize, BorshDeserialize)]
pub struct Role {
    pub who: NodeSet,
    pub does: Behaviour,
    pub from: Epoch,
}

#[derive(Clone, Debug, BorshSerialize, BorshDeserialize)]
pub struct Fault {
    pub start: Round,
    pub end: Round,
    pub salt: u64,
    pub effect: Effect,
}

#[derive(Clone, Debug, BorshSerialize, BorshDeserialize)]
pub enum Effect {
    Partition { groups: Groups, hold: bool, one_way: bool },
    Zones { groups: Groups, latency: Vec<Vec<u64>> },
    Link { who: Who, to: Who, harm: Harm },
    Crash { who: NodeSet, wipe: bool },
    Pause { who: NodeSet },
    Skew { who: NodeSet, by: i64 },
}

#[derive(Clone, Copy, Debug, BorshSerialize, BorshDeserialize)]
pub enum Harm {
    Delay { least: u64, most: u64 },
    Drop(Probability),
    Duplicate(Probability),
    Corrupt(Probability),
    Bandwidth { bytes_per_second: u64 },
}

impl Fault {
    pub fn is_active(&self, round: Round) -> bool {
        (self.start..self.end).contains(&round)
    }

    pub fn stops(&self) -> Option<&NodeSet> {
        match &self.effect {
            Effect::Crash { who, .. } | Effect::Pause { who } => Some(who),
            _ => None,
        }
    }

    fn impairment(&self, cast: &Cast, from: NodeId, to: NodeId) -> Impairment {
        self.scheduled(0).first.impairment(&cast.roles(), from, to)
    }

    pub fn cuts(&self, cast: &Cast, from: NodeId, to: NodeId) -> bool {
        self.impairment(cast, from, to) == Impairment::Cut
    }

    pub fn spoils(&self, cast: &Cast, from: NodeId, to: NodeId) -> bool {
        self.impairment(cast, from, to) == Impairment::Lossy
    }

    pub fn slows(&self, cast: &Cast, from: NodeId, to: NodeId) -> bool {
        matches!(self.impairment(cast, from, to), Impairment::Slow(_))
    }
}

pub struct Cast<'a> {
    pub plan: &'a Plan,
    pub epoch: Epoch,
    pub leaders: [NodeId; 2],
}

impl Cast<'_> {
    fn roles(&self) -> Roles {
        let begun = self.plan.roles.iter().filter(|role| role.from <= self.epoch);
        Roles { leaders: self.leaders, byzantine: begun.flat_map(|role| role.who.iter()).collect() }
    }
}

impl Who {
    #[deprecated = "a `Schedule` resolves its own selectors"]
    pub fn disjoint(
        selectors: &[&Selector],
        plan: &Plan,
        draws: impl FnMut(usize) -> Draws,
    ) -> Vec<Self> {
        Self::resolve(selectors, plan.params.n, plan.twins.len() as u32, draws)
    }

    #[deprecated = "use `covers`"]
    pub fn includes(&self, cast: &Cast, node: NodeId) -> bool {
        self.covers(&cast.roles(), node)
    }

    #[deprecated = "use `covers`"]
    pub fn fix(&self, cast: &Cast) -> NodeSet {
        let roles = cast.roles();
        cast.plan.nodes().filter(|node| self.covers(&roles, *node)).collect()
    }
}

impl Groups {
    #[deprecated = "use `find`"]
    pub fn of(&self, cast: &Cast, node: NodeId) -> Option<usize> {
        self.find(&cast.roles(), node)
    }

    #[deprecated = "use `find`"]
    pub fn of_link(&self, cast: &Cast, from: NodeId, to: NodeId) -> Option<(usize, usize)> {
        Some((self.of(cast, from)?, self.of(cast, to)?))
    }
}

#[deprecated = "use `Script::scheme`"]
pub fn scheme(scenario: &Scenario) -> Scheme {
    Script::from(scenario.clone()).scheme()
}

#[deprecated = "use `Script::params`"]
pub fn params(scenario: &Scenario) -> Params {
    Script::from(scenario.clone()).params()
}

impl Effect {
    fn new(kind: &FaultKind, target: &Target) -> Self {
        let nanoseconds = |time: &Duration| time.as_nanos() as u64;
        let harm = match kind {
            FaultKind::Delay { by, .. } => {
                Harm::Delay { least: nanoseconds(by.start()), most: nanoseconds(by.end()) }
            }
            FaultKind::Duplicate { rate, .. } => Harm::Duplicate(Probability::new(*rate)),
            FaultKind::Corrupt { rate, .. } => Harm::Corrupt(Probability::new(*rate)),
            FaultKind::Drop { rate, .. } => Harm::Drop(Probability::new(*rate)),
            FaultKind::Bandwidth { limit, .. } => Harm::Bandwidth { bytes_per_second: *limit },
            _ => Harm::Drop(Probability(0)),
        };
        match (target, kind) {
            (Target::Processes { who, fault: ProcessFault::Skew(by) }, _) => {
                Self::Skew { who: who.clone(), by: *by }
            }
            (Target::Processes { who, .. }, &FaultKind::Crash { wipe, .. }) => {
                Self::Crash { who: who.clone(), wipe }
            }
            (Target::Processes { who, .. }, _) => Self::Pause { who: who.clone() },
            (Target::Links { ends: Ends::Between(who, to), .. }, _) => {
                Self::Link { who: who.clone(), to: to.clone(), harm }
            }
            (
                Target::Links { ends: Ends::Groups(groups), .. },
                FaultKind::Zones { latency, .. },
            ) => {
                let rows = latency.iter().map(|row| row.iter().map(nanoseconds).collect());
                Self::Zones { groups: groups.clone(), latency: rows.collect() }
            }
            (
                Target::Links { ends: Ends::Groups(groups), .. },
                &FaultKind::Partition { hold, one_way, .. },
            ) => Self::Partition { groups: groups.clone(), hold, one_way },
            (Target::Links { .. }, _) => unreachable!("no other released kind has groups"),
        }
    }

    fn is_sound(&self) -> bool {
        match self {
            Self::Zones { groups, latency } => {
                let zones = groups.0.len();
                latency.len() == zones && latency.iter().all(|row| row.len() == zones)
            }
            Self::Link { harm: Harm::Delay { least, most }, .. } => {
                least <= most && *most < u64::MAX
            }
            Self::Link { harm: Harm::Bandwidth { bytes_per_second }, .. } => *bytes_per_second > 0,
            _ => true,
        }
    }
}

impl Plan {
    pub fn new(scenario: &Scenario) -> Self {
        let Schedule { params, round, twins, roles, faults, .. } =
            Schedule::new(&scenario.clone().into());
        let roles = roles.into_iter().zip(&scenario.byzantine);
        let roles =
            roles.map(|(role, entry)| Role { who: role.who, does: entry.does, from: role.from });
        let faults = faults.iter().zip(&scenario.faults).map(|(fault, entry)| Fault {
            start: fault.timing.start,
            end: fault.timing.end,
            salt: fault.first.salt,
            effect: Effect::new(&entry.kind, &fault.first.target),
        });
        Self {
            params,
            round,
            twins,
            roles: roles.collect(),
            faults: faults.collect(),
            dropped: 0,
            revision: 0,
        }
    }

    pub fn update(&mut self, scenario: &Scenario) {
        *self = Self { revision: self.revision + 1, ..Self::new(scenario) };
    }

    pub fn decode(bytes: &[u8]) -> io::Result<Self> {
        let plan: Self = borsh::from_slice(bytes)?;
        plan.params.validate().map_err(|cause| io::Error::new(ErrorKind::InvalidData, cause))?;
        if plan.round == 0 || !plan.faults.iter().all(|fault| fault.effect.is_sound()) {
            return Err(io::Error::new(ErrorKind::InvalidData, "no scenario gives this plan"));
        }
        Ok(plan)
    }

    pub fn cast(&self, epoch: Epoch) -> Cast<'_> {
        let leaders = [epoch, epoch.next()].map(|epoch| self.params.leader(epoch).node());
        Cast { plan: self, epoch, leaders }
    }

    pub fn shared(self) -> SharedPlan {
        Rc::new(RefCell::new(self))
    }

    pub fn starting_at(&self, round: Round) -> Self {
        let over = self.faults.iter().take_while(|fault| fault.end <= round).count();
        let mut plan = self.clone();
        plan.faults.drain(..over);
        plan.dropped += over as u32;
        plan
    }

    pub fn nodes(&self) -> impl ExactSizeIterator<Item = NodeId> + use<> {
        (0..self.params.n + self.twins.len() as u32).map(NodeId)
    }

    pub fn replica_of(&self, node: NodeId) -> ReplicaId {
        let twin = node.0.checked_sub(self.params.n).and_then(|i| self.twins.get(i as usize));
        twin.copied().unwrap_or(ReplicaId(node.0))
    }

    pub fn copies(&self, id: ReplicaId) -> impl Iterator<Item = NodeId> + use<> {
        let second = self.twins.binary_search(&id).ok().map(|i| NodeId(self.params.n + i as u32));
        std::iter::once(id.node()).chain(second)
    }

    pub fn role_of(&self, node: NodeId, epoch: Epoch) -> Option<usize> {
        let first = self.replica_of(node).node();
        self.roles.iter().position(|role| role.from <= epoch && role.who.contains(first))
    }

    pub fn active(&self, round: Round) -> impl Iterator<Item = (usize, &Fault)> {
        (self.dropped as usize..).zip(&self.faults).filter(move |(_, fault)| fault.is_active(round))
    }

    pub fn skew(&self, node: NodeId, round: Round) -> i64 {
        self.to_schedule().skew(node, round)
    }

    pub fn clock_jumps(&self, node: NodeId, last: Round, now: Round) -> bool {
        self.to_schedule().clock_jumps(node, last, now)
    }

    pub fn skew_that_idles(&self, node: NodeId, round: Round) -> Option<usize> {
        Some(self.to_schedule().skew_that_idles(node, round)? - self.dropped as usize)
    }

    pub fn rounds_without_disk(&self, node: NodeId) -> Vec<Range<Round>> {
        self.to_schedule().rounds_without_disk(node, NEVER)
    }

    pub fn faulty(&self) -> u32 {
        self.to_schedule().faulty(NEVER).len()
    }
}
