//! Whether leaders that take turns leave enough good epochs in a row for a commit.

use crate::connectivity;
use crate::schedule::{NEVER, Occurrence, Schedule};
use qscale_protocol::{Epoch, NodeId};
use qscale_report::words::counted;
use qscale_scenario::behaviour::Leadership;
use qscale_scenario::fault::Impairment;
use qscale_scenario::{Leaders, Script, limits};

/// The longest runs of epochs in a round-robin order, under the faults that never end.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Rotation {
    /// With leaders that follow the protocol, and with leaders that propose at all.
    pub correct_run: u64,
    pub proposing_run: u64,
}

impl Rotation {
    /// `None` for random leaders, and where the faults leave too few replicas for any order.
    pub fn of(script: &Script) -> Option<Self> {
        if script.protocol.leaders != Leaders::RoundRobin {
            return None;
        }
        let (schedule, last) = (Schedule::new(script), Epoch(limits::MAX_EPOCH));
        let is_lasting = |number: usize| {
            let timing = schedule.faults[number].timing;
            timing.end == NEVER && !timing.repeats()
        };
        let faults = schedule.active(last.last_round()).filter(|fault| is_lasting(fault.number));
        let (faults, roles): (Vec<_>, _) = (faults.collect(), schedule.roles_in(last));
        let core = connectivity::core(&schedule, &faults, last.last_round(), script.round());
        let witness = core.iter().next().filter(|_| 2 * core.len() > script.n)?;
        let leadership = |node: NodeId| {
            let is_cut = |fault: &Occurrence| {
                fault.only.is_empty() && fault.impairment(&roles, node, witness) == Impairment::Cut
            };
            match schedule.role_of(node, last).map(|role| schedule.roles[role].does) {
                _ if faults.iter().any(|fault| fault.stops(node) || is_cut(fault)) => {
                    Leadership::Absent
                }
                Some(does) => script
                    .catalog
                    .make_behaviour(does)
                    .map_or(Leadership::Absent, |it| it.leadership()),
                None if core.contains(node) => Leadership::Correct,
                None => Leadership::Disruptive,
            }
        };
        let order: Vec<_> = (0..script.n).map(NodeId).map(leadership).collect();
        let longest_run = |gap: Leadership| {
            let twice = order.repeat(2);
            let leaders = twice.split(|leader| *leader >= gap).map(<[_]>::len).max().unwrap_or(0);
            if leaders == twice.len() { u64::MAX } else { leaders as u64 * script.protocol.tenure }
        };
        Some(Self {
            correct_run: longest_run(Leadership::Disruptive),
            proposing_run: longest_run(Leadership::Absent),
        })
    }

    pub(crate) fn warning(self, script: &Script) -> Option<String> {
        // The leader after the last block forms its certificate, unless forwarders do.
        let needed = script.blocks_to_commit() + u64::from(!script.protocol.forward_votes);
        let (verdict, run, leaders) = match self {
            Self { proposing_run, .. } if proposing_run < needed => {
                ("can never commit", proposing_run, "a leader that proposes")
            }
            Self { correct_run, .. } if correct_run < needed => {
                ("may never commit", correct_run, "a correct leader")
            }
            _ => return None,
        };
        Some(format!(
            "this rotation {verdict} under its faults: it has at most {} in a row with {leaders}, \
             and a commit needs {needed}; use leaders = \"random\", a longer `tenure` or a smaller \
             `kappa`",
            counted(run, "epoch")
        ))
    }
}
