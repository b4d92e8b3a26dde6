//! Whether a stall is longer than the odds allow.
//!
//! In each epoch, the replicas outside the [core](crate::connectivity::core), and those that were
//! wiped or are still catching up, count as faulty. While the model tolerates so many, the epoch
//! makes it less likely that a correct protocol would have committed nothing. Otherwise it counts
//! for nothing, but does not start the count again: faults that come and go hide no dead chain.

use super::NodeView;
use super::progress::Progress;
use crate::schedule::{Occurrence, Schedule};
use crate::{NodeSet, connectivity, setting_at};
use qscale_odds::{EpochOdds, StallOdds};
use qscale_protocol::{Epoch, NodeId};
use qscale_scenario::{Clock, Script};
use std::collections::HashMap;
use std::rc::Rc;

/// The share of correct runs that may be called stalled.
const FALSE_ALARMS: f64 = 1e-6;
/// The odds know only silent replicas. These epochs pay for what else a faulty one may leave
/// behind: a height with two certificates, or a lock that has yet to travel.
const SLACK_EPOCHS: u64 = 4;
/// A replica that comes back needs these epochs to find a peer, and then fetches so many blocks an
/// epoch: many if they are empty, and a few if they may be full.
const RETURN_EPOCHS: u64 = 3;
const BLOCKS_PER_EPOCH: [u64; 2] = [32, 4];
/// The leaders to come are public, so a fault that began less than so long before its victim's turn
/// may have been aimed at it. That turn is lost for certain, not by chance.
const AIMED_EPOCHS: u64 = 40;
/// On the wall clock a few rounds may be late with no blame on the host, and each can cost a block.
const WALL_CLOCK_CERTIFIES: f64 = 0.85;

/// Epochs without a commit.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Stall {
    /// The replica that waited longest, or `None` for all.
    pub of: Option<NodeId>,
    /// The last epoch that does not count, and the last that does.
    pub after: Epoch,
    pub until: Epoch,
    /// That a correct protocol stalls as long under those faults.
    pub chance: f64,
    pub faulty: u32,
}

struct Watch {
    after: Epoch,
    /// Epochs within the model that are yet to be excused.
    excused: u64,
    odds: StallOdds,
}

pub(crate) struct Liveness {
    /// The replicas in the core, each with the first epoch in which it can have caught up.
    caught_up: Vec<Option<Epoch>>,
    /// When a fault last took each out of the core.
    last_left: Vec<Option<Epoch>>,
    wiped: NodeSet,
    /// The replicas that counted as correct in the last epoch, and that epoch's odds if the model
    /// tolerates the others.
    correct: NodeSet,
    odds: Option<EpochOdds>,
    known_odds: HashMap<(u32, u32, usize), EpochOdds>,
    /// One for the whole chain, and one for whichever replica has waited longest.
    watches: [Watch; 2],
    is_core_stale: bool,
    pub epochs_within_model: u64,
    pub least_likely: Option<Stall>,
}

impl Watch {
    fn new(after: Epoch, script: &Script) -> Self {
        Self { after, excused: 0, odds: StallOdds::new(script.blocks_to_commit() as usize) }
    }

    fn step(&mut self, odds: &EpochOdds, has_new_leader: bool) {
        if self.excused < SLACK_EPOCHS.saturating_add(odds.epochs_to_hear) {
            self.excused += 1;
        } else {
            self.odds.step(odds, has_new_leader);
        }
    }
}

impl Liveness {
    pub fn new(script: &Script) -> Self {
        Self {
            caught_up: vec![Some(Epoch(0)); script.n as usize],
            last_left: vec![None; script.n as usize],
            wiped: NodeSet::default(),
            correct: NodeSet::default(),
            odds: None,
            known_odds: HashMap::new(),
            watches: [(); 2].map(|()| Watch::new(Epoch(0), script)),
            is_core_stale: true,
            epochs_within_model: 0,
            least_likely: None,
        }
    }

    pub fn note_change(&mut self) {
        self.is_core_stale = true;
    }

    pub fn note_wipe(&mut self, node: NodeId) {
        self.wiped.insert(node);
    }

    /// After a restart of everyone.
    pub fn note_resume(&mut self) {
        self.caught_up.fill(None);
    }

    /// A stall that no correct run of so many epochs should have. Each could have begun one.
    pub fn breach(&self, epochs: u64) -> Option<Stall> {
        self.least_likely.filter(|stall| stall.chance * epochs as f64 <= FALSE_ALARMS)
    }

    /// The replicas that are held to commit, now or once they have caught up.
    pub fn core(&self) -> impl Iterator<Item = NodeId> {
        (0..).map(NodeId).zip(&self.caught_up).filter_map(|(node, from)| from.map(|_| node))
    }

    /// The longest stall that would pass in a run of so many epochs, if the faults stay as they
    /// are and all have caught up. `None` if that is more than `most`.
    pub fn allowance(&self, script: &Script, epochs: u64, most: u64) -> Option<u64> {
        let core: NodeSet = self.core().filter(|node| !self.wiped.contains(*node)).collect();
        let odds = self.known_odds.get(&odds_key(script, epochs, &core)).copied();
        let odds = odds.or_else(|| odds_of(script, epochs, &core));
        let (odds, mut watch) = (odds?, Watch::new(Epoch(0), script));
        (1..=most).find(|waited| {
            watch.step(&odds, waited % script.protocol.tenure == 0);
            watch.odds.chance() * (epochs + waited) as f64 <= FALSE_ALARMS
        })
    }

