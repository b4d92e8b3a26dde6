//! What a replay saw of each epoch and each block.

use qscale_chaos::NodeSet;
use qscale_protocol::{Ballot, BlockRef, Epoch, Hash, Header, Height, NodeId, Round};
use std::collections::BTreeMap;
use std::rc::Rc;

pub struct BlockFacts {
    pub at: BlockRef,
    pub parent: Hash,
    pub transactions: u32,
    pub proposer: NodeId,
    /// Who accepted it in its own epoch, and so could vote for it.
    pub holders: NodeSet,
    /// Who sent a vote for it.
    pub voters: NodeSet,
    /// The most valid votes that a next leader counted, and which copy of it did.
    pub tally: Option<(NodeId, u32)>,
    /// Who first had its certificate, and when.
    pub certified: Option<(NodeId, Round)>,
    /// Who had learned of the certificate by the end of that epoch, and who ever did.
    pub first_knowers: NodeSet,
    pub knowers: NodeSet,
    /// How a correct replica first came to commit it.
    pub commit: Option<Rc<Commit>>,
}

impl BlockFacts {
    pub fn new(header: &Header, proposer: NodeId) -> Self {
        Self {
            at: header.block,
            parent: header.parent,
            transactions: header.transactions,
            proposer,
            holders: NodeSet::default(),
            voters: NodeSet::default(),
            tally: None,
            certified: None,
            first_knowers: NodeSet::default(),
            knowers: NodeSet::default(),
            commit: None,
        }
    }

    pub fn certified_by(&self, round: Round) -> bool {
        self.certified.is_some_and(|(_, when)| when <= round)
    }
}

/// A replica's commit rule picked `tip`.
pub struct Commit {
    pub node: NodeId,
    pub round: Round,
    pub tip: BlockRef,
    /// The certified blocks from consecutive epochs that begin with `tip`: κ, unless a rule broke.
    pub run: Vec<BlockRef>,
}

/// Where a node stood as an epoch's vote began.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Stance {
    /// Crashed or paused by this fault.
    Down(Option<usize>),
    /// It took no part in the vote, or sent nothing.
    Mute,
    NoProposal,
    MissingAncestors,
    Locked,
    TwoBlocks,
    CoinLost,
    Voted,
}

impl From<&Ballot> for Stance {
    fn from(ballot: &Ballot) -> Self {
        match ballot {
            Ballot::NoProposal => Self::NoProposal,
            Ballot::MissingAncestors => Self::MissingAncestors,
            Ballot::TwoBlocks => Self::TwoBlocks,
            Ballot::Locked => Self::Locked,
            Ballot::CoinLost => Self::CoinLost,
            Ballot::AlreadyVoted | Ballot::Voted(_) => Self::Voted,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Position {
    pub stance: Stance,
    pub lock: BlockRef,
    pub committed: Height,
}

/// What a message is to its epoch.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Cargo {
    /// A copy of this epoch's proposal that could be read before the vote.
    Proposal,
    Vote,
    Other,
}

/// One way in which one fault kept messages from being read in the next round.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Obstacle {
    pub fault: usize,
    pub effect: Hindrance,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Hindrance {
    Lost,
    Late,
    Corrupted,
    ReceiverDown,
}

#[derive(Default)]
pub struct Hindered {
    pub messages: u64,
    pub from: NodeSet,
    pub to: NodeSet,
}

#[derive(Default)]
pub struct EpochFacts {
    pub epoch: Epoch,
    pub blocks: Vec<Hash>,
    /// The fault that kept the leader down in the round in which it had to propose.
    pub leader_down: Option<usize>,
    /// Every node is in one of these.
    pub positions: BTreeMap<Position, NodeSet>,
    pub hindered: BTreeMap<(Cargo, Obstacle), Hindered>,
    /// Who asked whom for missing blocks, and who was sent some.
    pub fetches: Vec<(NodeId, NodeId)>,
    pub answered: NodeSet,
    /// The nodes that started without their disk, and the fault that took it.
    pub wiped: BTreeMap<usize, NodeSet>,
    /// The correct replicas that committed, by their new tip.
    pub commits: BTreeMap<BlockRef, NodeSet>,
    /// Whether any of them committed higher than all before.
    pub has_grown: bool,
}

impl EpochFacts {
    pub fn position(&self, node: NodeId) -> Option<Position> {
        self.positions.iter().find(|(_, who)| who.contains(node)).map(|(position, _)| *position)
    }

    pub fn with_stance(&self, wanted: impl Fn(Stance) -> bool) -> NodeSet {
        let groups = self.positions.iter().filter(|(position, _)| wanted(position.stance));
        groups.flat_map(|(_, who)| who.iter()).collect()
    }

    /// The obstacle to this cargo that scores highest, if any scores at all.
    pub fn worst(&self, cargo: Cargo, score: impl Fn(&Hindered) -> usize) -> Option<Obstacle> {
        let of_cargo = self.hindered.iter().filter(|((of, _), _)| *of == cargo);
        let scored = of_cargo.map(|((_, obstacle), it)| ((score(it), it.messages), *obstacle));
        scored.filter(|((score, _), _)| *score > 0).max().map(|(_, obstacle)| obstacle)
    }

    /// Roughly what it and its blocks take in memory, among so many nodes.
    pub fn bytes(&self, nodes: usize) -> usize {
        let sets = self.positions.len()
            + 2 * self.hindered.len()
            + self.wiped.len()
            + self.commits.len()
            + 4 * self.blocks.len();
        2048 + sets * (128 + nodes / 4) + 16 * self.fetches.len()
    }
}
