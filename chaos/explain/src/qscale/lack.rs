//! What an epoch lacked for its block to be certified and built on, and the cause behind that.

use super::Teller;
use super::facts::{BlockFacts, Cargo, EpochFacts, Hindered, Hindrance, Obstacle, Stance};
use crate::Step;
use crate::sentences::{agree, counted, replicas, sentence, span};
use crate::setting::block;
use qscale_chaos::NodeSet;
use qscale_protocol::{BlockRef, Epoch, NodeId, Probability};

/// How many epochs are searched for the fault that made a leader miss a certificate.
const SEARCHED_EPOCHS: usize = 64;

/// Epochs with equal causes are told once.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cause {
    LeaderDown(usize),
    ByzantineLeader(usize),
    IdleLeader,
    LeaderBehind(Option<usize>),
    /// Replicas held their locks against a block that is above them.
    Refused,
    Unreached(Option<usize>),
    MissingAncestors,
    TwoBlocks,
    Down(Option<usize>),
    Mute,
    Coins,
    VotesMissed(Option<usize>),
    /// A replica had the blocks, and its commit rule picked none.
    NoRun,
}

pub struct Lack {
    pub cause: Cause,
    /// A clause that can follow "because".
    pub why: String,
    pub step: Step,
}

impl Lack {
    pub fn new(cause: Cause, epoch: Epoch, why: String, more: &str) -> Self {
        let text = format!("{} {more}", sentence(&why));
        Self { cause, step: Step::new(epoch, text.trim_end()), why }
    }

    pub fn by(self, replicas: impl IntoIterator<Item = u32>) -> Self {
        Self { step: self.step.by(replicas), ..self }
    }

    fn on(self, block: &BlockRef) -> Self {
        Self { step: self.step.on([block.hash]), ..self }
    }
}

