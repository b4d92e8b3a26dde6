//! Malachite's Tendermint driver as a node.
//!
//! The driver makes every decision. This file adds what it leaves to its host: timers, a
//! write-ahead log, gossip and catching up. `--half-quorum` plants a flaw: half the votes suffice.

mod context;

use anyhow::{Result, bail};
use context::{Block, Number, Proposal, Testnet, Validators, Vote};
use driver::{Driver, Input, Output};
use serde::{Deserialize, Serialize};
use serde_json::json;
use std::collections::VecDeque;
use types::{
    CommitCertificate, Context, PolkaCertificate, Round, SignedMessage, ThresholdParam,
    ThresholdParams, Timeout, Validity, Value, VoteType,
};
use wire::{Init, Journal, Node, Out};

/// A height takes three ticks. One that takes this many has lost messages, which are sent again.
const GOSSIP_TICKS: u64 = 5;
/// Decisions sent at once to a node that is behind.
const CATCH_UP: usize = 64;
/// Messages kept for later heights.
const MAX_EARLY: usize = 10_000;

#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(tag = "type", rename_all = "snake_case")]
enum Message {
    Proposal(Proposal),
    Prevote(Vote),
    Precommit(Vote),
    /// A quorum prevoted for this block. A node that counted a twin's other vote needs to be told.
    Polka {
        height: Number,
        round: Round,
        block: Number,
    },
    /// A quorum precommitted this proposal.
    Decided(Proposal),
    /// All that a stuck node knows of its last two rounds.
    Gossip {
        height: Number,
        known: Vec<Message>,
    },
}

impl Message {
    fn place(&self) -> (Number, Round) {
        match self {
            Self::Proposal(it) | Self::Decided(it) => (it.height, it.round),
            Self::Prevote(it) | Self::Precommit(it) => (it.height, it.round),
            Self::Polka { height, round, .. } => (*height, *round),
            Self::Gossip { height, .. } => (*height, Round::Nil),
        }
    }
}

/// What the driver is told from outside. Those of this height, in order, restore it after a crash.
#[derive(Serialize, Deserialize)]
enum Event {
    Heard(Message),
    Elapsed(Timeout),
    Built(Round, Block),
}

struct Tendermint {
    id: Number,
    validators: Validators,
    driver: Driver<Testnet>,
    chain: Vec<Proposal>,
    chain_file: Journal,
    write_ahead: Journal,
    /// The messages of this height, and those that came before theirs.
    known: Vec<Message>,
    early: VecDeque<Message>,
    /// Each with the ticks that it has left.
    timers: Vec<(u32, Timeout)>,
    /// The round for which the driver waits for a block.
    wanted: Option<Round>,
    ticks_at_height: u64,
    pool: Vec<String>,
}

impl Tendermint {
    fn start(init: Init, thresholds: ThresholdParams, out: &mut Out) -> Result<Self> {
        let (chain_file, chain) = Journal::open::<Proposal>(&init.dir.join("chain.jsonl"))?;
        let (write_ahead, events) = Journal::open(&init.dir.join("wal.jsonl"))?;
        chain.iter().try_for_each(|decided| report(decided, out))?;
        let (id, height) = (Number(init.id), Number(chain.len() as u64 + 1));
        let validators = Validators((0..init.n).map(Number).collect());
        let mut node = Self {
            driver: Driver::new(Testnet, height, validators.clone(), id, thresholds),
            id,
            validators,
            chain,
            chain_file,
            write_ahead,
            known: Vec::new(),
            early: VecDeque::new(),
            timers: Vec::new(),
            wanted: None,
            ticks_at_height: 0,
            pool: Vec::new(),
        };
        node.drive(node.new_round(Round::ZERO), out)?;
        events.into_iter().try_for_each(|event| node.apply(event, out))?;
        Ok(node)
    }

    fn proposer(&self, round: Round) -> Number {
        *Testnet.select_proposer(&self.validators, self.driver.height(), round)
    }

    fn new_round(&self, round: Round) -> Input<Testnet> {
        Input::NewRound(self.driver.height(), round, self.proposer(round))
    }

    fn hear(&mut self, message: Message, out: &mut Out) -> Result<()> {
        let (height, _) = message.place();
        if height > self.driver.height() {
            self.early.drain(..self.early.len().saturating_sub(MAX_EARLY));
            self.early.push_back(message);
        } else if height == self.driver.height() && !self.known.contains(&message) {
            self.record(Event::Heard(message), out)?;
        }
        Ok(())
    }

    fn record(&mut self, event: Event, out: &mut Out) -> Result<()> {
        self.write_ahead.append(&event)?;
        self.apply(event, out)
    }

    fn apply(&mut self, event: Event, out: &mut Out) -> Result<()> {
        let inputs = match event {
            Event::Heard(message) => self.learn(message),
            Event::Elapsed(timeout) => vec![Input::TimeoutElapsed(timeout)],
            Event::Built(round, block) => {
                self.wanted = None;
                vec![Input::ProposeValue(round, block)]
            }
        };
        let height = self.driver.height();
        for input in inputs {
            if self.driver.height() == height {
                self.drive(input, out)?;
            }
        }
        Ok(())
    }

