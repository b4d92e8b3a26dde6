//! A fault schedule drawn from a seed, within what the model tolerates.
//!
//! Each seed uses only a few kinds of fault, at an intensity of its own (swarm testing). With all
//! kinds at once nothing would be certified, and a chain that stands still cannot fork.

mod aftermath;
pub mod external;
mod extras;
mod network;
mod process;
mod protocol;
mod rivals;

use aftermath::can_rotate;
use qscale_chaos::Schedule;
use qscale_chaos::schedule::NEVER;
use qscale_protocol::Phase;
use qscale_protocol::{Draws, Epoch, Hasher};
use qscale_scenario::behaviour::TWIN;
use qscale_scenario::fault::Action;
use qscale_scenario::{
    ByzantineEntry, Capacity, FaultEntry, Leaders, Liveness, Load, Model, Script, Selector, limits,
};
use std::ops::RangeInclusive;

/// Keeps a schedule with several faults in each epoch well within what a scenario holds.
const MAX_FAULTY_EPOCHS: u64 = 2000;
/// Enough to hide a certificate while a rival branch grows past it.
const SHORT_EPOCHS: RangeInclusive<u64> = 1..=6;

/// The behaviours that the main draws choose from. A longer list would change every seed's
/// schedule, so all others come in through `extras`.
const BEHAVIOURS: [&str; 9] = [
    "silent",
    "silent-leader",
    "equivocate",
    "double-vote",
    "withhold-certificate",
    "stale-parent",
    "flood",
    "forge",
    TWIN,
];

type Kind = fn(&mut Generator);

/// Those that break most are listed twice.
const NETWORK_KINDS: [Kind; 12] = [
    Generator::returning_leaders,
    Generator::returning_leaders,
    Generator::patient_minorities,
    Generator::patient_minorities,
    Generator::cut_off_leaders,
    Generator::cut_off_leaders,
    Generator::cut_off_next_leaders,
    Generator::moving_partitions,
    Generator::moving_partitions,
    Generator::long_splits,
    Generator::delays,
    Generator::lossy_links,
];
const PROCESS_KINDS: [Kind; 4] =
    [Generator::stop_some, Generator::stop_leaders, Generator::stop_all, Generator::wipes];

/// A schedule in the making.
struct Generator {
    script: Script,
    capacity: Capacity,
    schedule: Schedule,
    /// How many replicas the scenario itself makes faulty.
    given_faulty: u32,
    draws: Draws,
    /// The first epoch without generated faults.
    calm: u64,
    /// Correct replicas that may still be made faulty.
    spare: Vec<u32>,
    twins: Vec<u32>,
}

#[derive(Clone, Copy)]
pub struct Options {
    /// The most faulty replicas in all.
    pub f: u32,
    pub varies_protocol: bool,
    pub has_extras: bool,
}

/// The scenario with the faults that its seed draws.
pub fn generate(base: Script, options: Options) -> Script {
    if options.varies_protocol {
        let mut varied = protocol::vary(&base, options.f);
        let script = add_faults(varied.clone(), options);
        if can_rotate(&script) {
            return script;
        }
        varied.protocol.leaders = Leaders::Random;
        return add_faults(varied, options);
    }
    let could_rotate = can_rotate(&base);
    let mut script = add_faults(base, options);
    // The order of leaders is the user's, and such a run can still show a fork.
    if could_rotate && !can_rotate(&script) {
        script.expect.liveness = Liveness::Any;
    }
    script
}

fn add_faults(script: Script, options: Options) -> Script {
    let mut generator = Generator::new(script, options.f);
    let (given, given_faults) = (generator.script.byzantine.len(), generator.script.faults.len());
    if generator.one_in(2) {
        generator.corrupt_replicas();
    }
    // Transactions make rival blocks differ, and give the ledger checks something to check.
    // An application's own are what it is hunted with, so every seed gets some.
    let has_own = generator.script.catalog.app().makes_transactions();
    if generator.script.load.is_none() && (generator.one_in(4) || has_own) {
        let (per_epoch, size) = (if has_own { 3 } else { 1 }, limits::MIN_TX_BYTES);
        generator.script.load = Some(Load { per_epoch, size, from: 1, until: None, replay: None });
    }
    let has_network_faults = !generator.is_synchronous() && !generator.one_in(10);
    for _ in 0..if has_network_faults { generator.pick(&[1, 1, 2, 3]) } else { 0 } {
        generator.pick(&NETWORK_KINDS)(&mut generator);
    }
    for _ in
        0..if has_network_faults { generator.pick(&[0, 0, 1, 2]) } else { generator.pick(&[1, 2]) }
    {
        generator.pick(&PROCESS_KINDS)(&mut generator);
    }
    if options.has_extras {
        generator.power_cuts(given_faults);
        generator.other_kinds();
        generator.flapping();
    }
    let has_lasting_faults = generator.leave_faults() || generator.script.byzantine.len() > given;
    generator.finish(has_lasting_faults)
}

