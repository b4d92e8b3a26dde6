//! Which correct replicas the faults in force leave running and in timely reach of each other.

use crate::NodeSet;
use crate::schedule::{Occurrence, Roles, Schedule, Target};
use qscale_protocol::{NodeId, Round};
use qscale_scenario::fault::Impairment;
use std::collections::BTreeMap;
use std::rc::Rc;
use std::time::Duration;

/// Replicas that the faults tell apart in more ways than this are taken to have no core. Only a
/// partition's `shape` does so, and that leaves none within the model anyway.
const MAX_CLASSES: usize = 64;
/// A fault on these alone cannot keep a block from being committed.
const INESSENTIAL: [&str; 2] = ["transactions", "garbage"];

/// A large set of correct replicas that run, keep time, and get each other's messages within
/// `timely`. It is found greedily: a smaller set only makes the liveness check more lenient.
pub fn core(
    schedule: &Schedule,
    faults: &[Rc<Occurrence>],
    round: Round,
    timely: Duration,
) -> NodeSet {
    let roles = schedule.roles_in(round.epoch());
    let is_well = |node: &NodeId| {
        let is_struck = faults.iter().any(|fault| fault.strikes(*node).is_some());
        !is_struck && schedule.role_of(*node, round.epoch()).is_none()
    };
    let is_essential = |fault: &&Rc<Occurrence>| {
        fault.only.is_empty() || fault.only.iter().any(|kind| !INESSENTIAL.contains(&kind.as_str()))
    };
    let faults: Vec<_> = faults.iter().filter(is_essential).collect();
    let mut scopes = Vec::new();
    for occurrence in &faults {
        let Target::Links { ends, fault } = &occurrence.target else { continue };
        // An adversary that follows the leader corrupts more replicas than any model tolerates.
        let harms = |link| match fault.impairment(link) {
            Impairment::None => false,
            Impairment::Slow(by) => by >= timely,
            Impairment::Lossy | Impairment::Cut | Impairment::Unknown => true,
        };
        if ends.follows_leaders() && [(0, 0), (0, 1), (1, 0)].into_iter().any(harms) {
            return NodeSet::default();
        }
        scopes.push(ends);
    }
    let mut classes = BTreeMap::<Vec<usize>, Vec<NodeId>>::new();
    for node in schedule.nodes().filter(is_well) {
        let class = scopes.iter().map(|ends| ends.class_of(&roles, node)).collect();
        classes.entry(class).or_default().push(node);
        if classes.len() > MAX_CLASSES {
            return NodeSet::default();
        }
    }
    let mut classes: Vec<_> = classes.into_values().collect();
    classes.sort_by_key(|members| std::cmp::Reverse(members.len()));
    let reaches = |from, to| is_timely(&faults, &roles, from, to, timely);
    let mut chosen: Vec<Vec<NodeId>> = Vec::new();
    for members in classes {
        let one = members[0];
        let is_whole = members.get(1).is_none_or(|other| reaches(one, *other));
        if is_whole && chosen.iter().all(|it| reaches(one, it[0]) && reaches(it[0], one)) {
            chosen.push(members);
        }
    }
    chosen.into_iter().flatten().collect()
}

fn is_timely(
    faults: &[&Rc<Occurrence>],
    roles: &Roles,
    from: NodeId,
    to: NodeId,
    timely: Duration,
) -> bool {
    let delay = faults.iter().try_fold(Duration::ZERO, |sum, fault| {
        match fault.impairment(roles, from, to) {
            Impairment::None => Some(sum),
            Impairment::Slow(by) => Some(sum.saturating_add(by)),
            Impairment::Lossy | Impairment::Cut | Impairment::Unknown => None,
        }
    });
    delay.is_some_and(|delay| delay < timely)
}
