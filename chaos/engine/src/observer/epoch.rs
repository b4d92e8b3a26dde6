//! What the replicas did in one epoch, and from that, why its block got no certificate.

use super::Diagnosis;
use crate::schedule::{Occurrence, Roles, Schedule};
use qscale_protocol::{Ballot, Epoch, Hash, NodeId, Params, Probability, ReplicaId};
use qscale_report::StallCause;
use qscale_scenario::fault::Impairment;
use std::rc::Rc;

#[derive(Clone, Copy, Debug, Default)]
pub struct EpochStats {
    pub epoch: Epoch,
    /// Votes cast for its best block, and those that it needed.
    pub votes: u32,
    pub q: u32,
    /// Blocks that joined the canonical history, and their transactions.
    pub commits: u32,
    pub transactions: u64,
    /// The median of this epoch's commits.
    pub latency_rounds: Option<u32>,
    pub messages: u64,
    pub bytes: u64,
}

/// How near a replica came to voting. One with two ballots, a twin or a double voter, has the nearer.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Stance {
    Absent,
    WithoutProposal,
    Behind,
    Locked,
    ShownTwo,
    Candidate,
}

#[derive(Default)]
pub struct EpochLog {
    pub stats: EpochStats,
    pub leader: ReplicaId,
    pub latencies: Vec<u32>,
    /// The most valid votes for one block that the next leader counted.
    pub tally: u32,
    /// Whether a correct replica has learned of a certificate for it.
    pub is_certified: bool,
    /// The first block signed, and by which copy of the leader.
    proposal: Option<(NodeId, Hash)>,
    has_two_blocks: bool,
    /// By replica.
    stances: Vec<Stance>,
    /// Why it will have stalled, if no certificate comes.
    suspicion: Option<Diagnosis>,
}

/// The faults in force as an epoch ends.
struct InForce<'a> {
    schedule: &'a Schedule,
    epoch: Epoch,
    roles: Roles,
    faults: &'a [Rc<Occurrence>],
}

impl InForce<'_> {
    fn stopping(&self, node: NodeId) -> Option<usize> {
        let stop = self.faults.iter().find(|fault| fault.stops(node)).map(|fault| fault.number);
        stop.or_else(|| self.schedule.skew_that_idles(node, self.epoch.last_round()))
    }

    /// The first fault that impairs messages of this kind on this link in a way that matters.
    fn find(
        &self,
        kind: &str,
        link: [NodeId; 2],
        matters: fn(Impairment) -> bool,
    ) -> Option<usize> {
        let mut faults = self.faults.iter().filter(|fault| fault.touches(kind));
        let fault = faults.find(|fault| matters(fault.impairment(&self.roles, link[0], link[1])));
        fault.map(|fault| fault.number)
    }

    fn losing(&self, kind: &str, link: [NodeId; 2]) -> Option<usize> {
        self.find(kind, link, |it| {
            matches!(it, Impairment::Cut | Impairment::Lossy | Impairment::Unknown)
        })
    }

    fn slowing(&self, kind: &str, link: [NodeId; 2]) -> Option<usize> {
        self.find(kind, link, |it| matches!(it, Impairment::Slow(_)))
    }
}

impl EpochLog {
    pub fn new(epoch: Epoch, params: &Params) -> Self {
        Self {
            stats: EpochStats { epoch, q: params.rules_at(epoch).q, ..Default::default() },
            leader: params.leader(epoch),
            stances: vec![Stance::Absent; params.n as usize],
            ..Default::default()
        }
    }

    pub fn proposed(&mut self, node: NodeId, hash: Hash) {
        self.has_two_blocks |= self.proposal.get_or_insert((node, hash)).1 != hash;
    }

    pub fn count(&mut self, id: ReplicaId, ballot: &Ballot) {
        let stance = match ballot {
            Ballot::NoProposal => Stance::WithoutProposal,
            Ballot::MissingAncestors => Stance::Behind,
            Ballot::TwoBlocks => Stance::ShownTwo,
            Ballot::Locked => Stance::Locked,
            Ballot::CoinLost | Ballot::Voted(_) | Ballot::AlreadyVoted => Stance::Candidate,
        };
        if let Some(known) = self.stances.get_mut(id.index()) {
            *known = stance.max(*known);
        }
    }

    pub fn candidates(&self) -> u32 {
        self.stances.iter().filter(|stance| **stance == Stance::Candidate).count() as u32
    }

