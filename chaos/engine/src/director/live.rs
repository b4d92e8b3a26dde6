//! Commands to a running testnet. Each becomes part of the scenario, so that the run replays.

use super::Director;
use crate::schedule::Occurrence;
use crate::{Cluster, Schedule};
use qscale_protocol::{Epoch, NodeId};
use qscale_report::words::counted;
use qscale_scenario::limits::MAX_EPOCH;
use qscale_scenario::{Capacity, FaultEntry, LiveCommand, NoCapacity, Selector, Term};

/// Why a live command changed nothing.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum ChangeError {
    #[error(
        "until={until} is not after epoch {from}, in which the fault would begin; \
         until=+{until} counts from now"
    )]
    AlreadyOver { from: u64, until: u64 },
    #[error("those replicas are all Byzantine already, or due to be")]
    NobodyNew,
    #[error(transparent)]
    NoRoom(#[from] NoCapacity),
}

impl Director {
    /// Adds a live command to the scenario, to take effect with the next epoch, and says in a few
    /// words what it does and why that may not be meant. Call it between epochs, and follow a fault
    /// with a heal no sooner than an epoch later.
    pub fn command(
        &mut self,
        command: LiveCommand,
        cluster: &mut dyn Cluster,
    ) -> Result<String, ChangeError> {
        let (from, known_doubts) = (self.next_round().epoch().0, self.script.warnings());
        let done = match command {
            LiveCommand::Fault(fault) => self.add_fault(fault)?,
            LiveCommand::FaultFromNow(mut fault) => {
                let later = |until: u64| (from + until.saturating_sub(fault.from)).min(MAX_EPOCH);
                fault.until = fault.until.map(later);
                self.add_fault(fault)?
            }
            LiveCommand::Restart(crash) => self.restart(crash)?,
            LiveCommand::Byzantine(mut entry) => {
                entry.who = newcomers(entry.who, &self.schedule.borrow())?;
                entry.from = from;
                self.capacity().take_byzantine(&entry)?;
                self.script.byzantine.push_mut(entry).to_string()
            }
            LiveCommand::Heal(which) => self.heal(&which),
        };
        self.reschedule(cluster);
        let doubts = self.script.warnings().into_iter().filter(|it| !known_doubts.contains(it));
        Ok(doubts.fold(done, |text, doubt| format!("{text}; warning: {doubt}")))
    }

    pub(super) fn reschedule(&mut self, cluster: &mut dyn Cluster) {
        self.schedule.borrow_mut().update(&self.script);
        cluster.replan();
    }

    /// What the scenario can still take. The first live command measures it: most runs have none.
    fn capacity(&mut self) -> &mut Capacity {
        let measure = || Capacity::left_by(&self.script).unwrap_or(Capacity::NONE);
        self.capacity.get_or_insert_with(measure)
    }

    pub(super) fn add_fault(&mut self, mut fault: FaultEntry) -> Result<String, ChangeError> {
        let from = self.next_round().epoch().0;
        if let Some(until) = fault.until.filter(|until| *until <= from) {
            return Err(ChangeError::AlreadyOver { from, until });
        }
        fault.from = from;
        self.capacity().take_fault(&fault)?;
        Ok(self.script.faults.push_mut(fault).to_string())
    }

    fn restart(&mut self, mut crash: FaultEntry) -> Result<String, ChangeError> {
        let (round, number) = (self.next_round(), self.script.faults.len());
        crash.until = Some(round.epoch().0 + 1);
        let done = self.add_fault(crash)?;
        self.schedule.borrow_mut().update(&self.script);

        let schedule = self.schedule.borrow();
        let Some(own) = schedule.active(round).find(|it| it.number == number) else {
            return Ok(done);
        };
        let is_replaced = |other: &Occurrence| {
            let mut victims = schedule.nodes().filter(|node| other.stops(*node)).peekable();
            other.start.epoch() < round.epoch()
                && self.script.faults[other.number].every.is_none()
                && victims.peek().is_some()
                && victims.all(|node| own.stops(node))
        };
        let replaced = schedule.active(round).filter(|other| is_replaced(other));
        let replaced: Vec<_> = replaced.map(|other| other.number.to_string()).collect();
        drop(schedule);
        Ok(if replaced.is_empty() { done } else { format!("{done}; {}", self.heal(&replaced)) })
    }

    fn heal(&mut self, which: &[String]) -> String {
        let (now, script) = (self.next_round().epoch().0, &self.script);
        let mut numbers: Vec<_> = match which {
            [] => (0..script.faults.len()).collect(),
            words => words.iter().flat_map(|word| script.faults_called(word)).collect(),
        };
        numbers.sort_unstable();
        numbers.dedup();
        let (begun, due): (Vec<_>, Vec<_>) = numbers
            .into_iter()
            .filter(|number| script.faults[*number].end(script).is_none_or(|end| now < end))
            .partition(|number| script.faults[*number].from < now);
        let mut done = match begun.len() {
            0 => "no fault to heal".into(),
            count => format!("{} healed", counted(count as u64, "fault")),
        };
        if let Some(fault) = due.first().filter(|_| !which.is_empty()).map(|it| &script.faults[*it])
        {
            done += &format!(
                "; warning: `{fault}` has not begun, and still will in epoch {}",
                fault.from
            );
        }
        begun.into_iter().for_each(|number| self.script.faults[number].heal(now));
        done
    }
}

/// The selector without the replicas that have a role already. Ids that a share has drawn must stay
/// its own, or the replay would draw others.
fn newcomers(who: Selector, schedule: &Schedule) -> Result<Selector, ChangeError> {
    let is_free = |id: &u32| schedule.role_of(NodeId(*id), Epoch(u64::MAX)).is_none();
    let everyone = 0..schedule.params.n;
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
