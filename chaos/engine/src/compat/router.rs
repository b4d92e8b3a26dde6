//! Plays a released plan by turning it into a schedule.

use super::plan::{Effect, Fault, Harm, Plan, Role, SharedPlan};
use crate::schedule::{self, Ends, Occurrence, Schedule, ScheduledFault, Target, Timing};
use crate::{Network, SharedSchedule};
use qscale_protocol::driver::{Dispatch, Links, Strategy};
use qscale_protocol::{
    Envelope, Epoch, NodeId, Output, Payload, Probability, Replica, ReplicaId, Round,
};
use qscale_scenario::fault::{self, Action, Disk, ProcessFault};
use qscale_scenario::{Behaviour, Catalog, Selector, Term};
use std::rc::Rc;
use std::time::Duration;

/// A schedule that follows a shared plan.
struct Mirror(SharedPlan, SharedSchedule);

impl Mirror {
    fn new(plan: SharedPlan) -> Self {
        let schedule = plan.borrow().to_schedule().shared();
        Self(plan, schedule)
    }

    fn refresh(&self) {
        if self.0.borrow().revision != self.1.borrow().revision {
            *self.1.borrow_mut() = self.0.borrow().to_schedule();
        }
    }
}

impl Plan {
    pub(super) fn to_schedule(&self) -> Schedule {
        let role = |Role { who, does, from }: &Role| {
            let rate = if let Behaviour::Flood { rate } = does { *rate } else { 0 };
            schedule::Role { who: who.clone(), does: does.name(), rate, from: *from }
        };
        let numbered = (self.dropped as usize..).zip(&self.faults);
        Schedule {
            named_leaders: None,
            params: self.params.clone(),
            round: self.round,
            fsync: false,
            twins: self.twins.clone(),
            roles: self.roles.iter().map(role).collect(),
            faults: numbered.map(|(number, fault)| fault.scheduled(number)).collect(),
            revision: self.revision,
            catalog: Catalog::default(),
        }
    }
}

impl Fault {
    /// Its replicas are drawn already, so the selectors of its action are never read.
    pub(super) fn scheduled(&self, number: usize) -> ScheduledFault {
        let (who, to) = (Selector::from(Term::All), Selector::from(Term::All));
        let rate = |chance: Probability| chance.0 as f64 / Probability::ALWAYS.0 as f64;
        let time = Duration::from_nanos;
        let action: Action = match self.effect {
            Effect::Partition { hold, one_way, .. } => {
                fault::Partition::new(Vec::new()).hold(hold).one_way(one_way).into()
            }
            Effect::Zones { ref latency, .. } => {
                let rows = latency.iter().map(|row| row.iter().copied().map(time).collect());
                fault::Zones { groups: Vec::new(), latency: rows.collect() }.into()
            }
            Effect::Link { harm, .. } => match harm {
                Harm::Delay { least, most } => {
                    fault::Delay { who, to, by: time(least)..=time(most) }.into()
                }
                Harm::Drop(chance) => fault::Loss { who, to, rate: rate(chance) }.into(),
                Harm::Duplicate(chance) => fault::Duplicate { who, to, rate: rate(chance) }.into(),
                Harm::Corrupt(chance) => fault::Corrupt { who, to, rate: rate(chance) }.into(),
                Harm::Bandwidth { bytes_per_second: limit } => {
                    fault::Bandwidth { who, to, limit }.into()
                }
            },
            Effect::Crash { wipe, .. } => fault::Crash { who, wipe }.into(),
            Effect::Pause { .. } => fault::Pause { who }.into(),
            Effect::Skew { .. } => {
                fault::Skew { who, by: qscale_scenario::Offset::Ahead(Duration::ZERO) }.into()
            }
        };
        let links = |ends| match action.effect() {
            fault::Effect::Links { fault, .. } => Target::Links { ends, fault: fault.clone() },
            fault::Effect::Processes { .. } => {
                unreachable!("the action was made from a link effect")
            }
        };
        let target = match self.effect.clone() {
            Effect::Partition { groups, .. } | Effect::Zones { groups, .. } => {
                links(Ends::Groups(groups))
            }
            Effect::Link { who, to, .. } => links(Ends::Between(who, to)),
            Effect::Crash { who, wipe } => {
                let disk = if wipe { Disk::Wiped } else { Disk::Kept };
                Target::Processes { who, fault: ProcessFault::Crash(disk) }
            }
            Effect::Pause { who } => Target::Processes { who, fault: ProcessFault::Pause },
            Effect::Skew { who, by } => Target::Processes { who, fault: ProcessFault::Skew(by) },
        };
        let Self { start, end, salt, .. } = *self;
        let first = Rc::new(Occurrence { number, start, target, salt, only: Rc::default() });
        ScheduledFault {
            timing: Timing::once(start, end),
            action,
            latest: first.clone().into(),
            first,
        }
    }
}

#[deprecated = "use `Network`"]
pub struct Router {
    pub elapsed: Duration,
    mirror: Mirror,
    network: Network,
}

impl Router {
    pub fn new(plan: SharedPlan) -> Self {
        let mirror = Mirror::new(plan);
        Self { elapsed: Duration::ZERO, network: Network::new(mirror.1.clone()), mirror }
    }

    pub fn forget(&mut self, node: NodeId) {
        self.network.forget(node);
    }
}

impl Links for Router {
    fn enter(&mut self, round: Round) {
        self.mirror.refresh();
        self.network.enter(round);
    }

    fn replica_of(&self, node: NodeId) -> ReplicaId {
        self.network.replica_of(node)
    }

    fn route(
        &mut self,
        from: NodeId,
        sends: &mut Vec<(ReplicaId, Payload)>,
        dispatches: &mut Vec<Dispatch>,
        affected: &mut Vec<(u32, u32)>,
    ) {
        self.network.elapsed = self.elapsed;
        self.network.route(from, sends, dispatches, affected);
    }

    fn holds_back(&self, envelope: &Envelope, to: NodeId) -> bool {
        self.network.holds_back(envelope, to)
    }

    fn heals(&self) -> u64 {
        self.network.heals()
    }
}

#[deprecated = "use `strategy`"]
pub fn conduct(plan: &SharedPlan, node: NodeId, epoch: Epoch) -> Option<Box<dyn Strategy>> {
    plan.borrow().role_of(node, epoch)?;
    let mirror = Mirror::new(plan.clone());
    let strategy = crate::strategy(&mirror.1, node, epoch)?;
    Some(Box::new(Mirrored(mirror, strategy)))
}

struct Mirrored(Mirror, Box<dyn Strategy>);

impl Strategy for Mirrored {
    fn step(
        &mut self,
        replica: &mut Replica,
        round: Round,
        inbox: &[Envelope],
        out: &mut Output,
    ) -> u32 {
        self.0.refresh();
        self.1.step(replica, round, inbox, out)
    }
}
