//! A fault schedule drawn from a seed, within what the model tolerates.
//!
//! Each seed uses only a few kinds of fault, at an intensity of its own (swarm testing). With all
//! kinds at once nothing would be certified, and a chain that stands still cannot fork.

mod network;
mod process;
mod rivals;

use qscale_chaos::Schedule;
use qscale_chaos::plan::Effect;
use qscale_protocol::{Draws, Epoch, Hasher, NodeId};
use qscale_scenario::{
    Behaviour, Byzantine, Fault, FaultKind, Load, Model, Phase, Room, Script, Selector, limits,
};
use std::ops::RangeInclusive;

/// Keeps a schedule with several faults in each epoch well within what a scenario holds.
const MAX_STORM_EPOCHS: u64 = 2000;
/// Enough to hide a certificate while a rival branch grows past it.
const SHORT_EPOCHS: RangeInclusive<u64> = 1..=6;

type Kind = fn(&mut Storm);

/// Those that break most are listed twice.
const NETWORK_KINDS: [Kind; 12] = [
    Storm::returning_leaders,
    Storm::returning_leaders,
    Storm::patient_minorities,
    Storm::patient_minorities,
    Storm::cut_off_leaders,
    Storm::cut_off_leaders,
    Storm::cut_off_next_leaders,
    Storm::moving_partitions,
    Storm::moving_partitions,
    Storm::long_splits,
    Storm::delays,
    Storm::lossy_links,
];
const PROCESS_KINDS: [Kind; 4] =
    [Storm::stop_some, Storm::stop_leaders, Storm::stop_all, Storm::wipes];

/// A schedule in the making.
struct Storm {
    scenario: Script,
    room: Room,
    plan: Schedule,
    draws: Draws,
    /// The first epoch without generated faults.
    calm: u64,
    /// Correct replicas that may still be made faulty.
    spare: Vec<u32>,
    twins: Vec<u32>,
}

/// Adds faults to the scenario, with at most `f` faulty replicas in all.
pub fn generate(scenario: Script, f: u32) -> Script {
    let mut storm = Storm::new(scenario, f);
    let given = storm.scenario.byzantine.len();
    if storm.one_in(2) {
        storm.corrupt_replicas();
    }
    // Transactions make rival blocks differ, and give the ledger checks something to check.
    if storm.scenario.load.is_none() && storm.one_in(4) {
        let size = limits::MIN_TX_BYTES;
        storm.scenario.load = Some(Load { per_epoch: 1, size, from: 1, until: None, replay: None });
    }
    let has_network_faults = !storm.is_synchronous() && !storm.one_in(10);
    for _ in 0..if has_network_faults { storm.pick(&[1, 1, 2, 3]) } else { 0 } {
        storm.pick(&NETWORK_KINDS)(&mut storm);
    }
    for _ in 0..if has_network_faults { storm.pick(&[0, 0, 1, 2]) } else { storm.pick(&[1, 2]) } {
        storm.pick(&PROCESS_KINDS)(&mut storm);
    }
    let has_corrupted = storm.scenario.byzantine.len() > given;
    storm.finish(has_corrupted)
}

impl Storm {
    fn new(scenario: Script, f: u32) -> Self {
        let plan = Schedule::new(&scenario);
        let mut draws = Draws::new(Hasher::new("qscale/hunt").with(&scenario.seed).finish());
        let epochs = scenario.epochs.unwrap_or_default();
        // The quiet end lets a hidden conflict come to light.
        let quiet = (2 * u64::from(scenario.protocol.kappa) + 4).min(epochs / 4);
        let calm = (epochs - quiet).min(MAX_STORM_EPOCHS).min(scenario.gst.unwrap_or(u64::MAX));
        let is_faulty = |node: NodeId| {
            plan.role_of(node, Epoch(u64::MAX)).is_some()
                || plan.faults.iter().any(
                    |fault| matches!(&fault.effect, Effect::Crash { who, wipe: true } if who.contains(node)),
                )
        };
        let correct = draws.shuffled(scenario.n).into_iter().filter(|id| !is_faulty(id.node()));
        let spare = correct.take(f.saturating_sub(plan.faulty()) as usize).map(|id| id.0).collect();
        let twins = plan.twins.iter().map(|id| id.0).collect();
        let room = Room::left_by(&scenario).unwrap_or(Room::NONE);
        Self { scenario, room, plan, draws, calm, spare, twins }
    }