    /// Ends the epoch. Returns the diagnosis if it is already clear that too few votes were cast.
    pub fn close(
        &mut self,
        schedule: &Schedule,
        faults: &[Rc<Occurrence>],
        votes: u32,
    ) -> Option<Diagnosis> {
        self.stats.votes = votes;
        let middle = self.latencies.len() / 2;
        self.stats.latency_rounds =
            (!self.latencies.is_empty()).then(|| *self.latencies.select_nth_unstable(middle).1);
        let (epoch, roles) = (self.stats.epoch, schedule.roles_in(self.stats.epoch));
        let diagnosis = self.diagnose(&InForce { schedule, epoch, roles, faults });
        self.suspicion = Some(diagnosis);
        (votes < diagnosis.q).then_some(diagnosis)
    }

    fn diagnose(&self, faults: &InForce) -> Diagnosis {
        let (params, EpochStats { epoch, votes, .. }) = (&faults.schedule.params, self.stats);
        // Under a static committee, it does not matter what the others saw.
        let voters = params.committee_members();
        let voters = voters.unwrap_or_else(|| (0..params.n).map(ReplicaId).collect());
        let with = |stance| {
            voters.iter().filter(move |id| self.stances[id.index()] == stance).map(|id| id.node())
        };
        let (rules, candidates) = (params.rules_at(epoch), with(Stance::Candidate).count() as u64);
        let expected =
            (candidates * rules.p_vote.0 + Probability::ALWAYS.0 / 2) / Probability::ALWAYS.0;
        let base = Diagnosis {
            epoch,
            cause: StallCause::TooFewCoins,
            culprit: self.leader,
            fault: None,
            excluded: 0,
            candidates: candidates as u32,
            expected: expected as u32,
            votes,
            q: rules.q,
        };
        let Some((proposer, _)) = self.proposal else {
            let fault = faults.stopping(self.leader.node());
            return Diagnosis { cause: StallCause::NoProposal, fault, ..base };
        };
        if votes >= rules.q {
            let culprit = params.leader(epoch.next());
            let to = culprit.node();
            let fault = faults.stopping(to).or_else(|| {
                let mut senders = with(Stance::Candidate).filter(|from| *from != to);
                senders.find_map(|from| {
                    faults.losing("vote", [from, to]).or(faults.slowing("vote", [from, to]))
                })
            });
            return Diagnosis { cause: StallCause::NextLeaderUnreachable, culprit, fault, ..base };
        }
        let size = |stance| with(stance).count() as u32;
        if base.expected >= rules.q {
            let excluded = size(Stance::ShownTwo);
            let split = Diagnosis { cause: StallCause::TwoBlocks, excluded, ..base };
            return if self.has_two_blocks { split } else { base };
        }
        let blamed = |cause, excluded| Diagnosis { cause, excluded, ..base };
        let mut cut_off = blamed(StallCause::CutOff, 0);
        let mut late = blamed(StallCause::Late, size(Stance::Behind));
        for node in with(Stance::WithoutProposal) {
            // With no fault on its link to the leader, gossip simply has not reached it yet.
            let (absence, fault) = match faults.losing("proposal", [proposer, node]) {
                Some(number) => (&mut cut_off, Some(number)),
                None => (&mut late, faults.slowing("proposal", [proposer, node])),
            };
            absence.excluded += 1;
            absence.fault = absence.fault.or(fault);
        }
        let fault = with(Stance::Absent).find_map(|node| faults.stopping(node));
        let absences = [
            Diagnosis { fault, ..blamed(StallCause::TooFewRunning, size(Stance::Absent)) },
            blamed(StallCause::Locked, size(Stance::Locked)),
            blamed(StallCause::TwoBlocks, size(Stance::ShownTwo)),
            late,
            cut_off,
        ];
        match absences.into_iter().max_by_key(|absence| absence.excluded) {
            Some(largest) if largest.excluded > 0 => largest,
            _ => base,
        }
    }

    /// The final word, once the `next` epoch is closed too: `None` if the block was certified.
    pub fn conclude(&self, next: &Self) -> Option<Diagnosis> {
        let diagnosis = self.suspicion.filter(|_| !self.is_certified)?;
        let cause = StallCause::NextLeaderSilent;
        Some(match next.suspicion {
            _ if diagnosis.cause != StallCause::NextLeaderUnreachable => diagnosis,
            Some(Diagnosis { cause: StallCause::NoProposal, fault, .. }) => {
                Diagnosis { cause, fault, ..diagnosis }
            }
            // A leader that counted enough and still showed no certificate was as good as silent.
            _ if self.tally >= diagnosis.q => Diagnosis { cause, fault: None, ..diagnosis },
            _ => Diagnosis { votes: self.tally, ..diagnosis },
        })
    }
}
