//! What the replicas did in one epoch, and from that, why its block got no certificate.

use crate::plan::{Effect, Harm, Plan};
use qscale_protocol::{Ballot, Chance, Epoch, NodeId, ReplicaId};
use qscale_report::StallCause;

#[derive(Clone, Copy, Debug, Default)]
pub struct EpochStats {
    pub epoch: Epoch,
    /// Votes cast for its best block.
    pub votes: u32,
    /// Blocks that joined the canonical history, and their transactions.
    pub commits: u32,
    pub transactions: u64,
    /// The median of this epoch's commits.
    pub latency_rounds: Option<u32>,
    pub messages: u64,
    pub bytes: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Diagnosis {
    pub epoch: Epoch,
    pub cause: StallCause,
    /// The leader, or the next leader if it is the one at fault.
    pub culprit: ReplicaId,
    /// The number of a fault that explains it.
    pub fault: Option<usize>,
    /// Replicas kept from voting by this cause.
    pub excluded: u32,
    pub candidates: u32,
    /// The votes that the candidates could expect, that counted, and that a certificate needs.
    pub expected: u32,
    pub votes: u32,
    pub q: u32,
}

#[derive(Default)]
pub struct EpochLog {
    pub stats: EpochStats,
    pub leader: ReplicaId,
    pub proposers: Vec<NodeId>,
    pub latencies: Vec<u32>,
    pub candidates: u32,
    /// The most valid votes for one block that the next leader counted.
    pub tally: u32,
    /// Whether a correct replica has learned of a certificate for it.
    pub is_certified: bool,
    pub next_leader_is_silent: bool,
    without_proposal: Vec<NodeId>,
    behind: u32,
    locked: u32,
    shown_two: u32,
    /// Why it will have stalled, if no certificate comes.
    suspicion: Option<Diagnosis>,
}

impl EpochLog {
    pub fn new(epoch: Epoch, leader: ReplicaId) -> Self {
        Self { stats: EpochStats { epoch, ..Default::default() }, leader, ..Default::default() }
    }

    pub fn count(&mut self, node: NodeId, ballot: &Ballot) {
        match ballot {
            Ballot::NoProposal => self.without_proposal.push(node),
            Ballot::MissingAncestors => self.behind += 1,
            Ballot::TwoBlocks => self.shown_two += 1,
            Ballot::Locked => self.locked += 1,
            Ballot::CoinLost | Ballot::Voted(_) | Ballot::AlreadyVoted => self.candidates += 1,
        }
    }

    /// Ends the epoch. Returns the diagnosis if it is already clear that too few votes were cast.
    pub fn close(&mut self, plan: &Plan, active: &[usize], votes: u32) -> Option<Diagnosis> {
        let (params, epoch) = (&plan.params, self.stats.epoch);
        self.stats.votes = votes;
        let middle = self.latencies.len() / 2;
        self.stats.latency_rounds =
            (!self.latencies.is_empty()).then(|| *self.latencies.select_nth_unstable(middle).1);

        let rules = params.rules_at(epoch);
        let candidates = u64::from(self.candidates);
        let expected = match params.committee {
            Some(_) => votes,
            None => {
                ((candidates * rules.p_vote.0 + Chance::ALWAYS.0 / 2) / Chance::ALWAYS.0) as u32
            }
        };
        let base = Diagnosis {
            epoch,
            cause: StallCause::TooFewCoins,
            culprit: self.leader,
            fault: None,
            excluded: 0,
            candidates: self.candidates,
            expected,
            votes,
            q: rules.q,
        };
        let network_fault =
            active.iter().copied().find(|number| plan.faults[*number].stops().is_none());
        let diagnosis = if self.proposers.is_empty() {
            Diagnosis {
                cause: StallCause::NoProposal,
                fault: stopper(plan, active, Some(self.leader)),
                ..base
            }
        } else if votes >= rules.q {
            let culprit = params.leader(epoch.next());
            Diagnosis {
                cause: StallCause::NextLeaderUnreachable,
                culprit,
                fault: network_fault,
                ..base
            }
        } else if self.proposers.len() > 1 && expected >= rules.q {
            Diagnosis { cause: StallCause::TwoBlocks, excluded: self.shown_two, ..base }
        } else if expected >= rules.q {
            base
        } else {
            let (excluded, cause, fault) = self.largest_absence(plan, active);
            if excluded == 0 { base } else { Diagnosis { cause, fault, excluded, ..base } }
        };
        self.suspicion = Some(diagnosis);
        (votes < rules.q).then_some(diagnosis)
    }

    /// The commonest reason for not being a candidate, with how many it applies to.
    fn largest_absence(&self, plan: &Plan, active: &[usize]) -> (u32, StallCause, Option<usize>) {
        let cast = plan.cast(self.stats.epoch);
        let faults = || active.iter().map(|number| (*number, &plan.faults[*number]));
        let proposer = self.proposers[0];
        let loses = |effect: &Effect| {
            matches!(effect, Effect::Link { harm: Harm::Drop(_) | Harm::Corrupt(_), .. })
        };
        let lossy = faults().find(|(_, fault)| loses(&fault.effect)).map(|(number, _)| number);
        let (mut cut_off, mut late) =
            ((0, StallCause::CutOff, None), (self.behind, StallCause::Late, None));
        for &node in &self.without_proposal {
            let cut = faults().find(|(_, fault)| fault.cuts(&cast, proposer, node));
            let slowed = faults().find(|(_, fault)| fault.slows(&cast, proposer, node));
            // With no fault on its link to the leader, gossip simply has not reached it yet.
            let (absence, fault) = match (cut, slowed, lossy) {
                (Some((number, _)), ..) | (None, None, Some(number)) => {
                    (&mut cut_off, Some(number))
                }
                (None, slowed, _) => (&mut late, slowed.map(|(number, _)| number)),
            };
            absence.0 += 1;
            absence.2 = absence.2.or(fault);
        }
        let heard = self.candidates
            + self.without_proposal.len() as u32
            + self.behind
            + self.locked
            + self.shown_two;
        let absent = (plan.nodes().len() as u32).saturating_sub(heard);
        let all = [
            (absent, StallCause::TooFewRunning, stopper(plan, active, None)),
            (self.locked, StallCause::Locked, None),
            (self.shown_two, StallCause::TwoBlocks, None),
            late,
            cut_off,
        ];
        all.into_iter().max_by_key(|(count, ..)| *count).unwrap_or(cut_off)
    }

    /// The final word, an epoch later: `None` if the block was certified.
    pub fn conclude(&self) -> Option<Diagnosis> {
        let mut diagnosis = self.suspicion.filter(|_| !self.is_certified)?;
        if diagnosis.cause == StallCause::NextLeaderUnreachable {
            // A leader that counted enough and still showed no certificate was as good as silent.
            if self.tally >= diagnosis.q || (self.next_leader_is_silent && self.tally == 0) {
                (diagnosis.cause, diagnosis.fault) = (StallCause::NextLeaderSilent, None);
            } else {
                diagnosis.votes = self.tally;
            }
        }
        Some(diagnosis)
    }
}

/// A fault in force that stops this replica, or any.
fn stopper(plan: &Plan, active: &[usize], id: Option<ReplicaId>) -> Option<usize> {
    active.iter().copied().find(|number| {
        plan.faults[*number].stops().is_some_and(|who| id.is_none_or(|id| who.contains(id.node())))
    })
}
