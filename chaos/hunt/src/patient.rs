//! The patient minority: an adversary that watches the run and moves a partition.
//!
//! The faulty replicas are twins, with a copy on each side. Everyone votes for a block B₁. Then
//! only the majority sees its certificate and builds B₂…B_κ, and only the leader that certifies
//! B_κ, the *witness*, commits B₁. The majority is left locked on B_κ₋₁ and silenced, while the
//! minority retries until its own branch is as high. That branch then passes every lock.

use crate::Error;
use crate::trial::{self, Trial};
use qscale_chaos::{Director, Simulator};
use qscale_odds::Odds;
use qscale_protocol::{BlockRef, Epoch, Height, NodeId};
use qscale_scenario::behaviour::TWIN;
use qscale_scenario::fault::{Action, Loss, Partition};
use qscale_scenario::{ByzantineEntry, FaultEntry, LiveCommand, Model, Script, Selector, Term};
use std::collections::BTreeSet;
use std::sync::atomic::AtomicBool;

/// A run with no given end lasts this many times the estimate, which few attacks outlast.
const PATIENCE: f64 = 10.0;
/// The bounds on such a run. The upper takes hours at n=500, and its timeline fills 100 MB.
const EPOCHS: (f64, f64) = (1e3, 1e6);

/// Twins the first `f` replicas and gives the run an end. Returns the best size for the minority.
pub fn prepare(base: &mut Script, f: u32) -> Result<u32, Error> {
    if base.protocol.model == Model::Synchrony {
        return Err(Error::PatientInSynchrony);
    } else if base.gst.is_some()
        || base.nemesis.is_some()
        || !base.faults.is_empty()
        || !base.byzantine.is_empty()
    {
        return Err(Error::PatientWithFaults);
    }
    let estimate = Odds::new(qscale_chaos::weakest_setting(base, f))?.patient;
    let epochs = estimate.map_or(0.0, |estimate| PATIENCE * estimate.epochs);
    base.epochs.get_or_insert(epochs.clamp(EPOCHS.0, EPOCHS.1) as u64);
    // It stalls the chain on purpose.
    base.expect.forget_goals();
    let twins = Selector::from_ids(0..f);
    base.byzantine.extend(twins.map(|who| ByzantineEntry::new(who, TWIN, 1)));
    Ok(estimate.map_or((base.n - f) / 2, |estimate| estimate.minority))
}

/// Plays a prepared scenario until it forks or ends.
pub fn attack(script: Script, minority: u32, stop: &AtomicBool) -> Option<Trial> {
    let mut adversary = Patient { size: minority as usize, attempt: None, in_force: Vec::new() };
    trial::play_against(script, stop, |director, simulator| {
        if director.is_finished() {
            return false;
        }
        let wanted = adversary.next_faults(&View { director, simulator });
        adversary.impose(wanted, director, simulator)
    })
}

struct Patient {
    size: usize,
    attempt: Option<Attempt>,
    in_force: Vec<Action>,
}

struct Attempt {
    /// The correct replicas that never see B₁'s certificate.
    minority: Vec<u32>,
    witness: NodeId,
    /// The epoch in which the witness certifies B_κ, and from which the minority builds.
    turn: Epoch,
    /// B₁'s height.
    height: Height,
    has_caught_up: bool,
}

/// What the adversary sees before an epoch. It uses the leaders to come, which are public, but no
/// coin that is yet to be tossed.
struct View<'a> {
    director: &'a Director,
    simulator: &'a Simulator,
}

impl Patient {
    fn next_faults(&mut self, view: &View) -> Vec<Action> {
        self.attempt = match self.attempt.take() {
            Some(attempt) => Some(attempt).filter(|attempt| attempt.is_alive(view)),
            None => Attempt::begin(view, self.size),
        };
        self.attempt.as_mut().map_or(Vec::new(), |attempt| attempt.faults(view))
    }

    /// False once the scenario holds no more faults.
    fn impose(
        &mut self,
        wanted: Vec<Action>,
        director: &mut Director,
        simulator: &mut Simulator,
    ) -> bool {
        if wanted == self.in_force {
            return true;
        }
        self.in_force.clone_from(&wanted);
        let fault = |action| FaultEntry::new(action, 1, None);
        std::iter::once(LiveCommand::Heal(Vec::new()))
            .chain(wanted.into_iter().map(fault).map(LiveCommand::Fault))
            .all(|command| director.command(command, simulator).is_ok())
    }
}

