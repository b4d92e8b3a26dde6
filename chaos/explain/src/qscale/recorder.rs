//! Listens to a replay, and writes the chronicle.

use super::chronicle::Chronicle;
use super::facts::{BlockFacts, Cargo, Commit, EpochFacts, Hindrance, Obstacle, Position, Stance};
use super::rules::Rules;
use crate::setting::Setting;
use crate::{Replay, Step};
use qscale_chaos::listener::{Listener, Read, Sent, Touch};
use qscale_chaos::observer::State;
use qscale_protocol::driver::{Answer, Query, RoundReport};
use qscale_protocol::{
    Ballot, BlockRef, Epoch, Event, Header, Height, Message, NodeId, Phase, Round, Vote,
};
use std::ops::RangeInclusive;
use std::rc::Rc;

pub struct Recorder {
    pub chronicle: Chronicle,
    setting: Setting,
    rules: Rules,
    budget: usize,
    /// The epoch under way.
    now: EpochFacts,
    /// By node.
    stances: Vec<Stance>,
    is_correct: Vec<bool>,
    highest_commit: Height,
}

impl Recorder {
    pub fn new(setting: Setting, budget: usize) -> Self {
        Self {
            chronicle: Chronicle::default(),
            rules: Rules::new(setting.clone()),
            setting,
            budget,
            now: EpochFacts::default(),
            stances: Vec::new(),
            is_correct: Vec::new(),
            highest_commit: Height(0),
        }
    }

    /// The first rule that a correct replica broke.
    pub fn broken_rule(&self) -> Option<Step> {
        self.rules.first.clone()
    }

    pub fn begin_round(&mut self, round: Round) {
        if round.phase() == Phase::Propose {
            let (epoch, setting) = (round.epoch(), &self.setting);
            let leader_down = setting.stopping(setting.leader(epoch), round);
            self.now = EpochFacts { epoch, leader_down, ..EpochFacts::default() };
            self.is_correct = setting.nodes().map(|it| setting.role(it, epoch).is_none()).collect();
            self.stances = vec![Stance::Mute; self.is_correct.len()];
        }
    }

    /// The epochs in `kept` stay when others must make room.
    pub fn end_round(&mut self, round: Round, replay: &mut Replay, kept: &[RangeInclusive<Epoch>]) {
        for (node, fault) in self.rules.end_round(round, replay, &self.is_correct) {
            self.now.wiped.entry(fault).or_default().insert(node);
        }
        if round.phase() != Phase::Vote {
            return;
        }
        for node in self.setting.nodes() {
            let view = &replay.director().observer().nodes()[node.index()];
            let (is_running, committed) = (view.state == State::Running, view.committed.height);
            let (stance, lock) = match is_running.then(|| replay.ask(node, Query::Inspect)) {
                Some(Some(Answer::Inspect(held))) => (self.stances[node.index()], held.certified),
                _ => (Stance::Down(self.setting.stopping(node, round)), BlockRef::default()),
            };
            self.now
                .positions
                .entry(Position { stance, lock, committed })
                .or_default()
                .insert(node);
        }
        self.rules.end_epoch(&self.chronicle, &self.now, replay, &self.is_correct);
        let room = (self.stances.len(), self.budget);
        self.chronicle.add_epoch(std::mem::take(&mut self.now), room, kept);
    }

    fn note_block(&mut self, header: &Header, proposer: NodeId) {
        let BlockRef { hash, epoch, .. } = header.block;
        if self.chronicle.block(&hash).is_none() {
            let facts = match epoch == self.now.epoch {
                true => Some(&mut self.now),
                false => self.chronicle.epochs.get_mut(&epoch),
            };
            if let Some(facts) = facts {
                facts.blocks.push(hash);
                self.chronicle.add_block(BlockFacts::new(header, proposer));
            }
        }
    }

    fn on_event(&mut self, node: NodeId, round: Round, event: &Event) {
        let epoch = round.epoch();
        match event {
            Event::Proposed(header) => self.note_block(header, node),
            Event::Accepted(header) => {
                // A behaviour may sign a block and tell nobody.
                if self.chronicle.block(&header.block.hash).is_none() {
                    self.note_block(header, self.setting.leader(header.block.epoch));
                }
                if let Some(block) = self.chronicle.block_mut(&header.block.hash)
                    && block.at.epoch == epoch
                {
                    block.holders.insert(node);
                }
            }
            Event::Certified(at) => {
                let Some(block) = self.chronicle.block_mut(&at.hash) else { return };
                if block.certified.get_or_insert((node, round)).1.epoch() == epoch {
                    block.first_knowers.insert(node);
                }
                block.knowers.insert(node);
            }
            Event::Ballot(ballot) => self.on_ballot(node, epoch, ballot),
            Event::Tally(at, votes) => {
                if let Some(block) = self.chronicle.block_mut(&at.hash)
                    && block.tally.is_none_or(|(_, most)| most < *votes)
                {
                    block.tally = Some((node, *votes));
                }
            }
            Event::Fetching(peer, _) => self.now.fetches.push((node, peer.node())),
            Event::Violation { kappa, picked, .. }
                if *kappa == self.setting.kappa && self.is_correct[node.index()] =>
            {
                let commit = self.commit_of(node, round, *picked);
                self.chronicle.overtaken.get_or_insert(commit);
            }
            _ => {}
        }
    }

