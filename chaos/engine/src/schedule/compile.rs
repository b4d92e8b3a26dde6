//! From a scenario to its schedule.

use super::{Ends, Groups, Occurrence, Role, Schedule, ScheduledFault, Target, Timing, Who};
use qscale_protocol::{Draws, Epoch, Hasher, ReplicaId, Round};
use qscale_scenario::behaviour::TWIN;
use qscale_scenario::fault::{Action, Effect, Scope};
use qscale_scenario::{Script, Selector};
use std::collections::HashMap;
use std::rc::Rc;

impl Schedule {
    pub fn new(script: &Script) -> Self {
        let mut schedule = Self {
            params: script.params(),
            round: script.round().as_nanos() as u64,
            fsync: script.host.fsync,
            twins: Vec::new(),
            roles: Vec::new(),
            faults: Vec::new(),
            revision: 0,
            catalog: script.catalog.clone(),
            named_leaders: script.node.as_ref().map(|_| Vec::new()),
        };
        schedule.roles = schedule.compile_roles(script);
        let twins = schedule.roles.iter().filter(|role| role.does == TWIN);
        let twins = twins.flat_map(|role| role.who.iter()).map(|node| ReplicaId(node.0));
        schedule.twins = twins.collect();
        schedule.twins.sort_unstable();
        schedule.compile_new_faults(script);
        schedule
    }

    /// Follows a live change: entries added at the end, and faults that now end sooner.
    pub fn update(&mut self, script: &Script) {
        self.revision += 1;
        if self.roles.len() != script.byzantine.len() {
            self.roles = self.compile_roles(script);
            // A process fault on "byzantine" that has yet to start must include the newcomers.
            self.faults.clear();
        }
        for (scheduled, fault) in self.faults.iter_mut().zip(&script.faults) {
            scheduled.timing = Timing::of(fault, script);
        }
        self.compile_new_faults(script);
    }

    fn compile_roles(&self, script: &Script) -> Vec<Role> {
        let selectors: Vec<_> = script.byzantine.iter().map(|entry| &entry.who).collect();
        let resolved = self.resolve(&selectors, |place| self.draws(u64::MAX, place));
        let roles = resolved.into_iter().zip(&script.byzantine).map(|(who, entry)| Role {
            who: who.fixed,
            does: entry.does,
            rate: entry.rate.unwrap_or(0),
            from: Epoch(entry.from),
        });
        roles.collect()
    }

    fn compile_new_faults(&mut self, script: &Script) {
        let (known, new) = script.faults.split_at(self.faults.len());
        let mut begun = HashMap::<u64, u64>::new();
        for fault in new {
            // Not its place in the file, so that removing a fault leaves other epochs' draws alone.
            let earlier = || known.iter().filter(|other| other.from == fault.from).count() as u64;
            let peers =
                begun.entry(fault.from).and_modify(|peers| *peers += 1).or_insert_with(earlier);
            let salt = Hasher::new("qscale/fault").with(&(self.params.seed, fault.from, *peers));
            let (salt, timing) = (salt.finish().words()[0], Timing::of(fault, script));
            self.add(self.faults.len(), fault.action.clone(), &fault.only, timing, salt);
        }
    }

    pub(super) fn add(
        &mut self,
        number: usize,
        action: Action,
        only: &[String],
        timing: Timing,
        salt: u64,
    ) {
        let (start, only) = (timing.start, only.into());
        let target = self.target(&action, start, salt);
        let first = Rc::new(Occurrence { number, start, target, salt, only });
        self.faults.push(ScheduledFault { timing, action, latest: first.clone().into(), first });
    }

    /// The occurrence that begins in this round. Each draws its roles and shares anew.
    pub(super) fn occurrence(&self, fault: &ScheduledFault, start: Round) -> Rc<Occurrence> {
        let (first, mut latest) = (&fault.first, fault.latest.borrow_mut());
        if start == first.start {
            return first.clone();
        } else if start != latest.start {
            let salt = Hasher::new("qscale/repeat").with(&(first.salt, start)).finish().words()[0];
            let (target, only) = (self.target(&fault.action, start, salt), first.only.clone());
            *latest = Rc::new(Occurrence { number: first.number, start, target, salt, only });
        }
        latest.clone()
    }

    pub(super) fn target(&self, action: &Action, start: Round, salt: u64) -> Target {
        let one =
            |who: &Selector, place| self.resolve(&[who], |_| self.draws(salt, place)).remove(0);
        match action.effect() {
            Effect::Links { scope, fault } => {
                let ends = match scope {
                    Scope::Between([who, to]) => Ends::Between(one(who, 0), one(to, 1)),
                    Scope::Groups(groups) => {
                        let groups: Vec<_> = groups.iter().collect();
                        Ends::Groups(Groups(self.resolve(&groups, |place| self.draws(salt, place))))
                    }
                    Scope::Shuffled => Ends::Order(self.order(salt)),
                };
                Target::Links { ends, fault: fault.clone() }
            }
            Effect::Processes { who, fault } => {
                let (who, roles) = (one(who, 0), self.roles_in(start.epoch()));
                let who = self.nodes().filter(|node| who.covers(&roles, *node)).collect();
                Target::Processes { who, fault: *fault }
            }
        }
    }

    fn resolve(&self, selectors: &[&Selector], draws: impl FnMut(usize) -> Draws) -> Vec<Who> {
        Who::resolve(selectors, self.params.n, self.twins.len() as u32, draws)
    }

    /// A place for each node. A twin's second copy is opposite its first, where it does most harm.
    fn order(&self, salt: u64) -> Vec<u32> {
        let n = self.params.n;
        let places: Vec<_> = self.draws(salt, 0).shuffled(n).iter().map(|place| place.0).collect();
        let seconds =
            self.twins.iter().filter_map(|id| Some((places.get(id.index())? + n / 2) % n));
        places.iter().copied().chain(seconds).collect()
    }

    fn draws(&self, salt: u64, place: usize) -> Draws {
        let key = Hasher::new("qscale/selector").with(&(self.params.seed, salt, place as u64));
        Draws::new(key.finish())
    }
}