impl Attempt {
    /// Begins if the last epoch's block can be B₁: it has its votes and its anchor.
    fn begin(view: &View, size: usize) -> Option<Self> {
        let (now, anchor) = (view.epoch(), view.lock(view.leader(view.epoch())));
        let turn = now.plus(view.kappa() - 1);
        let witness = view.leader(turn);
        let is_ready = view.last_block_has_votes() && anchor.epoch.plus(2) == now;
        // A twin that leads now would show B₁'s certificate to both sides.
        if !is_ready || !view.is_correct(view.leader(now)) || !view.is_correct(witness) {
            return None;
        }
        let leaders: Vec<_> = (now.0..=turn.0).map(|epoch| view.leader(Epoch(epoch))).collect();
        let free = (0..view.n()).rev().map(NodeId);
        let free = free.filter(|node| view.is_correct(*node) && !leaders.contains(node));
        let minority = free.take(size).map(|node| node.0).collect();
        Some(Self { minority, witness, turn, height: anchor.height.next(), has_caught_up: false })
    }

    fn is_alive(&self, view: &View) -> bool {
        match view.epoch() <= self.turn {
            true => view.last_block_has_votes(),
            false => view.director.observer().history().height() == self.height,
        }
    }

    fn faults(&mut self, view: &View) -> Vec<Action> {
        let mut minority = Selector::from_ids(self.minority.iter().copied())
            .unwrap_or(Selector { terms: Vec::new() });
        let has_twins = !view.director.script().byzantine.is_empty();
        minority.terms.extend(has_twins.then_some(Term::Twins));
        if minority.terms.is_empty() {
            return Vec::new();
        } else if view.epoch() < self.turn {
            return vec![apart(minority)];
        }
        let is_rival = |lock: BlockRef| lock.epoch >= self.turn;
        let majority_lock = self.height.plus(view.kappa() - 2);
        let mut locks = (0..view.nodes()).map(|node| view.lock(NodeId(node)));
        self.has_caught_up |= locks.any(|lock| is_rival(lock) && lock.height >= majority_lock);
        if !self.has_caught_up {
            let majority = (0..view.n()).filter(|id| !self.minority.contains(id));
            let silence = Selector::from_ids(majority).map(|who| Loss {
                who,
                to: Term::All.into(),
                rate: 1.0,
            });
            return silence.map(Action::from).into_iter().chain([apart(minority)]).collect();
        }
        // A leader that has yet to fetch the rival branch would extend the majority's.
        let leader = view.leader(view.epoch());
        let stale = Some(leader).filter(|leader| !is_rival(view.lock(*leader)));
        let hidden = stale.into_iter().chain([self.witness]).map(|node| node.0);
        let hidden: BTreeSet<_> = hidden.collect();
        hidden.into_iter().map(|id| apart(Term::Ids(id..=id).into())).collect()
    }
}

fn apart(group: Selector) -> Action {
    Partition::new(vec![group, Term::Rest.into()]).into()
}

impl View<'_> {
    fn epoch(&self) -> Epoch {
        self.director.next_round().epoch()
    }

    fn n(&self) -> u32 {
        self.director.script().n
    }

    fn nodes(&self) -> u32 {
        self.director.observer().nodes().len() as u32
    }

    fn kappa(&self) -> u64 {
        self.director.script().protocol.kappa.into()
    }

    fn leader(&self, epoch: Epoch) -> NodeId {
        self.director.schedule().borrow().params.leader(epoch).node()
    }

    fn is_correct(&self, node: NodeId) -> bool {
        self.director.observer().is_running_and_correct(node)
    }

    fn lock(&self, node: NodeId) -> BlockRef {
        self.simulator.replica(node).map(|replica| replica.certified()).unwrap_or_default()
    }

    fn last_block_has_votes(&self) -> bool {
        let params = &self.director.schedule().borrow().params;
        let last = self.director.observer().recent_epochs().back();
        last.is_some_and(|last| last.votes >= params.rules_at(last.epoch).q)
    }
}