    fn on_vote(&mut self, sender: NodeId, vote: &Vote) {
        // Byzantine replicas may share their keys, but cannot sign for a correct one.
        let named = vote.voter.node();
        let is_faulty = |node: NodeId| self.is_correct.get(node.index()) == Some(&false);
        let voter = match self.setting.id(sender) == named.0 {
            true => sender,
            false if is_faulty(sender) && is_faulty(named) => named,
            false => return,
        };
        if self.setting.wins(named, vote.block.epoch, vote.coin.as_ref())
            && let Some(block) = self.chronicle.block_mut(&vote.block.hash)
        {
            block.voters.insert(voter);
        }
    }

    fn on_ballot(&mut self, node: NodeId, epoch: Epoch, ballot: &Ballot) {
        let mut stance = Stance::from(ballot);
        if let Ballot::Voted(hash) = ballot
            && let Some(block) = self.chronicle.block_mut(hash)
        {
            // A vote to oneself crosses no link. Any other has been seen on its way, if it was sent.
            if self.setting.id(node) == self.setting.leader(epoch.next()).0 {
                block.voters.insert(node);
            } else if !block.voters.contains(node) {
                stance = Stance::Mute;
            }
        }
        let known = &mut self.stances[node.index()];
        *known = stance.max(*known);
    }

    fn commit_of(&self, node: NodeId, round: Round, tip: BlockRef) -> Commit {
        let is_known = |block: &BlockFacts| block.knowers.contains(node);
        let run = self.chronicle.run_over(tip, self.setting.kappa.into(), is_known);
        Commit { node, round, tip, run }
    }

    /// Takes the blocks that one run of the commit rule added to a correct replica's ledger.
    fn on_commits(&mut self, node: NodeId, round: Round, headers: &[Header]) {
        let Some(tip) = headers.last().map(|header| header.block) else { return };
        let commit = Rc::new(self.commit_of(node, round, tip));
        self.rules.commit(&self.chronicle, &commit, headers);
        for header in headers {
            if let Some(block) = self.chronicle.block_mut(&header.block.hash) {
                block.commit.get_or_insert_with(|| commit.clone());
            }
        }
        self.now.commits.entry(tip).or_default().insert(node);
        self.now.has_grown |= tip.height > self.highest_commit;
        self.highest_commit = self.highest_commit.max(tip.height);
    }
}

impl Listener for Recorder {
    fn sent(&mut self, message: &Sent) {
        self.rules.sent(&self.chronicle, message, self.is_correct[message.from.index()]);
        let cargo = match message.payload.and_then(|payload| payload.message()) {
            Some(Message::Vote(vote)) => {
                self.on_vote(message.from, vote);
                Cargo::Vote
            }
            Some(Message::Proposal(proposal))
                if proposal.block.epoch == self.now.epoch
                    && message.round.phase() != Phase::Vote =>
            {
                Cargo::Proposal
            }
            _ => Cargo::Other,
        };
        for &(fault, touch) in message.touches {
            let effect = match touch {
                Touch::Lost => Hindrance::Lost,
                Touch::Held | Touch::Delayed => Hindrance::Late,
                Touch::ReceiverDown => Hindrance::ReceiverDown,
                Touch::Corrupted => Hindrance::Corrupted,
                _ => continue,
            };
            if effect == Hindrance::Corrupted {
                self.rules.note_corruption(message.round);
            }
            let hindered =
                self.now.hindered.entry((cargo, Obstacle { fault, effect })).or_default();
            hindered.messages += 1;
            hindered.from.insert(message.from);
            hindered.to.insert(message.to);
        }
    }

    fn read(&mut self, message: &Read) {
        if message.kind == "blocks" && message.refusal.is_none() {
            self.now.answered.insert(message.to);
        }
        self.rules
            .read(message, [message.from, message.to].iter().all(|it| self.is_correct[it.index()]));
    }

    fn reported(&mut self, node: NodeId, report: &RoundReport) {
        let is_correct = self.is_correct[node.index()];
        let mut committed = Vec::new();
        if is_correct {
            self.rules.begin_report(node, report);
        }
        for event in &report.events {
            match event {
                Event::Committed(header) if is_correct => committed.push(*header),
                _ => {
                    self.on_commits(node, report.round, &std::mem::take(&mut committed));
                    if is_correct {
                        self.rules.event(&self.chronicle, node, report, event);
                    }
                    self.on_event(node, report.round, event);
                }
            }
        }
        self.on_commits(node, report.round, &committed);
        if is_correct {
            self.rules.end_report(&self.chronicle, node, report);
        }
    }
}
