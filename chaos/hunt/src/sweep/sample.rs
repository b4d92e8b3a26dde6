//! One run of a sweep: its verdict, and what became of the blocks that it proposed.

use crate::external::{Played, Program};
use qscale_chaos::observer::RunEvent;
use qscale_chaos::{Cluster, Director, Halt, RunEnd, Simulator};
use qscale_protocol::Epoch;
use qscale_report::{RunReport, Verdict};
use qscale_scenario::Script;
use serde::{Deserialize, Serialize};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, Ordering};

/// The result of one run, for [`Workers`](crate::Workers).
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Sample {
    pub(super) seed: u64,
    pub(super) verdict: Verdict,
    pub(super) reason: String,
    pub(super) has_violation: bool,
    pub(super) final_stall: u64,
    pub(super) epochs: u64,
    #[serde(with = "bits")]
    pub(super) messages: f64,
    #[serde(with = "bits")]
    pub(super) bytes: f64,
    /// Blocks that were proposed in those epochs, and committed.
    pub(super) blocks: u64,
    /// Their commits by correct replicas, and the rounds that all those took together.
    pub(super) commits: u64,
    pub(super) rounds_waited: u64,
}

/// A float as its bits, since a decimal may come back as its neighbour.
mod bits {
    use serde::{Deserialize, Deserializer, Serializer};

    pub fn serialize<S: Serializer>(value: &f64, to: S) -> Result<S::Ok, S::Error> {
        to.serialize_u64(value.to_bits())
    }

    pub fn deserialize<'a, D: Deserializer<'a>>(from: D) -> Result<f64, D::Error> {
        u64::deserialize(from).map(f64::from_bits)
    }
}

/// Plays a scenario and judges it as `conductor sim` does. `None` if it was stopped.
pub(super) fn play(scenario: Script, stop: &AtomicBool) -> Option<Sample> {
    let seed = scenario.seed;
    // A panic is a finding like any other, and its seed must not be lost with the thread.
    catch_unwind(AssertUnwindSafe(|| measure(scenario, stop))).unwrap_or_else(|_| {
        let reason = "The run panicked.".into();
        Some(Sample { seed, verdict: Verdict::Fail, reason, ..Sample::default() })
    })
}

/// The same on another team's nodes. Their proposals are not seen, so it times transactions.
pub(super) fn play_nodes(program: &Program, scenario: Script, stop: &AtomicBool) -> Option<Sample> {
    let seed = scenario.seed;
    let Played { director, report } =
        match program.play(scenario, Default::default(), false, stop)? {
            Ok(played) => played,
            Err(reason) => {
                return Some(Sample { seed, verdict: Verdict::Fail, reason, ..Sample::default() });
            }
        };
    let (commits, rounds_waited) = director.observer().transactions().total_latency();
    let blocks = director.observer().history().height().0;
    Some(Sample { blocks, commits, rounds_waited, ..Sample::of(report) })
}

impl Sample {
    fn of(report: RunReport) -> Self {
        Self {
            seed: report.seed,
            verdict: report.verdict,
            final_stall: report.chain.stalled_since.map_or(0, |since| report.epochs - since),
            has_violation: report.safety.violations > 0,
            epochs: report.epochs,
            messages: report.traffic.messages_per_epoch * report.epochs as f64,
            bytes: report.traffic.bytes_per_epoch * report.epochs as f64,
            reason: report.reasons.into_iter().next().unwrap_or_default(),
            ..Self::default()
        }
    }
}

fn measure(scenario: Script, stop: &AtomicBool) -> Option<Sample> {
    let goes_on = || (!stop.load(Ordering::Relaxed)).then_some(());
    let mut blocks = Blocks::up_to(Epoch(scenario.epochs.unwrap_or_default()));
    let mut director = Director::new(scenario);
    let mut simulator = Simulator::new(&director);
    let mut ending = RunEnd::default();
    while ending.halt.is_none() && !director.is_finished() {
        goes_on()?;
        ending.halt = blocks.step(&mut director, &mut simulator).err();
    }
    let mut is_halted = ending.halt.is_some();
    let report = director.conclude(&mut simulator, ending);

    // A run ends with blocks in flight, and the slowest are the likeliest to be among them. To
    // leave them out would make both figures depend on the run's length.
    while !is_halted
        && !blocks.are_settled(&director)
        && director.completed_epochs() < 2 * report.epochs
    {
        goes_on()?;
        is_halted = blocks.step(&mut director, &mut simulator).is_err();
    }
    Some(Sample {
        blocks: blocks.proposed_in.len() as u64,
        commits: blocks.commits,
        rounds_waited: blocks.rounds_waited,
        ..Sample::of(report)
    })
}

/// Follows the blocks proposed up to some epoch, until every correct replica has committed them.
struct Blocks {
    last_epoch: Epoch,
    /// By height from 1, for those that are committed. The observer's queue of events is bounded,
    /// so after a very long stall some epochs are not known.
    proposed_in: Vec<Option<Epoch>>,
    /// Whether the chain has committed up to the last epoch, so that no more can be added.
    is_whole: bool,
    /// By node, how many of them it has committed.
    seen: Vec<usize>,
    commits: u64,
    rounds_waited: u64,
}

impl Blocks {
    fn up_to(last_epoch: Epoch) -> Self {
        let (proposed_in, seen) = (Vec::new(), Vec::new());
        Self { last_epoch, proposed_in, is_whole: false, seen, commits: 0, rounds_waited: 0 }
    }

    fn step(&mut self, director: &mut Director, cluster: &mut dyn Cluster) -> Result<(), Halt> {
        let round = director.next_round();
        director.step(cluster)?;
        for (_, event) in director.take_events() {
            let RunEvent::Committed(header) = event else { continue };
            if !self.is_whole && header.block.epoch <= self.last_epoch {
                self.proposed_in.resize((header.block.height.0 as usize).saturating_sub(1), None);
                self.proposed_in.push(Some(header.block.epoch));
            }
            self.is_whole |= header.block.epoch >= self.last_epoch;
        }
        self.seen.resize(director.observer().nodes().len(), 0);
        for (node, view) in director.observer().running_correct() {
            let seen = &mut self.seen[node.index()];
            let height = (view.committed.height.0 as usize).clamp(*seen, self.proposed_in.len());
            for epoch in self.proposed_in[*seen..height].iter().flatten() {
                self.commits += 1;
                self.rounds_waited += round.since(epoch.first_round());
            }
            *seen = height;
        }
        Ok(())
    }

    fn are_settled(&self, director: &Director) -> bool {
        let mut nodes = director.observer().running_correct();
        self.is_whole && nodes.all(|(node, _)| self.seen[node.index()] == self.proposed_in.len())
    }
}
