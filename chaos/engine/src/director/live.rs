//! Commands to a running testnet. Each becomes part of the scenario, so that the run replays.

use super::Director;
use crate::words::counted;
use crate::{Cluster, Schedule};
use qscale_protocol::{Epoch, NodeId};
use qscale_scenario::{Command, NoRoom, Room, Selector, Term};

/// Why a live command changed nothing.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum ChangeError {
    #[error("until={until} is not after epoch {from}, in which the fault would begin")]
    AlreadyOver { from: u64, until: u64 },
    #[error("those replicas are all Byzantine already, or due to be")]
    NobodyNew,
    #[error(transparent)]
    NoRoom(#[from] NoRoom),
}

impl Director {
    /// Adds a live command to the scenario, to take effect with the next epoch, and says in a few
    /// words what it does and why that may not be meant. Call it between epochs, and follow a fault
    /// with a heal no sooner than an epoch later.
    pub fn apply(
        &mut self,
        command: Command,
        cluster: &mut dyn Cluster,
    ) -> Result<String, ChangeError> {
        let (from, scenario) = (self.next_round().epoch().0, &mut self.scenario);
        let known_doubts = scenario.warnings();
        let room = self.room.get_or_insert_with(|| Room::left_by(scenario).unwrap_or(Room::NONE));
        let done = match command {
            Command::Fault(mut fault) => {
                if let Some(until) = fault.until.filter(|until| *until <= from) {
                    return Err(ChangeError::AlreadyOver { from, until });
                }
                fault.from = from;
                room.take_fault(&fault)?;
                scenario.faults.push_mut(fault).to_string()
            }
            Command::Byzantine(mut entry) => {
                entry.who = newcomers(entry.who, &self.plan.borrow())?;
                entry.from = from;
                room.take_byzantine(&entry)?;
                scenario.byzantine.push_mut(entry).to_string()
            }
            Command::Heal => {
                let gst = scenario.gst;
                let in_force = scenario.faults.iter_mut().filter(|fault| {
                    fault.from < from && fault.end(gst).is_none_or(|end| from < end)
                });
                match in_force.map(|fault| fault.until = Some(from)).count() {
                    0 => "no fault to heal".into(),
                    count => format!("{} healed", counted(count as u64, "fault")),
                }
            }
        };
        self.plan.borrow_mut().update(&self.scenario);
        cluster.replan();
        let doubts = self.scenario.warnings().into_iter().filter(|it| !known_doubts.contains(it));
        Ok(doubts.fold(done, |text, doubt| format!("{text}; warning: {doubt}")))
    }
}

/// The selector without the replicas that have a role already. Ids that a share has drawn must stay
/// its own, or the replay would draw others.
fn newcomers(who: Selector, plan: &Schedule) -> Result<Selector, ChangeError> {
    let is_free = |id: &u32| plan.role_of(NodeId(*id), Epoch(u64::MAX)).is_none();
    let everyone = 0..plan.params.n;
    if !everyone.clone().any(|id| is_free(&id)) {
        return Err(ChangeError::NobodyNew);
    }
    let is_all = who.terms.contains(&Term::All);
    let named: Vec<_> =
        if is_all { everyone.collect() } else { who.id_ranges().into_iter().flatten().collect() };
    if named.iter().all(is_free) {
        return Ok(who);
    }
    let free = Selector::from_ids(named.into_iter().filter(is_free));
    let shares = who.terms.into_iter().filter(|term| !is_all && matches!(term, Term::Percent(_)));
    let terms: Vec<_> = free.into_iter().flat_map(|free| free.terms).chain(shares).collect();
    if terms.is_empty() { Err(ChangeError::NobodyNew) } else { Ok(Selector { terms }) }
}
