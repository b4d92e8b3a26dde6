//! Why an epoch's block got no certificate, in numbers and in words.

use qscale_protocol::{Epoch, ReplicaId};
use qscale_report::StallCause;
use qscale_report::words::counted;
use qscale_scenario::{Clock, Script};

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

impl Diagnosis {
    /// A clause with the cause and its numbers.
    pub fn clause(&self, script: &Script) -> String {
        let Self { culprit, excluded, candidates, expected, votes, q, .. } = *self;
        let fault = self.fault.and_then(|number| script.faults.get(number));
        let because = fault.map(|fault| format!(" ({fault})")).unwrap_or_default();
        let were = if excluded == 1 { "was" } else { "were" };
        let shortage = |what: &str| {
            let (who, expected) =
                (counted(excluded.into(), "replica"), counted(expected.into(), "vote"));
            let rest = match candidates {
                0 => "nobody could vote".into(),
                _ => {
                    format!(
                        "the {candidates} able to vote could expect {expected}, and a block needs {q}"
                    )
                }
            };
            format!("{who} {were} {what}{because}; {rest}")
        };
        match self.cause {
            StallCause::NoProposal => format!("leader {culprit} proposed nothing{because}"),
            StallCause::CutOff => shortage("cut off from the leader"),
            StallCause::Late => shortage("too late with the proposal or its ancestors"),
            StallCause::Locked => {
                let locked = shortage("locked at the proposal's height or above");
                format!("leader {culprit} was behind: {locked}")
            }
            StallCause::TooFewRunning if script.host.clock == Clock::Wall => {
                shortage("down, silent or out of time")
            }
            StallCause::TooFewRunning => shortage("down or silent"),
            StallCause::TwoBlocks => format!(
                "leader {culprit} signed two blocks, and the better got {votes} of the {q} votes needed"
            ),
            StallCause::TooFewCoins => format!(
                "only {votes} of {candidates} candidates won the vote coin, and a block needs {q}"
            ),
            StallCause::NextLeaderSilent => format!(
                "enough votes were cast, but the next leader, {culprit}, showed no certificate{because}"
            ),
            StallCause::NextLeaderUnreachable => format!(
                "only {votes} of the {q} votes needed reached the next leader, {culprit}, in time{because}"
            ),
        }
    }
}
