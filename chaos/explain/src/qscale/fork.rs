//! The story of a fork: how each branch was built, who voted on both, and why each was committed.

use super::Teller;
use super::branches::{Branches, Side};
use super::facts::{BlockFacts, Cargo, Commit, Hindered};
use crate::sentences::{agree, joined, replicas, sentence, span};
use crate::setting::block;
use crate::{Explanation, Step, Subject};
use qscale_chaos::NodeSet;
use qscale_chaos::observer::Conflict;
use qscale_protocol::{BlockRef, CommitRule, Epoch, NodeId};
use std::collections::BTreeMap;

/// The different locks that one step spells out.
const MAX_LOCKS: usize = 3;

struct Fork<'a> {
    teller: &'a Teller<'a>,
    branches: Branches<'a>,
}

impl Teller<'_> {
    /// `None` if the chronicle no longer has both sides.
    pub fn fork(&self, conflict: &Conflict) -> Option<Explanation> {
        let fork = Fork { teller: self, branches: Branches::find(self.seen, conflict)? };
        let sides = &fork.branches.sides;
        let mut steps: Vec<_> = (0..2).flat_map(|side| fork.side_steps(side)).collect();
        steps.sort_by_key(|(order, step)| (step.epoch, *order));
        let mut steps: Vec<_> = steps.into_iter().map(|(_, step)| step).collect();
        let (both, explained) = fork.on_both_sides(conflict.epoch);
        steps.push(explained);

        let commits = sides.iter().map(|side| {
            let (name, ids) =
                (fork.branches.introduce(&side.disputed), self.setting.ids(&side.committers));
            match side.commit.filter(|_| ids.is_empty()) {
                Some(rule) => format!("the commit rule of replica {} picked {name}", rule.node),
                None => format!("{} committed {name}", replicas(&ids)),
            }
        });
        let parting = match fork.branches.base {
            Some(base) => format!("The branches part at {}", block(&base)),
            None => "The branches part too long before to tell where".into(),
        };
        let summary = format!(
            "Safety broke at height {} in epoch {}: {}. {parting}, and {} voted on both.",
            conflict.height,
            conflict.epoch,
            commits.collect::<Vec<_>>().join(", and "),
            replicas(&both),
        );
        Some(Explanation::new(Subject::Violation, summary, steps))
    }
}