    /// Keeps a message for gossip, and puts it in the driver's terms.
    fn learn(&mut self, message: Message) -> Vec<Input<Testnet>> {
        self.known.push(message.clone());
        let proposed = |it| Input::Proposal(SignedMessage::new(it, ()), Validity::Valid);
        match message {
            Message::Proposal(it) => vec![proposed(it)],
            Message::Prevote(it) | Message::Precommit(it) => {
                vec![Input::Vote(SignedMessage::new(it, ()))]
            }
            Message::Polka { height, round, block } => {
                vec![Input::PolkaCertificate(PolkaCertificate::new(height, round, block, vec![]))]
            }
            Message::Decided(it) => {
                let certificate =
                    CommitCertificate::new(it.height, it.round, it.block.id(), vec![]);
                vec![Input::CommitCertificate(certificate), proposed(it)]
            }
            Message::Gossip { .. } => Vec::new(),
        }
    }

    /// Gives the driver an input, and then all that follows from it.
    fn drive(&mut self, input: Input<Testnet>, out: &mut Out) -> Result<()> {
        let mut inputs = VecDeque::from([input]);
        while let Some(input) = inputs.pop_front() {
            for output in self.driver.process(input)? {
                let own = match output {
                    Output::Propose(it) => Message::Proposal(it),
                    Output::Vote(it) if it.step == VoteType::Prevote => Message::Prevote(it),
                    Output::Vote(it) => Message::Precommit(it),
                    Output::NewRound(_, round) => {
                        inputs.push_front(self.new_round(round));
                        continue;
                    }
                    Output::ScheduleTimeout(timeout) => {
                        self.timers.push((3 + timeout.round.as_i64() as u32 / 4, timeout));
                        continue;
                    }
                    Output::GetValue(_, round, _) => {
                        self.wanted = Some(round);
                        continue;
                    }
                    Output::Decide(_, proposal) => return self.decide(proposal, out),
                };
                self.broadcast(&own, out)?;
                inputs.extend(self.learn(own));
            }
        }
        Ok(())
    }

    fn decide(&mut self, proposal: Proposal, out: &mut Out) -> Result<()> {
        report(&proposal, out)?;
        self.chain_file.append(&proposal)?;
        self.write_ahead.clear()?;
        self.pool.retain(|tx| !proposal.block.txs.contains(tx));
        self.driver.move_to_height(Number(proposal.height.0 + 1), self.validators.clone());
        self.chain.push(proposal);
        (self.known, self.timers, self.wanted, self.ticks_at_height) = Default::default();
        self.drive(self.new_round(Round::ZERO), out)
    }

    fn gossip(&self, out: &mut Out) -> Result<()> {
        let (height, round) = (self.driver.height(), self.driver.round());
        let recent = self.known.iter().filter(|it| it.place().1.increment() >= round).cloned();
        let polkas = self.driver.polka_certificates().iter();
        let polkas =
            polkas.map(|it| Message::Polka { height, round: it.round, block: it.value_id });
        self.broadcast(&Message::Gossip { height, known: recent.chain(polkas).collect() }, out)
    }

    fn broadcast(&self, message: &Message, out: &mut Out) -> Result<()> {
        let mut others = self.validators.0.iter().filter(|id| **id != self.id);
        others.try_for_each(|id| out.send(id.0, message))
    }
}

fn report(decided: &Proposal, out: &mut Out) -> Result<()> {
    let Proposal { height, block, .. } = decided;
    let value = format!("{} #{:016x}", block.label, block.id().0);
    out.report(json!({"type": "commit", "height": height, "value": value, "txs": block.txs}))
}

impl Node for Tendermint {
    type Message = Message;

    fn receive(&mut self, from: u64, message: Message, out: &mut Out) -> Result<()> {
        let Message::Gossip { height, known } = message else { return self.hear(message, out) };
        for decided in self.chain.iter().skip(height.0 as usize - 1).take(CATCH_UP) {
            out.send(from, &Message::Decided(decided.clone()))?;
        }
        known.into_iter().try_for_each(|message| self.hear(message, out))
    }

    fn submit(&mut self, tx: String) -> Result<()> {
        self.pool.push(tx);
        Ok(())
    }

    fn tick(&mut self, now: u64, out: &mut Out) -> Result<()> {
        // Each pass may decide a height, and make the next one's messages due.
        while self.early.iter().any(|message| message.place().0 <= self.driver.height()) {
            std::mem::take(&mut self.early).into_iter().try_for_each(|it| self.hear(it, out))?;
        }
        self.timers.iter_mut().for_each(|(left, _)| *left -= 1);
        while let Some(place) = self.timers.iter().position(|(left, _)| *left == 0) {
            let (_, timeout) = self.timers.remove(place);
            self.record(Event::Elapsed(timeout), out)?;
        }
        if let Some(round) = self.wanted {
            let label = format!("from n{} at tick {now}", self.id);
            self.record(Event::Built(round, Block { label, txs: self.pool.clone() }), out)?;
        }
        self.ticks_at_height += 1;
        if self.ticks_at_height.is_multiple_of(GOSSIP_TICKS) {
            self.gossip(out)?;
        }
        let (round, step) = (self.driver.round(), format!("{:?}", self.driver.step()));
        let leader = format!("n{}", self.proposer(round));
        out.report(
            json!({"type": "state", "leader": leader, "round": round.as_i64(), "step": step}),
        )
    }
}

fn main() -> Result<()> {
    let quorum = match std::env::args().nth(1).as_deref() {
        None => ThresholdParam::TWO_F_PLUS_ONE,
        // A threshold is met by more than its share, so this one is met by exactly half.
        Some("--half-quorum") => ThresholdParam::new(4_999, 10_000),
        Some(other) => bail!("{other} is not --half-quorum"),
    };
    let thresholds = ThresholdParams { quorum, ..ThresholdParams::default() };
    wire::serve(|init, out| Tendermint::start(init, thresholds, out))
}
