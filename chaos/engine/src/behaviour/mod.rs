//! The Byzantine behaviours. Each wraps a correct replica and changes one thing about it.

mod double_vote;
mod equivocate;
mod flood;
mod forge;
mod silent;
mod silent_leader;
mod stale_parent;
mod twin;
mod withhold_certificate;

use crate::SharedSchedule;
use qscale_protocol::driver::Strategy;
use qscale_protocol::{Draws, Envelope, Epoch, NodeId, Output, Replica, ReplicaId, Round};
use qscale_scenario::Behaviour;

/// The behaviour of this node, if it is Byzantine by this epoch.
pub fn strategy(plan: &SharedSchedule, node: NodeId, epoch: Epoch) -> Option<Box<dyn Strategy>> {
    let does = {
        let plan = plan.borrow();
        plan.roles[plan.role_of(node, epoch)?].does
    };
    Some(match does {
        Behaviour::Silent => Box::new(Wrapper(silent::Silent)),
        Behaviour::SilentLeader => Box::new(Wrapper(silent_leader::SilentLeader)),
        Behaviour::Equivocate => Box::new(Wrapper(equivocate::Equivocate::new(plan.clone()))),
        Behaviour::DoubleVote => Box::new(Wrapper(double_vote::DoubleVote)),
        Behaviour::WithholdCertificate => {
            Box::new(Wrapper(withhold_certificate::Withhold::default()))
        }
        Behaviour::StaleParent => Box::new(Wrapper(stale_parent::StaleParent)),
        Behaviour::Flood { rate } => Box::new(Wrapper(flood::Flood::new(rate))),
        Behaviour::Forge => Box::new(Wrapper(forge::Forge::new(plan.clone()))),
        Behaviour::Twin => Box::new(Wrapper(twin::Twin::default())),
    })
}

/// What a Byzantine replica does in the place of [`Replica::act`].
trait Offence {
    /// The replica has read its inbox, and `out` holds its gossip. Returns how many messages this
    /// changed, withheld or added.
    fn act(&mut self, replica: &mut Replica, out: &mut Output) -> usize;
}

struct Wrapper<O>(O);

impl<O: Offence> Strategy for Wrapper<O> {
    fn step(
        &mut self,
        replica: &mut Replica,
        round: Round,
        inbox: &[Envelope],
        out: &mut Output,
    ) -> u32 {
        replica.receive(round, inbox, out);
        replica.propagate(out);
        self.0.act(replica, out) as u32
    }
}

/// This round's draws for misbehaving, apart from those that the replica makes.
fn draws(replica: &Replica) -> Draws {
    replica.signer().draws(replica.round(), 128)
}

fn others(replica: &Replica) -> impl Iterator<Item = ReplicaId> + use<> {
    let id = replica.id();
    (0..replica.genesis().params.n).map(ReplicaId).filter(move |peer| *peer != id)
}

fn next_leader(replica: &Replica) -> ReplicaId {
    replica.genesis().params.leader(replica.round().epoch().next())
}