impl Fork<'_> {
    /// The steps of one branch, each with its place in its epoch. Blocks of no note share a step.
    fn side_steps(&self, side: usize) -> Vec<(u8, Step)> {
        let Side { blocks, commit, .. } = &self.branches.sides[side];
        let crossers = self.branches.new_crossers(side);
        let first_crossing = crossers.iter().position(|who| !who.is_empty());
        let largest = (0..blocks.len()).rev().max_by_key(|place| crossers[*place].len());
        let largest = largest.filter(|_| first_crossing.is_some());
        let (mut steps, mut plain) = (Vec::new(), Vec::new());
        for (place, facts) in blocks.iter().enumerate() {
            match [Some(0), first_crossing, largest].contains(&Some(place)) {
                true => steps.push((2, self.proposal(side, place, &crossers[place]))),
                false => plain.push(*facts),
            }
        }
        steps.extend(self.followed(&plain).map(|step| (2, step)));
        let mut hidden = blocks.iter().filter_map(|facts| self.hidden_certificate(facts));
        steps.extend(hidden.next().into_iter().chain(hidden.next_back()).map(|step| (0, step)));
        steps.extend(commit.map(|commit| (1, self.commit(side, commit))));
        steps
    }

    fn proposal(&self, side: usize, place: usize, crossers: &NodeSet) -> Step {
        let (setting, branches) = (self.teller.setting, &self.branches);
        let facts = branches.sides[side].blocks[place];
        let parent = self.teller.seen.parent(&facts.at);
        let voters = setting.ids(&facts.voters);
        let mut text = format!(
            "Leader {} proposed {}{}, and {} voted for it.",
            setting.node(facts.proposer),
            branches.introduce(&facts.at),
            parent.map(|parent| format!(" on {}", branches.name(&parent))).unwrap_or_default(),
            replicas(&voters),
        );
        let rival = branches.sides[0].blocks[0];
        let parting = (side == 1 && place == 0).then(|| self.parting(rival, facts));
        for more in parting.into_iter().chain(self.locks(side, facts.at, crossers)) {
            text = format!("{text} {more}");
        }
        Step::new(facts.at.epoch, text)
            .by(voters)
            .by([setting.id(facts.proposer)])
            .on([facts.at.hash])
    }

    /// Why the second branch began beside the first.
    fn parting(&self, first: &BlockFacts, second: &BlockFacts) -> String {
        let (teller, name) = (self.teller, self.branches.name(&first.at));
        if first.at.epoch == second.at.epoch {
            let epoch = teller.seen.epochs.get(&first.at.epoch);
            let apart = epoch.and_then(|it| it.worst(Cargo::Proposal, |it| it.to.len() as usize));
            let apart = apart.map(|it| format!(", and {} copies of them", teller.verb(it)));
            return format!("That leader signed {name} too{}.", apart.unwrap_or_default());
        }
        if !first.certified_by(second.at.epoch.first_round()) {
            return format!("Nobody had a certificate for {name} yet.");
        }
        let (_, reason) = teller.why_behind(second.proposer, first.at, second.at.epoch);
        format!("That leader passed over {name}, which was certified. {reason}").trim_end().into()
    }

    /// Why the locks of those who had voted on the other side let them vote for this block.
    fn locks(&self, side: usize, at: BlockRef, crossers: &NodeSet) -> Option<String> {
        let (setting, facts) = (self.teller.setting, self.teller.seen.epochs.get(&at.epoch)?);
        let mut by_lock = BTreeMap::<_, NodeSet>::new();
        for node in crossers.iter() {
            by_lock.entry(facts.position(node)?.lock).or_default().insert(node);
        }
        let (ids, highest) = (setting.ids(crossers), *by_lock.last_key_value()?.0);
        let name = |lock: &BlockRef| match self.branches.label(lock) {
            Some(label) => format!("{label} (height {})", lock.height),
            None => block(lock),
        };
        let locks = match by_lock.len() {
            1 => format!("{} locked on {}", agree(ids.len(), "was", "were"), name(&highest)),
            2..=MAX_LOCKS => {
                let each = by_lock.iter().map(|(lock, who)| {
                    format!("{} on {}", replicas(&setting.ids(who)), name(lock))
                });
                format!("the locks were: {}", joined(&each.collect::<Vec<_>>()))
            }
            _ => format!("none was locked above {}", name(&highest)),
        };
        let judgement = match highest.height < at.height {
            true => format!("which allows a vote at height {}", at.height),
            false => format!("which forbids a vote at height {}", at.height),
        };
        let other = self.branches.sides[1 - side].letter;
        Some(sentence(&format!(
            "{} had voted on branch {other}, but {locks}, {judgement}",
            replicas(&ids)
        )))
    }

    fn followed(&self, plain: &[&BlockFacts]) -> Option<Step> {
        let (setting, (first, last)) = (self.teller.setting, (plain.first()?, plain.last()?));
        let voters = setting.ids(&plain.iter().flat_map(|facts| facts.voters.iter()).collect());
        let names: Vec<_> = plain.iter().map(|facts| self.branches.name(&facts.at)).collect();
        let built = match &names[..] {
            [only] => format!("Leader {} added {only}", setting.node(first.proposer)),
            [_, _] | [_, _, _] => {
                format!("{} followed in {}", joined(&names), span(first.at.epoch, last.at.epoch))
            }
            _ => format!(
                "{} more blocks of that branch, {} to {}, followed in {}",
                names.len(),
                names[0],
                names[names.len() - 1],
                span(first.at.epoch, last.at.epoch)
            ),
        };
        let step =
            Step::new(first.at.epoch, format!("{built}, with votes from {}.", replicas(&voters)));
        Some(step.by(voters).on(plain.iter().map(|facts| facts.at.hash)))
    }

    /// A certificate that stayed with its maker is what leaves the others free to vote elsewhere.
    fn hidden_certificate(&self, facts: &BlockFacts) -> Option<Step> {
        let (teller, (maker, round)) = (self.teller, facts.certified?);
        let (setting, epoch) = (teller.setting, round.epoch());
        if facts.first_knowers.len() > 1 {
            return None;
        }
        let during = teller.seen.epochs.get(&epoch)?;
        let is_from_maker = |it: &Hindered| usize::from(it.from.contains(maker));
        let cut = [Cargo::Proposal, Cargo::Other].map(|cargo| during.worst(cargo, is_from_maker));
        let how = match (cut[0].or(cut[1]), setting.role(maker, epoch)) {
            (Some(obstacle), _) => format!("was cut off by {}", setting.fault(obstacle.fault)),
            (_, Some(role)) => format!("is {}", setting.byzantine(role)),
            _ => return None,
        };
        let text = format!(
            "{} {} certified {}, but {how}, so nobody else learned of it.",
            if setting.id(maker) == setting.leader(epoch).0 { "Leader" } else { "Replica" },
            setting.node(maker),
            self.branches.name(&facts.at),
        );
        Some(Step::new(epoch, text).by([setting.id(maker)]).on([facts.at.hash]))
    }

    fn commit(&self, side: usize, commit: &Commit) -> Step {
        let (setting, branches) = (self.teller.setting, &self.branches);
        let (tip, this) = (branches.name(&commit.tip), &branches.sides[side]);
        let what = match commit.tip == this.disputed {
            true => tip.clone(),
            false => format!("{tip}, and with it {}", branches.name(&this.disputed)),
        };
        let mut text = match this.committers.is_empty() {
            true => {
                format!("The rule of replica {} picked {what}, against its ledger", commit.node)
            }
            false => format!("Replica {} committed {what}", commit.node),
        };
        if let [_, between @ .., last] = &commit.run[..] {
            let (link, last) = (if between.is_empty() { "and" } else { "to" }, branches.name(last));
            let kappa = setting.kappa;
            text += &format!(
                ": {tip} {link} {last} are certified and from consecutive epochs (κ={kappa})"
            );
        }
        let rival = self.teller.seen.rivals(commit.tip).find(|it| it.certified_by(commit.round));
        text += &match rival.filter(|rival| !rival.knowers.contains(commit.node)) {
            Some(rival) => {
                format!(", and it knew no certificate for {}.", branches.name(&rival.at))
            }
            None => ".".into(),
        };
        if let Some(parent) = self.teller.seen.parent(&commit.tip) {
            let name = branches.name(&parent);
            text += &match (parent.epoch.next() == commit.tip.epoch, setting.params.commit_rule) {
                (true, CommitRule::Anchored) => format!(" Its anchor is {name}."),
                (true, CommitRule::Paper) => String::new(),
                (false, rule) => format!(
                    " The anchor is missing: {tip} is from epoch {} and its parent, {name}, from {}.{}",
                    commit.tip.epoch,
                    parent.epoch,
                    if rule == CommitRule::Paper { " The paper's rule asks for none." } else { "" },
                ),
            };
        }
        let blocks = [this.disputed].into_iter().filter(|it| *it != commit.tip);
        let blocks = blocks.chain(commit.run.iter().copied()).map(|it| it.hash);
        Step::new(commit.round.epoch(), text).by([commit.node.0]).on(blocks)
    }

    /// The replicas that voted on both branches, and a step that says what let each do so.
    fn on_both_sides(&self, end: Epoch) -> (Vec<u32>, Step) {
        let (Teller { setting, seen }, sides) = (self.teller, &self.branches.sides);
        let [ours, theirs] = [0, 1].map(|side| sides[side].voters());
        let others = setting.ids(&theirs);
        let mut both = setting.ids(&ours);
        both.retain(|id| others.binary_search(id).is_ok());
        let start = sides[0].blocks[0].at.epoch;
        let wipes: Vec<_> = seen.epochs.range(start..).flat_map(|(_, it)| &it.wiped).collect();
        let mut classes = BTreeMap::<_, Vec<u32>>::new();
        for node in both.iter().map(|id| NodeId(*id)) {
            let wipe = wipes.iter().find(|(_, who)| who.contains(node)).map(|(fault, _)| **fault);
            let role = setting.role(node, end);
            let class =
                (role.is_none(), setting.is_twin(node), role, wipe.filter(|_| role.is_none()));
            classes.entry(class).or_default().push(node.0);
        }
        let sentences = classes.into_iter().map(|((_, is_twin, role, wipe), ids)| {
            let (who, is) = (replicas(&ids), agree(ids.len(), "is", "are"));
            sentence(&match (role, wipe) {
                _ if is_twin => format!(
                    "{who} voted on both sides as {}: each copy has a lock of its own, and knows \
                     nothing of the other's votes",
                    agree(ids.len(), "a twin", "twins")
                ),
                (Some(role), _) => {
                    format!("{who} voted on both sides, and {is} {}", setting.byzantine(role))
                }
                (_, Some(fault)) => format!(
                    "{who} voted on both sides, and lost the lock with the disk ({})",
                    setting.fault(fault)
                ),
                _ => format!("{who} voted on both sides, and {is} not Byzantine"),
            })
        });
        let mut text: Vec<_> = sentences.collect();
        let (q, voters) = (setting.q(end), setting.params.committee.unwrap_or(setting.params.n));
        let faulty = (0..setting.params.n).filter(|id| setting.role(NodeId(*id), end).is_some());
        let (shared, faulty) = ((2 * q).saturating_sub(voters), faulty.count() as u32);
        if both.is_empty() {
            text.push("No replica voted on both sides.".into());
        }
        if shared <= faulty {
            text.push(match shared {
                0 => format!("Two quorums of {q} among {voters} need not share any voter."),
                _ => format!(
                    "Two quorums of {q} among {voters} need share only {shared}, and {faulty} {} \
                     Byzantine.",
                    agree(faulty as usize, "is", "are")
                ),
            });
        }
        let step = Step::new(end, text.join(" ")).by(both.iter().copied());
        (both, step.on(sides.iter().map(|side| side.disputed.hash)))
    }
}
