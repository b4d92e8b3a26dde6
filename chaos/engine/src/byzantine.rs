//! Puts a Byzantine behaviour around a node's correct replica.

use crate::{Schedule, SharedSchedule};
use qscale_protocol::driver::Strategy;
use qscale_protocol::{Envelope, Epoch, NodeId, Output, Replica, ReplicaId, Round};
use qscale_scenario::behaviour::{Adversary, Behaviour};

/// How this node plays its rounds, if it is Byzantine by this epoch.
pub fn strategy(shared: &SharedSchedule, node: NodeId, epoch: Epoch) -> Option<Box<dyn Strategy>> {
    let schedule = shared.borrow();
    let role = &schedule.roles[schedule.role_of(node, epoch)?];
    let behaviour = schedule.catalog.make_behaviour(role.does)?;
    Some(Box::new(Byzantine { behaviour, rate: role.rate, schedule: shared.clone() }))
}

struct Byzantine {
    behaviour: Box<dyn Behaviour>,
    rate: u32,
    schedule: SharedSchedule,
}

struct Knowledge<'a> {
    schedule: &'a Schedule,
    epoch: Epoch,
    rate: u32,
}

impl Strategy for Byzantine {
    fn step(
        &mut self,
        replica: &mut Replica,
        round: Round,
        inbox: &[Envelope],
        out: &mut Output,
    ) -> u32 {
        replica.receive(round, inbox, out);
        replica.propagate(out);
        let (schedule, epoch) = (&self.schedule.borrow(), round.epoch());
        self.behaviour.act(replica, out, &Knowledge { schedule, epoch, rate: self.rate }) as u32
    }
}

impl Adversary for Knowledge<'_> {
    fn behaviour_of(&self, id: ReplicaId) -> Option<&str> {
        Some(self.schedule.roles[self.schedule.role_of(id.node(), self.epoch)?].does)
    }

    fn rate(&self) -> u32 {
        self.rate
    }
}