    /// Makes some spare replicas Byzantine, in one or two ways.
    fn corrupt_replicas(&mut self) {
        if self.one_in(2) {
            self.prefer_leaders();
        }
        let ways = self.pick(&[1, 1, 2]);
        for left in (1..=ways).rev() {
            let most = (self.spare.len() as u64).div_ceil(left);
            let count = if self.one_in(4) { self.within(0..=most) } else { most };
            let does = match self.pick(&Behaviour::ALL) {
                _ if self.one_in(3) => Behaviour::Twin,
                // At the default rate, a third of the replicas flooding would take most of the time.
                Behaviour::Flood { .. } => Behaviour::Flood { rate: 2 },
                does => does,
            };
            self.corrupt(count as usize, does);
        }
    }

    fn corrupt(&mut self, count: usize, does: Behaviour) {
        let ids: Vec<_> = self.spare.drain(..count).collect();
        let from = if does == Behaviour::Twin || self.one_in(2) { 1 } else { self.epoch() };
        let Some(who) = Selector::from_ids(ids.iter().copied()) else { return };
        let entry = Byzantine { who, does, from };
        if self.room.take_byzantine(&entry).is_ok() {
            self.scenario.byzantine.push(entry);
            self.twins.extend(ids.iter().filter(|_| does == Behaviour::Twin));
        }
    }

    /// Exchanges the spare replicas for correct ones that lead one after another.
    fn prefer_leaders(&mut self) {
        if self.plan.faulty() > 0 {
            return;
        }
        let start = self.epoch();
        for place in 0..self.spare.len() {
            let leader = self.leader(start + place as u64);
            if !self.spare.contains(&leader) {
                self.spare[place] = leader;
            }
        }
    }

    /// Makes the scenario's liveness expectations fair to judge.
    fn finish(self, has_corrupted: bool) -> Script {
        let Self { mut scenario, calm, .. } = self;
        let expect = &mut scenario.expect;
        if has_corrupted {
            // Byzantine replicas never heal, and the limits were not chosen with these in mind.
            (expect.commit_within, expect.min_height) = (None, None);
        }
        scenario.epochs = scenario.epochs.map(|epochs| {
            let to_recover = expect.commit_within.map_or(0, |limit| calm + limit);
            let to_grow = expect.min_height.map_or(0, |_| calm + epochs);
            epochs.max(to_recover).max(to_grow).min(limits::MAX_EPOCH)
        });
        scenario
    }

    /// Adds a fault, as far as it lies before the calm.
    fn add(&mut self, kind: FaultKind, from: u64, epochs: u64) {
        let phases = [Phase::Propose, Phase::Disseminate, Phase::Vote];
        let phase = if kind.is_process() { self.pick(&phases) } else { Phase::Propose };
        let until = (from + epochs).min(self.calm);
        let fault = Fault { kind, from, phase, until: Some(until) };
        if from < until && self.room.take_fault(&fault).is_ok() {
            self.scenario.faults.push(fault);
        }
    }

    /// The epochs before the calm, each taken with one of these chances in a hundred.
    fn some_epochs(&mut self, percents: &[u64]) -> Vec<u64> {
        let percent = self.pick(percents);
        (1..self.calm).filter(|_| self.draws.below(100) < percent).collect()
    }

    fn is_synchronous(&self) -> bool {
        self.scenario.protocol.model == Model::Synchrony
    }

    fn leader(&self, epoch: u64) -> u32 {
        self.plan.params.leader(Epoch(epoch)).0
    }

    fn epoch(&mut self) -> u64 {
        1 + self.draws.below(self.calm)
    }

    fn shuffled(&mut self) -> Vec<u32> {
        self.draws.shuffled(self.scenario.n).into_iter().map(|id| id.0).collect()
    }

    /// From one replica to all.
    fn some_replicas(&mut self) -> Vec<u32> {
        let mut ids = self.shuffled();
        ids.truncate(self.within(1..=ids.len() as u64) as usize);
        ids
    }

    fn within(&mut self, range: RangeInclusive<u64>) -> u64 {
        range.start() + self.draws.below(range.end() - range.start() + 1)
    }

    fn one_in(&mut self, chances: u64) -> bool {
        self.draws.below(chances) == 0
    }

    fn pick<T: Clone>(&mut self, choices: &[T]) -> T {
        choices[self.draws.below(choices.len() as u64) as usize].clone()
    }
}
