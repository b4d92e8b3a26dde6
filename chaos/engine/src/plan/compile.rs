//! From a scenario to its plan.

use super::{Effect, Fault, Groups, Harm, NEVER, Role, Schedule, Who};
use qscale_protocol::crypto::Scheme;
use qscale_protocol::{
    CommitRule, Draws, Epoch, Hasher, Leaders, Params, Probability, ReplicaId, Rules,
};
use qscale_scenario::{self as file, Behaviour, FaultKind, Offset, Script, Selector};
use std::time::Duration;

/// Stands in until a calibration has chosen the round.
const UNCALIBRATED_ROUND: Duration = Duration::from_millis(100);

pub fn scheme(scenario: &Script) -> Scheme {
    match scenario.host.crypto {
        file::Crypto::Bls => Scheme::Bls,
        file::Crypto::Ideal => Scheme::Ideal,
    }
}

/// The protocol's parameters, with each probability turned into a threshold.
pub fn params(scenario: &Script) -> Params {
    let protocol = &scenario.protocol;
    let rules = |q, p_sample, p_vote, p_prop| Rules {
        q,
        p_sample: Probability::new(p_sample),
        p_vote: Probability::new(p_vote),
        p_prop: Probability::new(p_prop),
    };
    let changes = protocol.changes.iter();
    Params {
        n: scenario.n,
        seed: scenario.seed,
        rules: rules(protocol.q, protocol.p_sample, protocol.p_vote, protocol.p_prop),
        changes: changes
            .map(|c| (Epoch(c.from), rules(c.q, c.p_sample, c.p_vote, c.p_prop)))
            .collect(),
        leaders: match protocol.leaders {
            file::Leaders::Random => Leaders::Random,
            file::Leaders::RoundRobin => Leaders::RoundRobin,
        },
        tenure: protocol.tenure,
        commit_rule: match protocol.commit_rule {
            file::CommitRule::Anchored => CommitRule::Anchored,
            file::CommitRule::Paper => CommitRule::Paper,
        },
        forward_votes: protocol.forward_votes,
        committee: protocol.committee,
        max_block: protocol.max_block,
    }
}

impl Schedule {
    pub fn new(scenario: &Script) -> Self {
        let mut plan = Self {
            params: params(scenario),
            round: nanoseconds(scenario.host.round.unwrap_or(UNCALIBRATED_ROUND)),
            twins: Vec::new(),
            roles: Vec::new(),
            faults: Vec::new(),
            dropped: 0,
            revision: 0,
        };
        plan.roles = plan.compile_roles(scenario);
        let twins = plan.roles.iter().filter(|role| role.does == Behaviour::Twin);
        plan.twins = twins.flat_map(|role| role.who.iter()).map(|node| ReplicaId(node.0)).collect();
        plan.twins.sort_unstable();
        plan.compile_new_faults(scenario);
        plan
    }

    /// Follows a live change: entries added at the end, and faults that now end sooner.
    pub fn update(&mut self, scenario: &Script) {
        self.revision += 1;
        if self.roles.len() != scenario.byzantine.len() {
            self.roles = self.compile_roles(scenario);
            // A process fault on "byzantine" that has yet to start must include the newcomers.
            self.faults.clear();
        }
        for (planned, fault) in self.faults.iter_mut().zip(&scenario.faults) {
            planned.end = end(fault, scenario);
        }
        self.compile_new_faults(scenario);
    }

    fn compile_roles(&self, scenario: &Script) -> Vec<Role> {
        let selectors: Vec<_> = scenario.byzantine.iter().map(|entry| &entry.who).collect();
        let draws = |place| draws(self.params.seed, u64::MAX, place);
        let resolved = Who::disjoint(&selectors, self, draws).into_iter().zip(&scenario.byzantine);
        resolved
            .map(|(who, entry)| Role { who: who.fixed, does: entry.does, from: Epoch(entry.from) })
            .collect()
    }

    fn compile_new_faults(&mut self, scenario: &Script) {
        for fault in &scenario.faults[self.faults.len()..] {
            let epoch = Epoch(fault.from);
            // Not its place in the file, so that removing a fault leaves other epochs' draws alone.
            let peers = self.faults.iter().filter(|other| other.start.epoch() == epoch).count();
            let salt = Hasher::new("qscale/fault").with(&(self.params.seed, epoch, peers as u64));
            let salt = salt.finish().words()[0];
            let start = epoch.first_round().plus(fault.phase as u64);
            let effect = self.effect(&fault.kind, epoch, salt);
            self.faults.push(Fault { start, end: end(fault, scenario), salt, effect });
        }
    }

    fn effect(&self, kind: &FaultKind, epoch: Epoch, salt: u64) -> Effect {
        let seed = self.params.seed;
        let groups =
            || Groups(Who::disjoint(&kind.selectors(), self, |place| draws(seed, salt, place)));
        let one = |who: &Selector, place| {
            Who::disjoint(&[who], self, |_| draws(seed, salt, place)).remove(0)
        };
        let link = |who, to, harm| Effect::Link { who: one(who, 0), to: one(to, 1), harm };
        let fixed = |who| one(who, 0).fix(&self.cast(epoch));
        match kind {
            &FaultKind::Partition { hold, one_way, .. } => {
                Effect::Partition { groups: groups(), hold, one_way }
            }
            FaultKind::Zones { latency, .. } => Effect::Zones {
                groups: groups(),
                latency: latency
                    .iter()
                    .map(|row| row.iter().copied().map(nanoseconds).collect())
                    .collect(),
            },
            FaultKind::Delay { who, to, by } => link(
                who,
                to,
                Harm::Delay { least: nanoseconds(*by.start()), most: nanoseconds(*by.end()) },
            ),
            FaultKind::Drop { who, to, rate } => link(who, to, Harm::Drop(Probability::new(*rate))),
            FaultKind::Duplicate { who, to, rate } => {
                link(who, to, Harm::Duplicate(Probability::new(*rate)))
            }
            FaultKind::Corrupt { who, to, rate } => {
                link(who, to, Harm::Corrupt(Probability::new(*rate)))
            }
            FaultKind::Bandwidth { who, to, limit } => {
                link(who, to, Harm::Bandwidth { bytes_per_second: *limit })
            }
            FaultKind::Crash { who, wipe } => Effect::Crash { who: fixed(who), wipe: *wipe },
            FaultKind::Pause { who } => Effect::Pause { who: fixed(who) },
            FaultKind::Skew { who, by } => Effect::Skew {
                who: fixed(who),
                by: match *by {
                    Offset::Ahead(by) => nanoseconds(by) as i64,
                    Offset::Behind(by) => -(nanoseconds(by) as i64),
                },
            },
        }
    }
}

fn end(fault: &file::Fault, scenario: &Script) -> qscale_protocol::Round {
    fault.end(scenario.gst).map_or(NEVER, |epoch| Epoch(epoch).first_round())
}

fn draws(seed: u64, salt: u64, place: usize) -> Draws {
    Draws::new(Hasher::new("qscale/selector").with(&(seed, salt, place as u64)).finish())
}

/// A scenario's durations are at most a day.
fn nanoseconds(duration: Duration) -> u64 {
    duration.as_nanos() as u64
}
