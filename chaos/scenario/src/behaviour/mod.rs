//! The Byzantine behaviours. Each wraps a correct replica and changes one thing about it.
//!
//! ```
//! use qscale_protocol::{Output, Phase, Replica};
//! use qscale_scenario::Catalog;
//! use qscale_scenario::behaviour::{Adversary, Behaviour};
//!
//! /// Never votes.
//! struct Abstain;
//!
//! impl Behaviour for Abstain {
//!     fn act(&mut self, replica: &mut Replica, out: &mut Output, _: &dyn Adversary) -> usize {
//!         if replica.round().phase() == Phase::Vote {
//!             return 1;
//!         }
//!         replica.act(out);
//!         0
//!     }
//! }
//!
//! let catalog = Catalog::default().behaviour("abstain", || Abstain);
//! assert!(catalog.behaviour_names().contains(&"abstain"));
//! ```

use qscale_protocol::{Draws, Output, Replica, ReplicaId};

type Make = fn() -> Box<dyn Behaviour>;

macro_rules! built_in {
    ($($name:literal $file:ident::$behaviour:ident,)*) => {
        $(mod $file;)*
        pub(crate) const BUILT_IN: &[(&str, Make)] =
            &[$(($name, || Box::<$file::$behaviour>::default())),*];
    };
}

built_in! {
    "silent" silent::Silent,
    "silent-leader" silent_leader::SilentLeader,
    "equivocate" equivocate::Equivocate,
    "double-vote" double_vote::DoubleVote,
    "withhold-certificate" withhold_certificate::Withhold,
    "stale-parent" stale_parent::StaleParent,
    "flood" flood::Flood,
    "forge" forge::Forge,
    "twin" twin::Twin,
}

/// The behaviour whose replicas run as two processes.
pub const TWIN: &str = "twin";
/// The one other behaviour that needs nothing of QScale.
pub const SILENT: &str = "silent";

/// What a Byzantine replica does in the place of [`Replica::act`]. All that it draws must come
/// from [`draws`], or its runs do not replay.
pub trait Behaviour {
    /// The replica has read its inbox, and `out` holds its gossip. Returns how many messages this
    /// changed, withheld or added: a run in which that stays 0 is inconclusive.
    fn act(&mut self, replica: &mut Replica, out: &mut Output, adversary: &dyn Adversary) -> usize;

    /// The default of its key `rate`, if it takes one.
    fn default_rate(&self) -> Option<u32> {
        None
    }

    /// What becomes of its turns as leader, which decides whether a rotation can commit.
    fn leadership(&self) -> Leadership {
        Leadership::Correct
    }
}

/// What the Byzantine replicas know beyond what a correct one does.
pub trait Adversary {
    /// The name of a replica's behaviour, if it is Byzantine by now.
    fn behaviour_of(&self, id: ReplicaId) -> Option<&str>;

    /// The `rate` of this replica's entry, or 0.
    fn rate(&self) -> u32;
}

/// From best to worst.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Leadership {
    Correct,
    /// It proposes, but its epoch seldom counts towards a commit.
    Disruptive,
    /// It never proposes.
    Absent,
}

/// This round's draws for misbehaving, apart from those that the replica makes.
pub fn draws(replica: &Replica) -> Draws {
    replica.signer().draws(replica.round(), 128)
}

/// Every replica but this one.
pub fn others(replica: &Replica) -> impl Iterator<Item = ReplicaId> + use<> {
    let id = replica.id();
    (0..replica.genesis().params.n).map(ReplicaId).filter(move |peer| *peer != id)
}

/// The replica that collects this epoch's votes.
pub fn next_leader(replica: &Replica) -> ReplicaId {
    replica.genesis().params.leader(replica.round().epoch().next())
}