impl Generator {
    fn new(script: Script, f: u32) -> Self {
        let schedule = Schedule::new(&script);
        let mut draws = Draws::new(Hasher::new("qscale/hunt").with(&script.seed).finish());
        let epochs = script.epochs.unwrap_or_default();
        // The quiet end lets a hidden conflict come to light.
        let quiet = (2 * u64::from(script.protocol.kappa) + 4).min(epochs / 4);
        let calm = (epochs - quiet).min(MAX_FAULTY_EPOCHS).min(script.gst.unwrap_or(u64::MAX));
        let faulty = schedule.faulty(NEVER);
        let correct = draws.shuffled(script.n).into_iter().filter(|id| !faulty.contains(id.node()));
        let given_faulty = faulty.len();
        let spare = correct.take(f.saturating_sub(given_faulty) as usize).map(|id| id.0).collect();
        let twins = schedule.twins.iter().map(|id| id.0).collect();
        let capacity = Capacity::left_by(&script).unwrap_or(Capacity::NONE);
        Self { script, capacity, schedule, given_faulty, draws, calm, spare, twins }
    }

    /// Draws that depend on the seed and this name alone.
    fn stream(&self, name: &str) -> Draws {
        Draws::new(Hasher::new("qscale/hunt/stream").with(&(self.script.seed, name)).finish())
    }

    fn use_stream(&mut self, name: &str) {
        self.draws = self.stream(name);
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
            let listed = self.pick(&BEHAVIOURS);
            let does = if self.one_in(3) { TWIN } else { listed };
            self.corrupt(
                count as usize,
                self.other_behaviour().filter(|_| left == 1 && count > 0).unwrap_or(does),
            );
        }
    }

    fn corrupt(&mut self, count: usize, does: &'static str) {
        let ids: Vec<_> = self.spare.drain(..count).collect();
        let from = if does == TWIN || self.one_in(2) { 1 } else { self.epoch() };
        let Some(who) = Selector::from_ids(ids.iter().copied()) else { return };
        let mut entry = ByzantineEntry::new(who, does, from);
        // At the default rate, a third of the replicas flooding would take most of the time.
        entry.rate = self.script.catalog.make_behaviour(does).and_then(|it| it.default_rate());
        entry.rate = entry.rate.map(|rate| rate.min(2));
        if self.capacity.take_byzantine(&entry).is_ok() {
            self.script.byzantine.push(entry);
            self.twins.extend(ids.iter().filter(|_| does == TWIN));
        }
    }

    /// Exchanges the spare replicas for correct ones that lead one after another.
    fn prefer_leaders(&mut self) {
        if self.given_faulty > 0 {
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
    fn finish(self, has_lasting_faults: bool) -> Script {
        let Self { mut script, calm, .. } = self;
        let expect = &mut script.expect;
        if has_lasting_faults {
            // The limits were not chosen with these in mind.
            expect.forget_goals();
        }
        script.epochs = script.epochs.map(|epochs| {
            let to_recover =
                expect.commit_within.max(expect.max_stall).map_or(0, |limit| calm + limit);
            let to_grow = expect.min_height.map_or(0, |_| calm + epochs);
            epochs.max(to_recover).max(to_grow).min(limits::MAX_EPOCH)
        });
        script
    }

    /// Adds a fault, as far as it lies before the calm.
    fn add(&mut self, action: impl Into<Action>, from: u64, epochs: u64) {
        let mut fault = FaultEntry::new(action, from, Some((from + epochs).min(self.calm)));
        if fault.action.is_process() {
            fault.phase = self.pick(&[Phase::Propose, Phase::Disseminate, Phase::Vote]);
        }
        self.add_entry(fault);
    }

    fn add_entry(&mut self, fault: FaultEntry) {
        if Some(fault.from) < fault.until && self.capacity.take_fault(&fault).is_ok() {
            self.script.faults.push(fault);
        }
    }

    /// The epochs before the calm, each taken with one of these chances in a hundred.
    fn some_epochs(&mut self, percents: &[u64]) -> Vec<u64> {
        let percent = self.pick(percents);
        (1..self.calm).filter(|_| self.draws.below(100) < percent).collect()
    }

    fn is_synchronous(&self) -> bool {
        self.script.protocol.model == Model::Synchrony
    }

    fn leader(&self, epoch: u64) -> u32 {
        self.schedule.params.leader(Epoch(epoch)).0
    }

    fn epoch(&mut self) -> u64 {
        1 + self.draws.below(self.calm)
    }

    fn shuffled(&mut self) -> Vec<u32> {
        self.draws.shuffled(self.script.n).into_iter().map(|id| id.0).collect()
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