impl Teller<'_> {
    /// `None` if the epoch lacked nothing, or if the run ends before that can be told.
    pub fn lack(&self, epoch: Epoch) -> Option<Lack> {
        let (facts, setting) = (self.seen.epochs.get(&epoch)?, self.setting);
        let rank = |it: &&BlockFacts| (it.certified.is_some(), it.voters.len(), it.holders.len());
        let Some(best) = self.seen.blocks_of(epoch).max_by_key(rank) else {
            return Some(self.no_proposal(facts));
        };
        let votes = setting.ids(&best.voters).len() as u32;
        let lack = match best.certified {
            Some(_) => self.not_built_on(best)?,
            None if votes >= setting.q(epoch) => self.not_certified(facts, best, votes)?,
            None => self.too_few_votes(facts, best, votes),
        };
        Some(lack.on(&best.at))
    }

    fn no_proposal(&self, facts: &EpochFacts) -> Lack {
        let (setting, epoch) = (self.setting, facts.epoch);
        let leader = setting.leader(epoch);
        let (cause, state) = match (facts.leader_down, setting.role(leader, epoch)) {
            (Some(fault), _) => {
                (Cause::LeaderDown(fault), format!("was down ({}) and ", setting.fault(fault)))
            }
            (_, Some(role)) => {
                (Cause::ByzantineLeader(role), format!("is {} and ", setting.byzantine(role)))
            }
            _ => (Cause::IdleLeader, String::new()),
        };
        Lack::new(cause, epoch, format!("leader {leader} {state}proposed nothing"), "")
            .by([leader.0])
    }

    /// A certified block is of no use to a commit if the next certified one passes it by.
    fn not_built_on(&self, certified: &BlockFacts) -> Option<Lack> {
        let next = certified.at.epoch.next();
        let mut children = self.seen.blocks_of(next).filter(|it| it.certified.is_some()).peekable();
        let other = *children.peek()?;
        let is_child = |it: &BlockFacts| {
            self.seen.parent(&it.at).is_none_or(|parent| parent.epoch == certified.at.epoch)
        };
        if children.any(is_child) {
            return None;
        }
        let (cause, reason) = self.why_behind(other.proposer, certified.at, next);
        let (name, leader) = (block(&certified.at), self.setting.node(other.proposer));
        let why =
            format!("{name} was certified, but the next leader, {leader}, did not build on it");
        Some(
            Lack::new(cause, certified.at.epoch, why, &reason)
                .by([self.setting.id(other.proposer)]),
        )
    }

    fn not_certified(&self, facts: &EpochFacts, voted: &BlockFacts, votes: u32) -> Option<Lack> {
        let (setting, epoch) = (self.setting, facts.epoch);
        let next = self.seen.epochs.get(&epoch.next())?;
        let (leader, q) = (setting.leader(next.epoch), setting.q(epoch));
        let obstacle = facts.worst(Cargo::Vote, |it| {
            let is_to_leader = it.to.iter().any(|node| setting.id(node) == leader.0);
            usize::from(is_to_leader) * it.from.len() as usize
        });
        let counted_votes = voted.tally.map_or(0, |(_, votes)| votes);
        let was_down =
            obstacle.filter(|it| it.effect == Hindrance::ReceiverDown).map(|it| it.fault);
        let role = setting.role(leader, next.epoch);
        let (cause, what) = match (next.leader_down.or(was_down), role, obstacle) {
            (Some(fault), ..) => {
                (Cause::LeaderDown(fault), format!("was down ({})", setting.fault(fault)))
            }
            (_, Some(role), _)
                if counted_votes >= q || voted.tally.is_none() && obstacle.is_none() =>
            {
                let what = format!("is {} and showed no certificate", setting.byzantine(role));
                (Cause::ByzantineLeader(role), what)
            }
            _ if counted_votes >= q => (Cause::IdleLeader, "made no certificate of them".into()),
            _ => {
                let reason = obstacle.map(|it| format!(": {} the rest", self.verb(it)));
                let what = format!("got {counted_votes} in time{}", reason.unwrap_or_default());
                (Cause::VotesMissed(obstacle.map(|it| it.fault)), what)
            }
        };
        let votes = counted(votes, "vote");
        let why =
            format!("the block had {votes}, of {q} needed, but the next leader, {leader}, {what}");
        Some(Lack::new(cause, epoch, why, "").by([leader.0]))
    }

    fn too_few_votes(&self, facts: &EpochFacts, best: &BlockFacts, votes: u32) -> Lack {
        let (setting, epoch) = (self.setting, facts.epoch);
        let (leader, q) = (setting.leader(epoch), setting.q(epoch));
        let score = format!("It got {votes} of the {} needed.", counted(q, "vote"));
        let with = |wanted: &dyn Fn(Stance) -> bool| -> NodeSet {
            facts.with_stance(wanted).iter().filter(|node| setting.may_vote(*node)).collect()
        };
        let candidates = setting.ids(&with(&|stance| stance >= Stance::CoinLost)).len() as u64;
        let chance = setting.params.rules_at(epoch).p_vote.0;
        let could_expect =
            (candidates * chance + Probability::ALWAYS.0 / 2) / Probability::ALWAYS.0;
        let kinds: [&dyn Fn(Stance) -> bool; 6] = [
            &|stance| stance == Stance::Mute,
            &|stance| matches!(stance, Stance::Down(_)),
            &|stance| stance == Stance::TwoBlocks,
            &|stance| stance == Stance::MissingAncestors,
            &|stance| stance == Stance::NoProposal,
            &|stance| stance == Stance::Locked,
        ];
        let largest = kinds.into_iter().map(with).max_by_key(NodeSet::len).unwrap_or_default();
        let absent = largest.iter().next().filter(|_| could_expect < q.into());
        let stance = absent.and_then(|node| facts.position(node)).map(|position| position.stance);
        let ids = setting.ids(&largest);
        let (who, were) = (replicas(&ids), agree(ids.len(), "was", "were"));
        let has_two = facts.blocks.len() > 1;
        let (cause, why, more) = match stance {
            Some(Stance::Locked) => return self.leader_behind(facts, best, &largest),
            Some(Stance::NoProposal) => {
                let (fault, reason) = self.why_unreached(facts, &largest);
                let why = format!("leader {leader}'s proposal did not reach {who} in time{reason}");
                (Cause::Unreached(fault), why, score)
            }
            Some(Stance::MissingAncestors) => {
                let why = format!("{who} had leader {leader}'s proposal but not its ancestors");
                let fetches = absent.map(|node| self.fetches(node, epoch)).unwrap_or_default();
                (Cause::MissingAncestors, why, format!("{score} {fetches}"))
            }
            Some(Stance::Down(fault)) => {
                let reason =
                    fault.map(|it| format!(" ({})", setting.fault(it))).unwrap_or_default();
                let score = score.replacen("It", "The block", 1);
                (Cause::Down(fault), format!("{who} {were} down{reason}"), score)
            }
            Some(Stance::Mute) => {
                let role = absent.and_then(|node| setting.role(node, epoch));
                let role = role.map(|role| format!(", being {}", setting.byzantine(role)));
                let score = score.replacen("It", "The block", 1);
                (Cause::Mute, format!("{who} sent no vote{}", role.unwrap_or_default()), score)
            }
            _ if has_two => {
                let role = setting.role(leader, epoch);
                let role = role.map(|role| format!(", which is {},", setting.byzantine(role)));
                let why = format!("leader {leader}{} signed two blocks", role.unwrap_or_default());
                (Cause::TwoBlocks, why, score.replacen("It", "The better", 1))
            }
            _ => {
                let why = format!("only {votes} of {candidates} candidates won the vote coin");
                (Cause::Coins, why, format!("A certificate needs {q}."))
            }
        };
        let involved = if stance.is_some() { ids } else { Vec::new() };
        Lack::new(cause, epoch, why, &more).by(involved).by([leader.0])
    }

    /// Those who refuse a block for their lock are right. It is the leader that is behind.
    fn leader_behind(&self, facts: &EpochFacts, best: &BlockFacts, locked: &NodeSet) -> Lack {
        let (setting, epoch) = (self.setting, facts.epoch);
        let groups = facts.positions.iter().filter(|(it, _)| it.stance == Stance::Locked);
        let lock =
            groups.max_by_key(|(_, who)| who.len()).map(|(it, _)| it.lock).unwrap_or_default();
        let (ids, leader) = (setting.ids(locked), setting.node(best.proposer));
        if lock.height < best.at.height {
            let (who, name) = (replicas(&ids), block(&best.at));
            let why =
                format!("{who} refused {name}, which a lock at height {} allows", lock.height);
            return Lack::new(Cause::Refused, epoch, why, "").by(ids);
        }
        let (cause, reason) = self.why_behind(best.proposer, lock, epoch);
        let why = format!(
            "leader {leader} was behind: it proposed at height {}, and by the time of the vote {} \
             held a certificate for {}",
            best.at.height,
            replicas(&ids),
            block(&lock),
        );
        Lack::new(cause, epoch, why, &reason).by(ids).by([setting.id(best.proposer)]).on(&lock)
    }

    /// Why a leader did not build on this certified block in epoch `now`, in a sentence.
    pub fn why_behind(&self, leader: NodeId, missed: BlockRef, now: Epoch) -> (Cause, String) {
        let setting = self.setting;
        if let Some(role) = setting.role(leader, now).filter(|_| !setting.is_twin(leader)) {
            return (Cause::ByzantineLeader(role), format!("It is {}.", setting.byzantine(role)));
        }
        let facts = self.seen.block(&missed.hash);
        let certified = facts.and_then(|facts| facts.certified);
        let since = certified.map_or(missed.epoch, |(_, round)| round.epoch()).min(now);
        let recent = self.seen.epochs.range(since..=now).rev().take(SEARCHED_EPOCHS);
        let mut wipes = recent.flat_map(|(_, facts)| &facts.wiped);
        if let Some((fault, _)) = wipes.find(|(_, who)| who.contains(leader)) {
            let reason = format!("It had lost its disk ({}).", setting.fault(*fault));
            return (Cause::LeaderBehind(Some(*fault)), reason);
        }
        // Its own votes count too: with them it would have made the certificate itself.
        let early = self.seen.epochs.range(missed.epoch.min(now)..now).take(SEARCHED_EPOCHS);
        let cuts = early.filter_map(|(epoch, facts)| Some((*epoch, self.cut_off(facts, leader)?)));
        let cuts: Vec<_> = cuts.collect();
        let fault = cuts.first().map(|(_, obstacle)| obstacle.fault);
        let cut = cuts.first().map(|&(first, obstacle)| {
            let last =
                cuts.iter().rfind(|(_, it)| *it == obstacle).map_or(first, |(last, _)| *last);
            format!("{} its incoming messages in {}", self.verb(obstacle), span(first, last))
        });
        // A crash also loses what had arrived and was not yet read.
        let mut early = self.seen.epochs.range(since..now).take(SEARCHED_EPOCHS);
        let down = early.find_map(|(epoch, facts)| match facts.position(leader)?.stance {
            Stance::Down(fault) => Some((*epoch, fault?)),
            _ => None,
        });
        let fault = fault.or(down.map(|(_, fault)| fault));
        let cut = cut.or(down.map(|(epoch, fault)| {
            format!("{} had it down in epoch {epoch}", setting.fault(fault))
        }));
        let is_fetching = self
            .seen
            .epochs
            .range(now.previous()..=now)
            .any(|(_, facts)| facts.fetches.iter().any(|(asker, _)| *asker == leader));
        let knew = facts.is_some_and(|facts| facts.knowers.contains(leader));
        let reason = match (cut, certified) {
            (cut, _) if is_fetching && knew => {
                let cut = cut.map(|cut| format!(": {cut}")).unwrap_or_default();
                format!("It was still fetching the blocks that it had missed{cut}.")
            }
            (Some(cut), _) if knew => format!("It had not learned of that certificate: {cut}."),
            (Some(cut), _) => format!("It never learned of that certificate: {cut}."),
            (None, Some((maker, round))) => format!(
                "Replica {} had that certificate in epoch {}, but it {} this leader, though no \
                 fault was in the way.",
                setting.node(maker),
                round.epoch(),
                if knew { "had not yet reached" } else { "never reached" },
            ),
            (None, None) => String::new(),
        };
        (Cause::LeaderBehind(fault), reason)
    }

    /// What kept messages from this node in this epoch.
    pub fn cut_off(&self, facts: &EpochFacts, node: NodeId) -> Option<Obstacle> {
        let is_hit = |it: &Hindered| usize::from(it.to.contains(node));
        let cargoes = [Cargo::Proposal, Cargo::Vote, Cargo::Other];
        cargoes.into_iter().find_map(|cargo| facts.worst(cargo, is_hit))
    }

    /// The fault that kept the proposal from these nodes, and a clause that begins with a colon.
    pub fn why_unreached(&self, facts: &EpochFacts, missed: &NodeSet) -> (Option<usize>, String) {
        let hit = |it: &Hindered| it.to.iter().filter(|node| missed.contains(*node)).count();
        let leader = self.setting.leader(facts.epoch);
        match (facts.worst(Cargo::Proposal, hit), self.setting.role(leader, facts.epoch)) {
            (Some(obstacle), _) => (Some(obstacle.fault), format!(": {} it", self.verb(obstacle))),
            (_, Some(role)) => (None, format!(": the leader is {}", self.setting.byzantine(role))),
            // Gossip needs the others to hold it first.
            _ => match facts.worst(Cargo::Proposal, |it| it.to.len() as usize) {
                Some(obstacle) => {
                    let clause = format!(
                        ": {} copies that others would have passed on",
                        self.verb(obstacle)
                    );
                    (Some(obstacle.fault), clause)
                }
                None => (None, ", though no fault was in the way".into()),
            },
        }
    }

    /// A subject and a verb whose object is the messages.
    pub fn verb(&self, obstacle: Obstacle) -> String {
        let fault = self.setting.fault(obstacle.fault);
        match obstacle.effect {
            Hindrance::Lost | Hindrance::ReceiverDown => format!("{fault} lost"),
            Hindrance::Late => format!("{fault} delayed"),
            Hindrance::Corrupted => format!("{fault} corrupted"),
        }
    }

    /// How a node's requests for missing blocks went, from this epoch until it had them.
    pub fn fetches(&self, node: NodeId, from: Epoch) -> String {
        let position = |facts: &EpochFacts| facts.position(node);
        let began = self.seen.epochs.get(&from).and_then(position).map(|it| it.lock.height);
        // A leader holds its own proposal, however far behind it is.
        let has_caught_up = |facts: &EpochFacts| {
            position(facts)
                .is_some_and(|it| it.stance >= Stance::Locked && Some(it.lock.height) > began)
        };
        let (mut requests, mut answers, mut peers, mut last) =
            (0u64, 0u64, NodeSet::default(), from);
        let epochs = self.seen.epochs.range(from..).take(16 * SEARCHED_EPOCHS);
        for (epoch, facts) in epochs.take_while(|(_, facts)| !has_caught_up(facts)) {
            let asked = facts.fetches.iter().filter(|(asker, _)| *asker == node);
            requests += asked.map(|(_, peer)| peers.insert(*peer)).count() as u64;
            (answers, last) = (answers + u64::from(facts.answered.contains(node)), *epoch);
        }
        let (name, when) = (self.setting.node(node), span(from, last));
        let whom = match self.setting.ids(&peers)[..] {
            [] => return format!("Replica {name} asked nobody for them in {when}."),
            [only] if requests > 1 => format!("only ever replica {only}"),
            ref ids => replicas(ids),
        };
        let answers = match answers {
            0 => "no answer".into(),
            _ => format!("answers in {}", counted(answers, "epoch")),
        };
        let times = counted(requests, "time");
        format!("In {when} replica {name} asked for them {times}, {whom}, and got {answers}.")
    }
}
