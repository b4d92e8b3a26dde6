//! `[node]`: a scenario for another team's protocol. It never names the program.

use crate::behaviour::{SILENT, TWIN};
use crate::fault::{Action, Corrupt, Disk, ProcessFault};
use crate::{Script, Term, Tolerates};

impl Script {
    /// The most replicas that may be faulty at once.
    pub fn tolerated(&self) -> u32 {
        match self.node.as_ref().map(|node| node.tolerates) {
            None => self.protocol.model.tolerated(self.n),
            Some(Tolerates::Crash) => self.n.saturating_sub(1) / 2,
            Some(Tolerates::Byzantine) => self.n.saturating_sub(1) / 3,
        }
    }

    /// Whether its nodes claim to survive no twin and no wipe.
    pub fn tolerates_only_crashes(&self) -> bool {
        self.node.as_ref().is_some_and(|node| node.tolerates == Tolerates::Crash)
    }

    /// Whether its replicas can be given this fault. Only QScale's can be given all.
    pub fn can_play(&self, action: &Action) -> bool {
        self.node.is_none() || qscale_only(action).is_none()
    }

    /// Whether a fault that is drawn at random is fair to its replicas.
    pub fn may_draw(&self, action: &Action) -> bool {
        let wipes = action.effect().on_processes() == Some(ProcessFault::Crash(Disk::Wiped));
        self.can_play(action) && !(wipes && self.tolerates_only_crashes())
    }

    /// Whether its replicas can be given this Byzantine behaviour.
    pub fn can_behave(&self, does: &str) -> bool {
        self.node.is_none() || [SILENT, TWIN].contains(&does)
    }
}

/// The word in a fault that needs QScale's insides, if it has one.
pub(crate) fn qscale_only(action: &Action) -> Option<&'static str> {
    let is_possible = match action.effect().on_processes() {
        None => action.get::<Corrupt>().is_none(),
        Some(fault) => {
            matches!(fault, ProcessFault::Pause | ProcessFault::Crash(Disk::Kept | Disk::Wiped))
        }
    };
    let foresees =
        action.effect().selectors().iter().any(|who| who.terms.contains(&Term::NextLeader));
    (!is_possible).then_some(action.kind()).or(foresees.then_some("next-leader"))
}