    pub fn end_epoch(
        &mut self,
        epoch: Epoch,
        (script, schedule): (&Script, &Schedule),
        faults: &[Rc<Occurrence>],
        nodes: &[NodeView],
        progress: &Progress,
        has_transactions: bool,
    ) {
        let is_wall = script.host.clock == Clock::Wall;
        // A skew goes on idling its replicas after its end.
        if std::mem::take(&mut self.is_core_stale) || is_wall {
            let timely = if is_wall { script.round() / 4 } else { script.round() };
            let core = connectivity::core(schedule, faults, epoch.last_round(), timely);
            let is_idle =
                |node| is_wall && schedule.skew_that_idles(node, epoch.last_round()).is_some();
            let core: NodeSet = core.iter().filter(|node| !is_idle(*node)).collect();
            let core = if is_tolerated(script, &core) { core } else { NodeSet::default() };
            let best = nodes.iter().map(|view| view.certified).max().unwrap_or_default();
            for ((node, view), from) in (0..).map(NodeId).zip(nodes).zip(&mut self.caught_up) {
                let fetching =
                    best.since(view.certified) / BLOCKS_PER_EPOCH[usize::from(has_transactions)];
                let back = epoch.plus(RETURN_EPOCHS + fetching);
                if from.is_some() && !core.contains(node) && epoch.0 > 1 && view.role.is_none() {
                    self.last_left[node.index()] = Some(epoch);
                }
                *from = core.contains(node).then(|| from.unwrap_or(back));
            }
        }
        let ready = |node: NodeId| self.caught_up[node.index()].filter(|from| *from <= epoch);
        let waits = self.core().filter_map(|node| {
            Some((progress.last_commits[node.index()].max(ready(node)?.previous()), node))
        });
        let longest = waits.min();
        let correct =
            self.core().filter(|node| ready(*node).is_some() && !self.wiped.contains(*node));
        let correct: NodeSet = correct.collect();
        let has_changed = !correct.iter().eq(self.correct.iter());
        if has_changed || script.protocol.changes.iter().any(|change| change.from == epoch.0) {
            let key = odds_key(script, epoch.0, &correct);
            self.odds =
                self.known_odds.get(&key).copied().or_else(|| odds_of(script, epoch.0, &correct));
            self.known_odds.extend(self.odds.map(|odds| (key, odds)));
            self.correct = correct;
        }
        self.epochs_within_model += u64::from(self.odds.is_some());

        let has_new_leader = epoch.previous().0.is_multiple_of(script.protocol.tenure);
        let leader = schedule.params.leader(epoch).node();
        let is_aimed = !self.correct.contains(leader)
            && self.last_left[leader.index()].is_some_and(|left| epoch.since(left) < AIMED_EPOCHS);
        let (after, node) = longest.map_or((epoch, None), |(after, node)| (after, Some(node)));
        for (watch, (after, of)) in
            self.watches.iter_mut().zip([(progress.last_growth, None), (after, node)])
        {
            if watch.after != after {
                *watch = Watch::new(after, script);
            }
            let odds = self.odds.filter(|_| after < epoch && !is_aimed);
            if odds.is_none() || (has_changed && !has_new_leader) {
                watch.odds.doubt_leader();
            }
            let Some(odds) = odds else { continue };
            watch.step(&odds, has_new_leader);
            let (chance, faulty) = (watch.odds.chance(), script.n - self.correct.len());
            let goes_on =
                |worst: &Stall| (worst.after, worst.of.is_some()) == (after, of.is_some());
            if self.least_likely.is_none_or(|worst| chance < worst.chance || goes_on(&worst)) {
                self.least_likely = Some(Stall { of, after, until: epoch, chance, faulty });
            }
        }
    }
}

fn is_tolerated(script: &Script, correct: &NodeSet) -> bool {
    script.n - correct.len() <= script.protocol.model.tolerated(script.n)
}

/// All that an epoch's odds depend on: the correct replicas, those on the committee, and the rules.
fn odds_key(script: &Script, epoch: u64, correct: &NodeSet) -> (u32, u32, usize) {
    let committee = script.protocol.committee.and_then(|_| script.params().committee_members());
    let members = committee.into_iter().flatten().filter(|id| correct.contains(id.node())).count();
    let changes = script.protocol.changes.partition_point(|change| change.from <= epoch);
    (correct.len(), members as u32, changes)
}

fn odds_of(script: &Script, epoch: u64, correct: &NodeSet) -> Option<EpochOdds> {
    let (count, members, _) = odds_key(script, epoch, correct);
    let setting =
        is_tolerated(script, correct).then(|| setting_at(script, epoch, script.n - count));
    let mut odds = EpochOdds::new(&setting?, members).ok()?;
    if script.host.clock == Clock::Wall {
        odds.p_certify *= WALL_CLOCK_CERTIFIES;
    }
    Some(odds)
}
